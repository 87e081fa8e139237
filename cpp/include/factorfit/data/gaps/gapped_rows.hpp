#pragma once

#include "../../random.hpp"

#include "../../kernel/tall.hpp"
#include "../../optimise/tuning.hpp"
#include "../reduction.hpp"
#include "../rounding.hpp"
#include "../weights.hpp"
#include "bits.hpp"

namespace factorfit::detail::gaps {

/// Data with NaN for gaps, in the caller's memory: what is seen, and each variable's own moments.
/// Rows with no value have no share.
class GappedRows final : public Variables {
 public:
  /// `memory` has a row for each observation, or with `column_major` one for each variable.
  /// If `seen` has rows, it marks the values in place of NaN.
  template <class Scalar>
  GappedRows(ThreadPool& pool, View<const Scalar> memory, bool column_major, const Vector& weights,
             bool center, BitRows seen = {})
      : data_(memory.data),
        is_float_(std::is_same_v<Scalar, float>),
        column_major_(column_major),
        rows_(column_major ? memory.cols : memory.rows),
        variables_(column_major ? memory.rows : memory.cols),
        stride_(memory.stride),
        center_(center),
        seen_(std::move(seen)),
        shares_(row_shares(weights, rows_)) {
    require(variables_ > 0, "the input has no variables");
    const Positions all = all_positions(rows_);
    if (seen_.rows() == 0) find_values(pool, all);
    take_first_values();
    if (!center) mean_.setZero();
    for (Index t = 0; t < rows_; ++t) {
      if (std::all_of(seen_[t], seen_[t] + seen_.words(), [](Word word) { return word == 0; }))
        shares_[t] = 0;
      if (shares_[t] > 0) total_weight_ += weights.size() > 0 ? weights[t] : 1;
    }
    shares_ /= shares_.sum();
    measure(pool, all);
  }

  /// The variables `kept` of `whole`, which must outlive this. An original's copies fill its gaps.
  GappedRows(ThreadPool& pool, const GappedRows& whole, const Positions& kept,
             const std::vector<Copy>& copies)
      : rows_(whole.rows_),
        variables_(static_cast<Index>(kept.size())),
        center_(whole.center_),
        whole_(&whole),
        kept_(kept),
        seen_(rows_, variables_),
        shares_(whole.shares_),
        total_weight_(whole.total_weight_) {
    for (const Copy& copy : copies)
      placed_copies_.emplace_back(std::lower_bound(kept.begin(), kept.end(), copy.original) - kept.begin(),
                                  copy);
    std::reverse(placed_copies_.begin(), placed_copies_.end());
    for_panels(pool, rows_, 8 * variables_, [&](Index begin, Index end, int) {
      for (Index t = begin; t < end; ++t) {
        for (Index j = 0; j < variables_; ++j)
          seen_[t][j / kWordBits] |= Word{has(whole.seen_[t], kept[j])} << j % kWordBits;
        for (const auto& [place, copy] : placed_copies_)
          if (has(whole.seen_[t], copy.copy)) insert(seen_[t], place);
      }
    });
    mean_.resize(variables_);
    for (Index j = 0; j < variables_; ++j) mean_[j] = whole.mean_[kept[j]];
    measure(pool, all_positions(rows_));
  }

  /// False if the mean is taken to be zero. That, and not `Options::center`, holds for a fit.
  bool center() const { return center_; }
  /// For each row, the variables that it has.
  const BitRows& seen() const { return seen_; }
  const Vector& shares() const { return shares_; }
  /// The rows that have a share.
  Positions counted_rows() const {
    Positions rows;
    for (Index t = 0; t < rows_; ++t)
      if (shares_[t] > 0) rows.push_back(t);
    return rows;
  }
  /// The weight of the rows that have any value.
  double total_weight() const { return total_weight_; }
  /// For each variable, the number of rows that have it, and their share.
  const Vector& counts() const { return counts_; }
  const Vector& coverage() const { return coverage_; }

