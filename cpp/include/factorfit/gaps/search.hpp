// The default method with gaps: descents from several starts, of which the best is finished.
#pragma once

#include "../solver/estimate.hpp"
#include "../solver/monitor.hpp"
#include "stitch.hpp"

namespace factorfit::detail::gaps {

class Search {
 public:
  Search(Task& task, Index k, double tol, Index max_steps, Monitor& monitor)
      : task_(task), k_(k), tol_(tol), max_steps_(max_steps), monitor_(monitor) {}

  /// The first descent, from `start` or else from the start that suits the gaps.
  void begin(std::optional<Point> start, bool searches) {
    if (start) best_.emplace(task_, std::move(*start));
    // A start that is worse than no factors at all is in other units, or from other data.
    if (best_ &&
        !(best_->objective() < task_.table.margins.coverage().dot(task_.table.margins.diagonal()) / 2))
      best_.reset();
    if (!best_) best_.emplace(task_, first_start(searches));
    if (best_->state().is_singular()) best_.emplace(task_, random_start(task_, k_, 0));
    monitor_.record(best_->bound());
    descend(searches ? std::max(tol_, kLoose) : tol_, !searches);
    first_cost_ = task_.likelihood.spent;
    optima.add(best_->objective(), kDistinct);
  }

  void widen(Index random_starts) {
    const Table& table = task_.table;
    if (stitching_ && may_go_on()) consider(mean_filled_start(task_, k_, 8));
    if (stitching_ && stitching_->size() > 1) try_reflections();
    if (table.gap_share() > Filled::kFewGaps) {
      if (may_go_on())
        consider(refilled_start(task_, best_->state(), k_, rough_options(task_, 1e-2, 30, true)));
      if (may_go_on()) grow_and_prune();
      if (may_go_on()) prune_and_grow();
      const double limit = task_.likelihood.spent + 1e8;
      for (Index number = 0; number < 12 && task_.likelihood.spent + first_cost_ < limit && may_go_on();
           ++number)
        consider(random_start(task_, k_, number));
    }
    for (Index number = 0; number < random_starts && may_go_on(); ++number)
      consider(random_start(task_, k_, 12 + number));
  }

  StopReason finish() {
    if (may_go_on()) descend(tol_, true);
    // A floor is a share of the variance with the gaps filled, which is known only now.
    for (int round = 0;
         round < 50 && reason_ == StopReason::converged && move_floors(task_, best_->state(), tol_);
         ++round) {
      best_->readmit();
      descend(tol_, true);
    }
    best_->make_exact();
    return reason_;
  }

  const State& state() const { return best_->state(); }

  OptimaMet optima;

  /// Returns whether a floor that holds, or would hold, has moved.
  static bool move_floors(Task& task, const State& state, double tol) {
    bool moved = false;
    for (Index i = 0; i < task.size() && task.floor > 0; ++i) {
      if (task.is_free[i] == 0) continue;
      const double noise = state.point.noise()[i];
      const double floor = task.floor * (state.point.loadings().row(i).squaredNorm() + noise -
                                         2 * noise * noise * state.at.gradient.noise()[i]);
      moved |=
          noise <= std::max(floor, task.floors[i]) && std::abs(floor - noise) > std::max(tol, 1e-9) * floor;
    }
    for (Index i = 0; i < task.size() && moved; ++i) {
      const double noise = state.point.noise()[i];
      task.floors[i] = task.is_free[i] * task.floor *
                       (state.point.loadings().row(i).squaredNorm() + noise -
                        2 * noise * noise * state.at.gradient.noise()[i]);
    }
    return moved;
  }

 private:
  static constexpr double kLoose = 1e-3, kDistinct = 1e-4;

  bool may_go_on() const { return reason_ == StopReason::converged || reason_ == StopReason::stalled; }

  Point first_start(bool searches) {
    if (task_.table.gap_share() <= Filled::kFewGaps) {
      State first;
      first.point = mean_filled_start(task_, k_, 2);
      task_.admit(first.point);
      first.evaluate(task_, {}, Accuracy::rough);
      if (first.is_singular()) return first.point;
      return refilled_start(task_, first, k_, rough_options(task_, 1e-4, 100, searches));
    }
    const std::vector<Group> groups = Grouping(task_.table, k_).groups;
    if (groups.empty() || static_cast<double>(groups[0].variables.size()) == task_.table.is_fitted.sum())
      return mean_filled_start(task_, k_, 8);
    std::vector<Patch> patches;
    for (const Group& group : groups) patches.push_back(fit_apart(task_, group, k_));
    stitching_.emplace(task_, std::move(patches));
    Point alone(task_.size(), k_);
    alone.noise().setOnes();
    Point point = stitching_->join(std::move(alone));
    loosen(task_, point, 1e-3);
    return point;
  }

