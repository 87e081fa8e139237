#pragma once

#include <numeric>

#include "../covariance/covariance.hpp"
#include "../covariance/weights.hpp"
#include "bits.hpp"

namespace factorfit::detail::gaps {

inline Positions all_positions(Index count) {
  Positions all(count);
  std::iota(all.begin(), all.end(), Index{0});
  return all;
}

/// Data with NaN for gaps, in the caller's memory: what is seen, and each variable's own moments.
///
/// As an operator it is the model without factors. Rows with no value have no share.
class Margins final : public Covariance {
 public:
  /// `memory` has a row for each observation, or with `column_major` one for each variable.
  /// If `seen` has rows, it marks the values in place of NaN.
  template <class Scalar>
  Margins(Team& team, View<const Scalar> memory, bool column_major, const Vector& weights, bool center,
          BitRows seen = {})
      : data_(memory.data),
        is_float_(std::is_same_v<Scalar, float>),
        column_major_(column_major),
        rows_(column_major ? memory.cols : memory.rows),
        variables_(column_major ? memory.rows : memory.cols),
        stride_(memory.stride),
        seen_(std::move(seen)),
        shares_(row_shares(weights, rows_)) {
    require(variables_ > 0, "the input has no variables");
    const Positions all = all_positions(rows_);
    if (seen_.rows() == 0) find_values(team, all);
    take_first_values();
    if (!center) mean_.setZero();
    for (Index t = 0; t < rows_; ++t) {
      if (std::all_of(seen_[t], seen_[t] + seen_.words(), [](Word word) { return word == 0; }))
        shares_[t] = 0;
      if (shares_[t] > 0) total_weight_ += weights.size() > 0 ? weights[t] : 1;
    }
    shares_ /= shares_.sum();
    measure(team, all, center);
  }

  void multiply(Team& team, In block, Out out, Accuracy) const override {
    scale_rows(team, block, diagonal_.data(), out);
  }

  /// For each row, the variables that it has.
  const BitRows& seen() const { return seen_; }
  const Vector& shares() const { return shares_; }
  /// The weight of the rows that have any value.
  double total_weight() const { return total_weight_; }
  /// For each variable, the number of rows that have it, and their share.
  const Vector& counts() const { return counts_; }
  const Vector& coverage() const { return coverage_; }

  /// Calls visit(r, values) for row which[r]. It uses the seat's second scratch memory.
  template <class Visit>
  void each_row(Team& team, int seat, const Index* which, Index count, Visit&& visit) const {
    if (is_float_) return each_row_of(static_cast<const float*>(data_), team, seat, which, count, visit);
    each_row_of(static_cast<const double*>(data_), team, seat, which, count, visit);
  }

 private:
  template <class Scalar, class Visit>
  void each_row_of(const Scalar* data, Team& team, int seat, const Index* which, Index count,
                   Visit& visit) const {
    constexpr Index kGathered = 24;
    for (Index top = 0; top < count; top += kGathered) {
      const Index height = std::min(kGathered, count - top);
      const View<Scalar> rows = team.second_scratch<Scalar>(seat, column_major_ ? height : 0, variables_ | 8);
      for (Index j = 0; column_major_ && j < variables_; ++j)
        for (Index r = 0; r < height; ++r) rows.row(r)[j] = data[j * stride_ + which[top + r]];
      for (Index r = 0; r < height; ++r)
        visit(top + r, column_major_ ? rows.row(r) : data + which[top + r] * stride_);
    }
  }

  double at(Index t, Index j) const {
    const Index place = column_major_ ? j * stride_ + t : t * stride_ + j;
    return is_float_ ? static_cast<const float*>(data_)[place] : static_cast<const double*>(data_)[place];
  }

  void find_values(Team& team, const Positions& all) {
    seen_ = BitRows(rows_, variables_);
    for_panels(team, rows_, 4 * variables_, [&](Index begin, Index end, int seat) {
      each_row(team, seat, &all[begin], end - begin, [&](Index r, const auto* row) {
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

  void measure(Team& team, const Positions& all, bool center) {
    const Index n = variables_;
    const Vector ones = Vector::Ones(n), zeros = Vector::Zero(n);
    Block sums(4, seen_.words() * kWordBits);
    sum_panels(team, rows_, 8 * n, sums, [&](Index begin, Index end, int seat, Out sum) {
      double* const shifted = team.scratch<double>(seat, 1, sum.cols).data;
      each_row(team, seat, &all[begin], end - begin, [&](Index r, const auto* row) {
        if (shares_[begin + r] == 0) return;
        const Word* const seen = seen_[begin + r];
        FACTORFIT_KERNEL(read_seen(row, seen, mean_.data(), ones.data(), zeros.data(), n, shifted));
        FACTORFIT_KERNEL(add_seen_moments(shifted, seen, shares_[begin + r], sum));
      });
    });
    counts_ = sums.row(0).head(n);
    coverage_ = sums.row(1).head(n);
    Vector variances(n);
    for (Index j = 0; j < n; ++j) {
      const double first = sums(2, j) / coverage_[j], second = sums(3, j) / coverage_[j];
      if (!is_finite(second)) throw_bad_variable(j);
      if (second < kSmallestVariance && (second > 0 || first != 0)) throw_out_of_range(j);
      if (center) mean_[j] += first;
      variances[j] = center ? std::max(second - first * first, kEpsilon * second) : second;
    }
    set_variances(variances);
  }

  [[noreturn]] void throw_bad_variable(Index j) const {
    for (Index t = 0; t < rows_; ++t)
      if (shares_[t] > 0 && has(seen_[t], j) && !is_finite(at(t, j))) throw_not_finite(t, j, at(t, j));
    throw_out_of_range(j);
  }

  const void* data_;
  bool is_float_, column_major_;
  Index rows_, variables_, stride_;
  BitRows seen_;
  Vector shares_, counts_, coverage_;
  double total_weight_ = 0;
};

}  // namespace factorfit::detail::gaps
