// From an operator and the user's options to a result in the user's units.
#pragma once

#include "alternating.hpp"
#include "profile/automatic.hpp"
#include "request.hpp"

namespace factorfit::detail {

inline Result to_result(ThreadPool& pool, const Problem& problem, Estimate estimate) {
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
  result.dependent = dependent_variables(pool, problem, estimate.noise, result.n_products);
  if (result.dependent.empty()) {
    result.dependent = std::move(estimate.dependent);
  } else if (result.stop_reason != StopReason::callback) {
    result.stop_reason = StopReason::unbounded;
  }
  result.history = std::move(estimate.history);
  return result;
}

inline Result solve(ThreadPool& pool, const Covariance& input, Index k, const Options& options) {
  check_options(input, k, options);
  const bool automatic = options.method == Method::automatic;
  const std::optional<WarmStart> warm = warm_start(input, options);
  Route route(pool, input, k, automatic);
  // A large float matrix is multiplied in float, and its entries do not hold more digits than that gives.
  const bool single = automatic && !route.root() && input.is_stored() && input.has_float_product();
  const Problem problem{route.covariance(),
                        k,
                        forced_zeros(input, k, options),
                        std::max(options.min_uniqueness, kLowestNoise),
                        single ? std::max(options.tol, 1e-5) : options.tol,
                        options.max_iter.value_or(automatic ? 500 : 10'000)};
  const WarmStart* const start = warm ? &*warm : nullptr;
  Estimate estimate = automatic ? solve_automatic(pool, problem, route, start, options)
                                : solve_alternating(pool, problem, route, start, options);
  route.check_noise(estimate.noise);
  estimate.products += route.products;
  return to_result(pool, problem, std::move(estimate));
}

}  // namespace factorfit::detail
