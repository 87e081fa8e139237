#pragma once

#include <utility>

#include "newton.hpp"

namespace factorfit::detail {

/// A zero stays while its scaled derivative is above minus this: releasing it would gain its square.
constexpr double kZeroSlope = 1e-5;

/// Lowers the profile over the noise, zeros included, within a fixed basis. It never touches S.
class NoiseDescent {
 public:
  NoiseDescent(const Problem& problem, Basis start) : basis(std::move(start)), problem_(&problem) {}

  void start(Team& team, const Vector& noise) {
    at.noise = noise.cwiseMax(problem_->floor).cwiseProduct(problem_->covariance.diagonal());
    for (const Index zero : basis.zeros()) at.noise[zero] = 0;
    released_.clear();
    refresh(team);
  }

  /// To be called when the basis has changed.
  void refresh(Team& team) {
    at.evaluate(team, basis, *problem_);
    may_rescale_ = true;
  }

  /// Frees the memory that only a step needs.
  void rest() {
    trial_ = {};
    newton_ = {};
  }

  double residual() const { return at.residual; }

  /// One step, which may set a zero. Returns false if nothing lowers the objective.
  bool improve(Team& team, double forcing) {
    if (try_floor_zero(team) || try_rescaling(team)) return true;
    for (int attempt = 0; attempt < 3; ++attempt) {
      newton_.solve(team, basis, at, problem_->floor, radius_, forcing);
      const double length = newton_.step.cwiseProduct(newton_.spread).cwiseAbs().maxCoeff();
      if (length == 0) break;
      if (try_zero(team)) return true;
      if (try_step(team, newton_.step, 1)) {
        radius_ = std::min(kLargestRadius, std::max(radius_, 3 * length));
        return true;
      }
      radius_ = std::max(kShrink * length, 1e-3);
      if (try_step(team, newton_.step, kShrink)) return true;
      radius_ = 0.1 * length;
    }
    radius_ = kFirstRadius;
    // The direction of the paper's own step, which always descends.
    return try_step(team, -at.gradient, 1);
  }

  /// Releases the zero whose derivative is most negative, if there is one.
  bool release_zero(Team& team) {
    if (basis.pins() == static_cast<Index>(problem_->forced_zeros.size())) return false;
    if (static_cast<Index>(released_.size()) > 2 * problem_->k + 4) return false;
    const auto [slopes, curvatures] = zero_slopes(team);
    Index slot;
    if (slopes.minCoeff(&slot) >= -kZeroSlope) return false;
    const Index variable = basis.zeros()[slot];
    basis.release(team, slot);
    released_.push_back(variable);
    trial_.noise = at.noise;
    double noise = std::min(-slopes[slot] / curvatures[slot], basis.variances()[variable] / 2);
    for (int attempt = 0; attempt < 4; ++attempt, noise /= 8) {
      trial_.noise[variable] = std::max(noise, problem_->floor);
      trial_.evaluate(team, basis, *problem_);
      if (trial_.objective < at.objective) break;
    }
    std::swap(at, trial_);
    return true;
  }

  Basis basis;
  Profile at;

 private:
  static constexpr double kFirstRadius = 1, kLargestRadius = 10, kShrink = 0.4;

  /// While most variances are so far off that a quadratic model would mislead, sets each to what the
  /// factors leave of it, allowing for the leverage. Once that gains little, it is not tried again.
  bool try_rescaling(Team& team) {
    if (!may_rescale_) return false;
    Vector step(at.noise.size());
    double squares = 0, room = 0;
    for (Index i = 0; i < step.size(); ++i) {
      const double spread = std::max(1 - at.leverage[i], at.own_share[i]);
      const bool held = at.noise[i] <= problem_->floor && at.gradient[i] >= 0;
      step[i] = held ? 0 : std::max(-at.gradient[i] / spread, 1e-3 - 1);
      squares += held ? 0 : at.gradient[i] * at.gradient[i];
      room += held ? 0 : spread * spread;
    }
    const double before = at.objective;
    const bool moved = squares > 0.1 * room && try_step(team, step, 1);
    may_rescale_ = moved && before - at.objective > 0.02 * std::min(squares, room);
    return moved;
  }

