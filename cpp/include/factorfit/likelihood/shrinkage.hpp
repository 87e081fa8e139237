// Shrinkage as a penalty on any likelihood: the share rho goes to complete rows of independent variables.
// For complete data that is the same as fitting (1 - rho) S + rho diag(S), the target D of Schafer and
// Strimmer (2005), Statistical Applications in Genetics and Molecular Biology 4(1), 32.
#pragma once

#include "complete.hpp"

namespace factorfit::detail {

class ShrunkLikelihood final : public Likelihood {
 public:
  /// `data` must outlive this.
  ShrunkLikelihood(ThreadPool& pool, Likelihood& data, double shrinkage)
      : Likelihood(data), data_(data), penalty_(pool, data.is_fitted), shrinkage_(shrinkage) {
    mass = (1 - shrinkage) * data.mass + shrinkage * is_fitted;
    constant *= 1 - shrinkage;
  }

  void evaluate(const Point& point, const Positions& low_noise, Accuracy accuracy,
                Evaluation& result) override {
    data_.evaluate(point, low_noise, accuracy, result);
    if (result.is_singular()) return;
    penalty_.evaluate(point, low_noise, accuracy, of_penalty_);
    if (of_penalty_.is_singular()) {
      result.objective = Evaluation::kSingular;
      return;
    }
    result.objective += shrinkage_ * (of_penalty_.objective - result.objective);
    result.gradient.all += shrinkage_ * (of_penalty_.gradient.all - result.gradient.all);
    result.precision += shrinkage_ * (of_penalty_.precision - result.precision);
    result.sketch *= 1 - shrinkage_;
    result.penalty_covariance = of_penalty_.factor_covariance;
    result.penalty_moments = of_penalty_.factor_moments;
  }

  void each_curvature(const Evaluation& at, const Positions& owners,
                      const CurvatureVisitor& visit) const override {
    const Block own = at.penalty_moments + tuning::likelihood::kUncertaintyShare * at.penalty_covariance;
    data_.each_curvature(at, owners, [&](Index number, double share, Out matrix) {
      const double of_data = (1 - shrinkage_) * share, total = of_data + shrinkage_;
      matrix.eigen() *= of_data / total;
      matrix.block(0, 0, own.rows(), own.cols()).eigen() += shrinkage_ / total * own;
      visit(number, total, matrix);
    });
  }

  Positions curvature_owners(Index k, const Evaluation* at) const override {
    return data_.curvature_owners(k, at);
  }
  double cost(Index k) const override { return data_.cost(k); }

 private:
  Likelihood& data_;
  CompleteLikelihood penalty_;
  Evaluation of_penalty_;
  double shrinkage_;
};

/// The penalty of a standardised model. A variable with neither loadings nor noise is left out.
inline double shrinkage_penalty(ThreadPool& pool, In loadings, const Vector& noise) {
  Point point(loadings.rows, loadings.cols, 0);
  point.loadings() = loadings.eigen();
  point.noise() = noise;
  const Vector is_fitted = (point.all.rowwise().squaredNorm().array() > 0).cast<double>();
  Evaluation result;
  CompleteLikelihood(pool, is_fitted)
      .evaluate(point, low_noise_variables(point, is_fitted, {}), Accuracy::exact, result);
  return result.objective;
}

}  // namespace factorfit::detail
