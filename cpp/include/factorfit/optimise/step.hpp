// The steps of Finesso and Spreij on a model LPL' + D, with one product with S and only k x k inversions.
// P is the identity, so that L is the paper's H, except in Algorithm 2.
#pragma once

#include <utility>

#include "../kernel/threaded.hpp"
#include "../options.hpp"
#include "problem.hpp"

namespace factorfit::detail {

template <class Operator>
class Step {
 public:
  /// The first partial minimization. Returns the objective of the present model.
  double evaluate() {
    const Block& L = loadings;
    invert_noise(noise, weights_);
    const auto D_inverse = weights_.asDiagonal();

    threaded(M) = P_inverse + L.transpose() * D_inverse * L;
    if (!invert_positive(M_inverse = M, M_pivots)) throw_singular_start();
    threaded(B) = D_inverse * L * M_inverse;  // (LPL' + D)^-1 LP
    threaded(G) = S * B;
    threaded(R) = M_inverse + B.transpose() * G;
    return objective();
  }

  /// The second partial minimization, in which alone the methods differ.
  void advance(Method method) {
    Block& L = loadings;
    if (method == Method::aml) {
      // Algorithm 1: H = G R^-1/2, with the symmetric root.
      threaded(L) = G * inverse_root(R);
      threaded(dots_) = (L * L.transpose()).diagonal();
    } else {
      // EM and Algorithm 2: L = G R^-1, so that LRL' = LG'.
      if (!invert_positive(R_inverse = R, R_pivots)) throw_indefinite();
      threaded(L) = G * R_inverse;
      threaded(dots_) = (L * G.transpose()).diagonal();
      // Algorithm 2 keeps R as its P. EM puts P back to the identity, which is what it loses.
      if (method == Method::lpd) factor_cov = R, P_inverse = R_inverse, log_det_P = sum_of_logs(R_pivots);
    }
    noise = S->variances() - dots_;
    keep_noise_feasible();
  }

  Step(ThreadPool& pool, const Operator& covariance, double floor, Block start_loadings, Vector start_noise)
      : loadings(std::move(start_loadings)),
        noise(std::move(start_noise)),
        factor_cov(Block::Identity(factors(), factors())),
        threaded(pool),
        S{covariance},
        P_inverse(factor_cov),
        M(factors(), factors()),
        R(factors(), factors()),
        B(loadings.rows(), factors()),
        G(loadings.rows(), factors()),
        floor_(floor),
        dots_(loadings.rows()) {}

  Index factors() const { return loadings.cols(); }

  void set_factor_cov(const Block& P) {
    factor_cov = P;
    Vector pivots;
    if (!invert_positive(P_inverse = P, pivots)) throw_indefinite();
    log_det_P = sum_of_logs(pivots);
  }

  /// The largest entry of D^-1/2 (S Sigma^-1 H - H), or the first one past `enough`.
  double loading_residual(double enough = HUGE_VAL) const {
    Block scaled;
    if (!factor_cov.isIdentity(0)) {
      // G is S Sigma^-1 L P, and H is L times a root of P.
      scaled = product(G, P_inverse);
      scaled -= loadings;
      scaled = product(scaled, factor_root());
    }
    double largest = 0;
    for (Index i = 0; i < loadings.rows() && largest <= enough * enough; ++i) {
      for (Index j = 0; j < factors(); ++j) {
        const double gap = scaled.size() ? scaled(i, j) : G(i, j) - loadings(i, j);
        largest = std::max(largest, gap * gap * weights_[i]);
      }
    }
    return std::sqrt(largest);
  }

  /// The largest |1 - (Sigma^-1 S Sigma^-1)_ii / (Sigma^-1)_ii| of a variable that may move that way.
  /// Unlike the derivative in log d, it does not vanish as d crawls toward zero.
  double noise_residual() const {
    const Vector errors = unexplained(), leverages = quadratic_forms(M_inverse);
    double largest = 0;
    for (Index i = 0; i < loadings.rows(); ++i) {
      const double own = std::max(1 - leverages[i] * weights_[i], kEpsilon);
      const double slope = 1 - errors[i] * weights_[i] / own, rounding = 16 * kEpsilon * weights_[i] / own;
      const bool held = noise[i] == 0 || (noise[i] <= floor_ && slope > 0);
      if (!held) largest = std::max(largest, std::abs(slope) - std::min(rounding, 1e-4));
    }
    return largest;
  }

  /// The symmetric Q with P = Q'Q, so that H = LQ.
  Block factor_root() const {
    SymmetricEigen eigen;
    eigen.compute(factor_cov);
    return spectral_power(eigen, 0.5);
  }

  /// Sigma^-1 block, for the model last evaluated.
  Block solve(In block) const {
    Block coordinates(factors(), block.cols), result = block.eigen();
    cross(threaded.pool, B, nullptr, block, coordinates);
    times(threaded.pool, loadings, coordinates, result, Update::subtract);
    scale_rows(threaded.pool, result, weights_.data(), result);
    return result;
  }

  Block loadings;
  Vector noise;
  Block factor_cov;

 private:
  /// (log|Sigma| + tr(Sigma^-1 S)) / 2, from the same G.
  double objective() {
    threaded(dots_) = (loadings * G.transpose()).diagonal();
    // The short form passes an error in B on, divided by d. The long one squares it first.
    constexpr double kTinyNoise = 1e-5;
    const double trace = weights_.maxCoeff() < 1 / kTinyNoise
                             ? (S->variances() - dots_).dot(weights_)
                             : unexplained().dot(weights_) + (R - M_inverse).cwiseProduct(P_inverse).sum();
    return S->pinned_objective() + (sum_of_logs(noise) + sum_of_logs(M_pivots) + log_det_P + trace) / 2;
  }

  /// The variance of each variable less its estimate from the scores: the diagonal of (I - LB') S (I - BL').
  Vector unexplained() const { return S->variances() - 2 * dots_ + quadratic_forms(R - M_inverse); }

  Vector quadratic_forms(const Block& small) const {
    Vector forms(loadings.rows());
    threaded(forms) = (loadings * small * loadings.transpose()).diagonal();
    return forms;
  }

  void keep_noise_feasible() {
    const double beyond_rounding = S->whole().is_stored() ? 10 * kLowestNoise : 1e-4;
    if (noise.minCoeff() < -beyond_rounding && !S->whole().is_gram()) throw_indefinite();
    noise = noise.cwiseMax(floor_).cwiseProduct(S->free());
  }

  const Block& inverse_root(const Block& matrix) {
    if (!root_.compute(matrix)) throw_indefinite();
    return root_.result;
  }

  [[noreturn]] static void throw_singular_start() {
    throw InputError(Fault::argument, "the start is too close to singular; give it more noise");
  }

  // The formulas' own names. B and G are n x k, and the others k x k.
  const Threaded threaded;
  const Implicit<Operator> S;
  Block P_inverse, M, M_inverse, R, R_inverse, B, G;
  Vector M_pivots, R_pivots;
  double log_det_P = 0;

  double floor_;
  Vector weights_, dots_;
  InverseRoot root_;
};

}  // namespace factorfit::detail
