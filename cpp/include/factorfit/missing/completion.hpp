#pragma once

#include <limits>
#include <memory>

#include "../kernel/team.hpp"
#include "patterns.hpp"
#include "posterior.hpp"

namespace factorfit::detail {

/// The E-step of full-information maximum likelihood: what a model expects of the gaps in a table.
///
/// The expected sum of squares is that of the filled rows plus the gaps' own conditional covariance,
/// which this class holds as one k x k matrix a pattern. Each row counts by its share, and shares sum to 1.
class Completion {
 public:
  /// Writes the expected values into the gaps of `data`, without reading what was there.
  Completion(std::shared_ptr<const Patterns> patterns, Out data, const Vector& shares, const Vector& mean,
             const Block& loadings, const Vector& noise, Team& team)
      : patterns_(std::move(patterns)), loadings_(loadings) {
    const Index n = patterns_->columns(), k = loadings.cols();
    require(data.rows == patterns_->rows() && shares.size() == data.rows && data.cols == n &&
                mean.size() == n && loadings.rows() == n && noise.size() == n,
            "the data, the patterns and the model differ in size");
    Posterior posterior(loadings, noise);
    Sums sums(n, k);
    covariances_.resize(patterns_->count() * k, k);
    for (Index p = 0; p < patterns_->count(); ++p) {
      if (!posterior.observe(patterns_->gaps(p))) {
        objective = std::numeric_limits<double>::infinity();
        covariances_.setZero();
        break;
      }
      double share = 0;
      for (Index i = patterns_->first_row(p); i < patterns_->first_row(p + 1); ++i) {
        add_row(data.row(i), shares[i], patterns_->gaps(p), mean, noise, posterior, sums);
        share += shares[i];
        if (i % 64 == 0) team.poll();
      }
      add_pattern(p, share, posterior, sums);
    }
    finish(noise, posterior.weights(), sums);
  }

  /// The gaps' conditional covariance, summed over the rows, times an n x b block.
  Block times(const Block& block, Team& team) const {
    require(block.rows() == loadings_.rows(), "the block must have one row for each variable");
    Block product = gap_noise_.asDiagonal() * block, part, reduced, spread;
    for_each_pattern(team, [&](const Patterns::Gaps& gaps, const Block& loadings, const auto& covariance) {
      part = block(gaps, Eigen::indexing::all);
      reduced.noalias() = loadings.transpose() * part;
      spread.noalias() = covariance * reduced;
      part.noalias() = loadings * spread;
      for (Index j = 0; j < gaps.size(); ++j) product.row(gaps[j]) += part.row(j);
    });
    return product;
  }

  /// The same matrix in full.
  Block dense(Team& team) const {
    Block matrix = gap_noise_.asDiagonal(), spread, part;
    for_each_pattern(team, [&](const Patterns::Gaps& gaps, const Block& loadings, const auto& covariance) {
      spread.noalias() = loadings * covariance;
      part.noalias() = spread * loadings.transpose();
      matrix(gaps, gaps) += part;
    });
    return matrix;
  }

  /// The mean over rows of (log|Sigma| + x' inv(Sigma) x) / 2 on what each observed. Infinite if singular.
  double objective = 0;
  /// The derivatives of the objective.
  Vector mean_gradient, noise_gradient;
  Block loadings_gradient;
  /// The mean over rows of diag(inv(Sigma)), which sets the scale of each variable's derivatives.
  Vector precisions;
  /// The diagonal of the gaps' conditional covariance.
  Vector variances;

 private:
  struct Sums {
    Sums(Index n, Index k)
        : solved(Vector::Zero(n)),
          solved_squares(Vector::Zero(n)),
          gap_share(Vector::Zero(n)),
          sharp_precisions(Vector::Zero(n)),
          solved_by_factors(Eigen::MatrixXd::Zero(n, k)),
          covariance(Eigen::MatrixXd::Zero(k, k)),
          gap_spread(Block::Zero(n, k)),
          sharp_solved_loadings(Block::Zero(n, k)) {}

