// A trust-region Newton method on the noise, with an active set for the variances that are exactly zero
// (Nocedal and Wright, "Numerical Optimization", 2006, chapters 4 and 16). A zero reduces the problem as in
// Joreskog (1967) and in Finesso and Spreij's section on singular D.
#pragma once

#include <utility>

#include "newton.hpp"

namespace factorfit::detail {

/// Lowers the profile over the noise, zeros included, within a fixed basis. It never touches S.
class NoiseDescent {
 public:
  NoiseDescent(const Problem& problem, Basis start) : basis(std::move(start)), problem_(&problem) {}

  void pose(const Problem& problem) {
    problem_ = &problem;
    radius_ = tuning::kFirstRadius;
  }

  void start(ThreadPool& pool, const Vector& noise) {
    at.noise = noise.cwiseMax(problem_->floor).cwiseProduct(problem_->covariance.diagonal());
    for (const Index zero : basis.zeros()) at.noise[zero] = 0;
    released_.clear();
    refresh(pool);
  }

  /// To be called when the basis has changed. It takes any step that was left waiting.
  void refresh(ThreadPool& pool) {
    if (std::exchange(is_waiting_, false)) std::swap(at.noise, trial_.noise);
    at.evaluate(pool, basis, *problem_);
    may_use_fixed_point_ = true;
  }

  /// Frees the memory that only a step needs.
  void rest() {
    trial_ = {};
    newton_ = {};
  }

  double residual() const { return at.residual; }

  bool is_waiting() const { return is_waiting_; }
  /// The noise that `refresh` will find.
  const Vector& next_noise() const { return is_waiting_ ? trial_.noise : at.noise; }

  /// One step, which may set a zero. Returns false if nothing lowers the objective. If the basis is about
  /// to change, a tame step `may_wait` for that unchecked, which saves its eigenproblem.
  bool improve(ThreadPool& pool, double forcing, bool may_wait = false) {
    if (try_floor_zero(pool) || try_fixed_point(pool, may_wait)) return true;
    for (int attempt = 0; attempt < tuning::kMostNewtonAttempts; ++attempt) {
      const bool follow =
          may_wait && attempt == 0 && at.gradient.cwiseAbs().maxCoeff() < tuning::kTameGradient;
      const bool inside = newton_.solve(pool, basis, at, problem_->floor, radius_, forcing, follow);
      if (follow && inside && newton_.step.cwiseAbs().maxCoeff() < tuning::kTameStep &&
          zero_candidates().empty())
        return wait_with(newton_.step);
      const double length = newton_.step.cwiseProduct(newton_.slack).cwiseAbs().maxCoeff();
      if (length == 0) break;
      if (try_zero(pool)) return true;
      if (try_step(pool, newton_.step, 1)) {
        radius_ = std::min(tuning::kLargestRadius, std::max(radius_, tuning::kRadiusGrowth * length));
        return true;
      }
      radius_ = std::max(tuning::kBacktrack * length, tuning::kSmallestRadius);
      if (try_step(pool, newton_.step, tuning::kBacktrack)) return true;
      radius_ = tuning::kRadiusCollapse * length;
    }
    radius_ = tuning::kFirstRadius;
    // Rounding hides the last steps of a released variable on its way back.
    for (const Index i : released_)
      if (at.leverage[i] > tuning::kLeverageOfZero && at.gradient[i] > 0 && can_pin(i) &&
          try_pins(pool, {i}, Vector::Zero(at.noise.size())))
        return true;
    // The direction of the paper's own step, which always descends.
    return try_step(pool, -at.gradient, 1);
  }

  /// Releases the zero whose derivative is most negative, if there is one.
  bool release_zero(ThreadPool& pool) {
    if (basis.pins() == static_cast<Index>(problem_->forced_zeros.size())) return false;
    if (static_cast<Index>(released_.size()) > 2 * problem_->k + tuning::kSpareReleases) return false;
    const auto [gradients, curvatures] = zero_gradients(pool);
    Index slot;
    if (gradients.minCoeff(&slot) >= -tuning::kZeroGradient) return false;
    const Index variable = basis.zeros()[slot];
    basis.release(pool, slot);
    released_.push_back(variable);
    trial_.noise = at.noise;
    double noise = std::min(-gradients[slot] / curvatures[slot], basis.variances()[variable] / 2);
    for (int attempt = 0; attempt < tuning::kMostReleaseAttempts;
         ++attempt, noise /= tuning::kReleaseBacktrack) {
      trial_.noise[variable] = std::max(noise, problem_->floor);
      evaluate_trial(pool);
      if (trial_.objective < at.objective) break;
    }
    std::swap(at, trial_);
    return true;
  }

  Basis basis;
  Profile at;

 private:
  /// While most variances are so far off that a quadratic model would mislead, sets each to what the
  /// factors leave of it, allowing for the leverage. Once that gains little, it is not tried again.
  bool try_fixed_point(ThreadPool& pool, bool may_wait) {
    if (!may_use_fixed_point_) return false;
    Vector step(at.noise.size());
    const auto [squares, curvature] =
        FACTORFIT_KERNEL(fixed_point_step(at.arrays(), problem_->floor, step.data()));
    if (squares > tuning::kFarFromQuadratic * curvature && may_wait &&
        at.largest_leverage < tuning::kHighLeverage)
      return wait_with(step);
    const double before = at.objective;
    const bool moved = squares > tuning::kFarFromQuadratic * curvature && try_step(pool, step, 1);
    may_use_fixed_point_ =
        moved && before - at.objective > tuning::kLeastFixedPointGain * std::min(squares, curvature);
    return moved;
  }

