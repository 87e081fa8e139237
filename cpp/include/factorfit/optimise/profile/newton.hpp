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
      const double room =
          FACTORFIT_KERNEL(room_in_box(step.data(), direction_.data(), arrays(), rooms_.data(), step.size()));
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
      if (blocked) preconditioner_[std::min_element(rooms_.begin(), rooms_.end()) - rooms_.begin()] = 0;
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
    for (Vector* const vector : {&slack, &preconditioner_, &diagonal_, &lower_, &upper_, &rooms_, &image_})
      vector->resize(n);
    FACTORFIT_KERNEL(prepare_newton(at.arrays(), floor, radius, follow, arrays()));
    step.setZero(n);
    couplings_.prepare(at);
  }

  NewtonArrays arrays() {
    return {slack.data(), preconditioner_.data(), diagonal_.data(), lower_.data(), upper_.data()};
  }

  Vector preconditioner_, diagonal_, lower_, upper_, rooms_, residual_, direction_, image_;
  Couplings couplings_;
};

}  // namespace factorfit::detail
