// What the user's options ask of a fit, checked and on the unit-diagonal scale.
#pragma once

#include "../data/reduction.hpp"
#include "../entry/declarations.hpp"
#include "../structure/free.hpp"
#include "estimate.hpp"

namespace factorfit::detail {

inline Index count_named(const Options& options) { return options.exposures.cols() + options.pattern.cols(); }

inline void check_named_factors(Index n, const Options& options) {
  require(options.exposures.cols() == 0 || options.exposures.rows() == n,
          "exposures must have a row for each variable");
  require(options.pattern.cols() == 0 || options.pattern.rows() == n,
          "pattern must have a row for each variable");
  require(all_finite(options.exposures), "exposures must be finite, and may have no gaps");
  require(count_named(options) == 0 || options.method == Method::automatic,
          "named factors need the default method");
  const Eigen::MatrixXd& phi = options.init_phi;
  require(phi.size() == 0 ||
              (phi.rows() == options.init_loadings.cols() && phi.cols() == phi.rows() && all_finite(phi)),
          "init_phi must be finite, with a row and a column for each column of init_loadings");
}

inline void check_options_of_prior(const Options& options) {
  require(options.method == Method::automatic, "the prior has its own step, so method must be automatic");
  require(options.shrinkage == 0, "the prior takes the place of shrinkage");
  require(options.zero_uniqueness.empty() && options.min_uniqueness == 0,
          "the prior keeps all noise positive, so it takes no zero_uniqueness or min_uniqueness");
  require(options.n_starts.value_or(1) == 1,
          "the prior makes a single descent, so it takes no further starts");
}

inline void check_options(const Variables& variables, Index k, const Options& options) {
  const Index n = variables.size();
  if (options.prior) check_options_of_prior(options);
  if ((k < 0 && !(options.prior && k == kFindK)) || k >= n)
    throw InputError(Fault::argument,
                     "k is " + std::to_string(k) + ", but must be in 0 <= k < " + std::to_string(n));
  require(options.method >= Method::automatic && options.method <= Method::lpd, "method is not a Method");
  require(is_finite(options.tol) && options.tol >= 0, "tol must be finite and not negative");
  require(options.max_iter.value_or(0) >= 0, "max_iter must not be negative");
  require(options.n_starts.value_or(1) >= 1, "n_starts must be at least 1");
  require(is_finite(options.min_uniqueness) && options.min_uniqueness >= 0 && options.min_uniqueness < 1,
          "min_uniqueness must be in [0, 1)");
  require(is_finite(options.shrinkage) && options.shrinkage >= 0 && options.shrinkage < 1,
          "shrinkage must be in [0, 1)");
  require(options.duplicates == Duplicates::merge || options.duplicates == Duplicates::keep,
          "duplicates must be merge or keep");
  for (const Index zero : options.zero_uniqueness)
    require(zero >= 0 && zero < n, "zero_uniqueness names a variable that the input does not have");
  check_named_factors(n, options);
  if (options.init_noise.size() == 0 && options.init_loadings.size() == 0) return;
  require(options.init_noise.size() == n && options.init_loadings.rows() == n,
          "a warm start needs a row of loadings and a noise variance for each variable");
  require(all_finite(options.init_loadings) && all_finite(options.init_noise) &&
              options.init_noise.minCoeff() >= 0,
          "a warm start must be finite, and its noise not negative");
}

/// Sorted, without repeats, and without constant variables, whose noise is zero anyway.
inline Positions forced_zeros(const Variables& variables, Index k, const Options& options) {
  Positions zeros;
  for (const Index zero : options.zero_uniqueness)
    if (variables.diagonal()[zero] > 0) zeros.push_back(zero);
  std::sort(zeros.begin(), zeros.end());
  zeros.erase(std::unique(zeros.begin(), zeros.end()), zeros.end());
  require(static_cast<Index>(zeros.size()) <= k + count_named(options),
          "zero_uniqueness may name at most as many variables as there are factors");
  return zeros;
}

/// A change of weights can leave a variable next to no variance, or give it back. Such a one starts afresh.
inline void forget_rescaled_variables(WarmStart& warm) {
  const Vector variances = warm.loadings.rowwise().squaredNorm() + warm.noise;
  std::vector<double> known;
  std::copy_if(variances.begin(), variances.end(), std::back_inserter(known), [](double v) { return v > 0; });
  if (known.empty()) return;
  const auto middle = known.begin() + (known.size() - 1) / 2;
  std::nth_element(known.begin(), middle, known.end());
  require(*middle < tuning::fit::kFarthestStart, "the warm start is in other units than the input");
  const double most = std::min(*middle * tuning::fit::kLargestChange, tuning::fit::kFarthestStart);
  for (Index i = 0; i < variances.size(); ++i) {
    if (variances[i] < most && variances[i] > *middle / tuning::fit::kLargestChange) continue;
    warm.loadings.row(i).setZero();
    warm.noise[i] = 0;
  }
}

inline std::optional<WarmStart> warm_start(const Variables& variables, const Options& options) {
  if (options.init_noise.size() == 0) return {};
  const Vector& inverse = variables.inverse_scale();
  WarmStart warm{inverse.asDiagonal() * options.init_loadings,
                 options.init_noise.cwiseProduct(inverse).cwiseProduct(inverse)};
  forget_rescaled_variables(warm);
  // A variable that was constant in the start has neither loadings nor noise, and is no zero.
  for (Index i = 0; i < warm.noise.size(); ++i) {
    if (warm.noise[i] > 0) warm.noise[i] = std::max(warm.noise[i], kLowestNoise);
    if (warm.noise[i] == 0 && warm.loadings.row(i).isZero(0)) warm.noise[i] = variables.diagonal()[i];
  }
  return warm;
}

/// What a solver is asked to do. It reads the options that have no member here as they are.
struct Request {
  /// The options must have been checked. Both they and the variables must outlive this.
  Request(const Variables& given, Index factors, const Options& chosen)
      : variables(given),
        k(std::max<Index>(factors, 0)),
        finds_k(factors == kFindK),
        options(chosen),
        forced_zeros(detail::forced_zeros(given, k, chosen)),
        warm(warm_start(given, chosen)),
        structure(count_named(chosen) > 0 ? named_structure(given, chosen) : std::make_unique<FreeFactors>()),
        callback(chosen.callback) {}

  const Variables& variables;
  /// The free factors.
  const Index k;
  /// Whether the prior is to find the number of factors. Then k is 0.
  const bool finds_k;
  const Options& options;
  const Positions forced_zeros;
  const std::optional<WarmStart> warm;
  const std::unique_ptr<const Structure> structure;
  /// For a `Monitor`. The pipeline may have reasons of its own to stop.
  std::function<bool(Index, double)> callback;
};

}  // namespace factorfit::detail