  /// Whether a variable has too few values for k factors: as many as parameters, or not twice that and rare.
  bool is_scarce(Index i, Index k) const {
    const double parameters = static_cast<double>(k + 1);
    return counts_[i] <= parameters ||
           (counts_[i] < tuning::gaps::kValuesPerParameter * parameters && 2 * counts_[i] <= counted_);
  }
  /// Whether the rows lie in memory as floats.
  bool has_float_rows() const { return is_float_ && !column_major_; }

  /// An entry of data that are not merged.
  double at(Index t, Index j) const {
    const Index place = column_major_ ? j * stride_ + t : t * stride_ + j;
    return is_float_ ? static_cast<const float*>(data_)[place] : static_cast<const double*>(data_)[place];
  }

  /// Calls visit(r, values) for row which[r]. It uses the thread's second scratch memory.
  template <class Visit>
  void each_row(ThreadPool& pool, int thread, const Index* which, Index count, Visit&& visit) const {
    is_float_ ? each_row_of<float>(pool, thread, which, count, visit)
              : each_row_of<double>(pool, thread, which, count, visit);
  }

 private:
  static constexpr Index kGathered = 24;

  template <class Scalar, class Visit>
  void each_row_of(ThreadPool& pool, int thread, const Index* which, Index count, Visit& visit) const {
    const Scalar* const data = static_cast<const Scalar*>(data_);
    for (Index top = 0; top < count; top += kGathered) {
      const Index height = std::min(kGathered, count - top);
      const View<Scalar> rows = gathered_rows<Scalar>(pool, thread, which + top, height);
      for (Index r = 0; r < height; ++r)
        visit(top + r, rows.rows > 0 ? rows.row(r) : data + which[top + r] * stride_);
    }
  }

  /// Empty if the rows can be read where they lie.
  template <class Scalar>
  View<Scalar> gathered_rows(ThreadPool& pool, int thread, const Index* which, Index count) const {
    if constexpr (std::is_same_v<Scalar, double>) {
      if (whole_) return merged_rows(pool, thread, which, count);
    }
    const View<Scalar> rows = pool.second_scratch<Scalar>(thread, column_major_ ? count : 0, variables_ | 8);
    const Scalar* const data = static_cast<const Scalar*>(data_);
    for (Index j = 0; column_major_ && j < variables_; ++j)
      for (Index r = 0; r < count; ++r) rows.row(r)[j] = data[j * stride_ + which[r]];
    return rows;
  }

  /// Merged rows, in the thread's second scratch memory. Of the copies, the first has the last word.
  Out merged_rows(ThreadPool& pool, int thread, const Index* which, Index count) const {
    const Out rows = pool.second_scratch<double>(thread, count, variables_ | 8);
    const auto gather = [&](const auto* data) {
      const Index down = whole_->column_major_ ? 1 : whole_->stride_,
                  across = whole_->column_major_ ? whole_->stride_ : 1;
      constexpr Index kStrip = 256;
      for (Index begin = 0; begin < variables_; begin += kStrip) {
        const Index end = std::min(variables_, begin + kStrip);
        for (Index r = 0; r < count; ++r) {
          const auto* const row = data + which[r] * down;
          double* const out = rows.row(r);
          for (Index j = begin; j < end; ++j) out[j] = row[kept_[j] * across];
        }
      }
    };
    whole_->is_float_ ? gather(static_cast<const float*>(whole_->data_))
                      : gather(static_cast<const double*>(whole_->data_));
    for (Index r = 0; r < count; ++r) {
      const Word* const seen = whole_->seen_[which[r]];
      for (const auto& [place, copy] : placed_copies_)
        if (!has(seen, copy.original) && has(seen, copy.copy))
          rows.row(r)[place] = (whole_->at(which[r], copy.copy) - copy.intercept) / copy.slope;
    }
    return rows;
  }

