// Factor scores: by regression (Thurstone 1935), unbiased (Bartlett 1937), or with the factors' own
// correlations (ten Berge, Krijnen, Wansbeek and Shapiro 1999). Each is a k x k map of the posterior mean.
#pragma once

#include <limits>

#include "../kernel/cholesky.hpp"
#include "../kernel/tall.hpp"
#include "arguments.hpp"
#include "parameters.hpp"
#include "tuning.hpp"

namespace factorfit::detail::model {

/// What the scores of all rows share: the method, the rotation, and when a row leaves a factor undetermined.
struct ScoreRule {
  /// `explained` is G for a complete row: regression scores do without it.
  ScoreRule(const Parameters& model, Scores kind, const Factors& factors, Block explained)
      : method(kind),
        factor_map(factors.map.eigen()),
        prior_variances(factor_map.rowwise().squaredNorm()),
        unscored(Vector::Zero(model.factors())) {
    const Vector scale = model.variances().cwiseSqrt();
    find_empty(model, scale);
    if (method == Scores::regression || model.factors() == 0) return;
    find_items(scale, factors.pattern);
    set_limits(std::move(explained));
  }

  /// Takes the empty factors out of G, and leaves it regular.
  void fill_empty(Out explained) const {
    for (const Index j : empty) {
      for (Index i = 0; i < explained.rows; ++i) explained.row(i)[j] = explained.row(j)[i] = 0;
      explained.row(j)[j] = 1;
    }
  }

  /// Judged by the error variance of the factor's Bartlett score. Fitted cross-loadings are never quite zero,
  /// so a row without any of a factor's items has such a score: it counts only if it beats a guess of 0.
  bool is_undetermined(Index factor, double error, const std::uint8_t* gaps) const {
    if (error > limits[factor]) return true;
    const Positions& own = items[factor];
    return error > prior_variances[factor] && gaps && !own.empty() &&
           std::all_of(own.begin(), own.end(), [&](Index i) { return gaps[i] != 0; });
  }

  Scores method;
  /// From f to the rotated factors, with zero columns for the empty factors, which score 0.
  Block factor_map;
  /// The variance of each rotated factor, and the part that it has from the empty ones.
  Vector prior_variances, unscored;
  Positions empty;
  std::vector<Positions> items;
  Vector limits;

 private:
  void find_empty(const Parameters& model, const Vector& scale) {
    for (Index j = 0; j < model.factors(); ++j) {
      Index i = 0;
      while (i < model.size() && std::abs(model.loadings.row(i)[j]) <= tuning::kNegligibleLoading * scale[i])
        ++i;
      if (i < model.size()) continue;
      empty.push_back(j);
      unscored += factor_map.col(j).cwiseAbs2();
      factor_map.col(j).setZero();
    }
  }

  /// A factor's items load on it more than on any other, or nearly as much as its best variable does.
  void find_items(const Vector& scale, In pattern) {
    Block sizes = pattern.eigen().cwiseAbs();
    scale_columns(sizes, prior_variances.cwiseSqrt());
    Eigen::RowVectorXd peaks = Eigen::RowVectorXd::Zero(sizes.cols());
    for (Index i = 0; i < sizes.rows(); ++i) {
      sizes.row(i) *= scale[i] > 0 ? 1 / scale[i] : 0;
      peaks = peaks.cwiseMax(sizes.row(i));
    }
    items.resize(sizes.cols());
    for (Index i = 0; i < sizes.rows(); ++i) {
      const double largest = std::max(sizes.row(i).maxCoeff(), tuning::kLeastItemLoading);
      for (Index j = 0; j < sizes.cols(); ++j)
        if (sizes(i, j) == largest || sizes(i, j) > tuning::kItemShareOfPeak * peaks[j])
          items[j].push_back(i);
    }
  }

  /// The largest error variance of a score that is not NaN.
  void set_limits(Block explained) {
    fill_empty(explained);
    SymmetricEigen eigen;
    eigen.compute(explained);
    const Block turned = product(factor_map, eigen.vectors);
    const Vector errors =
        eigen.values.unaryExpr([](double g) { return g > tuning::kUninformed ? 1 / g - 1 : 0.0; });
    limits.resize(factor_map.rows());
    kernel::row_dots(turned, turned, limits.data(), errors.data());
    limits = tuning::kLargestErrorVariance * limits.cwiseMax(prior_variances);
  }
};

/// The scores of rows with one pattern of gaps, as a map from E[f | x].
class Scorer {
 public:
  explicit Scorer(const ScoreRule& rule)
      : map(rule.factor_map),
        variances(map.rows()),
        rule_(rule),
        k_(map.rows()),
        turned_(k_, k_),
        weights_(k_) {}

