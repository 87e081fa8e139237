// Where free factors start if there are gaps, and the trials that look for a better optimum.
#pragma once

#include "../lbfgs/solve.hpp"
#include "competitors.hpp"
#include "stitch.hpp"

namespace factorfit::detail::gaps {

class GapMoves final : public LbfgsMoves {
 public:
  GapMoves(GapTask& task, GapLikelihood& likelihood, Index k, double tol)
      : task_(task), likelihood_(likelihood), table_(task.table), k_(k), tol_(tol) {}

  Point first_start(bool searches) override {
    using namespace tuning::gaps;
    if (table_.gap_share() <= kFewGaps) {
      State first;
      first.point = mean_filled_start(task_, k_, kBeforeRefill);
      task_.admit(first.point);
      first.evaluate(task_, {}, Accuracy::single);
      if (first.is_singular()) return first.point;
      return refilled_start(task_, first, k_, options_for_start(task_, kNearlyComplete, searches));
    }
    const std::vector<Group> groups = Grouping(table_, k_).groups;
    const bool is_one_group =
        groups.empty() || static_cast<Index>(groups[0].variables.size()) == task_.count_fitted();
    Point start = is_one_group ? mean_filled_start(task_, k_, kMeanFilled) : stitched_start(groups);
    if (searches) competitors_.emplace(task_, likelihood_, start);
    return start;
  }

  std::optional<Point> given_start(const WarmStart& warm) override { return resized_start(task_, warm, k_); }

  void observe(const LbfgsDescent& descent) override {
    if (!competitors_ && table_.gap_share() > tuning::gaps::kFewGaps) {
      competitors_.emplace(task_, likelihood_, descent.point());
    } else if (competitors_) {
      competitors_->observe(descent);
    }
  }

  bool propose(LbfgsSearch& search) override {
    using namespace tuning::gaps;
    search_ = &search;
    const bool is_clear = competitors_ && competitors_->are_clear() && !has_zero([](Index) { return true; });
    competitors_.reset();
    if (stitching_) try_other_joins();
    // Where a factor has gone to a variable with few values, optima are many and none is worth a search.
    const bool is_overfitted =
        has_zero([&](Index i) { return task_.is_free[i] > 0 && table_.data.is_scarce(i, k_); });
    if (table_.gap_share() <= kFewGaps || is_clear || is_overfitted) return false;
    if (table_.gap_share() < kModerateGaps && search.may_go_on())
      try_start(refilled_start(task_, best(), k_, options_for_start(task_, kRefilled, true)));
    try_detours();
    return true;
  }

  /// A floor is a share of the variance with the gaps filled, which is known only at an optimum.
  std::optional<Point> settle(const State& state) override {
    if (task_.floor == 0 || floor_rounds_++ == tuning::gaps::kFloorRounds) return {};
    const auto noise = state.point.noise().array();
    const Vector floors = task_.floor * task_.is_free.array() *
                          (state.point.loadings().rowwise().squaredNorm().array() + noise -
                           2 * noise.square() * state.at.gradient.noise().array());
    bool moved = false;
    for (Index i = 0; i < task_.size(); ++i)
      moved |= task_.is_free[i] > 0 && noise[i] <= std::max(floors[i], task_.floors[i]) &&
               std::abs(floors[i] - noise[i]) > std::max(tol_, tuning::gaps::kFloorAccuracy) * floors[i];
    if (!moved) return {};
    task_.floors = floors;
    return state.point;
  }

 private:
  const State& best() const { return search_->best().state(); }
  bool has_gained_on(double objective) const {
    return best().at.objective < objective - tuning::gaps::kLeastGain;
  }

  template <class Counts>
  bool has_zero(Counts&& counts) const {
    for (Index i = 0; i < task_.size(); ++i)
      if (task_.is_fitted(i) && best().point.noise()[i] == 0 && counts(i)) return true;
    return false;
  }

  void try_start(Point start, LbfgsSearch::HasReturned has_returned = {}) {
    if (!search_->may_go_on()) return;
    search_->make_room();
    search_->try_descent({task_, std::move(start)}, std::move(has_returned));
  }

  /// Reflections leave the variances much as they were, so those cannot show that such a trial has returned.
  void try_join(Point start) {
    try_start(std::move(start), [](const LbfgsDescent&) { return false; });
  }

