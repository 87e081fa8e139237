#pragma once

#include "types.hpp"

namespace factorfit {

enum class StopReason {
  converged,  ///< The first-order conditions hold to the tolerance.
  max_iter,   ///< The steps ran out first.
  callback,   ///< The callback asked to stop.
  stalled,    ///< Rounding stopped the descent short of the tolerance.
  unbounded,  ///< The likelihood has no maximum: see `Result::dependent` and `Result::Gaps::left_out`.
};

inline const char* to_string(StopReason reason) {
  constexpr const char* kNames[] = {"converged", "max_iter", "callback", "stalled", "unbounded"};
  return kNames[static_cast<int>(reason)];
}

/// A variable that repeats another: about their means, copy = slope * original. No original is a copy.
struct Duplicate {
  Index copy, original;
  double slope;
};

/// The model HH' + D in the input's units, and how it was found. Sums are in double whatever the input.
struct Result {
  Eigen::MatrixXd loadings;
  Eigen::VectorXd noise_variance;
  /// Empty unless the input was data.
  Eigen::VectorXd mean;

  /// (log|HH' + D| + tr((HH' + D)^-1 S)) / 2 on the unit-diagonal scale, without constant variables
  /// and copies. With shrinkage, S is the shrunk matrix.
  double objective = 0;
  StopReason stop_reason = StopReason::stalled;
  /// The largest violation of the first-order conditions.
  double residual = 0;
  /// The objective at the start and after each step.
  std::vector<double> history;
  Index n_products = 0;
  /// Distinct local optima that the search reached.
  Index n_optima = 0;

  /// Variables whose noise is zero or on the floor.
  std::vector<Index> heywood;
  /// Linearly dependent variables that make the likelihood unbounded: at this model if that is the stop
  /// reason, and otherwise where the search met them.
  std::vector<Index> dependent;
  /// The copies that were merged, in order. Each has its original's loadings and noise, in its own units.
  std::vector<Duplicate> duplicates;

  /// What the gaps of data leave undetermined. All empty if there were none.
  struct Gaps {
    /// How many rows have each variable.
    std::vector<Index> counts;
    /// Variables that k factors could fit exactly, which makes the likelihood unbounded. They have no
    /// loadings, and the mean and variance of their own values.
    std::vector<Index> left_out;
    /// Variables that were fitted, but from fewer than two values for each of their parameters.
    std::vector<Index> scarce;
    /// Sets of variables that share too few to identify the covariance between them.
    std::vector<std::vector<Index>> unlinked;
    /// Pairs of variables that no row has together.
    Index unseen_pairs = 0;
    /// The two variables of the first such pair.
    std::vector<Index> first_unseen;
  } gaps;

  /// Whether the fit had the prior.
  bool prior = false;
  /// The free parameters of the covariance, less those that a rotation leaves open.
  Index n_parameters = 0;
  /// The covariances that the input has, less `n_parameters`. If negative, the model is not identified.
  Index degrees_of_freedom = 0;
  /// The mean log-density of a row under the model, and under independent variables. Neither has a penalty,
  /// and both leave out constants and copies.
  double log_likelihood = 0, baseline_log_likelihood = 0;

  /// With named factors, the model is L phi L' + D. These are L, whose columns are the exposures, the
  /// pattern's and the free ones; phi = FF'; and F, for which `loadings` is LF. Otherwise they are empty.
  Eigen::MatrixXd structured_loadings, phi, factor_map;
  /// How many of the factors are named.
  Index n_named = 0;
  /// Named factors that the structure does not identify, whatever the data.
  std::vector<Index> unidentified;
  /// Whether the optimum has a singular phi, beyond what collinear exposures leave out of it.
  bool singular_phi = false;
  /// With covariates: each variable's slopes on them. `mean` is then the intercept.
  Eigen::MatrixXd coefficients;

  bool converged() const { return stop_reason == StopReason::converged; }
  Index n_iter() const { return static_cast<Index>(history.size()) - 1; }
};

}  // namespace factorfit
