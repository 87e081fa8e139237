// The first-order conditions of the observed-data likelihood, with the bounds on the noise.
#pragma once

#include "task.hpp"

namespace factorfit::detail::gaps {

class Conditions {
 public:
  void compute(const Task& task, const Point& point, const Evaluation& at) {
    const Index n = task.size(), k = point.k();
    const auto noise = point.noise();
    unexplained = task.likelihood.mass.array() / at.precision.array().max(1e-300);
    lowest.resize(n);
    moves.resize(n);
    collapsed.clear();
    const double least = least_noise(task, point);
    double squared = 0;
    for (Index i = 0; i < n; ++i) {
      lowest[i] = moves[i] = 0;
      if (!task.is_fitted(i)) continue;
      // A zero is safe only while the other variables leave this one some variance.
      const bool may_vanish = noise[i] <= kMostOwnShare * unexplained[i] && unexplained[i] > 10 * least;
      lowest[i] = std::max(task.floors[i], may_vanish ? 0 : std::min(noise[i], least));
      const double slope = at.gradient.noise()[i];
      moves[i] = task.is_free[i] > 0 && (noise[i] > lowest[i] || slope < 0);
      if (moves[i] == 0 && task.is_free[i] > 0 && task.floors[i] < least && unexplained[i] <= 10 * least)
        collapsed.push_back(i);
      const double in_noise = moves[i] * 2 * slope / at.precision[i];
      const double others =
          k + task.center == 0 ? 0 : at.gradient.all.row(i).head(k + task.center).cwiseAbs2().maxCoeff();
      squared =
          std::max({squared, in_noise * in_noise, others / (at.precision[i] * task.likelihood.mass[i])});
    }
    residual = std::sqrt(squared);
  }

  bool is_unbounded() const { return !collapsed.empty(); }

  /// Each variable's variance given the others that its rows have: a harmonic mean over the rows.
  Vector unexplained;
  /// The bound on each noise for the next step, and 1 where it is free to move.
  Vector lowest, moves;
  /// Variables that others determine exactly, so that the likelihood has no maximum.
  Positions collapsed;
  /// The largest derivative that could gain, in units of its spread over rows.
  double residual = 0;

 private:
  static constexpr double kMostOwnShare = 0.3;

  /// Where the noise stops if the likelihood is unbounded. Data that are precise throughout get more room.
  static double least_noise(const Task& task, const Point& point) {
    return std::clamp(1e-4 * point.noise().sum() / task.table.is_fitted.sum(), 1e-14, 1e-9);
  }
};

}  // namespace factorfit::detail::gaps
