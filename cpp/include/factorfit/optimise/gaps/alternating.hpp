// The paper's methods with gaps: its two projections, with each sum taken over what was observed.
#pragma once

#include "../iterate.hpp"
#include "task.hpp"

namespace factorfit::detail::gaps {

/// Regresses each variable on the factors, over the rows that have it.
inline void regress(const GapTask& task, const State& state, Point& next) {
  const Table& table = task.table;
  const Index k = next.k(), size = next.width();
  const FactorMoments moments(table, state.at);
  FactorMoments::Memory shared;
  const Block of_all = moments.over(nullptr, shared).eigen();
  const BitRows& having = table.rows_having();
  for_panels(
      task.pool, task.size(), (k + 1) * (k + 8) * (table.rows() + k), [&](Index begin, Index end, int) {
        FactorMoments::Memory memory;
        BitRows listed(1, table.rows());
        Vector pivots(size), covariance(k * k);
        for (Index i = begin; i < end; ++i) {
          const double noise = state.point.noise()[i], coverage = table.coverage[i];
          if (noise == 0) continue;
          const bool lists_gaps = coverage > 0.5;
          std::fill_n(listed[0], listed.words(), 0);
          covariance.setZero();
          for (Index t = 0; t < table.rows(); ++t) {
            if (has(having[i], t) == lists_gaps) continue;
            insert(listed[0], t);
            covariance += table.shares[t] * state.at.pattern_covariances.row(table.pattern_of[t]).transpose();
          }
          const Out matrix = moments.over(listed[0], memory);
          matrix.eigen().topLeftCorner(k, k) += Out(covariance.data(), k, k, k).eigen();
          if (lists_gaps) {
            matrix.eigen() = of_all - matrix.eigen();
            matrix.eigen().topLeftCorner(k, k) += state.at.factor_covariance;
          }
          if (const double rho = task.shrinkage; rho > 0) {
            matrix.eigen() *= 1 - rho;
            matrix.eigen().topLeftCorner(k, k) +=
                rho * (state.at.penalty_moments + state.at.penalty_covariance);
          }
          // Without centring, the constant regressor is 0.
          if (!table.data.center()) matrix.row(k)[k] = 1;
          FACTORFIT_KERNEL(invert_in_place(matrix, pivots.data()));
          const auto gradient = state.at.gradient.all.row(i);
          double fall = 2 * gradient[size];
          for (Index j = 0; j < size; ++j) {
            const double solved = matrix.eigen().row(j).head(size).dot(gradient.head(size));
            next.all(i, j) -= noise * solved;
            fall += solved * gradient[j];
          }
          next.noise()[i] = std::max({noise - noise * noise * fall / task.likelihood.mass[i], task.floors[i],
                                      std::min(noise, kLowestNoise)});
        }
      });
}

/// Moves the factors' mean into the model's, and multiplies the loadings by the root of their covariance.
inline void restandardise(const GapTask& task, const State& state, Point& next) {
  const Index k = next.k();
  const Block within = cross_product(In(state.point.all).col_range(0, k), state.at.gradient.all);
  // The penalty's rows lie about the mean, wherever that is.
  const double real = 1 - task.shrinkage;
  const Vector centre = -within.col(k) / real;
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
inline StopReason alternate(GapTask& task, State& state, Method method, double tol, Index max_steps,
                            Monitor& monitor) {
  const Index k = state.point.k();
  const bool has_zeros = (state.point.noise().array() < 1e-300 * task.table.is_fitted.array()).any();
  state.at.pattern_covariances.resize(task.table.patterns().rows(), k * k);
  Point last = state.point;
  const auto evaluate = [&]() -> std::optional<double> {
    state.evaluate(task, Vector(state.at.precision), Accuracy::exact);
    if (!state.is_singular()) return state.at.objective;
    state.point = last;
    state.evaluate(task, {}, Accuracy::exact);
    return {};
  };
  const auto meets = [&](double bound) { return state.residual <= bound; };
  const auto advance = [&] {
    Point next = last = state.point;
    regress(task, state, next);
    if (method != Method::em || has_zeros) restandardise(task, state, next);
    state.point = std::move(next);
  };
  return iterate(evaluate, meets, advance, tol, max_steps, monitor);
}

}  // namespace factorfit::detail::gaps
