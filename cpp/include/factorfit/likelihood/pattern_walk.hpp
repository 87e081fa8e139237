// The factors given what a row has, from one pattern to the next.
#pragma once

#include "../data/gaps/table.hpp"
#include "point.hpp"

namespace factorfit::detail::gaps {

/// Columns that hold `count` numbers in whole vectors of the middle path.
template <class T>
constexpr Index padded(Index count) {
  return round_up(count, 32 / Index{sizeof(T)});
}

/// A block whose rows have room for whole vectors of any path, and start as zeros.
template <class T>
View<T> cleared(Buffer& buffer, Index rows, Index cols) {
  const View<T> block = buffer.view<T>(rows, cols, round_up(cols, 8));
  std::fill_n(block.data, rows * block.stride, T{0});
  return block;
}

/// A model with each variable in units of its noise, which every task of an evaluation reads.
template <class T>
struct Whitened {
  Index k;
  /// G = inv(D)^1/2 H, and I + G'G. The rows of low-noise variables are zero.
  View<const T> loadings, information;
  /// Variables with little or no noise: which, and their rows of the point.
  const Positions& low_noise;
  In point;
};

/// A pattern's information I + G'G is a sum over its variables, and a variable's derivative needs the sum of
/// P g over its patterns, where P is the factors' covariance. Both touch only a list of variables for each
/// pattern: what it has, what it lacks, or where it differs from the last one, whichever is shortest.
///
/// Low-noise variables border the information, as [[I + G'G, H'], [H, -D]]. The inverse of that holds P,
/// their gains and minus their block of inv(Sigma), and needs no division by their noise.
template <class T>
class Walk {
 public:
  struct Memory {
    Buffer spreads, information, inverse, recent, skipped, gathered, products, vectors;
    List list;
  };

  /// Adds to `sharp_sums`, for each low-noise variable, its row of inv(Sigma) H and then its precision.
  Walk(const Table& table, const Whitened<T>& model, Memory& memory, Out low_noise_sums, Out total_spread)
      : spreads(cleared<T>(memory.spreads, table.size(), padded<T>(model.k))),
        table_(table),
        model_(model),
        k_(model.k),
        words_(table.patterns().words()),
        fitted_count_(count_members(words_, [&](Index w) { return table.fitted()[w]; })),
        information_(cleared<T>(memory.information, k_, spreads.cols)),
        recent_(cleared<T>(memory.recent, k_, spreads.cols)),
        skipped_(cleared<T>(memory.skipped, k_, spreads.cols)),
        gathered_(cleared<T>(memory.gathered, kListed, spreads.cols)),
        products_(cleared<T>(memory.products, kListed, spreads.cols)),
        inverse_(cleared<double>(memory.inverse, largest(), largest())),
        vectors_(cleared<double>(memory.vectors, 3, largest())),
        low_noise_sums_(low_noise_sums),
        total_spread_(total_spread) {
    memory.list.resize(table.size());
    list_ = memory.list.data();
  }

  /// Moves to a pattern. False if the covariance of its variables is singular.
  bool enter(const Word* seen) {
    const Word* const last = seen_;
    const Index size = count_members(words_, [&](Index w) { return seen[w]; });
    if (last && count_members(words_, [&](Index w) { return seen[w] ^ last[w]; }) <
                    std::min(size, fitted_count_ - size)) {
      // Summation by parts: a variable's sum of P is the running sum when it leaves less that when it came.
      list([&](Index w) { return seen[w] & ~last[w]; });
      pass_over_list(1, -1);
      list([&](Index w) { return last[w] & ~seen[w]; });
      pass_over_list(-1, 1);
      seen_ = seen;
      is_listed_ = false;
    } else {
      leave();
      seen_ = seen;
      list_shorter_side();
      for (Index i = 0; i < k_; ++i) {
        std::copy_n(model_.information.row(i), information_.cols, information_.row(i));
        if (!lists_gaps_)
          std::fill_n(information_.row(i), information_.cols, T{0}), information_.row(i)[i] = 1;
      }
      pass_over_list(lists_gaps_ ? -1 : 1, 0);
    }
    return invert();
  }

  /// For a row of this pattern, `factors` comes with G'x and leaves with their expectation. A low-noise
  /// variable's entry of `row` becomes that of inv(Sigma) x. Returns the factors' squared length.
  double explain(T* row, T* factors) {
    double *const given = vectors_.row(0), *const solved = vectors_.row(1), length = 0;
    const Index count = static_cast<Index>(slots_.size());
    std::copy_n(factors, k_, given);
    for (Index s = 0; s < count; ++s) given[k_ + s] = row[model_.low_noise[slots_[s]]];
    FACTORFIT_KERNEL(combine_rows<double>(inverse_.block(0, 0, k_ + count, k_ + count), given, solved));
    for (Index j = 0; j < k_; ++j) factors[j] = static_cast<T>(solved[j]), length += solved[j] * solved[j];
    for (Index s = 0; s < count; ++s) row[model_.low_noise[slots_[s]]] = static_cast<T>(-solved[k_ + s]);
    return length;
  }

