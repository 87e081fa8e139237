#pragma once

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>

#include "patterns.hpp"

namespace factorfit::detail {

/// The factors given the observed part of a row, in k x k work for each pattern of gaps.
///
/// Ordinary variables enter through their information h h' / d. That has no limit as d falls to zero, so the
/// few sharp ones, with little or no noise, are conditioned on afterwards through their own covariance.
/// The model is on a scale of about 1. A variable with neither loadings nor noise is left out.
class Posterior {
 public:
  Posterior(const Block& loadings, const Vector& noise)
      : loadings_(loadings), by_column_(loadings), noise_(noise), weights_(Vector::Zero(noise.size())) {
    Positions varying;
    for (Index i = 0; i < noise.size(); ++i)
      if (noise[i] > 0 || !loadings.row(i).isZero(0)) varying.push_back(i);
    std::stable_sort(varying.begin(), varying.end(), [&](Index a, Index b) { return noise[a] < noise[b]; });
    log_noise_.setZero(noise.size());
    for (const Index i : varying) {
      if (noise[i] < kSharp && static_cast<Index>(all_sharp_.size()) < loadings.cols()) {
        all_sharp_.push_back(i);
      } else {
        too_many_zeros_ |= !(noise[i] > 0);
        weights_[i] = 1 / noise[i];
        log_noise_[i] = std::log(noise[i]);
      }
    }
    weighted_ = weights_.asDiagonal() * by_column_;
    all_information_ = weighted_.transpose() * by_column_;
    all_information_.diagonal().array() += 1;
    all_log_noise_ = log_noise_.sum();
  }

  /// Prepares for rows with these gaps. False if the covariance of the rest is singular.
  bool observe(const Patterns::Gaps& gaps) {
    if (too_many_zeros_) return false;
    log_det_ = all_log_noise_;
    for (Index j = 0; j < gaps.size(); ++j) log_det_ -= log_noise_[gaps[j]];
    gather(gaps);
    work_ = all_information_;
    work_.noalias() -= gap_loadings_.transpose() * gap_weighted_;
    if (!invert(work_, ordinary_covariance_)) return false;
    covariance_ = ordinary_covariance_;

    sharp_.clear();
    for (const Index i : all_sharp_)
      if (!std::binary_search(gaps.data(), gaps.data() + gaps.size(), i)) sharp_.push_back(i);
    if (sharp_.empty()) return true;
    sharp_loadings_ = loadings_(sharp_, Eigen::indexing::all);
    const Matrix shared = ordinary_covariance_ * sharp_loadings_.transpose();
    work_.noalias() = sharp_loadings_ * shared;
    work_.diagonal() += noise_(sharp_);
    if (!invert(work_, sharp_precision_)) return false;
    gain_.noalias() = shared * sharp_precision_;
    covariance_.noalias() -= gain_ * shared.transpose();
    return true;
  }

  /// From a centred row with zeros in its gaps: the factors' mean, every variable's fitted value, and
  /// inv(Sigma) times the row, where Sigma covers what is observed.
  void explain(const Vector& row, const Patterns::Gaps& gaps, Vector& factors, Vector& fitted,
               Vector& solved) {
    evidence_.noalias() = weighted_.transpose() * row;
    factors.noalias() = ordinary_covariance_ * evidence_;
    if (!sharp_.empty()) {
      surprise_.resize(sharp_loadings_.rows());
      for (Index s = 0; s < surprise_.size(); ++s)
        surprise_[s] = row[sharp_[s]] - sharp_loadings_.row(s).dot(factors);
      factors.noalias() += gain_ * surprise_;
    }
    fitted.noalias() = by_column_ * factors;
    solved = weights_.cwiseProduct(row - fitted);
    for (Index j = 0; j < gaps.size(); ++j) solved[gaps[j]] = 0;
    for (std::size_t s = 0; s < sharp_.size(); ++s)
      solved[sharp_[s]] = sharp_precision_.col(static_cast<Index>(s)).dot(surprise_);
  }

  /// Adds `share` times the observed sharp variables' rows of inv(Sigma) H, and entries of diag(inv(Sigma)).
  void add_sharp(double share, Block& solved_loadings, Vector& precisions) const {
    for (Index s = 0; s < static_cast<Index>(sharp_.size()); ++s) {
      solved_loadings.row(sharp_[s]) += share * gain_.col(s).transpose();
      precisions[sharp_[s]] += share * sharp_precision_(s, s);
    }
  }

  /// 1 / d for an ordinary variable, and 0 for any other.
  const Vector& weights() const { return weights_; }
  const Block& gap_loadings() const { return gap_loadings_; }
  const Eigen::MatrixXd& covariance() const { return covariance_; }
  double log_det() const { return log_det_; }

 private:
  using Matrix = Eigen::MatrixXd;
  static constexpr double kSharp = 1e-3;

  void gather(const Patterns::Gaps& gaps) {
    gap_loadings_ = loadings_(gaps, Eigen::indexing::all);
    gap_weighted_ = weights_(gaps).asDiagonal() * gap_loadings_;
  }

  /// Also adds the matrix's log-determinant to the pattern's.
  bool invert(const Matrix& matrix, Matrix& inverse) {
    inverse.setIdentity(matrix.rows(), matrix.rows());
    if (matrix.size() == 0) return true;
    if (cholesky_.compute(matrix).info() != Eigen::Success) return false;
    cholesky_.solveInPlace(inverse);
    log_det_ += 2 * cholesky_.matrixLLT().diagonal().array().log().sum();
    return true;
  }

  Block loadings_;
  Matrix by_column_, weighted_, all_information_;
  Vector noise_, weights_, log_noise_;
  Positions all_sharp_;
  double all_log_noise_ = 0;
  bool too_many_zeros_ = false;

  Positions sharp_;
  Block gap_loadings_, gap_weighted_;
  Matrix work_, ordinary_covariance_, covariance_, sharp_loadings_, sharp_precision_, gain_;
  Vector evidence_, surprise_;
  Eigen::LLT<Matrix> cholesky_;
  double log_det_ = 0;
};

}  // namespace factorfit::detail