  Point stitched_start(const std::vector<Group>& groups) {
    std::vector<Patch> patches;
    for (const Group& group : groups) patches.push_back(fit_apart(task_, group, k_));
    Point alone = task_.blank(k_);
    alone.noise().setOnes();
    Point point = stitching_.emplace(task_, std::move(patches)).join(std::move(alone));
    loosen(task_, task_.seed, tuning::gaps::kJoinedNoise, point);
    return point;
  }

  void try_other_joins() {
    using namespace tuning::gaps;
    if (search_->may_go_on()) try_start(mean_filled_start(task_, k_, kMeanFilled));
    const bool is_chain = table_.gap_share() > kChainGaps;
    for (int round = 0; round < kJoiningRounds && search_->may_go_on(); ++round) {
      const double before = best().at.objective;
      if (is_chain) try_mending();
      if (!has_gained_on(before)) try_reflections();
      if (!has_gained_on(before) && is_chain) try_mirroring();
      if (!has_gained_on(before)) return;
    }
  }

  /// A few more factors mend a wrong reflection where it lies. The groups' own strongest factors then join
  /// rightly.
  void try_mending() {
    const std::optional<Point> mended = larger(best(), tuning::gaps::kMendingFactors, tuning::gaps::kMending);
    if (!mended) return;
    stitching_->cut(*mended, k_);
    Point start = stitching_->join(best().point);
    loosen(task_, task_.seed, tuning::gaps::kJoinedNoise, start);
    try_join(std::move(start));
  }

  /// Where groups share barely enough variables, the other way to join them may fit better.
  void try_reflections() {
    const double rows = table_.data.counts().maxCoeff() / table_.coverage.maxCoeff();
    for (Index patch = 1; patch < stitching_->size() && search_->may_go_on(); ++patch) {
      stitching_->cut(best().point, k_);
      Point start = stitching_->join(best().point, patch);
      const double cost = stitching_->reflection_costs()[patch];
      if (cost >= 0 && cost * rows < tuning::gaps::kDoubtfulReflection) try_join(std::move(start));
    }
  }

  /// In a band the groups overlap too much for one to turn alone, so all that lies beyond it is mirrored.
  /// A wrong reflection need not lie at a thin link, so many are tried.
  void try_mirroring() {
    for (const Index patch : stitching_->thinnest(best().point, tuning::gaps::kMostMirrors))
      try_join(stitching_->mirrored(best().point, patch));
  }

  /// Detours through more factors and through fewer. Where one better optimum turns up there are more, both
  /// near the old one and near the new.
  void try_detours() {
    using namespace tuning::gaps;
    for (int round = 0; round < kDetourRounds; ++round) {
      const State base = best();
      try_more_factors(base, kFirstGrowth);
      try_fewer_factors();
      if (best().at.objective > base.at.objective - tuning::lbfgs::kDistinct) return;
      for (const Growth growth : kLaterGrowths) try_more_factors(base, growth);
    }
  }

  /// A model with more factors, in order of strength, if there can be one.
  std::optional<Point> larger(const State& base, Index extra, Effort effort) {
    const Index more = std::min(k_ + extra, task_.count_fitted() - 1);
    if (more <= k_ || !search_->may_go_on()) return {};
    const LbfgsDescent descent = explore(task_, grown(task_, base, more), effort);
    if (descent.state().is_singular()) return {};
    return in_order_of_strength(task_, descent.state());
  }

  void try_more_factors(const State& base, tuning::gaps::Growth growth) {
    if (const std::optional<Point> ordered =
            larger(base, growth.base + k_ / growth.per, tuning::gaps::kDetour))
      try_start(pruned(*ordered, k_));
  }

  void try_fewer_factors() {
    const Index fewer =
        std::max(k_ - tuning::gaps::kPrunedFactors, static_cast<Index>(task_.forced_zeros.size()));
    if (fewer < 1 || fewer >= k_ || !search_->may_go_on()) return;
    const State smaller =
        explore(task_, pruned(in_order_of_strength(task_, best()), fewer), tuning::gaps::kDetour).state();
    if (!smaller.is_singular()) try_start(grown(task_, smaller, k_));
  }

  GapTask& task_;
  GapLikelihood& likelihood_;
  const Table& table_;
  const Index k_;
  const double tol_;
  LbfgsSearch* search_ = nullptr;
  std::optional<Stitching> stitching_;
  std::optional<Competitors> competitors_;
  int floor_rounds_ = 0;
};

}  // namespace factorfit::detail::gaps
