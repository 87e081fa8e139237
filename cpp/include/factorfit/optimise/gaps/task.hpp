#pragma once

#include "../../likelihood/with_gaps.hpp"
#include "../../options.hpp"
#include "../../result.hpp"

namespace factorfit::detail::gaps {

/// The solver for complete data. It comes as a pointer so that the extension compiles it once.
using Solver = Result (*)(ThreadPool&, const Covariance&, Index, const Options&);

/// What every descent of one fit shares. All of it is in units of the observed standard deviations.
struct Task {
  Task(ThreadPool& threads, const Table& rows, Solver complete_solver, const Options& options,
       Positions pinned)
      : pool(threads),
        table(rows),
        likelihood(threads, rows, options.shrinkage),
        solver(complete_solver),
        forced_zeros(std::move(pinned)),
        floor(options.min_uniqueness),
        floors(floor * rows.is_fitted),
        is_free(rows.is_fitted),
        center(rows.margins.center()),
        seed(options.seed) {
    for (const Index zero : forced_zeros) floors[zero] = is_free[zero] = 0;
  }

  Index size() const { return table.size(); }
  bool is_fitted(Index i) const { return table.coverage[i] > 0; }

  /// Moves a start inside the bounds.
  void admit(Point& point) const {
    for (Index i = 0; i < size(); ++i) {
      if (!is_fitted(i)) point.all.row(i).setZero();
      point.noise()[i] = is_free[i] * std::max(point.noise()[i], floors[i]);
    }
    if (!center) point.mean().setZero();
  }

  ThreadPool& pool;
  const Table& table;
  Likelihood likelihood;
  const Solver solver;
  const Positions forced_zeros;
  const double floor;
  /// Each noise's least value, and 1 where it may move.
  Vector floors, is_free;
  const bool center;
  const std::uint64_t seed;
  /// Products with the data that the solver for complete data took.
  Index products = 0;
};

}  // namespace factorfit::detail::gaps
