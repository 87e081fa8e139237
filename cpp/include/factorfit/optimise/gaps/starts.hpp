// Starts for data with gaps, which the solver for complete data finds in a filled table.
#pragma once

#include "../../entry/declarations.hpp"
#include "../lbfgs/descent.hpp"
#include "../lbfgs/starts.hpp"
#include "filled.hpp"
#include "task.hpp"

namespace factorfit::detail::gaps {

using tuning::gaps::Effort;

/// Options for a fit that only has to get near an optimum.
inline Options options_for_start(const GapTask& task, Effort effort, bool searches = false) {
  Options options;
  options.tol = effort.tol;
  options.max_iter = effort.steps;
  options.seed = task.seed;
  options.min_uniqueness = task.floor;
  options.shrinkage = task.shrinkage;
  options.duplicates = Duplicates::keep;
  if (!searches) options.n_starts = 1;
  return options;
}

inline Point fit_filled(GapTask& task, const Filled& filled, Index k, const Options& options) {
  const Result result = fit_covariance(task.pool, filled, k, options);
  task.products += result.n_products;
  task.spent += static_cast<double>(result.n_products * block_width_for(k)) * filled.product_cost();
  Point point = task.blank(k);
  point.loadings() = result.loadings;
  point.noise() = result.noise_variance;
  return point;
}

/// A fit of the table with means in its gaps, which shrink each variable's loadings by its coverage.
inline Point mean_filled_start(GapTask& task, Index k, Effort effort) {
  Point point = fit_filled(task, Filled(task.table), k, options_for_start(task, effort));
  for (Index i = 0; i < task.size(); ++i) {
    if (!task.is_fitted(i)) continue;
    const double coverage = task.table.coverage[i], share = point.noise()[i] / coverage;
    const double explained = point.loadings().row(i).squaredNorm() / (coverage * coverage);
    const double noise = std::max(1 - explained, tuning::gaps::kLeastFilledNoise * share);
    point.loadings().row(i) *= std::sqrt(std::min(1.0, (1 - noise) / std::max(explained, 1e-300))) / coverage;
    point.noise()[i] = noise;
  }
  loosen(task, task.seed, tuning::gaps::kStartNoise, point);
  return point;
}

/// A fit of the table as a model fills it.
inline Point refilled_start(GapTask& task, const State& state, Index k, const Options& options) {
  Point point = fit_filled(task, Filled(task.pool, task.table, state), k, options);
  point.coefficients() = state.point.coefficients();
  loosen(task, task.seed, 0, point);
  return point;
}

/// The same factors, and more from what they leave.
inline Point grown(GapTask& task, const State& state, Index k) {
  Options options = options_for_start(task, tuning::gaps::kGrown);
  options.init_loadings = state.point.loadings();
  options.init_noise = state.point.noise();
  return refilled_start(task, state, k, options);
}

/// A warm start, brought to k factors.
inline std::optional<Point> resized_start(GapTask& task, const WarmStart& warm, Index k) {
  if (warm.loadings.cols() == 0) return {};
  State state;
  state.point = task.blank(warm.loadings.cols());
  state.point.loadings() = warm.loadings;
  state.point.noise() = warm.noise;
  if (state.point.k() == k) {
    loosen(task, task.seed, 0, state.point);
    return state.point;
  }
  state.point.noise() = warm.noise.cwiseMax(tuning::gaps::kStartNoise).cwiseProduct(task.table.is_fitted);
  state.evaluate(task, {}, Accuracy::exact);
  if (state.is_singular()) return {};
  return state.point.k() > k ? pruned(in_order_of_strength(task, state), k) : grown(task, state, k);
}

/// A descent that is cut short. It may end on an estimate.
inline LbfgsDescent explore(Task& task, Point start, Effort effort) {
  LbfgsDescent descent(task, std::move(start));
  Monitor log;
  log.record(descent.objective());
  descent.run(effort.tol, log,
              [&] { return descent.steps() >= effort.steps || descent.state().residual <= effort.tol; });
  return descent;
}

}  // namespace factorfit::detail::gaps
