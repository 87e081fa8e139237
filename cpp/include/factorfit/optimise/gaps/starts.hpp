// Points to descend from.
#pragma once

#include "../../data/operators/shrunk.hpp"
#include "../../random.hpp"
#include "../canonical.hpp"
#include "filled.hpp"

namespace factorfit::detail::gaps {

/// Options for a fit that only has to get near an optimum.
inline Options rough_options(const Task& task, double tol, Index max_steps, bool searches) {
  Options options;
  options.tol = tol;
  options.max_iter = max_steps;
  options.seed = task.seed;
  options.min_uniqueness = task.floor;
  if (!searches) options.n_starts = 1;
  return options;
}

inline Point fit_filled(Task& task, const Filled& filled, Index k, const Options& options) {
  const double rho = task.likelihood.shrinkage;
  const Result result = rho > 0 ? task.solver(task.pool, ShrunkCovariance(filled, rho), k, options)
                                : task.solver(task.pool, filled, k, options);
  task.products += result.n_products;
  task.likelihood.spent += static_cast<double>(result.n_products * (k + 8)) * filled.product_cost();
  Point point(task.size(), k);
  point.loadings() = result.loadings;
  point.noise() = result.noise_variance;
  return point;
}

/// Keeps a start away from the zeros, where its factors could be singular, or absent and stuck so.
inline void loosen(const Task& task, Point& point, double least_noise) {
  point.noise() = point.noise().cwiseMax(least_noise);
  Random random(task.seed);
  const double size = std::sqrt(0.1 / task.table.is_fitted.sum());
  for (Index j = 0; j < point.k(); ++j) {
    if (!point.all.col(j).isZero(0)) continue;
    for (Index i = 0; i < point.size(); ++i)
      point.all(i, j) = size * std::sqrt(point.noise()[i]) * (2 * random.uniform() - 1);
  }
  // Variables that are held at zero need independent loadings.
  for (const Index i : task.forced_zeros)
    for (Index j = 0; j < point.k(); ++j) point.all(i, j) += 1e-3 * (2 * random.uniform() - 1);
}

/// A fit of the table with means in its gaps, which shrink each variable's loadings by its coverage.
inline Point mean_filled_start(Task& task, Index k, Index max_steps) {
  Point point = fit_filled(task, Filled(task.table), k, rough_options(task, 1e-2, max_steps, false));
  for (Index i = 0; i < task.size(); ++i) {
    if (!task.is_fitted(i)) continue;
    const double coverage = task.table.coverage[i], share = point.noise()[i] / coverage;
    const double explained = point.loadings().row(i).squaredNorm() / (coverage * coverage);
    const double noise = std::max(1 - explained, share / 4);
    point.loadings().row(i) *= std::sqrt(std::min(1.0, (1 - noise) / std::max(explained, 1e-300))) / coverage;
    point.noise()[i] = noise;
  }
  loosen(task, point, 1e-6);
  return point;
}

/// A fit of the table as a model fills it.
inline Point refilled_start(Task& task, const State& state, Index k, Options options) {
  Point point = fit_filled(task, Filled(task.pool, task.table, state), k, options);
  point.mean() = state.point.mean();
  loosen(task, point, 0);
  return point;
}

/// Turns the loadings so that the factors come in the order of how well the rows determine them.
inline Point in_order_of_strength(const Task& task, const State& state) {
  Point point = state.point;
  order_columns(task.pool, Out(point.all).col_range(0, point.k()), state.at.precision);
  return point;
}

/// The first k factors. What the others explained becomes noise.
inline Point pruned(const Point& ordered, Index k) {
  Point point(ordered.size(), k);
  point.loadings() = ordered.all.leftCols(k);
  point.mean() = ordered.mean();
  point.noise() = ordered.noise() + ordered.loadings().rightCols(ordered.k() - k).rowwise().squaredNorm();
  return point;
}

/// The same factors, and more from what they leave.
inline Point grown(Task& task, const State& state, Index k) {
  Options options = rough_options(task, 1e-2, 4, false);
  options.init_loadings = state.point.loadings();
  options.init_noise = state.point.noise();
  return refilled_start(task, state, k, options);
}

/// Optima differ mostly in which variables have no noise, so each random start makes some nearly so.
inline Point random_start(const Task& task, Index k, Index number) {
  Random random(task.seed ^ Random(static_cast<std::uint64_t>(number)).next());
  Point point(task.size(), k);
  for (Index i = 0; i < task.size(); ++i) point.noise()[i] = 0.3 + 0.6 * random.uniform();
  for (Index pin = 0; pin <= number % k; ++pin)
    point.noise()[static_cast<Index>(random.next() % static_cast<std::uint64_t>(task.size()))] = 0.02;
  random.fill_signed(Out(point.all).col_range(0, k));
  for (Index i = 0; i < task.size(); ++i)
    point.loadings().row(i) *= std::sqrt((1 - point.noise()[i]) / point.loadings().row(i).squaredNorm());
  return point;
}

}  // namespace factorfit::detail::gaps
