#pragma once

#include "../tuning.hpp"
#include "descent.hpp"

namespace factorfit::detail {

/// Starts that lead from one local optimum toward those with other zeros.
class ZeroMoves {
 public:
  ZeroMoves(ThreadPool& pool, const Problem& problem, const Descent& from, const Vector& first_noise)
      : problem_(problem), first_noise_(first_noise), noise_(from.at().noise), leverage_(from.at().leverage) {
    if (!from.basis().is_exact()) directions_ = from.at().directions(pool, problem.block_width());
    // The next direction counts too, for variables that share much with each other and little with the rest.
    const Profile& at = from.at();
    const Columns& all = at.components();
    if (at.active == all.cols() || at.eigen.values[at.active] <= 1) return;
    leverage_ += all.column(at.active).cwiseAbs2().cwiseProduct(at.weights) / at.eigen.values[at.active];
  }

  /// The variables worth moving to or from zero: the zeros, then the others by falling leverage.
  Positions candidates() const {
    using namespace tuning::profile_search;
    Positions found;
    if (static_cast<Index>(problem_.forced_zeros.size()) == problem_.k) return found;
    const auto rank = [&](Index i) { return is_low(i) ? 2 : leverage_[i]; };
    for (Index i = 0; i < problem_.size(); ++i)
      if (may_move(i) && (problem_.size() <= kAllVariables || rank(i) > kLeastLeverage)) found.push_back(i);
    std::stable_sort(found.begin(), found.end(), [&](Index a, Index b) { return rank(a) > rank(b); });
    return found;
  }

  bool is_low(Index i) const { return noise_[i] <= problem_.floor; }

  /// A zero is released. A free variable is pinned, and all the present zeros released.
  Start toggled(Index variable) const {
    // Dependent variables only leave the floor together.
    const bool keeps = is_low(variable) && !problem_.is_at_floor(noise_);
    Start start = keeping_zeros([&](Index i) { return keeps && i != variable; });
    if (!is_low(variable)) pin(start, variable);
    return start;
  }

  /// The first start again, with one variable pinned.
  Start pinned_afresh(Index variable) const {
    Start start = keeping_zeros([](Index) { return false; });
    start.noise = first_noise_;
    pin(start, variable);
    return start;
  }

 private:
  bool may_move(Index i) const { return problem_.covariance.diagonal()[i] > 0 && !problem_.is_forced(i); }

  void pin(Start& start, Index variable) const {
    start.noise[variable] = problem_.allows_zeros() ? first_noise_[variable] : problem_.floor;
    if (problem_.allows_zeros()) start.zeros.push_back(variable);
  }

  template <class Keeps>
  Start keeping_zeros(Keeps&& keeps) const {
    Start start{noise_, problem_.forced_zeros, directions_};
    for (Index i = 0; i < problem_.size(); ++i) {
      if (!may_move(i) || !is_low(i)) continue;
      if (!keeps(i)) {
        start.noise[i] = first_noise_[i];
      } else if (noise_[i] == 0) {
        start.zeros.push_back(i);
      }
    }
    return start;
  }

  const Problem& problem_;
  const Vector& first_noise_;
  Vector noise_, leverage_;
  Block directions_;
};

}  // namespace factorfit::detail
