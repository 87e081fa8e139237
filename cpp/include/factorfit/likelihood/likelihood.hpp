// How data judge a model AA' + D: minus the mean log-density of a row, less a constant.
#pragma once

#include <functional>

#include "../kernel/tall.hpp"
#include "../optimise/tuning.hpp"
#include "point.hpp"

namespace factorfit::detail {

/// A likelihood at a point. Sums over rows are weighted by their shares.
struct Evaluation {
  /// Not infinity, which -ffast-math takes not to exist.
  static constexpr double kSingular = 1e300;

  bool is_singular() const { return objective == kSingular; }

  /// The sum of (log|Sigma| + x' inv(Sigma) x) / 2 on what each row has. If kSingular, the rest means
  /// nothing.
  double objective = 0;
  /// How far rounding may have moved it.
  double rounding_error = 0;
  Point gradient;
  /// The sum of diag(inv(Sigma)).
  Vector precision;
  /// The sum of the factors' covariance given each row.
  Block factor_covariance;

  /// Complete data: the sum of the products of the expected factors.
  Block factor_moments;
  /// With shrinkage: those two for the penalty's rows.
  Block penalty_covariance, penalty_moments;

  /// With gaps: each row's expected factors, and its regressors.
  BlockOf<float> factors;
  /// With gaps, and on request: the factors' covariance for each pattern, as one row; and the sum of ww'
  /// times some probes, where w = inv(Sigma) x.
  Block pattern_covariances, sketch;
};

class Likelihood {
 public:
  /// Gets the number of a curvature, the share of the rows behind it, and the matrix, which it may change.
  /// The matrix has room for whole vectors. Calls may come from several threads at once.
  using CurvatureVisitor = std::function<void(Index, double, Out)>;

  virtual ~Likelihood() = default;

  /// Nothing is divided by the noise of the `low_noise` variables, which include the zeros.
  virtual void evaluate(const Point& point, const Positions& low_noise, Accuracy accuracy,
                        Evaluation& result) = 0;

  /// Whether it has a far cheaper function of nearly the same curvature.
  virtual bool has_estimate(Index /*k*/) const { return false; }
  /// That function, at a point without low noise. It is singular if it fails.
  virtual void estimate(const Point&, const Evaluation& /*nearby*/, Accuracy, Evaluation& result) {
    result.objective = Evaluation::kSingular;
  }

  /// A variable's loadings and coefficients have about the curvature of its regression on the factors and the
  /// regressors, times its precision. Matrix 0 is that of most variables, and matrix j + 1 that of owners[j].
  virtual void each_curvature(const Evaluation& at, const Positions& owners,
                              const CurvatureVisitor& visit) const = 0;

  /// The variables whose rows are so unlike the others' that they need a curvature of their own. An
  /// evaluation may show more of them.
  virtual Positions curvature_owners(Index /*k*/, const Evaluation* /*at*/ = nullptr) const { return {}; }

  /// Multiply-adds of one evaluation, at the kernels' rate.
  virtual double cost(Index k) const = 0;

  Index size() const { return is_fitted.size(); }
  /// The objective of the model without factors.
  double baseline() const { return mass.sum() / 2 + constant; }

  /// For each variable, 1 or 0, and that times the share of the rows that have it.
  Vector is_fitted, mass;
  /// The columns of a point's coefficients.
  Index regressors = 0;
  /// The part of the objective that no parameter moves.
  double constant = 0;
  /// Whether an evaluation in single precision is any quicker.
  bool has_single_precision = false;
};

/// The variables whose noise is too low to divide by. `precision` is that of a point nearby, or empty.
inline Positions low_noise_variables(const Point& point, const Vector& mass, const Vector& precision) {
  using namespace tuning::likelihood;
  const auto noise = point.noise();
  const bool is_known = precision.size() > 0;
  Positions low;
  Index zeros = 0;
  for (Index i = 0; i < point.size(); ++i) {
    if (mass[i] == 0) continue;
    const bool dominates =
        is_known ? noise[i] * precision[i] < kLowShare * mass[i] : noise[i] < kLowNoiseAtStart;
    if (dominates || noise[i] < kAlwaysLow) low.push_back(i);
    zeros += noise[i] == 0;
  }
  std::sort(low.begin(), low.end(),
            [&](Index a, Index b) { return std::pair(noise[a], a) < std::pair(noise[b], b); });
  const Index most = std::max(zeros, is_known ? kLowPerFactor * point.k() + kSpareLow : point.k());
  low.resize(std::min(low.size(), static_cast<std::size_t>(most)));
  return low;
}

}  // namespace factorfit::detail
