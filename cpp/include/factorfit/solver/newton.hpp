#pragma once

#include "profile.hpp"

namespace factorfit::detail {

/// The Newton step of a profile, by preconditioned conjugate gradients. A step x is relative: it
/// takes d to d (1 + x). The Hessian is a diagonal plus a sum over pairs of eigenvectors, never formed.
class Newton {
 public:
  /// One step divides a noise variance by at most this, or multiplies it by as much.
  static constexpr double kReach = 50;

  /// Solves until the preconditioned gradient has fallen by `forcing`, or further near the optimum.
  void solve(Team& team, const Basis& basis, const Profile& at, double floor, double forcing) {
    prepare(basis, at, floor);
    residual_ = -at.gradient;
    if (step.squaredNorm() > 0) {
      hessian_times(team, basis, at, step);
      residual_ -= image_;
    }
    direction_ = residual_.cwiseProduct(preconditioner_);
    double rho = residual_.dot(direction_);
    const double target = rho * std::min(forcing * forcing, basis.is_exact() ? std::sqrt(rho) : 1.0);
    constexpr int kMostIterations = 40;
    for (int iteration = 0; iteration < kMostIterations && rho > target; ++iteration) {
      hessian_times(team, basis, at, direction_);
      const double curvature = direction_.dot(image_);
      if (curvature <= 1e-8 * rho) return follow_negative_curvature(iteration == 0);
      step += rho / curvature * direction_;
      residual_ -= rho / curvature * image_;
      const double next = residual_.cwiseAbs2().dot(preconditioner_);
      direction_ = residual_.cwiseProduct(preconditioner_) + next / rho * direction_;
      rho = next;
    }
  }

  Vector step;
  /// The step of each variable if the others stood still.
  Vector scoring;

 private:
  void prepare(const Basis& basis, const Profile& at, double floor) {
    const Index n = at.noise.size(), m = basis.free().cols, q = at.active, width = at.components().cols;
    preconditioner_ = (1 - at.leverage.array()).max(0.01 * at.own_share.array()).square().inverse();
    scoring = -at.gradient.cwiseProduct(preconditioner_);
    step.setZero(n);
    for (Index i = 0; i < n; ++i) {
      // A variable that is headed past the floor goes as far as it may, and the others adjust to that.
      if (at.noise[i] == 0 || (at.gradient[i] > 0 && at.noise[i] * (1 + scoring[i]) <= floor)) {
        step[i] = at.noise[i] == 0 ? 0 : std::max(floor * at.weights[i], 1 / kReach) - 1;
        preconditioner_[i] = 0;
      }
    }
    // Exact as the leverage nears 1. At low leverage it gives the exact minimiser of log d + e / d instead.
    diagonal_ = 1 - 2 * at.gradient.cwiseProduct(at.leverage).array();
    const Vector& values = at.eigen.values;
    couplings_.setZero(m, width);
    for (Index l = 0; l < m; ++l)
      for (Index j = 0; j < q; ++j)
        couplings_(l, j) = l < q ? -1 / (values[j] * values[l])
                                 : 2 * (1 / values[j] - 1) / std::max(values[j] - values[l], 1e-10);
    mixed_.resize(m, width);
    rotated_.resize(m, width);
    image_.resize(n);
  }

  void hessian_times(Team& team, const Basis& basis, const Profile& at, const Vector& x) {
    const In y = basis.free(), t = at.components();
    image_ = x.cwiseProduct(at.weights);
    cross(team, y, image_.data(), t, mixed_);
    kernel::cross(at.eigen.vectors, mixed_, rotated_);
    rotated_.array() *= couplings_.array();
    kernel::times(at.eigen.vectors, rotated_, mixed_);
    for_panels(team, y.rows, (y.cols + 4) * t.cols, [&](Index begin, Index end, int seat) {
      const Out product = team.scratch<double>(seat, end - begin, t.cols);
      kernel::times(y.row_range(begin, end), mixed_, product);
      kernel::row_dots(product, t.row_range(begin, end), image_.data() + begin);
      for (Index i = begin; i < end; ++i) image_[i] = image_[i] * at.weights[i] + diagonal_[i] * x[i];
    });
  }

  void follow_negative_curvature(bool first) {
    const double length = direction_.cwiseAbs().maxCoeff();
    const double wanted = std::min(0.5, std::max(first ? 4 * length : length, 2 * step.cwiseAbs().maxCoeff()));
    step += std::max(1.0, wanted / length) * direction_;
  }

  Vector preconditioner_, diagonal_, residual_, direction_, image_;
  Block couplings_, mixed_, rotated_;
};

}  // namespace factorfit::detail
