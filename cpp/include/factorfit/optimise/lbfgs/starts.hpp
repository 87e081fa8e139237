// Points for an L-BFGS descent to start from, whatever the likelihood.
#pragma once

#include "../../random.hpp"
#include "../canonical.hpp"
#include "state.hpp"

namespace factorfit::detail {

/// Keeps a start away from the zeros, where its factors could be singular, or absent and stuck so.
inline void loosen(const Task& task, std::uint64_t seed, double least_noise, Point& point) {
  point.noise() = point.noise().cwiseMax(least_noise);
  Random random(seed);
  const double size = std::sqrt(tuning::lbfgs::kSeedVariance / task.likelihood.is_fitted.sum());
  for (Index j = 0; j < point.k(); ++j) {
    if (!point.all.col(j).isZero(0)) continue;
    for (Index i = 0; i < point.size(); ++i)
      point.all(i, j) = size * std::sqrt(point.noise()[i]) * (2 * random.uniform() - 1);
  }
  // Variables that are held at zero need independent loadings.
  for (const Index i : task.forced_zeros)
    for (Index j = 0; j < point.k(); ++j)
      point.all(i, j) += tuning::lbfgs::kJitter * (2 * random.uniform() - 1);
}

/// Turns the loadings so that the factors come in the order of how well the rows determine them.
inline Point in_order_of_strength(const Task& task, const State& state) {
  Point point = state.point;
  order_columns(task.pool, Out(point.all).col_range(0, point.k()), state.at.precision);
  return point;
}

/// The first k factors. What the others explained becomes noise.
inline Point pruned(const Point& ordered, Index k) {
  Point point(ordered.size(), k, ordered.regressors);
  point.loadings() = ordered.all.leftCols(k);
  point.coefficients() = ordered.coefficients();
  point.noise() = ordered.noise() + ordered.loadings().rightCols(ordered.k() - k).rowwise().squaredNorm();
  return point;
}

/// Changes a noise, and scales the variable's loadings so that its variance stays.
inline void set_noise(Point& point, Index i, double noise) {
  const double explained = point.loadings().row(i).squaredNorm();
  const double factor =
      explained > 0 ? std::sqrt(std::max(0.0, 1 + (point.noise()[i] - noise) / explained)) : 1;
  point.loadings().row(i) *= factor;
  point.noise()[i] = noise;
}

/// Optima differ mostly in which variables have no noise, so each random start makes some nearly so.
inline Point random_point(const Task& task, Index k, std::uint64_t seed, Index number) {
  using namespace tuning::lbfgs;
  Random random(seed ^ Random(static_cast<std::uint64_t>(number)).next());
  Point point = task.blank(k);
  for (Index i = 0; i < task.size(); ++i)
    point.noise()[i] = kLeastRandomNoise + (kMostRandomNoise - kLeastRandomNoise) * random.uniform();
  for (Index pin = 0; pin <= number % k; ++pin)
    point.noise()[static_cast<Index>(random.next() % static_cast<std::uint64_t>(task.size()))] =
        kNearlyPinned;
  random.fill_signed(Out(point.all).col_range(0, k));
  for (Index i = 0; i < task.size(); ++i)
    point.loadings().row(i) *= std::sqrt((1 - point.noise()[i]) / point.loadings().row(i).squaredNorm());
  return point;
}

}  // namespace factorfit::detail
