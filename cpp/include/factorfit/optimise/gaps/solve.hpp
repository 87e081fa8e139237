// From data with gaps and the user's options to a result in the user's units.
#pragma once

#include "../../data/gaps/links.hpp"
#include "../canonical.hpp"
#include "../request.hpp"
#include "alternating.hpp"
#include "search.hpp"

namespace factorfit::detail::gaps {

/// The user's start, brought to k factors.
inline std::optional<Point> given_start(Task& task, Index k, const Options& options) {
  const GappedRows& margins = task.table.margins;
  const std::optional<WarmStart> warm = warm_start(margins, options);
  if (!warm) return {};
  State state;
  state.point = Point(task.size(), warm->loadings.cols());
  state.point.loadings() = warm->loadings;
  state.point.noise() = warm->noise;
  if (state.point.k() == 0) return {};
  if (state.point.k() == k) {
    loosen(task, state.point, 0);
    return state.point;
  }
  state.point.noise() = state.point.noise().cwiseMax(1e-6).cwiseProduct(task.table.is_fitted);
  state.evaluate(task, {}, Accuracy::exact);
  if (state.is_singular()) return {};
  return state.point.k() > k ? pruned(in_order_of_strength(task, state), k) : grown(task, state, k);
}

/// The form of the loadings that the default solver returns for complete data.
inline void make_canonical(const Task& task, Point& point) {
  const Index k = point.k();
  Estimate estimate;
  for (Index i = 0; i < task.size(); ++i)
    if (task.is_fitted(i) && point.noise()[i] == 0) estimate.zeros.push_back(i);
  estimate.loadings = point.loadings();
  estimate.noise = point.noise();
  if (!estimate.zeros.empty()) {
    Block axes(static_cast<Index>(estimate.zeros.size()) + k, k);
    axes << rows_at(estimate.loadings, estimate.zeros), Block::Identity(k, k);
    transform(task.pool, estimate.loadings, transpose(orthonormal_rows(axes)));
    // More zeros than factors are possible if no row has them all.
    estimate.zeros.resize(std::min(estimate.zeros.size(), static_cast<std::size_t>(k)));
  }
  detail::make_canonical(task.pool, {task.table.margins, k, task.forced_zeros, task.floor, 0, 0}, estimate);
  point.loadings() = estimate.loadings;
  point.noise() = estimate.noise;
}

/// Variables that others determine, and those others: they too are left no variance.
inline Positions dependent_variables(const Task& task, const Conditions& conditions) {
  double least = 0;
  for (const Index i : conditions.collapsed) least = std::max(least, conditions.unexplained[i]);
  Positions dependent;
  for (Index i = 0; i < task.size(); ++i)
    if (task.is_fitted(i) && conditions.unexplained[i] <= 1e3 * least) dependent.push_back(i);
  return dependent;
}

/// Fills the parts of the result that say how the descent went, and returns where it ended. `suspects`
/// gets the variables that made the first descent unbounded, even if the search then found a bounded optimum.
inline State descend(Task& task, Index k, const Options& options, Result& result, Positions& suspects) {
  Monitor monitor(options.callback);
  std::optional<Point> start = given_start(task, k, options);
  State state;
  if (options.method == Method::automatic) {
    // A warm start of the same size is a request to stay near it.
    const bool searches =
        options.n_starts ? *options.n_starts > 1 : !start || options.init_loadings.cols() != k;
    // Factors crawl toward scarce variables for thousands of steps, to an optimum that is of no use.
    bool has_scarce = false;
    for (Index i = 0; i < task.size(); ++i)
      has_scarce |= task.is_fitted(i) && task.table.margins.is_scarce(i, k);
    Search search(task, k, options.tol, options.max_iter.value_or(has_scarce ? 500 : 5000), monitor);
    search.begin(std::move(start), searches);
    if (search.state().conditions.is_unbounded())
      suspects = dependent_variables(task, search.state().conditions);
    if (searches) search.widen(options.n_starts.value_or(1) - 1);
    result.stop_reason = search.finish();
    result.n_optima = search.optima.count();
    state = search.state();
    if (!state.is_singular()) make_canonical(task, state.point);
  } else {
    state.point = start ? std::move(*start) : mean_filled_start(task, k, 4);
    task.admit(state.point);
    result.stop_reason =
        alternate(task, state, options.method, options.tol, options.max_iter.value_or(10'000), monitor);
  }
  if (state.is_singular()) throw_dependent_zero(task.forced_zeros.empty() ? 0 : task.forced_zeros.back());
  result.history = std::move(monitor.history());
  result.history.back() = result.objective = state.at.objective;
  result.residual = state.conditions.residual;
  result.n_products = task.products + task.likelihood.evaluations;
  return state;
}

inline void describe_gaps(ThreadPool& pool, const Table& table, Index k, Result::Gaps& gaps) {
  const GappedRows& margins = table.margins;
  gaps.counts.assign(margins.counts().data(), margins.counts().data() + margins.size());
  for (Index i = 0; i < margins.size(); ++i) {
    if (margins.diagonal()[i] == 0) continue;
    if (table.is_fitted[i] == 0)
      gaps.left_out.push_back(i);
    else if (margins.is_scarce(i, k))
      gaps.scarce.push_back(i);
  }
  gaps.unseen_pairs = count_unseen_pairs(pool, margins);
  if (k > 0 && gaps.unseen_pairs > 0) gaps.unlinked = tied_sets(pool, table, k);
  if (gaps.unlinked.size() == 1) gaps.unlinked.clear();
}

inline Result solve(ThreadPool& pool, const GappedRows& margins, Index k, const Options& options,
                    Solver solver, Positions& suspects) {
  // Unless their noise is held up, k factors and a mean would fit k + 1 values exactly.
  const bool is_bounded = k == 0 || options.min_uniqueness > 0 || options.shrinkage > 0;
  const Table table(pool, margins, k, is_bounded ? 0 : k + 1 + margins.center());
  Positions zeros = forced_zeros(margins, k, options);
  zeros.erase(std::remove_if(zeros.begin(), zeros.end(), [&](Index i) { return table.is_fitted[i] == 0; }),
              zeros.end());
  const Index n = margins.size(), factors = std::min(k, static_cast<Index>(table.is_fitted.sum()) - 1);
  if (static_cast<Index>(zeros.size()) > std::max<Index>(factors, 0)) throw_dependent_zero(zeros.back());
  Task task(pool, table, solver, options, std::move(zeros));

  Result result;
  result.loadings.setZero(n, k);
  result.noise_variance = margins.scale().cwiseAbs2();
  result.mean = margins.mean();
  result.objective = task.likelihood.baseline();
  result.history = {result.objective};
  result.stop_reason = StopReason::converged;
  result.n_optima = 1;
  if (factors > 0) {
    const State state = descend(task, factors, options, result, suspects);
    result.loadings.leftCols(factors) = margins.scale().asDiagonal() * state.point.loadings();
    result.mean += margins.scale().cwiseProduct(state.point.mean());
    for (Index i = 0; i < n; ++i) {
      if (!task.is_fitted(i)) continue;
      result.noise_variance[i] *= state.point.noise()[i];
      if (state.point.noise()[i] <= task.floors[i]) result.heywood.push_back(i);
    }
    if (state.conditions.is_unbounded())
      suspects = result.dependent = dependent_variables(task, state.conditions);
  }
  describe_gaps(pool, table, k, result.gaps);
  if ((!result.dependent.empty() || !result.gaps.left_out.empty()) &&
      result.stop_reason != StopReason::callback)
    result.stop_reason = StopReason::unbounded;
  return result;
}

}  // namespace factorfit::detail::gaps
