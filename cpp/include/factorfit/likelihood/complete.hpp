// The likelihood of complete data, (log|Sigma| + tr(inv(Sigma) S)) / 2, from one product with S.
//
// inv(Sigma) = W - U inv(M) U', where W is inv(D) without the low-noise variables, M is the matrix of
// bordered.hpp, and U is WA beside the unit columns of the low-noise variables. The gradient in Sigma is
// (inv(Sigma) - inv(Sigma) S inv(Sigma)) / 2: Lawley and Maxwell (1971), Factor Analysis as a Statistical
// Method, chapter 4.
#pragma once

#include "../data/operators/covariance.hpp"
#include "../kernel/padded.hpp"
#include "../optimise/problem.hpp"
#include "bordered.hpp"
#include "likelihood.hpp"

namespace factorfit::detail {

class CompleteLikelihood : public Likelihood {
 public:
  CompleteLikelihood(ThreadPool& pool, const Covariance& covariance)
      : CompleteLikelihood(pool, covariance.diagonal()) {
    covariance_ = &covariance;
  }

  /// That of independent variables: S is the identity where `fitted` is 1.
  CompleteLikelihood(ThreadPool& pool, const Vector& fitted) : pool_(pool) { is_fitted = mass = fitted; }

  void evaluate(const Point& point, const Positions& low_noise, Accuracy, Evaluation& result) override {
    const Index n = point.size(), k = point.k(), size = k + static_cast<Index>(low_noise.size());
    result.objective = Evaluation::kSingular;
    Vector weights = is_fitted.array() / point.noise().array().max(1e-300);
    for (const Index i : low_noise) weights[i] = 0;
    const Out inverse = cleared<double>(inverse_, size, size);
    make_u(point, weights, low_noise);
    cross(pool_, In(point.all).col_range(0, k), nullptr, In(u_).col_range(0, k), inverse.block(0, 0, k, k));
    const std::optional<double> log_det = border_and_invert(point, low_noise, inverse);
    if (!log_det) return;

    // V = U inv(M) begins with inv(Sigma) A. T = V U'SU - WSU is minus inv(Sigma) S U.
    const In of_factors = inverse.col_range(0, k), su = times_covariance(u_);
    Block gram(size, size);
    v_.resize(n, size), t_.resize(n, size);
    times(pool_, u_, inverse, v_);
    cross(pool_, u_, nullptr, su, gram);
    scale_rows(pool_, su, Vector(-weights).data(), t_);
    times(pool_, v_, gram, t_, Update::add);

    result.gradient.resize_like(point);
    result.gradient.coefficients().setZero();
    const Out of_loadings = Out(result.gradient.all).col_range(0, k);
    copy(In(v_).col_range(0, k), of_loadings);
    times(pool_, t_, of_factors, of_loadings, Update::add);

    result.factor_covariance = inverse.block(0, 0, k, k).eigen();
    result.factor_moments = cross_product(of_factors, product(gram, of_factors));
    conclude(*log_det, weights, dots(v_, u_), dots(v_, su), dots(v_, t_), result);
    // Loadings far too large make U'SU huge, and its rounding with it. Such an objective means nothing.
    const double magnified =
        size > 0 ? kEpsilon * gram.diagonal().maxCoeff() * inverse.eigen().diagonal().head(k).sum() : 0;
    if (magnified > tuning::likelihood::kMostRounding) result.objective = Evaluation::kSingular;
  }

  void each_curvature(const Evaluation& at, const Positions&, const CurvatureVisitor& visit) const override {
    Buffer memory;
    const Out matrix = cleared<double>(memory, at.gradient.k(), at.gradient.k());
    matrix.eigen() = at.factor_moments + tuning::likelihood::kUncertaintyShare * at.factor_covariance;
    visit(0, 1, matrix);
  }

  double cost(Index k) const override {
    const double width = static_cast<double>(padded<double>(k));
    return width * ((covariance_ ? covariance_->product_cost() : 0) +
                    static_cast<double>(size()) * (5 * width + 100)) +
           2e4;
  }

 protected:
  /// Makes A'WA into M, and inverts that. Returns log |det M|, or nothing if the model is singular.
  static std::optional<double> border_and_invert(const Point& point, const Positions& low_noise, Out matrix) {
    const Index k = point.k();
    for (Index j = 0; j < k; ++j) matrix.row(j)[j] += 1;
    for (Index s = k; s < matrix.cols; ++s) {
      const Index i = low_noise[s - k];
      for (Index j = 0; j < k; ++j) matrix.row(s)[j] = matrix.row(j)[s] = point.all(i, j);
      matrix.row(s)[s] = -point.noise()[i];
    }
    Vector pivots(matrix.rows);
    return invert_bordered(matrix, k, pivots.data());
  }

  /// The objective and what concerns the noise, from the diagonals of W, VU', VU'S and VT'.
  static void conclude(double log_det, const Vector& weights, const Vector& taken, const Vector& explained,
                       const Vector& rest, Evaluation& result) {
    using namespace tuning::likelihood;
    result.precision = (weights - taken).cwiseMax(kLeastPrecision * weights);
    result.gradient.noise() = (weights - taken - weights.cwiseProduct(weights - explained) - rest) / 2;
    const double objective = (log_det - sum_of_logs(weights) + (weights - explained).sum()) / 2;
    if (is_finite(objective) && is_finite(result.gradient.noise().squaredNorm()))
      result.objective = objective;
    result.rounding_error = kSumRoundings * kEpsilon * (weights + explained.cwiseAbs()).sum();
  }

 private:
  void make_u(const Point& point, const Vector& weights, const Positions& low_noise) {
    const Index k = point.k(), count = static_cast<Index>(low_noise.size());
    u_.resize(point.size(), k + count);
    scale_rows(pool_, In(point.all).col_range(0, k), weights.data(), Out(u_).col_range(0, k));
    u_.rightCols(count).setZero();
    for (Index s = 0; s < count; ++s) u_(low_noise[s], k + s) = 1;
  }

  In times_covariance(const Block& block) {
    if (!covariance_ || block.cols() == 0) return block;
    su_.resize(block.rows(), block.cols());
    covariance_->multiply(pool_, block, su_, Accuracy::exact);
    return su_;
  }

  static Vector dots(In a, In b) {
    Vector result = Vector::Zero(a.rows);
    if (a.cols > 0) kernel::row_dots(a, b, result.data());
    return result;
  }

  ThreadPool& pool_;
  const Covariance* covariance_ = nullptr;
  Block u_, su_, v_, t_;
  Buffer inverse_;
};

}  // namespace factorfit::detail
