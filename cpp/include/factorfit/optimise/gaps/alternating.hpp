// The paper's methods with gaps: its two projections, with each sum taken over what was observed.
#pragma once

#include "../monitor.hpp"
#include "descent.hpp"

namespace factorfit::detail::gaps {

/// Regresses each variable on the factors, over the rows that have it.
inline void regress(const Task& task, const State& state, Point& next) {
  const Table& table = task.table;
  const Index k = next.k(), size = k + task.center;
  const FactorMoments moments(table, state.at);
  FactorMoments::Memory shared;
  const Block of_all = moments.over(nullptr, shared).eigen();
  const BitRows& having = table.rows_having();
  for_panels(task.pool, task.size(), (k + 1) * (k + 8) * (table.rows() + k),
             [&](Index begin, Index end, int) {
               FactorMoments::Memory memory;
               BitRows listed(1, table.rows());
               Vector pivots(k + 1), spread(k * k);
               for (Index i = begin; i < end; ++i) {
                 const double noise = state.point.noise()[i], coverage = table.coverage[i];
                 if (noise == 0) continue;
                 const bool lists_gaps = coverage > 0.5;
                 std::fill_n(listed[0], listed.words(), 0);
                 spread.setZero();
                 for (Index t = 0; t < table.rows(); ++t) {
                   if (has(having[i], t) == lists_gaps) continue;
                   insert(listed[0], t);
                   spread += table.shares[t] * state.at.pattern_spreads.row(table.pattern_of[t]).transpose();
                 }
                 const Out matrix = moments.over(listed[0], memory);
                 matrix.eigen().topLeftCorner(k, k) += Out(spread.data(), k, k, k).eigen();
                 if (lists_gaps) {
                   matrix.eigen() = of_all - matrix.eigen();
                   matrix.eigen().topLeftCorner(k, k) += state.at.spread;
                 }
                 if (const double rho = task.likelihood.shrinkage; rho > 0) {
                   matrix.eigen() *= 1 - rho;
                   matrix.eigen().topLeftCorner(k, k) +=
                       rho * (state.at.imagined_moments + state.at.imagined_spread);
                 }
                 for (Index j = 0; j < k && !task.center; ++j) matrix.row(j)[k] = matrix.row(k)[j] = 0;
                 FACTORFIT_KERNEL(invert_in_place(matrix, pivots.data()));
                 const auto gradient = state.at.gradient.all.row(i);
                 double fall = 2 * gradient[k + 1];
                 for (Index j = 0; j < size; ++j) {
                   const double solved = matrix.eigen().row(j).head(size).dot(gradient.head(size));
                   next.all(i, j) -= noise * solved;
                   fall += solved * gradient[j];
                 }
                 next.noise()[i] = std::max({noise - noise * noise * fall / task.likelihood.mass[i],
                                             task.floors[i], std::min(noise, 1e-9)});
               }
             });
}

/// Moves the factors' mean into the model's, and multiplies the loadings by the root of their covariance.
inline void restandardise(const Task& task, const State& state, Point& next) {
  const Index k = next.k();
  const Block within = cross_product(In(state.point.all).col_range(0, k), state.at.gradient.all);
  // The rows that shrinkage imagines lie about the mean, wherever that is.
  const double real = 1 - task.likelihood.shrinkage;
  const Vector centre = task.center ? Vector(-within.col(k) / real) : Vector::Zero(k);
  Block covariance = Block::Identity(k, k) - within.leftCols(k);
  for (Index a = 0; a < k; ++a) covariance.row(a) -= real * centre[a] * centre.transpose();
  SymmetricEigen eigen;
  eigen.compute(covariance);
  eigen.values = eigen.values.cwiseMax(0);
  for (Index i = 0; i < next.size(); ++i) next.mean()[i] += next.loadings().row(i).dot(centre);
  transform(task.pool, Out(next.all).col_range(0, k), spectral_power(eigen, 0.5));
}

/// Algorithms 1 and 2 pass through the same models. EM lacks their root, but takes it if some noise is zero,
/// as nothing else would move those loadings.
inline StopReason alternate(Task& task, State& state, Method method, double tol, Index max_steps,
                            Monitor& monitor) {
  const Index k = state.point.k();
  const bool has_zeros = (state.point.noise().array() < 1e-300 * task.table.is_fitted.array()).any();
  state.at.pattern_spreads.resize(task.table.patterns().rows(), k * k);
  for (Point last = state.point;;) {
    state.evaluate(task, Vector(state.at.precision), Accuracy::exact);
    if (state.is_singular()) {
      state.point = last;
      state.evaluate(task, {}, Accuracy::exact);
      return StopReason::stalled;
    }
    monitor.record(state.at.objective);
    if (monitor.stopped()) return StopReason::callback;
    if (tol > 0 && state.conditions.residual <= tol) return StopReason::converged;
    if (monitor.steps() >= max_steps) return StopReason::max_iter;
    last = state.point;
    Point next = state.point;
    regress(task, state, next);
    if (method != Method::em || has_zeros) restandardise(task, state, next);
    state.point = std::move(next);
  }
}

}  // namespace factorfit::detail::gaps