  /// Counts the pattern for rows with this share in all. Returns their part of log|Sigma| - log|D|.
  double count(double share) {
    FACTORFIT_KERNEL(blend_rows(spread(), share, true, recent_));
    for (Index s = 0; s < static_cast<Index>(slots_.size()); ++s) {
      double* const sums = low_noise_sums_.row(slots_[s]);
      for (Index j = 0; j < k_; ++j) sums[j] += share * inverse_.row(k_ + s)[j];
      sums[k_] -= share * inverse_.row(k_ + s)[k_ + s];
    }
    return share * log_det_;
  }

  In spread() const { return inverse_.block(0, 0, k_, k_); }

  /// Completes `spreads`.
  void finish() {
    leave();
    kernel::product<T>(as_is(model_.loadings), skipped_, spreads, Update::add);
  }

  /// For each variable, the sum of P g over the patterns that have it.
  const View<T> spreads;

 private:
  static constexpr Index kListed = 96, kWidestStrip = 16;

  Index largest() const { return k_ + static_cast<Index>(model_.low_noise.size()); }

  template <class WordAt>
  void list(WordAt&& word_at) {
    listed_ = list_members(words_, word_at, list_);
  }

  void list_shorter_side() {
    lists_gaps_ = 2 * count_members(words_, [&](Index w) { return seen_[w]; }) > fitted_count_;
    list([&](Index w) { return lists_gaps_ ? table_.fitted()[w] & ~seen_[w] : seen_[w]; });
    is_listed_ = true;
  }

  /// Adds multiples, by 1, 0 or -1, of g g' to the information and of `recent_` g to the spreads.
  void pass_over_list(int to_information, int to_spreads) {
    for (Index top = 0; top < listed_; top += kListed) {
      const View<T> rows = gathered_.row_range(0, std::min(kListed, listed_ - top));
      if (to_information != 0 || listed_ > kListed || !is_gathered_)
        FACTORFIT_KERNEL(gather_rows<T>(model_.loadings, list_ + top, rows));
      if (to_information != 0)
        FACTORFIT_KERNEL(product<T>(transposed(rows), rows, information_,
                                    to_information > 0 ? Update::add : Update::subtract, k_ > kWidestStrip));
      if (to_spreads == 0) continue;
      const View<T> products = products_.row_range(0, rows.rows);
      kernel::product<T>(as_is(rows), recent_, products, Update::assign);
      FACTORFIT_KERNEL(scatter_rows<T>(products, list_ + top, static_cast<T>(to_spreads), spreads));
    }
  }

  /// Ends a run of patterns that were each reached from the last.
  void leave() {
    if (!seen_) return;
    is_gathered_ = is_listed_;
    if (!is_listed_) list_shorter_side();
    pass_over_list(0, lists_gaps_ ? -1 : 1);
    const View<const T> recent = recent_.col_range(0, k_);
    if (lists_gaps_) FACTORFIT_KERNEL(blend_rows(recent, 1, true, skipped_));
    FACTORFIT_KERNEL(blend_rows(recent, 1, true, total_spread_));
    std::fill_n(recent_.data, k_ * recent_.stride, T{0});
  }

  bool invert() {
    slots_.clear();
    for (std::size_t slot = 0; slot < model_.low_noise.size(); ++slot)
      if (has(seen_, model_.low_noise[slot])) slots_.push_back(static_cast<Index>(slot));
    const Index size = k_ + static_cast<Index>(slots_.size());
    const Out matrix = inverse_.block(0, 0, size, size);
    if (largest() > k_) std::fill_n(matrix.data, size * matrix.stride, 0.0);
    FACTORFIT_KERNEL(blend_rows(View<const T>(information_.col_range(0, k_)), 1, false, matrix));
    for (Index i = k_; i < size; ++i) {
      const double* const variable = model_.point.row(model_.low_noise[slots_[i - k_]]);
      std::copy_n(variable, k_, matrix.row(i));
      matrix.row(i)[i] = -variable[k_ + 1];
    }
    for (Index i = k_ > kWidestStrip ? 0 : k_; i < size; ++i)
      for (Index j = 0; j < std::min(i, k_); ++j) matrix.row(j)[i] = matrix.row(i)[j];
    double* const pivots = vectors_.row(2);
    FACTORFIT_KERNEL(invert_in_place(matrix, pivots));
    double product = 1;
    log_det_ = 0;
    for (Index i = 0; i < size; ++i) {
      const double pivot = i < k_ ? pivots[i] : -pivots[i];
      if (!(pivot > Evaluation::kLeastPivot)) return false;
      product *= pivot;
      if (product < 1e-100 || product > 1e100) log_det_ += std::log(product), product = 1;
    }
    log_det_ += std::log(product);
    return true;
  }

  const Table& table_;
  const Whitened<T>& model_;
  const Index k_, words_, fitted_count_;
  /// `recent_` sums P over the present run, and `skipped_` over the runs that ended with a list of gaps.
  const View<T> information_, recent_, skipped_, gathered_, products_;
  const Out inverse_, vectors_, low_noise_sums_, total_spread_;
  const Word* seen_ = nullptr;
  std::int32_t* list_;
  Index listed_ = 0;
  bool lists_gaps_ = false, is_listed_ = false, is_gathered_ = false;
  Positions slots_;  // The pattern's low-noise variables, as places in the model's list.
  double log_det_ = 0;
};

}  // namespace factorfit::detail::gaps
