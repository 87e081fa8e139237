// The factors given what a row has, from one pattern of gaps to the next.
#pragma once

#include "../data/gaps/table.hpp"
#include "../kernel/padded.hpp"
#include "bordered.hpp"
#include "point.hpp"

namespace factorfit::detail::gaps {

/// A model with each variable in units of its noise, which every task of an evaluation reads.
template <class T>
struct Whitened {
  Index k;
  /// G = inv(D)^1/2 H, and I + G'G. The rows of low-noise variables are zero.
  View<const T> loadings, information;
  /// Variables with little or no noise: which, and their rows of the point.
  const Positions& low_noise;
  const Point& point;
};

/// A pattern's information I + G'G is a sum over its variables, and a variable's derivative needs the sum of
/// P g over its patterns, where P is the factors' covariance. Both touch only a list of variables for each
/// pattern: what it has, what it lacks, or where it differs from the last one, whichever is shortest.
///
/// Low-noise variables border the information, as in bordered.hpp.
template <class T>
class PatternWalk {
 public:
  struct Memory {
    Buffer gain_sums, information, inverse, recent, skipped, gathered, products, vectors;
    List list;
  };

  /// Adds to `sharp_sums`, for each low-noise variable, its row of inv(Sigma) H and then its precision.
  PatternWalk(const Table& table, const Whitened<T>& model, Memory& memory, Out low_noise_sums,
              Out covariance_sum)
      : gain_sums(cleared<T>(memory.gain_sums, table.size(), padded<T>(model.k))),
        table_(table),
        model_(model),
        k_(model.k),
        words_(table.patterns().words()),
        fitted_count_(count_members(words_, [&](Index w) { return table.fitted()[w]; })),
        information_(cleared<T>(memory.information, k_, gain_sums.cols)),
        recent_(cleared<T>(memory.recent, k_, gain_sums.cols)),
        skipped_(cleared<T>(memory.skipped, k_, gain_sums.cols)),
        gathered_(cleared<T>(memory.gathered, kListed, gain_sums.cols)),
        products_(cleared<T>(memory.products, kListed, gain_sums.cols)),
        inverse_(cleared<double>(memory.inverse, largest(), largest())),
        vectors_(cleared<double>(memory.vectors, 3, largest())),
        low_noise_sums_(low_noise_sums),
        covariance_sum_(covariance_sum) {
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
    FACTORFIT_KERNEL(blend_rows(covariance(), share, true, recent_));
    for (Index s = 0; s < static_cast<Index>(slots_.size()); ++s) {
      double* const sums = low_noise_sums_.row(slots_[s]);
      for (Index j = 0; j < k_; ++j) sums[j] += share * inverse_.row(k_ + s)[j];
      sums[k_] -= share * inverse_.row(k_ + s)[k_ + s];
    }
    return share * log_det_;
  }

  In covariance() const { return inverse_.block(0, 0, k_, k_); }

  /// Completes `gain_sums`.
  void finish() {
    leave();
    kernel::product<T>(as_is(model_.loadings), skipped_, gain_sums, Update::add);
  }

  /// For each variable, the sum of P g over the patterns that have it.
  const View<T> gain_sums;

 private:
  /// Variables that one product takes, and the k beyond which it fills only a triangle.
  static constexpr Index kListed = kPanel, kWidestStrip = 16;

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

  /// Adds multiples, by 1, 0 or -1, of g g' to the information and of `recent_` g to the gain_sums.
  void pass_over_list(int to_information, int to_gains) {
    for (Index top = 0; top < listed_; top += kListed) {
      const View<T> rows = gathered_.row_range(0, std::min(kListed, listed_ - top));
      if (to_information != 0 || listed_ > kListed || !is_gathered_)
        FACTORFIT_KERNEL(gather_rows<T>(model_.loadings, list_ + top, rows));
      if (to_information != 0)
        FACTORFIT_KERNEL(product<T>(transposed(rows), rows, information_,
                                    to_information > 0 ? Update::add : Update::subtract, k_ > kWidestStrip));
      if (to_gains == 0) continue;
      const View<T> products = products_.row_range(0, rows.rows);
      kernel::product<T>(as_is(rows), recent_, products, Update::assign);
      FACTORFIT_KERNEL(scatter_rows<T>(products, list_ + top, static_cast<T>(to_gains), gain_sums));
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
    FACTORFIT_KERNEL(blend_rows(recent, 1, true, covariance_sum_));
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
      const Index variable = model_.low_noise[slots_[i - k_]];
      std::copy_n(&model_.point.all(variable, 0), k_, matrix.row(i));
      matrix.row(i)[i] = -model_.point.noise()[variable];
    }
    for (Index i = k_ > kWidestStrip ? 0 : k_; i < size; ++i)
      for (Index j = 0; j < std::min(i, k_); ++j) matrix.row(j)[i] = matrix.row(i)[j];
    const std::optional<double> log_det = invert_bordered(matrix, k_, vectors_.row(2));
    log_det_ = log_det.value_or(0);
    return log_det.has_value();
  }

  const Table& table_;
  const Whitened<T>& model_;
  const Index k_, words_, fitted_count_;
  /// `recent_` sums P over the present run, and `skipped_` over the runs that ended with a list of gaps.
  const View<T> information_, recent_, skipped_, gathered_, products_;
  const Out inverse_, vectors_, low_noise_sums_, covariance_sum_;
  const Word* seen_ = nullptr;
  std::int32_t* list_;
  Index listed_ = 0;
  bool lists_gaps_ = false, is_listed_ = false, is_gathered_ = false;
  Positions slots_;  // The pattern's low-noise variables, as places in the model's list.
  double log_det_ = 0;
};

}  // namespace factorfit::detail::gaps
