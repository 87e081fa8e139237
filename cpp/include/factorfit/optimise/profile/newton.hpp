// Truncated conjugate gradients (Steihaug, 1983, "The conjugate gradient method and trust regions in large
// scale optimization"), in a box in place of his ball.
#pragma once

#include "hessian.hpp"

namespace factorfit::detail {

/// The Newton step of a profile within a box, by preconditioned conjugate gradients. A step x is relative:
/// it takes d to d (1 + x). The Hessian is a diagonal plus a sum over pairs of eigenvectors, never formed.
class Newton {
 public:
  /// `radius` bounds each x_i (1 - leverage_i), the change against the variance given the others.
  /// Aims to cut the preconditioned gradient by `forcing`, which is at most 0.1. If the basis will `follow`
  /// the noise, the curvature allows for that. Returns whether the step is a minimum inside the box.
  bool solve(ThreadPool& pool, const Basis& basis, const Profile& at, double floor, double radius,
             double forcing, bool follow) {
    prepare(at, floor, radius, follow);
    residual_ = -at.gradient;
    direction_ = residual_.cwiseProduct(preconditioner_);
    double rho = residual_.dot(direction_);
    const double target = rho * (tuning::kClosingCut * forcing) * (tuning::kClosingCut * forcing);
    int blocks = 0;
    for (int iteration = 0; iteration < tuning::kMostConjugateGradients && rho > target; ++iteration) {
      couplings_.multiply(pool, basis, at, direction_, image_);
      image_ += diagonal_.cwiseProduct(direction_);
      const double curvature = direction_.dot(image_);
      const bool convex = curvature > tuning::kLeastCurvature * rho;
      const auto [room, blocking] = room_along_direction();
      if (!convex) {
        // The model has no minimum this way, and is only trusted for a modest stride.
        const double stride = tuning::kStrideWithoutCurvature * std::min(radius, 1.0) /
                              direction_.cwiseProduct(slack).cwiseAbs().maxCoeff();
        step += std::min(room, stride) * direction_;
        return false;
      }
      const double length = std::min(rho / curvature, room);
      step += length * direction_;
      residual_ -= length * image_;
      const bool blocked = length == room;
      if (blocked) preconditioner_[blocking] = 0;
      if (blocked && ++blocks > tuning::kMostBlockedVariables) break;
      const double next = residual_.cwiseAbs2().dot(preconditioner_);
      direction_ = residual_.cwiseProduct(preconditioner_) + (blocked ? 0 : next / rho) * direction_;
      rho = next;
    }
    step = (step + residual_.cwiseProduct(preconditioner_)).cwiseMax(lower_).cwiseMin(upper_);
    return blocks == 0;
  }

  Vector step;
  /// 1 - leverage, kept away from 0: the root of the Hessian's diagonal at an optimum.
  Vector slack;

 private:
  void prepare(const Profile& at, double floor, double radius, bool follow) {
    const Index n = at.noise.size();
    for (Vector* const vector : {&slack, &preconditioner_, &diagonal_, &lower_, &upper_, &image_})
      vector->resize(n);
    for (Index i = 0; i < n; ++i) {
      slack[i] = std::max(1 - at.leverage[i], tuning::kLeastSlack * at.own_share[i]);
      const double inverse = 1 / slack[i];
      const bool held = at.noise[i] == 0 || (at.noise[i] <= floor && at.gradient[i] > 0);
      preconditioner_[i] = held ? 0 : inverse * inverse;
      upper_[i] = radius * inverse;
      lower_[i] = std::max(-upper_[i], std::max(floor * at.weights[i], tuning::kLeastNewtonRatio) - 1);
      // Exact as the leverage nears 1. At low leverage it gives the exact minimiser of log d + e / d instead.
      diagonal_[i] = 1 - 2 * at.gradient[i] * at.leverage[i];
      if (follow) diagonal_[i] -= 2.0 * at.leverage[i] * std::clamp(at.outside[i], 0.0, slack[i]);
    }
    step.setZero(n);
    couplings_.prepare(at);
  }

  /// How far the step can go before a variable leaves the box, and which one that is.
  std::pair<double, Index> room_along_direction() const {
    double room = 1e30;
    Index blocking = 0;
    for (Index i = 0; i < step.size(); ++i) {
      const double end = step[i] + room * direction_[i];
      if (direction_[i] == 0 || (end >= lower_[i] && end <= upper_[i])) continue;
      room = std::max(0.0, ((direction_[i] > 0 ? upper_[i] : lower_[i]) - step[i]) / direction_[i]);
      blocking = i;
    }
    return {room, blocking};
  }

  Vector preconditioner_, diagonal_, lower_, upper_, residual_, direction_, image_;
  Couplings couplings_;
};

}  // namespace factorfit::detail
