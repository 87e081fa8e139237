#pragma once

#include "../search.hpp"
#include "descent.hpp"
#include "starts.hpp"

namespace factorfit::detail {

/// What the search needs to know of L-BFGS descents. See search.hpp.
class LbfgsLandscape {
 public:
  using Descent = LbfgsDescent;

  LbfgsLandscape(Task& task, Index k, double tol, std::uint64_t seed)
      : task_(task), k_(k), tol_(std::max(tol, tuning::lbfgs::kRankingTolerance)), seed_(seed) {}

  Index max_steps() const { return task_.max_steps; }
  double cost(Index steps) const { return static_cast<double>(steps + 1) * task_.likelihood.cost(k_); }
  /// A likelihood has its working memory once.
  Index batch_size() const { return 1; }

  StopReason descend(ThreadPool&, Descent& descent, Monitor& monitor, const Descent::Watch& watch) const {
    return descent.run(tol_, monitor, watch);
  }

  Standing standing(const Descent& descent, Index) const {
    const State& state = descent.state();
    return {descent.objective(),      descent.upper_bound(), descent.gain_to_come(), tuning::lbfgs::kMargin,
            tuning::lbfgs::kDistinct, state.conditional,     state.is_unbounded(),   state.is_singular()};
  }

  bool is_near(const Vector& variances, const Vector& known) const {
    return ((variances - known).array().abs() <= tuning::lbfgs::kReturnRadius * known.array()).all();
  }

  bool is_unbounded(const Descent& descent) const { return descent.state().is_unbounded(); }
  void discard(const Descent&) const {}

  Descent random_start(ThreadPool&, Index number) const {
    return {task_, random_point(task_, k_, seed_, number)};
  }

 private:
  Task& task_;
  Index k_;
  double tol_;
  std::uint64_t seed_;
};

using LbfgsSearch = Search<LbfgsLandscape>;

}  // namespace factorfit::detail
