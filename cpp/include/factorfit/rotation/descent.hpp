// Minimises a criterion of rotation by Riemannian L-BFGS with Armijo's backtracking (Nocedal and Wright,
// Numerical Optimization, chapter 7; Absil, Mahony and Sepulchre, Optimization Algorithms on Matrix
// Manifolds).
//
// A step of a small rotation takes under a microsecond, so none allocates.
#pragma once

#include "axes.hpp"
#include "criterion.hpp"

namespace factorfit::detail::rotation {

/// Factor axes, and the criterion there.
struct Point {
  explicit Point(Index k) : axes(k, k), turn(k, k), gradient(k, k) {}

  bool is_stationary(double tolerance = tuning::kTolerance) const { return steepness <= tolerance * size; }
  bool has_merged() const { return !(turn.squaredNorm() < tuning::kMergedNorm * tuning::kMergedNorm); }

  /// Any minimum beats a descent that found none.
  bool improves_on(const Point& other) const {
    return !other.is_stationary() || value < other.value - tuning::kTolerance * other.size;
  }

  Block axes, turn, gradient;
  double value = 0;
  /// The norm of the gradient; and that before projection, which is the yardstick for it and for rounding.
  double steepness = 1, size = 0;
};

/// The last few steps and what each did to the gradient, as an inverse Hessian.
class InverseHessian {
 public:
  explicit InverseHessian(Index k) : pairs_(tuning::kMemory, {Block(k, k), Block(k, k), 0, 0}) {}

  bool empty() const { return count_ == 0; }
  void clear() { count_ = 0; }

  /// The two are swapped for spare blocks. A pair without positive curvature clears the memory.
  void add(Block& step, Block& change) {
    const double curvature = step.cwiseProduct(change).sum();
    if (!(curvature > 0)) return clear();
    scale_ = curvature / change.squaredNorm();
    Pair& pair = at(count_++);
    pair.step.swap(step);
    pair.change.swap(change);
    pair.inverse_curvature = 1 / curvature;
  }

  /// The two-loop recursion, in place.
  void apply(Block& direction) {
    const Index oldest = std::max<Index>(0, count_ - tuning::kMemory);
    for (Index i = count_ - 1; i >= oldest; --i) {
      Pair& pair = at(i);
      pair.weight = pair.step.cwiseProduct(direction).sum() * pair.inverse_curvature;
      direction -= pair.weight * pair.change;
    }
    direction *= scale_;
    for (Index i = oldest; i < count_; ++i) {
      const Pair& pair = at(i);
      direction +=
          (pair.weight - pair.change.cwiseProduct(direction).sum() * pair.inverse_curvature) * pair.step;
    }
  }

 private:
  struct Pair {
    Block step, change;
    double inverse_curvature, weight;
  };

  Pair& at(Index i) { return pairs_[i % tuning::kMemory]; }

  std::vector<Pair> pairs_;
  Index count_ = 0;
  double scale_ = 1;
};

class Descent {
 public:
  /// `loadings` are the columns that are turned.
  Descent(ThreadPool& pool, const Problem& problem, const Block& loadings)
      : pool_(pool),
        k_(loadings.cols()),
        criterion_(pool, problem, problem.weighted(loadings)),
        geometry_(k_, problem.is_oblique()),
        memory_(k_),
        point_(k_),
        trial_(k_),
        step_(k_, k_),
        change_(k_, k_),
        least_size_(tuning::kLeastGradient * weighted().eigen().rowwise().squaredNorm().cwiseAbs2().mean()) {}

  In weighted() const { return criterion_.loadings(); }

  /// Where a descent from these axes ends. The point is good until the next run.
  const Point& run(const Block& start, double tolerance) {
    point_.axes = start;
    memory_.clear();
    if (evaluate(point_)) return resume(tolerance);
    point_.turn.setConstant(tuning::kMergedNorm);
    point_.steepness = 1, point_.size = 0;
    return point_;
  }

  /// The last run, taken on to a smaller tolerance.
  const Point& resume(double tolerance) {
    for (int count = 0; count < tuning::kMostSteps; ++count) {
      if (point_.is_stationary(tolerance) || point_.has_merged()) break;
      if (count % tuning::kMemory == 0) pool_.poll();
      if (!take_step()) {
        if (memory_.empty()) break;
        memory_.clear();
      }
    }
    return point_;
  }

 private:
  bool take_step() {
    step_ = -point_.gradient;
    if (memory_.empty())
      step_ *= tuning::kLongestStep / 2 / point_.steepness;
    else
      memory_.apply(step_);
    geometry_.transport(point_.axes, step_);
    if (!search_line()) return false;
    change_ = trial_.gradient - point_.gradient;
    geometry_.transport(trial_.axes, step_);
    geometry_.transport(trial_.axes, change_);
    memory_.add(step_, change_);
    std::swap(point_, trial_);
    return true;
  }

  /// Shortens the step until it leads to a trial point that is low enough.
  bool search_line() {
    const double angle = geometry_.largest_angle(step_);
    if (angle > tuning::kLongestStep) step_ *= tuning::kLongestStep / angle;
    double slope = point_.gradient.cwiseProduct(step_).sum();
    const double ceiling = point_.value + tuning::kValueRounding * (std::abs(point_.value) + point_.size);
    for (int halvings = 0; slope < 0 && halvings < tuning::kMostHalvings; ++halvings) {
      geometry_.move(point_.axes, step_, trial_.axes);
      if (evaluate(trial_) && trial_.value <= ceiling + tuning::kSufficientDecrease * slope) return true;
      step_ /= 2, slope /= 2;
    }
    return false;
  }

  bool evaluate(Point& point) {
    if (!geometry_.retract(point.axes, point.turn)) return false;
    point.value = criterion_.evaluate(point.turn);
    geometry_.pull_back(point.turn, criterion_.gradient(), point.gradient);
    point.size = point.gradient.norm() + least_size_;
    geometry_.project(point.axes, point.gradient);
    point.steepness = point.gradient.norm();
    return true;
  }

  ThreadPool& pool_;
  Index k_;
  Criterion criterion_;
  Geometry geometry_;
  InverseHessian memory_;
  Point point_, trial_;
  Block step_, change_;
  double least_size_;
};

}  // namespace factorfit::detail::rotation
