// The general solver, for any likelihood and any structure: a descent, a search, and the winner finished.
#pragma once

#include "../../data/operators/schur.hpp"
#include "../request.hpp"
#include "landscape.hpp"

namespace factorfit::detail {

/// What a kind of model knows of where its optima lie.
class LbfgsMoves {
 public:
  virtual ~LbfgsMoves() = default;

  /// The start of the first descent. It may be more thorough if a search follows.
  virtual Point first_start(bool searches) = 0;
  /// The user's start as a point with the right number of factors, if it can be one.
  virtual std::optional<Point> given_start(const WarmStart& warm) = 0;
  /// Sees the first descent of a search after each step.
  virtual void observe(const LbfgsDescent&) {}
  /// Runs its own trials. Returns whether optima may be so many that random starts are worth a little time.
  virtual bool propose(LbfgsSearch&) { return true; }
  /// At an optimum, it may move the floors or the point. Then it returns where the descent must go on from.
  virtual std::optional<Point> settle(const State&) { return {}; }
};

/// Variables that no row has together can all reach zero noise, though a row with all of them would have no
/// density. So a zero that earlier ones determine is put on the lowest floor.
inline void lift_dependent_zeros(const Task& task, Estimate& estimate) {
  Positions zeros = task.forced_zeros;
  for (Index i = 0; i < task.size(); ++i) {
    if (task.is_free[i] == 0 || estimate.noise[i] > 0) continue;
    zeros.push_back(i);
    const auto count = static_cast<Index>(zeros.size());
    if (count <= estimate.loadings.cols() &&
        orthonormal_rows(rows_at(estimate.loadings, zeros)).rows() == count)
      continue;
    zeros.pop_back();
    estimate.noise[i] = estimate.floors[i] = kLowestNoise;
  }
}

/// The model of a state. Variables that are not fitted are left as their own noise.
inline Estimate to_estimate(const Task& task, const State& state, const Request& request) {
  if (state.is_singular()) throw_dependent_zero(task.forced_zeros.empty() ? 0 : task.forced_zeros.back());
  Estimate estimate;
  estimate.loadings =
      join_loadings(Block(task.size(), 0), state.point.loadings(), std::max(request.k, state.point.k()));
  estimate.noise = state.point.noise() + (request.variables.diagonal() - task.likelihood.is_fitted);
  estimate.parameters = state.point.parameters;
  estimate.is_fitted = task.likelihood.is_fitted;
  estimate.coefficients = state.point.coefficients();
  estimate.floors = task.floors;
  lift_dependent_zeros(task, estimate);
  estimate.objective = state.at.objective;
  estimate.residual = state.residual;
  estimate.suspects = estimate.dependent = state.dependent_variables(task);
  estimate.is_unbounded = state.is_unbounded();
  estimate.products = task.products;
  return estimate;
}

inline LbfgsDescent first_descent(Task& task, Index k, const Request& request, LbfgsMoves& moves,
                                  bool searches) {
  if (std::optional<Point> given = request.warm ? moves.given_start(*request.warm) : std::nullopt) {
    LbfgsDescent descent(task, std::move(*given));
    // A start that is worse than no factors at all is in other units, or from other data.
    if (descent.objective() < task.likelihood.baseline()) return descent;
  }
  LbfgsDescent descent(task, moves.first_start(searches));
  if (!descent.state().is_singular()) return descent;
  return {task, random_point(task, k, request.options.seed, 0)};
}

/// Optima with zeros often differ only in which variable has one. So each of the variables with most leverage
/// is tried in the place of all the zeros.
inline void try_other_zeros(Task& task, LbfgsSearch& search) {
  if (!search.may_go_on()) return;
  const State base = search.best().state();
  const Vector leverage = 1 - base.point.noise().array() / base.conditional.array().max(1e-300);
  Positions zeros, others;
  for (Index i = 0; i < task.size(); ++i)
    if (task.is_free[i] > 0) (base.point.noise()[i] == 0 ? zeros : others).push_back(i);
  if (zeros.empty()) return;
  std::stable_sort(others.begin(), others.end(), [&](Index a, Index b) { return leverage[a] > leverage[b]; });
  const Index count = std::min(static_cast<Index>(others.size()), tuning::lbfgs::kOtherZeros);
  search.try_each(count, false, [&](ThreadPool&, Index number) {
    Point start = base.point;
    for (const Index zero : zeros) set_noise(start, zero, base.conditional[zero]);
    set_noise(start, others[number], 0);
    return LbfgsDescent(task, std::move(start));
  });
}

/// Fits `k` factors in all.
inline Estimate solve_by_lbfgs(Task& task, Index k, const Request& request, LbfgsMoves& moves) {
  using namespace tuning::lbfgs;
  const Options& options = request.options;
  // A warm start of the same size is a request to stay near it.
  const bool searches =
      options.n_starts ? *options.n_starts > 1 : !request.warm || request.warm->loadings.cols() != k;
  task.may_give_up = !options.max_iter;
  Monitor monitor(request.callback);
  LbfgsDescent best = first_descent(task, k, request, moves, searches);
  monitor.record(best.upper_bound());

  LbfgsLandscape landscape(task, k, options.tol, options.seed);
  LbfgsSearch search(task.pool, landscape, best, monitor);
  Positions suspects;
  if (searches && search.open([&] { return moves.observe(best), false; }) == StopReason::converged) {
    suspects = best.state().dependent_variables(task);
    const double first_cost = task.spent;
    const bool has_hope = !task.is_hopeless && !best.state().is_unbounded();
    search.budget = has_hope || !task.deadline ? LbfgsSearch::kUnlimited : *task.deadline - task.spent;
    if (moves.propose(search)) {
      search.budget = kCheapBudget - first_cost;
      search.try_random_starts(0, kCheapStarts);
      search.budget = kCheapBudget - first_cost;
      try_other_zeros(task, search);
    }
    search.budget = LbfgsSearch::kUnlimited;
    if (options.n_starts) search.make_room();
    search.try_random_starts(kCheapStarts, options.n_starts.value_or(1) - 1);
  }

  StopReason reason = best.finish(options.tol, monitor);
  for (std::optional<Point> point; reason == StopReason::converged && (point = moves.settle(best.state()));) {
    best.move_to(std::move(*point));
    reason = best.finish(options.tol, monitor);
  }

  Estimate estimate = to_estimate(task, best.state(), request);
  if (task.structure.may_rotate()) turn_zeros_first(task.pool, request.variables, estimate);
  if (estimate.suspects.empty()) estimate.suspects = std::move(suspects);
  estimate.stop_reason = reason;
  estimate.optima = search.count_optima();
  monitor.conclude(estimate.objective);
  estimate.history = std::move(monitor.history());
  return estimate;
}

}  // namespace factorfit::detail
