// Rows can be weighed, so that no factor is spent on a few of them.
//
// A wild row has its factors and its noise divided by the root of a weight. The objective's price for that
// weight makes it Huber's (Maronna, 1976, "Robust M-estimators of multivariate location and scatter").
// A rare variable, whose variance rests on a few rows, has its whole term in the objective scaled down:
// it follows the factors as any other does, and has little say in them.
#pragma once

#include "../../data/cells/cells.hpp"
#include "factors.hpp"

namespace factorfit::detail::prior {

/// The say of a variable with `count` values and this mean fourth power.
inline double say_of(double count, double fourth) {
  // The participation ratio: m for a variable that is constant but in m rows, a third of them if it is
  // normal.
  const double rests_on = count / fourth, enough = std::min(kEnoughRows, count / kRareKurtosis);
  if (rests_on >= enough || enough <= 1) return 1;
  return std::max(kLeastSay, std::pow(std::max(0.0, rests_on - 1) / (enough - 1), 2));
}

/// See `kContraryRows`. The arguments are mean powers, of which the second is 1.
inline double contrary_errors(double count, double first, double third, double fourth) {
  const double square = first * first, variance = 1 - square;
  // Data that are not centred may lie so far from zero that rounding hides their shape.
  if (variance < std::sqrt(kLeastError)) return 0;
  const double skewness = (third - 3 * first + 2 * square * first) / std::pow(variance, 1.5);
  const double kurtosis =
      (fourth - 4 * first * third + 6 * square - 3 * square * square) / (variance * variance);
  const double bimodality = (skewness * skewness + 1) / kurtosis;
  const double share = (bimodality - kSmoothBimodality) / (kTwoValuedBimodality - kSmoothBimodality);
  // In a handful of rows, normal values often look like two.
  const double trust = std::min(1.0, count / (kEnoughRows * kRareKurtosis));
  return kContraryRows * std::clamp(share, 0.0, 1.0) * trust * kurtosis * variance;
}

/// What complete rows and rows with gaps share.
class RowFactors : public Factors {
 protected:
  RowFactors(ThreadPool& pool, const Cells& cells, const Vector& varies, const Vector& coverage, double n_obs,
             bool center)
      : Factors(pool, varies, coverage, n_obs, center) {
    design_.row_counts = n_obs * cells.shares();
    const Block powers = cells.powers(pool, design_.row_counts);
    for (Index i = 0; i < design_.size(); ++i) {
      const double count = n_obs * coverage[i];
      if (varies[i] == 0) continue;
      design_.say[i] = say_of(count, powers(2, i) / count);
      design_.extra_errors[i] +=
          contrary_errors(count, powers(0, i) / count, powers(1, i) / count, powers(2, i) / count);
    }
  }

  /// `values` has, for each row, the say of the variables that it has.
  void set_row_sizes(const Vector& values) {
    design_.row_coverage = values / design_.say.dot(design_.coverage);
    limits_ = values + kWildDeviations * (2 * values).cwiseSqrt();
  }

  /// Sets the best weights for these squared Mahalanobis distances, and returns their price.
  double weigh(State& state, const Vector& distances) const {
    state.row_weights.setOnes(distances.size());
    double price = 0;
    for (Index t = 0; t < distances.size(); ++t) {
      if (distances[t] <= limits_[t]) continue;
      state.row_weights[t] = std::max(kLeastRowWeight, limits_[t] / distances[t]);
      price -= design_.row_counts[t] * limits_[t] * std::log(state.row_weights[t]);
    }
    return price;
  }

  /// How much each row counts now, and how much of its count it has lost.
  Vector weighed_counts(const State& state) const {
    return design_.row_counts.cwiseProduct(state.row_weights);
  }
  Vector lost_counts(const State& state) const { return design_.row_counts - weighed_counts(state); }

 private:
  Vector limits_;  // The distance beyond which a row is wild.
};

/// Without gaps all rows share one posterior covariance, and both halves of a step are solved outright.
/// The mean stays that of the rows.
class CompleteFactors final : public RowFactors {
 public:
  CompleteFactors(ThreadPool& pool, const Cells& cells, const Vector& varies, double n_obs, bool center)
      : RowFactors(pool, cells, varies, Vector::Ones(varies.size()), n_obs, center), cells_(cells) {
    set_row_sizes(Vector::Constant(cells.shares().size(), design_.say.sum()));
  }

  FactorMoments infer(State& state) override {
    const Block precision = precision_of_complete_row(state);
    const Inverse posterior(precision);
    const CellSums sums = read(Side::rows, error_weights(state), state.loadings);
    state.scores = product(pool_, sums.products, posterior.matrix);
    // Where noise is tiny, the inverse's rounding would outweigh a step's gain. One refinement removes it.
    if (accuracy == Accuracy::exact)
      state.scores +=
          product(pool_, Block(sums.products - product(pool_, state.scores, precision)), posterior.matrix);
    const double price = weigh(state, sums.squares - row_dots(state.scores, sums.products));
    const Block moments = gram(pool_, state.scores, weighed_counts(state)) / design_.n_obs + posterior.matrix;
    return {moments, moments, price + design_.n_obs * posterior.log_det, {}};
  }

  Regression regress(State& state, const Turn& turn) override {
    transform(pool_, state.scores, turn.of_scores);
    state.loadings.setZero();
    CellSums sums = read(Side::variables, weighed_counts(state), state.scores);
    return {std::move(sums.squares), std::move(sums.products), Vector::Zero(design_.size())};
  }

  Block residual_product(const State& state, const Block& block) override {
    const Block scores = read(Side::rows, Vector::Ones(design_.size()), block).products;
    return read(Side::variables, weighed_counts(state) / design_.n_obs, scores).products;
  }

  Excess excess(const State& state) override {
    const Vector lost = lost_counts(state);
    if (lost.isZero(0)) return Factors::excess(state);
    const Block moments = gram(pool_, state.scores, lost);
    const CellSums sums = read(Side::variables, lost, state.scores);
    const Block slopes = product(pool_, state.loadings, moments) - 2 * sums.products;
    return {(sums.squares + row_dots(state.loadings, slopes)).cwiseMax(0), Vector::Zero(design_.size()),
            moments / design_.n_obs, Vector::Ones(design_.size())};
  }

 private:
  CellSums read(Side side, const Vector& weights, const Block& block) {
    products += 0.5;
    return cells_.sums(pool_, side, weights, block, accuracy);
  }

  const Cells& cells_;
};

}  // namespace factorfit::detail::prior
