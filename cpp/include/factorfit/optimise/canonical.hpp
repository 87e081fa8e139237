// The one form of H that the default solver returns, out of all that give the same model.
#pragma once

#include "estimate.hpp"

namespace factorfit::detail {

/// A factor that loads on a single variable is that variable's noise by another name.
inline void absorb_lone_factors(const Problem& problem, Estimate& estimate) {
  const Index k = problem.k;
  Positions kept, emptied, zeros;
  for (Index j = 0; j < k; ++j) {
    auto column = estimate.loadings.col(j);
    Index owner;
    const double largest = column.cwiseAbs2().maxCoeff(&owner);
    const bool pinned = j < static_cast<Index>(estimate.zeros.size());
    if (column.squaredNorm() - largest <= 1e-14 * largest && !problem.is_forced(owner) &&
        (pinned || estimate.noise[owner] > 0)) {
      estimate.noise[owner] += largest;
      column.setZero();
      emptied.push_back(j);
    } else {
      kept.push_back(j);
      if (pinned) zeros.push_back(estimate.zeros[j]);
    }
  }
  if (emptied.empty()) return;
  kept.insert(kept.end(), emptied.begin(), emptied.end());
  estimate.loadings = columns_at(estimate.loadings, kept);
  estimate.zeros = zeros;
}

/// Turns `columns` so that their Gram matrix under `weights` is diagonal and falling.
inline void order_columns(ThreadPool& pool, Out columns, const Vector& weights) {
  if (columns.cols < 2) return;
  Block gram(columns.cols, columns.cols);
  lower_gram(pool, columns, weights.data(), gram);
  SymmetricEigen eigen;
  eigen.compute(gram);
  transform(pool, columns, eigen.vectors);
}

/// The factors that zeros pin come first, as their own principal axes: unlike a triangular form, that
/// does not depend on the order of the variables. The others follow with H'D^-1 H diagonal and falling.
inline void make_canonical(ThreadPool& pool, const Problem& problem, Estimate& estimate) {
  absorb_lone_factors(problem, estimate);
  Block& loadings = estimate.loadings;
  const Index pins = static_cast<Index>(estimate.zeros.size());
  Index filled = problem.k;
  while (filled > pins && loadings.col(filled - 1).isZero(0)) --filled;
  Vector weights;
  invert_noise(estimate.noise, weights);
  order_columns(pool, Out(loadings).col_range(pins, filled), weights);
  order_columns(pool, Out(loadings).col_range(0, pins), problem.covariance.diagonal());
  const Block sums = cross_product(In(problem.covariance.diagonal().data(), problem.size(), 1, 1), loadings);
  scale_columns(loadings, sums.transpose().unaryExpr([](double sum) { return sum < 0 ? -1.0 : 1.0; }));
}

}  // namespace factorfit::detail
