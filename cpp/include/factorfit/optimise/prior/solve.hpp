// From an input's factors to the model HH' + D that predicts a new row.
#pragma once

#include "../request.hpp"
#include "named.hpp"
#include "search.hpp"

namespace factorfit::detail::prior {

inline void check_n_obs(double n_obs) {
  require(is_finite(n_obs) && n_obs > 1,
          "the prior needs the number of observations, above 1: a matrix's n_obs, or the sum of the weights");
}

/// Null if all the factors are free.
inline const NamedFactors* named_factors(const Request& request) {
  return count_named(request.options) > 0 ? static_cast<const NamedFactors*>(request.structure.get())
                                          : nullptr;
}

/// The model without free factors, or the user's.
inline State first_state(Factors& factors, const Request& request) {
  const std::optional<WarmStart>& warm = request.warm;
  const Design& design = factors.design();
  const Index n = design.size();
  State state;
  state.loadings.resize(n, 0);
  state.scores.resize(design.row_counts.size(), 0);
  state.mean.setZero(n);
  state.precision.setOnes(n);
  if (const NamedFactors* named = named_factors(request))
    state = with_named_factors(design, std::move(state), *named, request);
  if (!warm) return state;

  // Noise at zero would hold a factor on that variable for many steps.
  state.precision = (warm->noise.array() > 0).select(warm->noise.cwiseInverse(), 1 / kNoiseOfZero);
  state.precision.array() *= design.units.array().square();
  Positions filled;
  for (Index j = state.named; j < warm->loadings.cols(); ++j)
    if (design.say.dot(warm->loadings.col(j).cwiseAbs2()) > 0) filled.push_back(j);
  const double variance = 1 / (design.n_obs * design.coverage.cwiseProduct(state.precision).mean());
  const Block loadings = design.units.cwiseInverse().asDiagonal() * columns_at(warm->loadings, filled);
  state = with_factors(design, state, loadings, Vector::Constant(loadings.cols(), variance));
  for (Index pass = 0; pass < kWarmPasses && factors.is_iterative(); ++pass) factors.infer(state);
  return state;
}

/// The share of its variance that each factor keeps. The loadings of a weak one have followed the noise of
/// the rows that they were fitted to, so those rows' scores would come out too large.
inline Vector trusted_shares(ThreadPool& pool, const Design& design, const State& state) {
  const Eigen::ArrayXd uncertain = state.weighted_uncertainty.diagonal();
  const Eigen::ArrayXd known = information(pool, design, state).diagonal().array() - uncertain;
  Vector shares = (1 + (uncertain / (kHalvingUncertainty * known.max(kEpsilon))).square()).inverse();
  shares.head(state.named).setOnes();
  return shares;
}

/// A new row is as wild as those that were seen, and what is uncertain of a variable is more noise in it.
inline void predict(ThreadPool& pool, Factors& factors, const Step& step, const State& state,
                    const Request& request, Estimate& estimate) {
  const Design& design = factors.design();
  const Excess excess = factors.excess(state);
  const Vector weights = design.say.cwiseProduct(state.precision);
  const double wildness = 1 + weights.dot(excess.errors) / weights.dot(state.errors);
  const Eigen::ArrayXd shape = state.law.shape + design.freedom.array() / 2;
  const Eigen::ArrayXd rate =
      wildness * state.law.rate + excess.calm.array() * (state.errors + excess.errors).array() / 2;
  Eigen::ArrayXd noise = rate / (shape - 1).max(shape / 2);
  if (design.center) noise *= 1 + 1 / (design.n_obs * design.coverage.array()).max(1);
  noise += wildness * state.loading_variance.array();
  const Block factor_cov = step.allowed_part(state.factor_cov + excess.factor_cov);
  const Vector shares = trusted_shares(pool, design, state);
  noise +=
      (state.loadings.cwiseAbs2() * ((1 - shares.array()) * factor_cov.diagonal().array()).matrix()).array();
  estimate.noise = (design.say.array() > 0).select(noise * design.units.array().square(), 0);

  SymmetricEigen eigen;
  eigen.compute(factor_cov);
  const Block root = step.allowed_part(spectral_power(eigen, 0.5));
  const Block loadings = design.say.cwiseSign().cwiseProduct(design.units).asDiagonal() * state.loadings;
  estimate.loadings = product(pool, loadings, Block(shares.cwiseSqrt().asDiagonal() * root));
  if (const NamedFactors* named = named_factors(request))
    set_named_parameters(design, *named, loadings, root, estimate);
  // Without factors the mean is that of the values, and its steps have only added rounding.
  if (factors.is_iterative() && state.k() > 0)
    estimate.coefficients = design.units.cwiseProduct(state.mean + excess.mean);
}

/// Their variance comes out of the noise, which stays positive.
inline void add_faint_factors(const Block& loadings, Estimate& estimate) {
  const Eigen::ArrayXd noise = estimate.noise, taken = loadings.rowwise().squaredNorm();
  estimate.noise = noise / (1 + taken / (noise > 0).select(noise, 1));
  estimate.loadings = join_loadings(estimate.loadings, loadings, estimate.loadings.cols() + loadings.cols());
}

/// The objective of maximum likelihood at an estimate, by Woodbury's identity.
inline double plain_objective(ThreadPool& pool, const Covariance& input, const Estimate& estimate) {
  const Index k = estimate.loadings.cols();
  Vector weights;
  invert_noise(estimate.noise, weights);
  const Inverse posterior(gram(pool, estimate.loadings, weights) + Block::Identity(k, k));
  const Block weighted = weights.asDiagonal() * estimate.loadings;
  Block image(input.size(), k), moments(k, k);
  if (k > 0) input.multiply(pool, weighted, image, Accuracy::exact);
  cross(pool, weighted, nullptr, image, moments);
  return (sum_of_logs(estimate.noise) + posterior.log_det + weights.sum() -
          moments.cwiseProduct(posterior.matrix).sum()) /
         2;
}

inline Estimate solve(ThreadPool& pool, Factors& factors, const Request& request) {
  const Options& options = request.options;
  const Design& design = factors.design();
  const Index varying = (design.say.array() > 0).count();
  if (varying == 0) return independence(request.variables, request.k, 0);
  const NamedFactors* const named = named_factors(request);
  const Index m = count_named(options);
  const Goal goal{m + std::min(request.finds_k ? kMostFactors : request.k, varying - 1), !request.finds_k,
                  options.tol, options.max_iter.value_or(kMostSteps)};
  Monitor monitor(request.callback);
  const std::unique_ptr<Step> step =
      named ? std::make_unique<NamedStep>(pool, factors, named->support, named->correlated)
            : std::make_unique<Step>(pool, factors);
  Search search(pool, factors, *step, goal, options.seed, monitor, first_state(factors, request));
  Estimate estimate;
  estimate.stop_reason = search.run();
  estimate.objective = search.state().objective;
  estimate.residual = search.residual();
  estimate.history = std::move(monitor.history());
  predict(pool, factors, *step, search.state(), request, estimate);
  if (!request.finds_k) {
    estimate.loadings = join_loadings({}, std::move(estimate.loadings), m + request.k);
  } else if (estimate.stop_reason == StopReason::converged) {
    add_faint_factors(design.units.asDiagonal() * search.faint_factors(), estimate);
  }
  estimate.products = static_cast<Index>(std::ceil(factors.products));
  return estimate;
}

}  // namespace factorfit::detail::prior