    double share = 0;
    Vector solved, solved_squares, gap_share, sharp_precisions;
    Eigen::MatrixXd solved_by_factors, covariance;
    Block gap_spread, sharp_solved_loadings;
    // Room for one row, and for one pattern.
    Vector centred, factors, fitted, row_solved;
    Block spread;
  };

  void add_row(double* values, double share, const Patterns::Gaps& gaps, const Vector& mean,
               const Vector& noise, Posterior& posterior, Sums& sums) {
    sums.centred = Eigen::Map<const Vector>(values, mean.size()) - mean;
    for (Index j = 0; j < gaps.size(); ++j) sums.centred[gaps[j]] = 0;
    posterior.explain(sums.centred, gaps, sums.factors, sums.fitted, sums.row_solved);
    for (Index j = 0; j < gaps.size(); ++j) values[gaps[j]] = mean[gaps[j]] + sums.fitted[gaps[j]];
    // As a sum of squares, the quadratic form does not cancel when the noise is small.
    objective += share / 2 * (sums.row_solved.cwiseAbs2().dot(noise) + sums.factors.squaredNorm());
    sums.solved += share * sums.row_solved;
    sums.solved_squares += share * sums.row_solved.cwiseAbs2();
    sums.factors *= share;
    sums.solved_by_factors.noalias() += sums.row_solved * sums.factors.transpose();
  }

  void add_pattern(Index p, double share, const Posterior& posterior, Sums& sums) {
    const Index k = loadings_.cols();
    const Patterns::Gaps gaps = patterns_->gaps(p);
    auto covariance = covariances_.middleRows(p * k, k);
    covariance = share * posterior.covariance();
    objective += share / 2 * posterior.log_det();
    sums.share += share;
    sums.covariance += covariance;
    sums.spread.noalias() = posterior.gap_loadings() * covariance;
    for (Index j = 0; j < gaps.size(); ++j) {
      sums.gap_spread.row(gaps[j]) += sums.spread.row(j);
      sums.gap_share[gaps[j]] += share;
    }
    posterior.add_sharp(share, sums.sharp_solved_loadings, sums.sharp_precisions);
  }

  /// A sum over the rows that observe a variable is the sum over all rows less that over its gaps.
  void finish(const Vector& noise, const Vector& weights, const Sums& sums) {
    const Block solved_loadings = weights.asDiagonal() * (loadings_ * sums.covariance - sums.gap_spread);
    const Vector explained = solved_loadings.cwiseProduct(loadings_).rowwise().sum();
    precisions = weights.array() * (sums.share - sums.gap_share.array() - explained.array());
    precisions += sums.sharp_precisions;
    mean_gradient = -sums.solved;
    loadings_gradient = solved_loadings + sums.sharp_solved_loadings - Block(sums.solved_by_factors);
    noise_gradient = (precisions - sums.solved_squares) / 2;
    gap_noise_ = sums.gap_share.cwiseProduct(noise);
    variances = sums.gap_spread.cwiseProduct(loadings_).rowwise().sum() + gap_noise_;
  }

  template <class Visit>
  void for_each_pattern(Team& team, Visit&& visit) const {
    const Index k = loadings_.cols();
    Block gap_loadings;
    for (Index p = 0; p < patterns_->count() && k > 0; ++p) {
      const Patterns::Gaps gaps = patterns_->gaps(p);
      if (gaps.size() == 0) continue;
      gap_loadings = loadings_(gaps, Eigen::indexing::all);
      visit(gaps, gap_loadings, covariances_.middleRows(p * k, k));
      if (p % 64 == 0) team.poll();
    }
  }

  std::shared_ptr<const Patterns> patterns_;
  Block loadings_;
  Block covariances_;  // Each pattern's share times its factors' covariance, stacked.
  Vector gap_noise_;
};

}  // namespace factorfit::detail