  void move(const Vector& step, double length) {
    trial_.noise.resize(step.size());
    for (Index i = 0; i < step.size(); ++i) {
      const double noise = at.noise[i] * (1 + length * step[i]), floor = problem_->floor;
      // A step that was aimed at the floor must land on it, not an epsilon above.
      trial_.noise[i] = noise > floor * (1 + 1e-9) || at.noise[i] == 0 ? noise : floor;
    }
  }

  bool try_step(Team& team, const Vector& step, double length) {
    move(step, length);
    trial_.evaluate(team, basis, *problem_);
    const double gain = at.objective - trial_.objective;
    // Where rounding hides the gain, the gradient still shows progress.
    const bool better = gain > at.rounding || (gain > -at.rounding && trial_.residual < 0.9 * residual());
    if (better) std::swap(at, trial_);
    return better;
  }

  /// The variable with the most leverage among those that the step takes to zero, or -1.
  Index zero_candidate() const {
    constexpr double kHighLeverage = 0.8, kAllButZero = 1e-5;
    Index best = -1;
    if (!problem_->allows_zeros() || at.active == 0) return best;
    for (Index i = 0; i < at.noise.size(); ++i) {
      if (at.leverage[i] < kHighLeverage || at.gradient[i] <= 0) continue;
      const bool headed = newton_.step[i] <= Newton::kLeastRatio - 1 + 1e-9 && !was_released(i);
      if ((headed || at.own_share[i] < kAllButZero) && basis.can_pin(i) &&
          (best < 0 || at.leverage[i] > at.leverage[best]))
        best = i;
    }
    return best;
  }

  bool try_zero(Team& team) {
    const Index variable = zero_candidate();
    if (variable < 0) return false;
    return try_pin(team, variable, newton_.step) ||
           (at.own_share[variable] < 1e-2 && try_pin(team, variable, Vector::Zero(at.noise.size())));
  }

  bool try_floor_zero(Team& team) {
    const Index variable = at.active > 0 ? at.deepest_on_floor(*problem_) : -1;
    return variable >= 0 && basis.can_pin(variable) && !was_released(variable) &&
           try_pin(team, variable, Vector::Zero(at.noise.size()));
  }

  /// Sets a zero while the other variables take `step`, unless that raises the objective.
  bool try_pin(Team& team, Index variable, const Vector& step) {
    basis.pin(team, variable);
    move(step, 1);
    trial_.noise[variable] = 0;
    trial_.evaluate(team, basis, *problem_);
    const bool better = trial_.objective < at.objective + at.rounding;
    better ? std::swap(at, trial_) : basis.undo_pin(team);
    return better;
  }

  bool was_released(Index variable) const {
    return std::find(released_.begin(), released_.end(), variable) != released_.end();
  }

  /// With a the regression of the others on a zero and u = Sigma^-1 a, twice the derivative at the zero
  /// is u'a - u'Su. Returns it over u'a, and u'a. The basis gives a lower bound on u'Su, exact for a root.
  std::pair<Vector, Vector> zero_slopes(Team& team) const {
    const Index count = basis.pins(), m = basis.free().cols;
    Block regressions(basis.rows(), count), overlap(m, count), rotated(m, count), own(count, count);
    times(team, basis.pinned(), basis.inverse_corner(), regressions);
    cross(team, basis.free(), at.weights.data(), regressions, overlap);
    cross(team, regressions, at.weights.data(), regressions, own);
    kernel::cross(at.eigen.vectors, overlap, rotated);
    Vector slopes(count), curvatures = own.diagonal();
    for (Index slot = 0; slot < count; ++slot) {
      double spread = 0;
      for (Index j = 0; j < m; ++j) {
        const double square = rotated(j, slot) * rotated(j, slot),
                     inverse = j < at.active ? 1 / at.eigen.values[j] : 1;
        curvatures[slot] -= square * inverse * (1 - inverse);
        spread += square * inverse * inverse;
      }
      const bool held = problem_->is_forced(basis.zeros()[slot]) || curvatures[slot] < kEpsilon;
      slopes[slot] = held ? 0 : 1 - spread / curvatures[slot];
    }
    return {slopes, curvatures};
  }

  const Problem* problem_;
  Profile trial_;
  Newton newton_;
  double radius_ = kFirstRadius;
  bool may_rescale_ = true;
  /// A zero that was released is not set again on the strength of a step alone.
  Positions released_;
};

}  // namespace factorfit::detail
