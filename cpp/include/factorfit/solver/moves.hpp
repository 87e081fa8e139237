#pragma once

#include <complex>

#include "descent.hpp"

namespace factorfit::detail {

/// Starts that lead from one local optimum toward others.
class Moves {
 public:
  /// Gives up a factor, and takes a Ritz direction in its place.
  struct Swap {
    Index drop, take;
    double promise;
  };

  Moves(Team& team, const Problem& problem, const Descent& from, const Vector& first_noise)
      : problem_(problem),
        first_noise_(first_noise),
        noise_(from.at().noise),
        weights_(from.at().weights),
        leverage_(from.at().leverage),
        values_(from.at().eigen.values),
        active_(from.at().active),
        needs_directions_(!from.basis().is_exact()) {
    const In y = from.basis().free();
    components_.resize(y.rows, std::min(y.cols, problem.block_width()));
    times(team, y, In(from.at().eigen.vectors).col_range(0, components_.cols()), components_);
  }

  /// The likeliest swaps. Eigenvalues rank directions at fixed noise, but one that rests on few variables
  /// gains more once the noise adapts to it, so a near tie can go either way.
  std::vector<Swap> swaps(double least_promise, double least_barrier, std::size_t most) const {
    std::vector<Swap> found;
    const Vector worth = worths();
    for (Index drop = 0; drop < active_; ++drop)
      for (Index take = active_; take < worth.size(); ++take)
        if (worth[take] > least_promise * worth[drop])
          found.push_back({drop, take, worth[take] / worth[drop]});
    std::stable_sort(found.begin(), found.end(),
                     [](const Swap& a, const Swap& b) { return a.promise > b.promise; });
    found.resize(std::min(most, found.size()));
    const auto is_smooth = [&](const Swap& swap) { return barrier(swap) < least_barrier; };
    found.erase(std::remove_if(found.begin(), found.end(), is_smooth), found.end());
    return found;
  }

  /// The variables worth moving to or from zero: the zeros, then the others by falling leverage.
  Positions candidates() const {
    constexpr Index kAllVariables = 100;
    constexpr double kLeastLeverage = 0.2;
    Positions found;
    if (static_cast<Index>(problem_.forced_zeros.size()) == problem_.k) return found;
    const auto rank = [&](Index i) { return is_low(i) ? 2 : leverage_[i]; };
    for (Index i = 0; i < problem_.size(); ++i)
      if (may_move(i) && (problem_.size() <= kAllVariables || rank(i) > kLeastLeverage)) found.push_back(i);
    std::stable_sort(found.begin(), found.end(), [&](Index a, Index b) { return rank(a) > rank(b); });
    return found;
  }

  Start swapped(const Swap& swap) const {
    Start start = keeping_zeros([](Index) { return true; }, swap.drop);
    for (Index i = 0; i < problem_.size(); ++i) start.noise[i] *= noise_ratio(i, swap);
    return start;
  }

  /// A zero is released. A free variable is pinned, and all the present zeros released.
  Start toggled(Index variable) const {
    // Dependent variables only leave the floor together.
    const bool keeps = is_low(variable) && !problem_.is_unbounded(noise_);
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
  bool is_low(Index i) const { return noise_[i] <= problem_.floor; }

  void pin(Start& start, Index variable) const {
    start.noise[variable] = problem_.allows_zeros() ? first_noise_[variable] : problem_.floor;
    if (problem_.allows_zeros()) start.zeros.push_back(variable);
  }

  template <class Keeps>
  Start keeping_zeros(Keeps&& keeps, Index dropped_direction = -1) const {
    Start start{noise_, problem_.forced_zeros, {}};
    for (Index i = 0; i < problem_.size(); ++i) {
      if (!may_move(i) || !is_low(i)) continue;
      if (!keeps(i)) {
        start.noise[i] = first_noise_[i];
      } else if (noise_[i] == 0) {
        start.zeros.push_back(i);
      }
    }
    if (needs_directions_) {
      Positions columns;
      for (Index j = 0; j < components_.cols(); ++j)
        if (j != dropped_direction) columns.push_back(j);
      start.directions = columns_at(components_, columns);
      kernel::scale_rows(start.directions, weights_.data(), start.directions);
    }
    return start;
  }

  /// The squared loading of variable i on Ritz direction j, over the variable's noise.
  double share(Index i, Index j) const {
    return components_(i, j) * components_(i, j) * weights_[i] * (1 - 1 / values_[j]);
  }

  double noise_ratio(Index i, const Swap& swap) const {
    return std::max(1 + share(i, swap.drop) - share(i, swap.take), 0.05);
  }

  /// Turn the factor toward the new direction by an angle t, and let the noise follow. The objective then
  /// goes as a cos(2t + p) + b cos(4t + q), which has a second minimum only if b is over a quarter of a.
  /// Returns 4b / a.
  double barrier(const Swap& swap) const {
    constexpr int kAngles = 5;
    constexpr double kHalfTurn = 3.141592653589793;
    std::complex<double> slow, fast;
    Vector ratios(problem_.size());
    for (int angle = 1; angle < kAngles; ++angle) {
      const double turn = kHalfTurn * angle / kAngles, cosine = std::cos(turn), sine = std::sin(turn);
      const double value = cosine * cosine * values_[swap.drop] + sine * sine * values_[swap.take],
                   length = 1 - 1 / value;
      for (Index i = 0; i < ratios.size(); ++i) {
        const double component = cosine * components_(i, swap.drop) + sine * components_(i, swap.take);
        ratios[i] = std::max(1 + share(i, swap.drop) - component * component * weights_[i] * length, 0.01);
      }
      const double rise = sum_of_logs(ratios) + std::log(value / values_[swap.drop]);
      slow += std::polar(1.0, 2 * turn) * rise;
      fast += std::polar(1.0, 4 * turn) * rise;
    }
    return 4 * std::abs(fast) / (std::abs(slow) + kEpsilon);
  }

  /// Twice the rise of the objective on dropping a factor, or its fall on adding a direction. Only the
  /// weakest factors are weighed; the others count as priceless.
  Vector worths() const {
    constexpr Index kWeakest = 3;
    Vector worth = Vector::Zero(components_.cols()), ratios(problem_.size());
    for (Index j = 0; j < worth.size() && values_[j] > 1; ++j) {
      const double sign = j < active_ ? 1 : -1;
      worth[j] = std::numeric_limits<double>::max();
      if (j < active_ - kWeakest) continue;
      for (Index i = 0; i < ratios.size(); ++i) ratios[i] = std::max(1 + sign * share(i, j), 0.01);
      worth[j] = std::max(sign * sum_of_logs(ratios) - std::log(values_[j]), kEpsilon);
    }
    return worth;
  }

  const Problem& problem_;
  const Vector& first_noise_;
  Vector noise_, weights_, leverage_, values_;
  Index active_;
  bool needs_directions_;
  Block components_;
};

}  // namespace factorfit::detail
