// The first-order (Karush-Kuhn-Tucker) conditions of a finished descent, by a step of Finesso and Spreij.
#pragma once

#include "../estimate.hpp"
#include "../step.hpp"
#include "noise_descent.hpp"

namespace factorfit::detail {

/// A descent's model, judged by fresh products with S that owe nothing to its basis.
class Certificate {
 public:
  Certificate(ThreadPool& pool, const Problem& problem, const Profile& at, const Positions& zeros,
              bool check_zeros)
      : problem_(problem),
        schur_(pool, problem.covariance, zeros),
        step_(pool, schur_, problem.floor, at.loadings(pool, filled_factors(at)), at.noise) {
    objective = step_.evaluate();
    products = (step_.factors() > 0) + (!zeros.empty() && !problem.covariance.is_stored());
    residual = std::max(step_.loading_residual(), at.residual);
    if (check_zeros && zeros.size() > problem.forced_zeros.size()) find_wrong_zeros(pool);
  }

  /// Ends with a step of Algorithm 1, after which the model's diagonal is that of S. Near an optimum
  /// the step gains about the square of the residual, so its objective needs no further product.
  Estimate conclude() {
    const Vector before = step_.noise;
    step_.advance(Method::aml);
    // The residual of the noise comes from the basis, whose errors can outweigh a tiny variance.
    const bool moved =
        ((step_.noise - before).array().abs() > tuning::kNegligibleMove * before.array()).any();
    if (residual > tuning::kNegligibleResidual || moved) {
      objective = step_.evaluate();
      products += step_.factors() > 0;
    }
    Estimate estimate;
    estimate.loadings = join_loadings(schur_.pinned(), std::move(step_.loadings), problem_.k);
    estimate.noise = step_.noise;
    estimate.zeros = schur_.zeros();
    estimate.objective = objective;
    estimate.residual = residual;
    return estimate;
  }

  double objective, residual;
  Index products;
  /// A direction for each zero whose derivative is negative.
  Block escapes;

 private:
  static Index filled_factors(const Profile& at) {
    return (at.eigen.values.head(at.active).array() > 1 + tuning::kEmptyFactor).count();
  }

  void find_wrong_zeros(ThreadPool& pool) {
    const Block regressions = schur_.regressions(), directions = step_.solve(regressions);
    Block images(directions.rows(), directions.cols());
    schur_.multiply(pool, directions, images);
    ++products;
    Positions wrong;
    for (Index slot = 0; slot < directions.cols(); ++slot) {
      const double curvature = directions.col(slot).dot(regressions.col(slot));
      if (problem_.is_forced(schur_.zeros()[slot]) || curvature < kEpsilon) continue;
      if (1 - directions.col(slot).dot(images.col(slot)) / curvature < -2 * tuning::kZeroGradient)
        wrong.push_back(slot);
    }
    escapes = columns_at(directions, wrong);
  }

  const Problem& problem_;
  SchurComplement schur_;
  Step<SchurComplement> step_;
};

}  // namespace factorfit::detail
