#pragma once

#include "lbfgs.hpp"
#include "task.hpp"

namespace factorfit::detail {

/// A point with its likelihood, and how far it is from the Karush-Kuhn-Tucker conditions.
///
/// A noise moves in the logarithm of its variable's conditional variance. That is the logarithm of the noise
/// itself at low leverage, and at high leverage it reaches zero in a finite step.
class State {
 public:
  /// `nearby` is the precision at a point close to this one, or empty.
  void evaluate(Task& task, const Vector& nearby, Accuracy wanted) {
    task.count_read(point.k());
    is_estimate = false;
    accuracy = task.likelihood.has_single_precision ? wanted : Accuracy::exact;
    task.likelihood.evaluate(point, low_noise_variables(point, task.likelihood.mass, nearby), accuracy, at);
    if (!is_singular()) measure(task);
  }

  /// Follows an estimate that has been written to `at`.
  void take_estimate(Task& task, Accuracy used) {
    is_estimate = true;
    accuracy = used;
    measure(task);
  }

  bool is_singular() const { return at.is_singular(); }
  bool is_unbounded() const { return !collapsed_.empty(); }

  /// The variables that others determine exactly, and those others, which are left no variance either.
  Positions dependent_variables(const Task& task) const {
    double worst = 0;
    for (const Index i : collapsed_) worst = std::max(worst, conditional[i]);
    Positions dependent;
    for (Index i = 0; i < task.size() && is_unbounded(); ++i)
      if (task.is_fitted(i) && conditional[i] <= tuning::dependence::kSpanOfVariances * worst)
        dependent.push_back(i);
    return dependent;
  }

  /// A direction begins with the noise, and the structure's part follows this many entries on.
  Index noise_entries() const { return round_up(point.size(), kDirectionUnit); }

  Point point;
  Evaluation at;
  Accuracy accuracy = Accuracy::single;
  bool is_estimate = false;
  /// In what the optimiser moves. It is 0 for a noise that its bound holds.
  Direction gradient;
  /// Each variable's variance given the others that its rows have: a harmonic mean over the rows.
  Vector conditional;
  /// The bound on each noise for the next step, and 1 where it is free to move.
  Vector lowest, moves;
  /// The largest derivative that could gain, in units of its standard deviation over rows.
  double residual = 0;

 private:
  /// Finds the gradient and the residual.
  void measure(Task& task) {
    const Index size = round_up(noise_entries() + task.structure.direction_size(point), kDirectionUnit);
    if (gradient.size() != size) gradient.setZero(size);
    const Vector weights =
        task.likelihood.is_fitted.array() / (at.precision.array() * task.likelihood.mass.array()).max(1e-300);
    const double of_loadings =
        task.structure.pull_back(task.pool, point, at.gradient, weights, gradient.data() + noise_entries());
    residual = std::max(std::sqrt(of_loadings), bound_noise(task));
  }

  /// Finds each noise's bound and gradient. Returns their residual.
  double bound_noise(const Task& task) {
    using namespace tuning::lbfgs;
    const auto noise = point.noise();
    const double least = std::clamp(kLeastNoiseShare * noise.sum() / task.likelihood.is_fitted.sum(),
                                    kLeastNoiseFrom, kLeastNoiseTo);
    conditional = task.likelihood.mass.array() / at.precision.array().max(1e-300);
    lowest.setZero(task.size());
    moves.setZero(task.size());
    collapsed_.clear();
    double largest = 0;
    for (Index i = 0; i < task.size(); ++i) {
      if (task.is_free[i] == 0) continue;
      // A zero is safe only while the other variables leave this one some variance.
      const bool has_variance = conditional[i] > kClearOfLeastNoise * least;
      const bool may_vanish = has_variance && noise[i] <= kMostOwnShare * conditional[i];
      lowest[i] = std::max(task.floors[i], may_vanish ? 0 : std::min(noise[i], least));
      const double derivative = at.gradient.noise()[i];
      moves[i] = noise[i] > lowest[i] || derivative < 0;
      if (moves[i] == 0 && task.floors[i] < least && !has_variance) collapsed_.push_back(i);
      gradient[i] = static_cast<float>(moves[i] * derivative * conditional[i]);
      largest = std::max(largest, std::abs(moves[i] * 2 * derivative / at.precision[i]));
    }
    return largest;
  }

  Positions collapsed_;
};

}  // namespace factorfit::detail
