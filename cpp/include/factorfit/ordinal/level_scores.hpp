// A column as a score of mean 0 and variance 1: for an item, the mean of its normal variable in each level,
// rescaled. The mean product of two scores is a known function of the normal variables' correlation.
#pragma once

#include "answers.hpp"
#include "bivariate.hpp"

namespace factorfit::detail {

struct MeanProduct {
  double value = 0;
  /// Its derivative in the correlation.
  double slope = 0;
};

class LevelScores {
 public:
  /// The column varies, and outlives this.
  explicit LevelScores(const AnswerColumn& column)
      : item_(column.item ? &*column.item : nullptr), measurement_(column.measurement) {
    series_ = Vector::Unit(kSeriesTerms, 0);
    if (!item_) return;
    scores_ = item_->centres / std::sqrt(item_->centres.cwiseAbs2().dot(item_->shares));
    steps_ = scores_.tail(size()) - scores_.head(size());
    below_ = item_->cuts.unaryExpr([](double cut) { return normal_cdf(cut); });
    series_ = hermite_terms(item_->cuts).transpose().lazyProduct(steps_);
  }

  bool has(Index row) const {
    return item_ ? item_->codes[row] < item_->size() : measurement_.weights[row] > 0;
  }

  /// Of a row that has it.
  double score(Index row) const { return item_ ? scores_[item_->codes[row]] : measurement_.scores[row]; }

  MeanProduct mean_product(const LevelScores& other, double r) const {
    if (!item_ || !other.item_) return {series_[0] * other.series_[0] * r, series_[0] * other.series_[0]};
    MeanProduct sum;
    if (std::abs(r) <= kModerate) {
      double power = 1;
      for (Index n = 0, length = series_length(r); n < length; ++n, power *= r) {
        const double term = series_[n] * other.series_[n] * power;
        sum.value += term * r;
        sum.slope += term * static_cast<double>(n + 1);
      }
      return sum;
    }
    const double sign = r < 0 ? -1 : 1, inside = bounded(r);
    const BivariateDensity density(inside);
    for (Index a = 0; a < size(); ++a)
      for (Index b = 0; b < other.size(); ++b) {
        const double h = item_->cuts[a], k = other.item_->cuts[b], weight = steps_[a] * other.steps_[b];
        const double own = below_[a], theirs = r < 0 ? 1 - other.below_[b] : other.below_[b];
        const double excess =
            std::min(own, theirs) - own * theirs - short_of_perfect(h, sign * k, sign * inside);
        sum.value += weight * sign * excess;
        sum.slope += weight * density.value(h, k);
      }
    return {sum.value + sum.slope * (r - inside), sum.slope};
  }

  /// The number of estimates that describe the column alone: its thresholds, or its variance.
  Index size() const { return item_ ? item_->cuts.size() : 1; }

  /// Adds `weight` times the error that one row makes in each: in the share below a threshold, or the
  /// variance.
  void add_errors(Index row, double weight, double* errors) const {
    if (!item_) errors[0] += weight * (score(row) * score(row) - 1);
    for (Index a = 0; a < below_.size(); ++a) errors[a] += weight * ((item_->codes[row] <= a) - below_[a]);
  }

  /// How a unit of error in estimate `a` moves the mean product with `other`.
  double sensitivity(Index a, const LevelScores& other, double r) const {
    if (!item_) return mean_product(other, r).value / 2;
    return -steps_[a] * other.expected_score(bounded(r), item_->cuts[a]);
  }

 private:
  /// The slope has a pole at 1, so from here on the mean product follows its tangent.
  static double bounded(double r) { return std::clamp(r, -0.995, 0.995); }

  /// Given that a normal variable, which has correlation r with this one's, is at `place`.
  double expected_score(double r, double place) const {
    if (!item_) return r * place;
    const double deviation = std::sqrt((1 - r) * (1 + r));
    double sum = scores_[0];
    for (Index a = 0; a < size(); ++a)
      sum += steps_[a] * normal_cdf((r * place - item_->cuts[a]) / deviation);
    return sum;
  }

  const Item* item_;
  const Measurement& measurement_;
  Vector scores_, steps_, below_;
  /// The score's coefficients in Hermite polynomials, for Mehler's formula.
  Vector series_;
};

}  // namespace factorfit::detail
