// The default method with gaps: descents from several starts, of which the best is finished.
#pragma once

#include "../estimate.hpp"
#include "../monitor.hpp"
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
    if (best_ && !(best_->objective() < task_.likelihood.baseline())) best_.reset();
    if (!best_) best_.emplace(task_, first_start(searches));
    if (best_->state().is_singular()) best_.emplace(task_, random_start(task_, k_, 0));
    monitor_.record(best_->bound());
    descend(searches ? std::max(tol_, kLoose) : tol_, !searches);
    // No factor is weak enough to change places with a rival, and no variable has taken one for itself.
    is_clear_ = best_->softest() > 0.5 &&
                (best_->point().noise().array() >= 1e-300 * task_.table.is_fitted.array()).all();
    first_cost_ = task_.likelihood.spent;
    optima.add(best_->objective(), kDistinct);
  }

  void widen(Index random_starts) {
    if (stitching_ && may_go_on()) consider(mean_filled_start(task_, k_, 8));
    for (int round = 0; round < 8 && stitching_; ++round) {
      const bool is_chain = task_.table.gap_share() > 0.5;
      const auto rejoins = [&](Index spare) { return is_chain && may_go_on() && try_rejoining(spare); };
      if (!rejoins(2) && !try_reflections() && !(is_chain && try_mirroring())) break;
    }
    if (task_.table.gap_share() > Filled::kFewGaps && !is_clear_ && !is_overfitted()) {
      if (task_.table.gap_share() < 0.25 && may_go_on())
        consider(refilled_start(task_, best_->state(), k_, rough_options(task_, 1e-2, 30, true)));
      grow_and_prune_while_it_pays();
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
    if (task.floor == 0) return false;
    const auto noise = state.point.noise().array();
    const Vector floors = task.floor * task.is_free.array() *
                          (state.point.loadings().rowwise().squaredNorm().array() + noise -
                           2 * noise.square() * state.at.gradient.noise().array());
    bool moved = false;
    for (Index i = 0; i < task.size(); ++i)
      moved |= task.is_free[i] > 0 && noise[i] <= std::max(floors[i], task.floors[i]) &&
               std::abs(floors[i] - noise[i]) > std::max(tol, 1e-9) * floors[i];
    if (moved) task.floors = floors;
    return moved;
  }

 private:
  static constexpr double kLoose = 1e-3, kDistinct = 1e-4;

  bool may_go_on() const { return reason_ == StopReason::converged || reason_ == StopReason::stalled; }

  /// Where a factor has gone to a variable with few values, optima are many and none is worth a search.
  bool is_overfitted() const {
    for (Index i = 0; i < task_.size(); ++i)
      if (task_.is_free[i] > 0 && best_->point().noise()[i] == 0 && task_.table.margins.is_scarce(i, k_))
        return true;
    return false;
  }

  Point first_start(bool searches) {
    if (task_.table.gap_share() <= Filled::kFewGaps) {
      State first;
      first.point = mean_filled_start(task_, k_, 2);
      task_.admit(first.point);
      first.evaluate(task_, {}, Accuracy::single);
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

  /// Where groups share barely enough variables, the other way to join them may fit better. Returns
  /// whether one did.
  bool try_reflections() {
    const double before = best_->objective();
    const double doubtful = 60 / task_.table.margins.counts().maxCoeff() * task_.table.coverage.maxCoeff();
    for (Index patch = 1; patch < stitching_->size() && may_go_on(); ++patch) {
      stitching_->cut(best_->point(), k_);
      Point start = stitching_->join(best_->point(), patch);
      const double cost = stitching_->reflection_costs()[patch];
      if (cost >= 0 && cost < doubtful) consider(std::move(start), false);
    }
    return best_->objective() < before - 1e-6;
  }

  /// In a band the groups overlap too much for one to turn alone, so all that lies beyond it is mirrored.
  /// A wrong reflection need not lie at a thin link, so all are tried, up to a number that bounds the cost.
  bool try_mirroring() {
    const double before = best_->objective();
    for (const Index patch : stitching_->thinnest(best_->point(), 64))
      if (may_go_on()) consider(stitching_->mirrored(best_->point(), patch), false);
    return best_->objective() < before - 1e-6;
  }

  /// A model with more factors, in order of strength. It is empty if there can be none.
  Point larger(const State& base, Index spare, std::size_t steps) {
    const Index more = std::min(k_ + spare, static_cast<Index>(task_.table.is_fitted.sum()) - 1);
    if (more <= k_) return {};
    const Descent descent = explore(grown(task_, base, more), steps);
    return descent.state().is_singular() ? Point() : in_order_of_strength(task_, descent.state());
  }

  void grow_and_prune(const State& base, Index spare) {
    if (!may_go_on()) return;
    if (const Point ordered = larger(base, spare, 8); ordered.size() > 0) consider(pruned(ordered, k_));
  }

  /// Where one better optimum turns up there are more, both near the old one and near the new.
  void grow_and_prune_while_it_pays() {
    for (int round = 0; round < 3; ++round) {
      const State base = best_->state();
      grow_and_prune(base, 2 + k_ / 5);
      if (may_go_on()) prune_and_grow();
      if (best_->objective() > base.at.objective - kDistinct) return;
      grow_and_prune(base, 1 + k_ / 6);
      grow_and_prune(base, 6 + k_ / 5);
    }
  }

  /// Spare factors mend a wrong reflection where it lies. The groups' own strongest factors then join
  /// rightly.
  bool try_rejoining(Index spare) {
    const double before = best_->objective();
    if (const Point mended = larger(best_->state(), spare, 20); mended.size() > 0) {
      stitching_->cut(mended, k_);
      Point start = stitching_->join(best_->point());
      loosen(task_, start, 1e-3);
      consider(std::move(start), false);
    }
    return best_->objective() < before - 1e-6;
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
  bool is_clear_ = false;
};

}  // namespace factorfit::detail::gaps
