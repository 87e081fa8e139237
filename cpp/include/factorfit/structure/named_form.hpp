// The one form in which named factors are returned, out of all that give the same model.
#pragma once

#include "../optimise/canonical.hpp"
#include "named.hpp"

namespace factorfit::detail {

/// Turns these columns to their principal axes. The sets are those that may rotate among themselves.
inline void order_columns_at(ThreadPool& pool, const Positions& set, const Vector& weights, Block& loadings) {
  Block columns = columns_at(loadings, set);
  order_columns(pool, columns, weights);
  for (Index j = 0; j < columns.cols(); ++j) loadings.col(set[j]) = columns.col(j);
}

/// The sets of factors that rotate into each other: the free ones, and uncorrelated ones on the same
/// variables.
inline std::vector<Positions> rotating_sets(const NamedFactors& structure, Index factors) {
  const Support& support = structure.support;
  std::vector<Positions> sets(1);
  for (Index j = support.named; j < factors; ++j) sets[0].push_back(j);
  for (Index j = support.exposures; j < support.named && !structure.correlated; ++j) {
    const auto is_alike = [&](const Positions& set) {
      return support.can_absorb(j, set[0]) && support.can_absorb(set[0], j);
    };
    const auto set = std::find_if(sets.begin() + 1, sets.end(), is_alike);
    set == sets.end() ? sets.push_back({j}) : set->push_back(j);
  }
  return sets;
}

/// Factors of the pattern have unit variance. They and the free ones have a positive sum of loadings. F is
/// the symmetric root of P, for exposures of unit length.
inline void NamedFactors::describe(ThreadPool& pool, const Request& request, Estimate& estimate,
                                   Result& result) const {
  const Index e = support.exposures, m = support.named, factors = estimate.loadings.cols();
  const Vector& scale = request.variables.scale();
  Block loadings = estimate.loadings, root = root_of(estimate.parameters).eigen();
  copy(loadings_of(estimate.parameters), loadings);
  scale_rows(pool, loadings, estimate.is_fitted.data(), loadings);
  for (Index j = e; j < m; ++j) {
    const double deviation = root.row(j).norm();
    loadings.col(j) *= deviation;
    root.row(j) =
        deviation > 0 ? Eigen::RowVectorXd(root.row(j) / deviation) : Eigen::RowVectorXd::Unit(m, j);
  }
  Vector weights;
  invert_noise(estimate.noise, weights);
  for (const Positions& set : rotating_sets(*this, factors))
    if (set.size() > 1) order_columns_at(pool, set, weights, loadings);
  const Vector sums = loadings.colwise().sum();
  for (Index j = e; j < factors; ++j) {
    if (sums[j] >= 0) continue;
    loadings.col(j) *= -1;
    if (j < m) root.row(j) *= -1;
  }

  if (correlated) {
    // The root is made from the singular vectors of F, so that a singular P stays exactly so.
    SymmetricEigen eigen;
    eigen.compute(cross_product(root, root));
    const Index rank = (eigen.values.array() > tuning::named::kZeroVariance * eigen.values[0]).count();
    Block half = product(root, In(eigen.vectors).col_range(0, rank));
    scale_columns(half, eigen.values.head(rank).array().pow(-0.25));
    root = product(half, transpose(half));
    eigen.compute(gram_);
    result.singular_phi = rank < m - (e - rank_of(eigen));
  } else {
    root = root.cwiseAbs();
    result.singular_phi = (root.diagonal().array() == 0).any();
  }
  estimate.parameters.bottomRows(m) = root;
  estimate.parameters.topRows(loadings.rows()) = loadings.leftCols(m);
  Point point(loadings.rows(), factors, 0);
  point.loadings() = loadings;
  point.parameters = std::move(estimate.parameters);
  make_loadings(pool, point);
  estimate.loadings = point.loadings();

  result.structured_loadings = scale.asDiagonal() * loadings;
  if (e > 0)
    result.structured_loadings.leftCols(e) = estimate.is_fitted.asDiagonal() * request.options.exposures;
  Block map = Block::Identity(factors, factors);
  map.topLeftCorner(m, m) = root;
  for (Index j = 0; j < e; ++j) map.row(j) /= units[j];
  result.factor_map = map;
  result.n_named = m;
  result.phi = product(map, transpose(map));
  result.phi.diagonal().tail(factors - e).setOnes();
  result.unidentified =
      identification(static_cast<Index>(request.variables.diagonal().sum()), request.k).unidentified;
}

}  // namespace factorfit::detail
