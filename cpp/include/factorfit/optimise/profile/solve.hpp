// The profile solver, which is the fast path for free factors and complete data: a descent, a search for a
// better optimum, and a check by fresh products.
#pragma once

#include "../request.hpp"
#include "certificate.hpp"
#include "moves.hpp"
#include "residual_objective.hpp"

namespace factorfit::detail {

inline Start first_start(ThreadPool& pool, const Problem& problem, const Route& route,
                         const WarmStart* warm) {
  Start start{route.start_noise(problem.k), starting_zeros(problem, warm), {}};
  if (!warm) return start;
  // Only the zeros that are pinned again stay at zero.
  start.noise =
      (warm->noise.array() > 0).select(warm->noise, tuning::certificate::kShareForReleasedZero * start.noise);
  if (route.root()) return start;
  Vector weights;
  invert_noise(warm->noise, weights);
  start.directions.resize(warm->loadings.rows(), warm->loadings.cols());
  scale_rows(pool, warm->loadings, weights.data(), start.directions);
  return start;
}

/// Rounding can pass a variable that the other zeros determine for one more zero. Those go to the floor.
inline Certificate certificate_of(ThreadPool& pool, const Problem& problem, Descent& descent) {
  for (;;) {
    try {
      return {pool, problem, descent.at(), descent.zeros(), !descent.basis().is_exact()};
    } catch (const InputError& error) {
      if (error.fault != Fault::dependent_zeros || problem.is_forced(error.column)) throw;
      Vector noise = descent.at().noise;
      noise[error.column] = problem.floor;
      descent.resize(pool, problem, noise);
    }
  }
}

/// Descends until a certificate agrees that the first-order conditions hold, or nothing more helps.
inline Estimate certify(ThreadPool& pool, const Problem& problem, Descent& descent, StopReason reason,
                        Monitor& monitor) {
  using namespace tuning::certificate;
  const bool exact = descent.basis().is_exact();
  Index products = 0;
  double aim = problem.tol;
  for (int repairs = 0;; ++repairs) {
    if (reason == StopReason::converged)
      reason = descent.run(pool, exact && problem.size() <= kSmallRoot ? aim / kExtraAccuracy : aim, monitor);
    if (exact && reason != StopReason::callback && descent.at().residual <= problem.tol)
      reason = StopReason::converged;
    descent.rest();
    Certificate certificate = certificate_of(pool, problem, descent);
    const double magnification = descent.at().weights.maxCoeff();
    const double excuse =
        repairs < kRepairsBeforeExcuse || !problem.covariance.may_be_float()
            ? 0
            : std::min(kLargestExcuse,
                       kExcusedRoundings * std::numeric_limits<float>::epsilon() * magnification);
    const bool holds = certificate.residual <= std::max({problem.tol, excuse, descent.attainable()}) &&
                       certificate.escapes.cols() == 0;
    const bool may_go_on = reason == StopReason::converged || reason == StopReason::stalled;
    if (exact || holds || !may_go_on || repairs == kMostRepairs || descent.has_broken_down()) {
      Estimate estimate = certificate.conclude();
      estimate.products = products + certificate.products + descent.products();
      estimate.stop_reason = exact || !may_go_on ? reason
                             : holds             ? StopReason::converged
                                                 : StopReason::stalled;
      if (exact) estimate.residual = descent.at().residual;
      // A root cannot drift, and gives the variance of a dependent variable as a sum of squares. A
      // product gives it as a difference, whose rounding the floor would multiply by 1e9.
      if (exact && reason == StopReason::converged && descent.is_at_floor())
        estimate.objective = descent.at().objective;
      if (problem.covariance.data() && kEpsilon * descent.at().weights.sum() > kMostRoundingOfObjective) {
        estimate.objective = residual_objective(pool, problem.covariance, estimate);
        ++estimate.products;
      }
      return estimate;
    }
    products += certificate.products;
    // Single-precision products leave errors in the basis, and so does a zero that it held only nearly.
    const bool inexact = repairs > 0 || descent.is_single() || !descent.zeros().empty();
    if (inexact && certificate.residual > problem.tol && (repairs > 0 || !descent.correct_images(pool)))
      descent.rebuild(pool);
    if (certificate.escapes.cols() > 0) descent.learn(pool, certificate.escapes);
    descent.distrust_residuals();
    reason = StopReason::converged;
    aim /= 2;
  }
}

inline Estimate solve_by_profile(ThreadPool& pool, const Problem& problem, Route& route,
                                 const Request& request) {
  const Options& options = request.options;
  const WarmStart* const warm = request.warm ? &*request.warm : nullptr;
  const double without_factors = problem.covariance.diagonal().sum() / 2;
  if (problem.k == 0 || without_factors == 0)
    return independence(problem.covariance, problem.k, without_factors);
  Monitor monitor(request.callback);
  Index products = 0;
  std::optional<Descent> descent(std::in_place, pool, problem, route.root(),
                                 first_start(pool, problem, route, warm), options.seed);
  monitor.record(descent->at().objective + descent->rounding_error());
  ProfileLandscape landscape(pool, problem, route, options.seed);
  Search<ProfileLandscape> search(pool, landscape, *descent, monitor);
  ProfileMoves moves(pool, landscape, search, monitor);
  bool has_searched = options.n_starts == 1;
  const auto finish = [&] {
    const StopReason reason =
        has_searched ? StopReason::converged : moves.run(options.n_starts.value_or(1) - 1);
    has_searched = reason == StopReason::converged;
    return certify(pool, problem, *descent, reason, monitor);
  };
  Estimate estimate = finish();
  if (estimate.stop_reason == StopReason::stalled && route.can_take_root() &&
      monitor.steps() < problem.max_steps) {
    // A basis that rounding has spoilt may have led the noise astray.
    const Start start = descent->has_broken_down()
                            ? Start{route.start_noise(problem.k), problem.forced_zeros, {}}
                            : Start{descent->at().noise, descent->zeros(), {}};
    products = estimate.products;
    descent.reset();
    route.take_root(pool);
    descent.emplace(pool, problem, route.root(), start, options.seed);
    estimate = finish();
  }
  estimate.products += products + landscape.products;
  estimate.optima = search.count_optima();
  estimate.dependent = landscape.dependent;
  if (estimate.objective > without_factors * (1 - tuning::fit::kLeastGainOfFactors) &&
      problem.forced_zeros.empty() && estimate.stop_reason == StopReason::converged) {
    estimate.loadings.setZero();
    estimate.noise = problem.covariance.diagonal();
    estimate.zeros.clear();
  }

  monitor.conclude(estimate.objective);
  estimate.history = std::move(monitor.history());
  return estimate;
}

}  // namespace factorfit::detail