  void descend(double tol, bool certifies) {
    const auto verdict = [&]() -> std::optional<StopReason> {
      monitor_.record(best_->bound());
      if (monitor_.stopped()) return StopReason::callback;
      if (monitor_.steps() >= max_steps_ && best_->residual() > tol_) return StopReason::max_iter;
      return {};
    };
    reason_ = monitor_.steps() >= max_steps_ && best_->residual() > tol_
                  ? StopReason::max_iter
                  : best_->run(tol, certifies, verdict);
  }

  /// A descent that is cut short after `steps`.
  Descent explore(Point start, std::size_t steps) {
    Descent descent(task_, std::move(start));
    descent.run(10 * kLoose, false, [&]() -> std::optional<StopReason> {
      if (descent.gains().size() < steps) return {};
      return StopReason::max_iter;
    });
    return descent;
  }

  /// Whether a trial gains too slowly to catch the best.
  bool is_hopeless(const Descent& trial) const {
    const std::vector<double>& gains = trial.gains();
    const std::size_t span = 3 + gains.size() / 8;
    if (gains.size() <= span || best_->is_unbounded()) return false;
    return trial.objective() - 6 * std::accumulate(gains.end() - span, gains.end(), 0.0) > best_->objective();
  }

  bool has_returned(const Descent& trial) const {
    const Vector &own = trial.state().conditions.unexplained, &known = best_->state().conditions.unexplained;
    return ((own - known).array().abs() <= 0.03 * known.array()).all() &&
           trial.objective() > best_->objective();
  }

  /// Descends from a start, and keeps the result if it is the best so far.
  bool consider(Point start, bool may_return = true) {
    best_->rest();
    Descent trial(task_, std::move(start));
    const StopReason reason = trial.run(std::max(tol_, kLoose), false, [&]() -> std::optional<StopReason> {
      if (static_cast<Index>(trial.gains().size()) < max_steps_ && !is_hopeless(trial) &&
          !(may_return && has_returned(trial)))
        return {};
      return StopReason::max_iter;
    });
    if (trial.state().is_singular()) return false;
    if (reason == StopReason::converged) optima.add(trial.objective(), kDistinct);
    if (best_->is_unbounded() && !trial.is_unbounded() && reason != StopReason::converged) return false;
    if (!beats(trial.objective(), trial.is_unbounded(), best_->objective(), best_->is_unbounded(), 1e-7))
      return false;
    best_ = std::move(trial);
    monitor_.record(best_->bound());
    if (monitor_.stopped())
      reason_ = StopReason::callback;
    else if (monitor_.steps() >= max_steps_)
      reason_ = StopReason::max_iter;
    return true;
  }

  /// Where groups share barely enough variables, the other way to join them may fit better.
  void try_reflections() {
    const double doubtful = 20 / task_.table.margins.counts().maxCoeff() * task_.table.coverage.maxCoeff();
    for (Index patch = 1; patch < stitching_->size() && may_go_on(); ++patch) {
      stitching_->cut(best_->point());
      Point start = stitching_->join(best_->point(), patch);
      const double cost = stitching_->reflection_costs()[patch];
      if (cost >= 0 && cost < doubtful) consider(std::move(start), false);
    }
  }

  Index spare_factors() const { return static_cast<Index>(2 + 0.2 * static_cast<double>(k_)); }

  void grow_and_prune() {
    const Index more = std::min(k_ + spare_factors(), static_cast<Index>(task_.table.is_fitted.sum()) - 1);
    if (more <= k_) return;
    Point ordered;
    {
      const Descent larger = explore(grown(task_, best_->state(), more), 8);
      if (larger.state().is_singular()) return;
      ordered = in_order_of_strength(task_, larger.state());
    }
    consider(pruned(ordered, k_));
  }

  void prune_and_grow() {
    const Index fewer = std::max(k_ - 2, static_cast<Index>(task_.forced_zeros.size()));
    if (fewer < 1 || fewer >= k_) return;
    Point start;
    {
      const Descent smaller = explore(pruned(in_order_of_strength(task_, best_->state()), fewer), 8);
      if (smaller.state().is_singular()) return;
      start = grown(task_, smaller.state(), k_);
    }
    consider(std::move(start));
  }

  Task& task_;
  const Index k_;
  const double tol_;
  const Index max_steps_;
  Monitor& monitor_;
  std::optional<Descent> best_;
  std::optional<Stitching> stitching_;
  StopReason reason_ = StopReason::converged;
  double first_cost_ = 0;
};

}  // namespace factorfit::detail::gaps
