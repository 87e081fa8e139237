// From an operator and the user's options to a result in the user's units.
#pragma once

#include "alternating.hpp"
#include "automatic.hpp"

namespace factorfit::detail {

inline void check_options(const Covariance& covariance, Index k, const Options& options) {
  const Index n = covariance.size();
  if (k < 0 || k >= n)
    throw InputError(Fault::argument,
                     "k is " + std::to_string(k) + ", but must be in 0 <= k < " + std::to_string(n));
  require(options.method >= Method::automatic && options.method <= Method::lpd, "method is not a Method");
  require(is_finite(options.tol) && options.tol >= 0, "tol must be finite and not negative");
  require(options.max_iter.value_or(0) >= 0, "max_iter must not be negative");
  require(options.n_starts.value_or(1) >= 1, "n_starts must be at least 1");
  require(is_finite(options.min_uniqueness) && options.min_uniqueness >= 0 && options.min_uniqueness < 1,
          "min_uniqueness must be in [0, 1)");
  for (const Index zero : options.zero_uniqueness)
    require(zero >= 0 && zero < n, "zero_uniqueness names a variable that the input does not have");
  if (options.init_noise.size() == 0 && options.init_loadings.size() == 0) return;
  require(options.init_noise.size() == n && options.init_loadings.rows() == n,
          "a warm start needs a row of loadings and a noise variance for each variable");
  require(all_finite(options.init_loadings) && all_finite(options.init_noise) &&
              options.init_noise.minCoeff() >= 0,
          "a warm start must be finite, and its noise not negative");
}

/// Sorted, without repeats, and without constant variables, whose noise is zero anyway.
inline Positions forced_zeros(const Covariance& covariance, Index k, const Options& options) {
  Positions zeros;
  for (const Index zero : options.zero_uniqueness)
    if (covariance.diagonal()[zero] > 0) zeros.push_back(zero);
  std::sort(zeros.begin(), zeros.end());
  zeros.erase(std::unique(zeros.begin(), zeros.end()), zeros.end());
  require(static_cast<Index>(zeros.size()) <= k, "zero_uniqueness may name at most k variables");
  return zeros;
}

inline std::optional<WarmStart> warm_start(const Covariance& covariance, const Options& options) {
  if (options.init_noise.size() == 0) return {};
  const Vector& inverse = covariance.inverse_scale();
  WarmStart warm{inverse.asDiagonal() * options.init_loadings,
                 options.init_noise.cwiseProduct(inverse).cwiseProduct(inverse)};
  constexpr double kFarthest = 1e30;
  require(warm.noise.maxCoeff() < kFarthest && warm.loadings.squaredNorm() < kFarthest,
          "the warm start is in other units than the input");
  // A variable that was constant in the start has neither loadings nor noise, and is no zero.
  for (Index i = 0; i < warm.noise.size(); ++i) {
    if (warm.noise[i] > 0) warm.noise[i] = std::max(warm.noise[i], kLowestNoise);
    if (warm.noise[i] == 0 && warm.loadings.row(i).isZero(0)) warm.noise[i] = covariance.diagonal()[i];
  }
  return warm;
}

inline Result to_result(Team& team, const Problem& problem, Estimate estimate) {
  const Covariance& covariance = problem.covariance;
  Result result;
  result.loadings = covariance.scale().asDiagonal() * estimate.loadings;
  result.noise_variance = estimate.noise.cwiseProduct(covariance.scale()).cwiseProduct(covariance.scale());
  result.mean = covariance.mean();
  result.objective = estimate.objective;
  result.stop_reason = estimate.stop_reason;
  result.residual = estimate.residual;
  result.n_products = estimate.products;
  result.n_optima = estimate.optima;
  for (Index i = 0; i < problem.size(); ++i)
    if (covariance.diagonal()[i] > 0 && estimate.noise[i] <= problem.floor) result.heywood.push_back(i);
  result.dependent = dependent_variables(team, problem, estimate.noise, result.n_products);
  if (result.dependent.empty()) {
    result.dependent = std::move(estimate.dependent);
  } else if (result.stop_reason != StopReason::callback) {
    result.stop_reason = StopReason::unbounded;
  }
  result.history = std::move(estimate.history);
  return result;
}

inline Result solve(Team& team, const Covariance& input, Index k, const Options& options) {
  check_options(input, k, options);
  const bool automatic = options.method == Method::automatic;
  const std::optional<WarmStart> warm = warm_start(input, options);
  Route route(team, input, k, automatic);
  // A large float matrix is multiplied in float, and its entries do not hold more digits than that gives.
  const bool single = automatic && !route.root() && input.is_stored() && input.has_rough_product();
  const Problem problem{route.covariance(),
                        k,
                        forced_zeros(input, k, options),
                        std::max(options.min_uniqueness, kLowestNoise),
                        single ? std::max(options.tol, 1e-5) : options.tol,
                        options.max_iter.value_or(automatic ? 500 : 10'000)};
  const WarmStart* const start = warm ? &*warm : nullptr;
  Estimate estimate = automatic ? solve_automatic(team, problem, route, start, options)
                                : solve_alternating(team, problem, route, start, options);
  route.check_noise(estimate.noise);
  estimate.products += route.products;
  return to_result(team, problem, std::move(estimate));
}

}  // namespace factorfit::detail
