// The methods of Finesso and Spreij (2008), Approximate factor analysis model building via alternating
// I-divergence minimization, and EM as in Rubin and Thayer (1982), Psychometrika 47, 69-76, step for step.
#pragma once

#include "iterate.hpp"
#include "profile/descent.hpp"
#include "profile/route.hpp"
#include "request.hpp"
#include "step.hpp"

namespace factorfit::detail {

/// A zero column would stay zero for ever, so factors that a start lacks begin small and random.
inline void seed_factors(Block& loadings, Index first, const Vector& noise, std::uint64_t seed) {
  const Out fresh = Out(loadings).col_range(first, loadings.cols());
  Random(seed).fill_signed(fresh);
  kernel::scale_rows(
      fresh,
      Vector(tuning::fit::kSeedLength * (noise / static_cast<double>(noise.size())).cwiseSqrt()).data(),
      fresh);
}

/// The best loadings for `noise` that a few products find.
inline WarmStart spectral_start(ThreadPool& pool, const Problem& problem, const Route& route,
                                const Vector& noise, std::uint64_t seed, Index& products) {
  Descent descent(pool, problem, route.root(), {noise, problem.forced_zeros, {}}, seed);
  for (int round = 0; round < tuning::fit::kSpectralRounds; ++round) descent.grow(pool);
  products += descent.products();
  WarmStart start{descent.at().loadings(pool, problem.k - descent.basis().pins()), descent.at().noise};
  seed_factors(start.loadings, descent.at().active, start.noise, seed);
  return start;
}

/// The part of a warm start that the reduced problem keeps, cut or padded to `count` factors.
inline WarmStart reduced_start(ThreadPool& pool, const WarmStart& warm, const SchurComplement& schur,
                               Index count, double floor, std::uint64_t seed) {
  WarmStart start{warm.loadings, (warm.noise.array() > 0).select(warm.noise, tuning::fit::kReleasedNoise)};
  start.noise = start.noise.cwiseMax(floor).cwiseProduct(schur.free());
  const Index k = warm.loadings.cols();
  if (!schur.zeros().empty()) {
    // What is left of the factors' space once the zeros' loadings are taken out of it.
    const Block taken = orthonormal_rows(rows_at(warm.loadings, schur.zeros()));
    Block rows(taken.rows() + k, k);
    copy(taken, rows);
    copy(Block(Block::Identity(k, k)), Out(rows).row_range(taken.rows(), rows.rows()));
    rows = orthonormal_rows(rows);
    start.loadings = product(warm.loadings, transpose(In(rows).row_range(taken.rows(), rows.rows())));
  }
  scale_rows(pool, start.loadings, schur.free().data(), start.loadings);
  const Index have = start.loadings.cols();
  if (have > count) {
    Vector weights;
    invert_noise(start.noise, weights);
    Block gram(have, have);
    lower_gram(pool, start.loadings, weights.data(), gram);
    SymmetricEigen eigen;
    eigen.compute(gram);
    start.loadings = product(start.loadings, In(eigen.vectors).col_range(0, count));
  } else if (have < count) {
    Block wider(start.loadings.rows(), count);
    copy(start.loadings, wider);
    start.loadings.swap(wider);
    seed_factors(start.loadings, have, start.noise, seed);
  }
  return start;
}

/// Iterates on the reduced problem until the first-order conditions hold.
inline Estimate alternate(ThreadPool& pool, const Problem& problem, Method method,
                          const SchurComplement& schur, WarmStart start, Monitor& monitor) {
  Step<SchurComplement> step(pool, schur, problem.floor, std::move(start.loadings), std::move(start.noise));
  Estimate estimate;
  const Index steps_per_poll =
      problem.size() > tuning::fit::kQuickStepSize ? 1 : tuning::fit::kQuickStepsPerPoll;
  const auto evaluate = [&] {
    estimate.products += step.factors() > 0;
    return std::optional(estimate.objective = step.evaluate());
  };
  const auto meets = [&](double tol) {
    return step.loading_residual(tol) <= tol && step.noise_residual() <= tol;
  };
  const auto advance = [&] {
    step.advance(method);
    if (monitor.steps() % steps_per_poll == 0) pool.poll();
  };
  estimate.stop_reason = iterate(evaluate, meets, advance, problem.tol, problem.max_steps, monitor);
  estimate.residual = std::max(step.loading_residual(), step.noise_residual());
  if (method == Method::lpd) step.loadings = product(step.loadings, step.factor_root());
  estimate.loadings = join_loadings(schur.pinned(), std::move(step.loadings), problem.k);
  estimate.noise = std::move(step.noise);
  estimate.zeros = schur.zeros();
  estimate.history = std::move(monitor.history());
  return estimate;
}

inline Estimate solve_alternating(ThreadPool& pool, const Problem& problem, const Route& route,
                                  const Request& request) {
  const Options& options = request.options;
  Random random(options.seed);
  Estimate best;
  OptimaMet optima;
  Index products = 0;
  for (Index attempt = 0; attempt < options.n_starts.value_or(1); ++attempt) {
    const WarmStart* const given = attempt == 0 && request.warm ? &*request.warm : nullptr;
    const SchurComplement schur(pool, problem.covariance, starting_zeros(problem, given));
    const Vector noise = attempt == 0 ? route.start_noise(problem.k) : random_noise(problem.size(), random);
    const Index count = problem.k - static_cast<Index>(schur.zeros().size());
    Monitor monitor(request.callback);
    Estimate estimate =
        alternate(pool, problem, options.method, schur,
                  given ? reduced_start(pool, *given, schur, count, problem.floor, options.seed)
                        : spectral_start(pool, problem, route, noise, options.seed + attempt, products),
                  monitor);
    products += estimate.products;
    if (estimate.stop_reason == StopReason::converged) optima.add(estimate.objective);
    if (attempt == 0 || beats(estimate.objective, problem.is_at_floor(estimate.noise), best.objective,
                              problem.is_at_floor(best.noise), tuning::search::kPlainMargin))
      best = std::move(estimate);
    if (monitor.stopped()) break;
  }
  best.products = products;
  best.optima = optima.count();
  return best;
}

}  // namespace factorfit::detail