  void move(const Vector& step, double length) {
    trial_.noise.resize(step.size());
    FACTORFIT_KERNEL(
        move_noise(at.noise.data(), step.data(), length, problem_->floor, trial_.noise.data(), step.size()));
  }

  bool wait_with(const Vector& step) {
    move(step, 1);
    return is_waiting_ = true;
  }

  void evaluate_trial(ThreadPool& pool) { trial_.evaluate(pool, basis, *problem_); }

  bool try_step(ThreadPool& pool, const Vector& step, double length) {
    move(step, length);
    evaluate_trial(pool);
    const bool better = is_trial_better();
    if (better) std::swap(at, trial_);
    return better;
  }

  /// Where rounding hides the gain, the gradient still shows progress.
  bool is_trial_better() const {
    const double gain = at.objective - trial_.objective, rounding = std::max(at.rounding, trial_.rounding);
    return gain > rounding || (gain > -rounding && trial_.residual < tuning::kResidualProgress * residual());
  }

  /// The variables that the step takes to zero, by falling leverage.
  Positions zero_candidates() const {
    Positions found;
    if (!problem_->allows_zeros() || at.largest_leverage < tuning::kLeverageOfZero) return found;
    for (Index i = 0; i < at.noise.size(); ++i) {
      if (at.leverage[i] < tuning::kLeverageOfZero || at.gradient[i] <= 0) continue;
      const bool headed = newton_.step[i] <= tuning::kLeastNewtonRatio - 1 + 1e-9 && !was_released(i);
      if ((headed || at.own_share[i] < tuning::kShareAtZero) && can_pin(i)) found.push_back(i);
    }
    std::stable_sort(found.begin(), found.end(),
                     [&](Index a, Index b) { return at.leverage[a] > at.leverage[b]; });
    return found;
  }

  bool try_zero(ThreadPool& pool) {
    const Positions found = zero_candidates();
    if (found.empty()) return false;
    // Small problems have cheap steps, and one zero at a time leads them to better optima.
    if (found.size() > 1 && !basis.is_exact() && try_pins(pool, found, newton_.step)) return true;
    return try_pins(pool, {found[0]}, newton_.step) ||
           (at.own_share[found[0]] < tuning::kShareNearZero &&
            try_pins(pool, {found[0]}, Vector::Zero(at.noise.size())));
  }

  bool try_floor_zero(ThreadPool& pool) {
    const Index variable = at.active > 0 ? at.deepest_on_floor(*problem_) : -1;
    return variable >= 0 && can_pin(variable) && !was_released(variable) &&
           try_pins(pool, {variable}, Vector::Zero(at.noise.size()));
  }

  /// Sets zeros while the other variables take `step`, unless that raises the objective.
  bool try_pins(ThreadPool& pool, const Positions& variables, const Vector& step) {
    const Index before = basis.pins();
    move(step, 1);
    for (const Index variable : variables) {
      if (basis.pins() == problem_->k || !can_pin(variable)) continue;
      basis.pin(pool, variable);
      trial_.noise[variable] = 0;
    }
    evaluate_trial(pool);
    const bool better = trial_.objective < at.objective + at.rounding;
    if (better) std::swap(at, trial_);
    while (!better && basis.pins() > before) basis.undo_pin(pool);
    return better;
  }

  bool can_pin(Index variable) const { return basis.can_pin(variable, at.noise.mean()); }

  bool was_released(Index variable) const {
    return std::find(released_.begin(), released_.end(), variable) != released_.end();
  }

  /// With a the regression of the others on a zero and u = Sigma^-1 a, twice the derivative at the zero
  /// is u'a - u'Su. Returns it over u'a, and u'a. The basis gives a lower bound on u'Su, exact for a root.
  std::pair<Vector, Vector> zero_gradients(ThreadPool& pool) const {
    const Index count = basis.pins(), m = basis.free().cols();
    const ColumnStore regressions(basis.rows(), count, basis.accuracy());
    times(pool, basis.pinned(), basis.inverse_corner(), regressions);
    const Block rotated =
        cross_product(at.eigen.vectors, cross(pool, basis.free(), at.weights.data(), regressions));
    const Block own = cross(pool, regressions, at.weights.data(), regressions, Shape::lower);
    Vector gradients(count), curvatures = own.diagonal();
    for (Index slot = 0; slot < count; ++slot) {
      double variance = 0;
      for (Index j = 0; j < m; ++j) {
        const double square = rotated(j, slot) * rotated(j, slot),
                     inverse = j < at.active ? 1 / at.eigen.values[j] : 1;
        curvatures[slot] -= square * inverse * (1 - inverse);
        variance += square * inverse * inverse;
      }
      const bool held = problem_->is_forced(basis.zeros()[slot]) || curvatures[slot] < kEpsilon;
      gradients[slot] = held ? 0 : 1 - variance / curvatures[slot];
    }
    return {gradients, curvatures};
  }

  const Problem* problem_;
  Profile trial_;
  Newton newton_;
  double radius_ = tuning::kFirstRadius;
  bool may_use_fixed_point_ = true, is_waiting_ = false;
  /// A zero that was released is not set again on the strength of a step alone.
  Positions released_;
};

}  // namespace factorfit::detail
