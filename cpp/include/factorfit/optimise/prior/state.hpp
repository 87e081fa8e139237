// What a fit with the prior knows of its input, and what it has estimated. All is on the unit-variance scale.
#pragma once

#include "../../kernel/tall.hpp"
#include "noise_law.hpp"

namespace factorfit::detail::prior {

/// How much each row and each variable counts. None of it changes during a fit.
struct Design {
  /// The weight of all the rows.
  double n_obs = 0;
  bool center = true;
  /// For each variable: the power to which its likelihood is raised, which is 0 for a constant; the share of
  /// the rows that have it; its degrees of freedom; and the squared errors that it has whatever the factors
  /// do.
  Vector say, coverage, freedom, extra_errors;
  /// For each row: how many times it counts, and how many values it has relative to the average row.
  /// A matrix has one row that stands for all.
  Vector row_counts, row_coverage;
  /// What each standardised variable is divided by, so that one prior suits all. It is 1 without gaps.
  Vector units;

  Index size() const { return say.size(); }
};

/// The approximate posterior. The factors' basis is arbitrary, since their covariance is fitted too.
struct State {
  /// Posterior means, for each variable.
  Block loadings;
  Vector mean, precision;
  /// Each variable's expected sum of squared errors, and the variance that its uncertain loadings add to a
  /// row.
  Vector errors, loading_variance;
  /// Sums of the loadings' posterior covariances: weighted by say, and by say, coverage and precision.
  Block uncertainty, weighted_uncertainty;
  Block factor_cov;
  /// The first factors may be named ones, which always stay.
  Index named = 0;
  /// The free factors' `information` beyond what named ones explain, as a step left it; and how many factors
  /// are named, or strong enough to be seen through the noise.
  Block information;
  Index detectable = 0;
  NoiseLaw law;
  /// The factors' posterior means and the weight, for each row. A matrix has none.
  Block scores;
  Vector row_weights;
  /// For each unit of weight.
  double objective = 0;

  Index k() const { return loadings.cols(); }
};

/// a' diag(weights) a
inline Block gram(ThreadPool& pool, const Block& a, const Vector& weights) {
  Block result(a.cols(), a.cols());
  if (a.cols() > 0) lower_gram(pool, a, weights.data(), result);
  for (Index i = 0; i < result.rows(); ++i)
    for (Index j = 0; j < i; ++j) result(j, i) = result(i, j);
  return result;
}

/// tall small
inline Block product(ThreadPool& pool, In tall, In small) {
  Block result(tall.rows, small.cols);
  times(pool, tall, small, result);
  return result;
}
using detail::product;

/// basis' symmetric basis
inline Block congruent(const Block& symmetric, const Block& basis) {
  return cross_product(basis, product(symmetric, basis));
}

/// The products of matching rows.
inline Vector row_dots(In a, In b) {
  Vector result(a.rows);
  kernel::row_dots(a, b, result.data());
  return result;
}

inline In as_column(const Vector& values) { return {values.data(), values.size(), 1, 1}; }

/// A positive definite matrix's inverse and log determinant.
struct Inverse {
  explicit Inverse(Block positive) : matrix(std::move(positive)) {
    Vector pivots;
    log_det = invert_positive(matrix, pivots) ? pivots.array().log().sum()
                                              : std::numeric_limits<double>::quiet_NaN();
  }

  Block matrix;
  double log_det;
};

/// Takes `shift` from each row's scores, and gives it to the mean.
inline void shift_scores(State& state, const Vector& shift) {
  state.scores.rowwise() -= shift.transpose();
  state.mean += product(state.loadings, as_column(shift)).col(0);
}

/// H' D^-1 H in expectation, for a row with the average gaps.
inline Block information(ThreadPool& pool, const Design& design, const State& state) {
  return gram(pool, state.loadings, design.say.cwiseProduct(design.coverage).cwiseProduct(state.precision)) +
         state.weighted_uncertainty;
}

}  // namespace factorfit::detail::prior