  /// `explained` is the pattern's G, and is used up. `gaps` marks the variables that it lacks, or is null.
  void prepare(Out explained, const std::uint8_t* gaps) {
    if (k_ == 0) return;
    rule_.fill_empty(explained);
    if (rule_.method == Scores::regression) {
      kernel::times(rule_.factor_map, explained, turned_);
      set_variances_by_difference(rule_.factor_map, turned_);
    } else if (rule_.method != Scores::bartlett || !by_inverse(explained, gaps)) {
      by_eigenvectors(explained, gaps);
    }
    variances += rule_.unscored;
  }

  /// The rows of undetermined factors are NaN.
  Block map;
  /// E[(score - factor)^2] for each rotated factor. For regression scores that is its posterior variance.
  Vector variances;

 private:
  /// The diagonal of (larger - smaller) factor_map'.
  void set_variances_by_difference(const Block& larger, const Block& smaller) {
    turned_ = larger - smaller;
    kernel::row_dots(turned_, rule_.factor_map, variances.data());
    variances = variances.cwiseMax(0.0);
  }

  /// The quick way to Bartlett's scores. False unless the row plainly determines every factor.
  bool by_inverse(In explained, const std::uint8_t* gaps) {
    weights_.setOnes();
    if (!cholesky_.compute(explained) || !cholesky_.keeps(tuning::kLeastPivotOfScores, weights_.data()))
      return false;
    cholesky_.invert(turned_);
    kernel::times(rule_.factor_map, turned_, map);
    set_variances_by_difference(map, rule_.factor_map);
    for (Index j = 0; j < k_; ++j)
      if (rule_.is_undetermined(j, variances[j], gaps)) return false;
    return true;
  }

  void by_eigenvectors(In explained, const std::uint8_t* gaps) {
    decompose(explained);
    kernel::times(rule_.factor_map, eigen_.vectors, turned_);
    weights_ = eigen_.values.array().inverse() - 1;
    kernel::row_dots(turned_, turned_, variances.data(), weights_.data());
    determined_.clear();
    for (Index j = 0; j < k_; ++j)
      if (!rule_.is_undetermined(j, variances[j], gaps)) determined_.push_back(j);
    if (static_cast<Index>(determined_.size()) < k_) return score_the_determined(explained);
    directions_ = eigen_.vectors.transpose();
    set_from_spectrum(turned_);
  }

  /// The same method on the span of the determined factors. The others count as part of the noise.
  void score_the_determined(In explained) {
    const Block span = orthonormal_rows(rows_at(rule_.factor_map, determined_));
    decompose(product(product(span, explained), transpose(span)));
    directions_ = cross_product(eigen_.vectors, span);
    set_from_spectrum(product(rule_.factor_map, transpose(directions_)));
    for (Index j = 0; j < k_; ++j)
      if (!std::binary_search(determined_.begin(), determined_.end(), j))
        map.row(j).setConstant(variances[j] = std::numeric_limits<double>::quiet_NaN());
  }

  void decompose(In explained) {
    eigen_.compute(explained);
    eigen_.values = eigen_.values.cwiseMax(tuning::kUninformed).cwiseMin(1.0);
  }

  /// `turned` has the rotated factors in terms of the eigenvectors, which are the rows of `directions_`.
  void set_from_spectrum(In turned) {
    variances.setZero();
    for (Index s = 0; s < turned.cols; ++s) {
      const double g = eigen_.values[s], root = std::sqrt(g);
      const bool unbiased = rule_.method == Scores::bartlett;
      directions_.row(s) /= unbiased ? g : root;
      variances += (unbiased ? 1 / g - 1 : 2 * (1 - root)) * turned.eigen().col(s).cwiseAbs2();
    }
    kernel::times(turned, directions_, map);
  }

  const ScoreRule& rule_;
  Index k_;
  Block turned_, directions_;
  Vector weights_;
  Positions determined_;
  Cholesky cholesky_;
  SymmetricEigen eigen_;
};

}  // namespace factorfit::detail::model
