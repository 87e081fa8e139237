#pragma once

#include <utility>

#include "../options.hpp"
#include "problem.hpp"

namespace factorfit::detail {

/// The paper's steps on a model LPL' + D, with one product with S and only k x k inversions:
///
///     M = P^-1 + L'D^-1 L      B = D^-1 L M^-1      G = S B      R = M^-1 + B'G
///
/// That much is the first partial minimization, and `evaluate` does it. The methods differ only in the
/// second, which `advance` does. P is the identity except in Algorithm 2.
template <class Operator>
class Step {
 public:
  Step(Team& team, const Operator& covariance, double floor, Block start_loadings, Vector start_noise)
      : loadings(std::move(start_loadings)),
        noise(std::move(start_noise)),
        factor_cov(Block::Identity(factors(), factors())),
        team_(team),
        covariance_(covariance),
        floor_(floor),
        prior_(factor_cov),
        posterior_(factors(), factors()),
        moment_(factors(), factors()),
        b_(loadings.rows(), factors()),
        g_(loadings.rows(), factors()),
        dots_(loadings.rows()) {}

  Index factors() const { return loadings.cols(); }

  void set_factor_cov(const Block& matrix) {
    prior_ = factor_cov = matrix;
    if (!invert_positive(prior_, pivots_)) throw_indefinite();
    log_det_factor_cov_ = sum_of_logs(pivots_);
  }

  /// Returns the objective of the present model.
  double evaluate() {
    invert_noise(noise, weights_);
    const Index n = loadings.rows(), k = factors();
    const Out weighted = g_;  // G is not needed yet.
    sum_panels(team_, n, k * (k + 4), posterior_, [&](Index begin, Index end, int, Out sum) {
      kernel::scale_rows(In(loadings).row_range(begin, end), weights_.data() + begin,
                         weighted.row_range(begin, end));
      kernel::cross(In(loadings).row_range(begin, end), weighted.row_range(begin, end), sum, Update::add);
    });
    posterior_ += prior_;
    if (!invert_positive(posterior_, pivots_))
      throw InputError(Fault::argument, "the start is too close to singular; give it more noise");
    times(team_, weighted, posterior_, b_);
    if (k > 0) covariance_.multiply(team_, b_, g_);
    sum_panels(team_, n, k * (k + 4), moment_, [&](Index begin, Index end, int, Out sum) {
      kernel::cross(In(b_).row_range(begin, end), In(g_).row_range(begin, end), sum, Update::add);
      kernel::row_dots(In(loadings).row_range(begin, end), In(g_).row_range(begin, end),
                       dots_.data() + begin);
    });
    moment_ += posterior_;
    // The short form passes an error in B on, divided by d. The long one squares it first.
    constexpr double kTinyNoise = 1e-5;
    const double trace =
        weights_.maxCoeff() < 1 / kTinyNoise
            ? (covariance_.variances() - dots_).dot(weights_)
            : unexplained().dot(weights_) + (moment_ - posterior_).cwiseProduct(prior_).sum();
    return covariance_.pinned_objective() +
           (sum_of_logs(noise) + sum_of_logs(pivots_) + log_det_factor_cov_ + trace) / 2;
  }

  void advance(Method method) {
    if (method == Method::aml) {
      if (!root_.compute(moment_)) throw_indefinite();
      times(team_, g_, root_.result, loadings);
    } else {
      // Algorithm 2 keeps R as its P. EM puts P back to the identity, which is what it loses.
      if (method == Method::lpd) set_factor_cov(moment_);
      if (!invert_positive(moment_, pivots_)) throw_indefinite();
      times(team_, g_, moment_, loadings);
    }
    const In other = method == Method::aml ? loadings : g_;
    for_panels(team_, loadings.rows(), 4 * factors(), [&](Index begin, Index end, int) {
      kernel::row_dots(In(loadings).row_range(begin, end), other.row_range(begin, end), dots_.data() + begin);
    });
    noise = covariance_.variances() - dots_;
    const double beyond_rounding = covariance_.whole().is_stored() ? 10 * kLowestNoise : 1e-4;
    if (noise.minCoeff() < -beyond_rounding && !covariance_.whole().is_gram()) throw_indefinite();
    noise = noise.cwiseMax(floor_).cwiseProduct(covariance_.free());
  }

  /// The largest entry of D^-1/2 (S Sigma^-1 H - H), or the first one past `enough`.
  double loading_residual(double enough = HUGE_VAL) const {
    Block scaled;
    if (!factor_cov.isIdentity(0)) {
      // G is S Sigma^-1 L P, and H is L times a root of P.
      scaled = product(g_, prior_);
      scaled -= loadings;
      scaled = product(scaled, factor_root());
    }
    double largest = 0;
    for (Index i = 0; i < loadings.rows() && largest <= enough * enough; ++i) {
      for (Index j = 0; j < factors(); ++j) {
        const double gap = scaled.size() ? scaled(i, j) : g_(i, j) - loadings(i, j);
        largest = std::max(largest, gap * gap * weights_[i]);
      }
    }
    return std::sqrt(largest);
  }

  /// The largest |1 - (Sigma^-1 S Sigma^-1)_ii / (Sigma^-1)_ii| of a variable that may move that way.
  /// Unlike the derivative in log d, it does not vanish as d crawls toward zero.
  double noise_residual() const {
    const Vector errors = unexplained(), leverages = quadratic_forms(posterior_);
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
    cross(team_, b_, nullptr, block, coordinates);
    times(team_, loadings, coordinates, result, Update::subtract);
    scale_rows(team_, result, weights_.data(), result);
    return result;
  }

  Block loadings;
  Vector noise;
  Block factor_cov;

 private:
  /// The diagonal of L small L'.
  Vector quadratic_forms(In small) const {
    Vector forms(loadings.rows());
    for_panels(team_, loadings.rows(), factors() * (factors() + 4), [&](Index begin, Index end, int seat) {
      const In rows = In(loadings).row_range(begin, end);
      const Out through = team_.scratch<double>(seat, end - begin, factors());
      kernel::times(rows, small, through);
      kernel::row_dots(rows, through, forms.data() + begin);
    });
    return forms;
  }

  /// The variance of each variable less its estimate from the factor scores: the diagonal of (I - LB') S (I -
  /// BL').
  Vector unexplained() const {
    return covariance_.variances() - 2 * dots_ + quadratic_forms(Block(moment_ - posterior_));
  }

  Team& team_;
  const Operator& covariance_;
  double floor_, log_det_factor_cov_ = 0;
  Block prior_, posterior_, moment_;  // P^-1, M^-1 and R
  Block b_, g_;
  Vector weights_, dots_, pivots_;
  InverseRoot root_;
};

}  // namespace factorfit::detail
