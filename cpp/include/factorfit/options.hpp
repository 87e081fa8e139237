#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "types.hpp"

namespace factorfit {

enum class Method {
  automatic,  ///< Subspace acceleration, exact zeros and a search over local optima.
  aml,        ///< Algorithm 1 of Finesso and Spreij, step for step.
  em,         ///< The EM algorithm of Rubin and Thayer.
  lpd,        ///< Algorithm 2 of Finesso and Spreij: the models of `aml`, without square roots.
};

/// What to do with perfectly correlated variables, which leave the likelihood without a maximum.
enum class Duplicates {
  merge,  ///< Fit one of each group, unless that leaves k variables or fewer. See `Result::duplicates`.
  keep,   ///< Fit them all.
};

namespace detail {
/// In place of k, with the prior: as many factors as the data support.
constexpr Index kFindK = -1;
}  // namespace detail

struct Options {
  Method method = Method::automatic;

  /// The bound on the first-order conditions. With 0, the paper's methods take exactly `max_iter` steps.
  double tol = 1e-6;

  /// Steps in one descent. By default 500 for `automatic`, and 10,000 for the others.
  std::optional<Index> max_iter;

  /// A warm start, in the input's units: both or neither. The loadings may have any number of columns.
  Eigen::MatrixXd init_loadings;
  Eigen::VectorXd init_noise;

  /// 1 is a single descent. A larger number adds that many, less one, random starts to the default search.
  std::optional<Index> n_starts;
  std::uint64_t seed = 0;

  /// Variables whose noise is held at zero: at most k.
  std::vector<Index> zero_uniqueness;

  /// A floor under each other variable's noise, as a share of its variance.
  double min_uniqueness = 0;

  /// 0 means the CPUs that the caller may run on, or fewer if OMP_NUM_THREADS says so.
  int n_threads = 0;

  /// Sees the number and the objective of each step, on the calling thread. Returning true stops the fit.
  std::function<bool(Index, double)> callback;

  /// Runs on the calling thread about every 50 ms. Whatever it throws ends the fit and reaches the caller.
  std::function<void()> interrupt;

  /// Fits (1 - shrinkage) S + shrinkage diag(S), which predicts better from few rows. In [0, 1).
  double shrinkage = 0;

  /// False takes the mean of data to be zero.
  bool center = true;

  Duplicates duplicates = Duplicates::merge;

  /// Gives the loadings and the noise a fitted prior, which suits data with few rows for their variables.
  /// Factors that the data do not support are then empty, and `tol` bounds the objective's fall for each
  /// value. It takes no other method, no further starts, no shrinkage, and no zeros or floor for the noise.
  bool prior = false;

  /// The rows behind a matrix or an operator, which the prior needs. 0 if unknown.
  double n_obs = 0;

  /// Named factors, beside the k free ones, with a row for each variable. Exposures are loadings that are
  /// known. A pattern is true where a factor may load on a variable. Either may be empty.
  Eigen::MatrixXd exposures;
  Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic> pattern;
  /// Whether the named factors correlate with each other. They never do with the free ones.
  bool correlated = true;
  /// For a warm start of named factors: a result's `phi`, with its `structured_loadings` as `init_loadings`.
  Eigen::MatrixXd init_phi;

  /// Regressors of the mean, with a row for each row of dense data, and no gaps.
  Eigen::MatrixXd covariates;
};

}  // namespace factorfit
