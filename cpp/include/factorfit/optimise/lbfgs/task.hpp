#pragma once

#include <optional>

#include "../../structure/structure.hpp"

namespace factorfit::detail {

/// What every L-BFGS descent of one fit shares: a likelihood, a structure, and the bounds on the noise.
struct Task {
  Task(ThreadPool& threads, Likelihood& judge, const Structure& form, Positions zeros, double least_noise)
      : pool(threads),
        likelihood(judge),
        structure(form),
        forced_zeros(std::move(zeros)),
        floor(least_noise),
        floors(floor * likelihood.is_fitted),
        is_free(likelihood.is_fitted) {
    for (const Index zero : forced_zeros) floors[zero] = is_free[zero] = 0;
  }

  Index size() const { return likelihood.size(); }
  bool is_fitted(Index i) const { return likelihood.is_fitted[i] > 0; }
  Index count_fitted() const { return static_cast<Index>(likelihood.is_fitted.sum()); }
  Point blank(Index k) const { return {size(), k, likelihood.regressors}; }

  /// Moves a point inside the bounds.
  void admit(Point& point) const {
    for (Index i = 0; i < size(); ++i) {
      if (!is_fitted(i)) point.all.row(i).setZero();
      point.noise()[i] = is_free[i] * std::max(point.noise()[i], floors[i]);
    }
  }

  /// Called before each read of the data.
  void count_read(Index k) {
    pool.poll();
    ++products;
    spent += likelihood.cost(k);
  }

  /// Whether a descent should give up. The first that has no hope of a maximum starts the clock for all.
  bool gives_up(bool is_unbounded, Index k) {
    using namespace tuning::lbfgs;
    if (!may_give_up || !(is_unbounded || is_hopeless)) return false;
    if (!deadline) deadline = spent + std::max(kHopelessReads * likelihood.cost(k), kHopelessCost);
    return spent > *deadline;
  }

  ThreadPool& pool;
  Likelihood& likelihood;
  const Structure& structure;
  const Positions forced_zeros;
  const double floor;
  /// Each noise's least value, and 1 where it may move.
  Vector floors, is_free;
  /// The most steps of one descent.
  Index max_steps = tuning::fit::kLbfgsSteps;
  /// The reads of the data so far, those for starts too, and their cost.
  Index products = 0;
  double spent = 0;
  /// A user who names a number of steps gets them. A fit is hopeless if no descent can reach a useful
  /// maximum.
  bool may_give_up = true, is_hopeless = false;
  /// The cost at which descents without hope stop.
  std::optional<double> deadline;
};

}  // namespace factorfit::detail