  void find_values(ThreadPool& pool, const Positions& all) {
    seen_ = BitRows(rows_, variables_);
    for_panels(pool, rows_, 4 * variables_, [&](Index begin, Index end, int thread) {
      each_row(pool, thread, &all[begin], end - begin, [&](Index r, const auto* row) {
        FACTORFIT_KERNEL(mark_seen(row, variables_, seen_[begin + r]));
      });
    });
  }

  /// Measured from one of its own values, a constant has a variance of exactly zero.
  void take_first_values() {
    mean_.resize(variables_);
    BitRows found(1, variables_);
    Index left = variables_;
    for (Index t = 0; t < rows_ && left > 0; ++t) {
      if (shares_[t] == 0) continue;
      const auto fresh = [&](Index w) { return seen_[t][w] & ~found[0][w]; };
      each_member(seen_.words(), fresh, [&](Index j) { mean_[j] = at(t, j), insert(found[0], j), --left; });
    }
    for (Index j = 0; j < variables_ && left > 0; ++j)
      if (!has(found[0], j))
        throw InputError(Fault::not_finite, "variable " + std::to_string(j) + " has no value at all", -1, j);
  }

  void measure(ThreadPool& pool, const Positions& all) {
    const Index n = variables_;
    const Vector ones = Vector::Ones(n), zeros = Vector::Zero(n);
    Vector signs(rows_);
    Random random(0x5eed);
    for (Index t = 0; t < rows_; ++t) signs[t] = (2 * random.uniform() - 1) * std::sqrt(shares_[t]);
    Block sums(6, seen_.words() * kWordBits);
    sum_panels(pool, rows_, 8 * n, sums, [&](Index begin, Index end, int thread, Out sum) {
      double* const shifted = pool.scratch<double>(thread, 1, sum.cols).data;
      each_row(pool, thread, &all[begin], end - begin, [&](Index r, const auto* row) {
        if (shares_[begin + r] == 0) return;
        const Word* const seen = seen_[begin + r];
        FACTORFIT_KERNEL(read_seen(row, seen, mean_.data(), ones.data(), zeros.data(), n, shifted));
        FACTORFIT_KERNEL(add_seen_moments(shifted, seen, shares_[begin + r], signs[begin + r], sum));
      });
    });
    counted_ = static_cast<double>((shares_.array() > 0).count());
    counts_ = sums.row(0).head(n);
    coverage_ = sums.row(1).head(n);
    Vector variances(n);
    for (Index j = 0; j < n; ++j) {
      const double first = sums(2, j) / coverage_[j], second = sums(3, j) / coverage_[j];
      if (!is_finite(second)) throw_bad_variable(j);
      if (second < kSmallestVariance && (second > 0 || first != 0)) throw_out_of_range(j);
      if (center_) mean_[j] += first;
      variances[j] = center_ ? std::max(second - first * first, kEpsilon * second) : second;
    }
    set_variances(
        without_rounding(variances, mean_, is_float_ ? std::numeric_limits<float>::epsilon() : kEpsilon));
    signatures_ = {Vector(n), 4 * kCopyDistance};
    for (Index j = 0; j < n; ++j)
      signatures_.values[j] =
          (sums(5, j) - center_ * sums(4, j) * sums(2, j) / coverage_[j]) * inverse_scale_[j];
  }

  [[noreturn]] void throw_bad_variable(Index j) const {
    for (Index t = 0; t < rows_ && !whole_; ++t)
      if (shares_[t] > 0 && has(seen_[t], j) && !is_finite(at(t, j))) throw_not_finite(t, j, at(t, j));
    throw_out_of_range(j);
  }

  const void* data_ = nullptr;
  bool is_float_ = false, column_major_ = false;
  Index rows_, variables_, stride_ = 0;
  bool center_;
  /// Of merged data: their source, the variables kept, and each copy with its original's place among those.
  const GappedRows* whole_ = nullptr;
  Positions kept_;
  std::vector<std::pair<Index, Copy>> placed_copies_;
  BitRows seen_;
  Vector shares_, counts_, coverage_;
  double total_weight_ = 0, counted_ = 0;
};

}  // namespace factorfit::detail::gaps
