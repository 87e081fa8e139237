// The one form of H that the default method returns, out of all that give the same model. It is that of
// Lawley and Maxwell (1971), Factor Analysis as a Statistical Method, with H'D^-1 H diagonal.
#pragma once

#include "request.hpp"

namespace factorfit::detail {

/// A factor that loads on a single variable is that variable's noise by another name.
inline void absorb_lone_factors(const Request& request, Estimate& estimate) {
  const Index k = estimate.loadings.cols();
  Positions kept, emptied, zeros;
  for (Index j = 0; j < k; ++j) {
    auto column = estimate.loadings.col(j);
    Index owner;
    const double largest = column.cwiseAbs2().maxCoeff(&owner);
    const bool pinned = j < static_cast<Index>(estimate.zeros.size());
    if (column.squaredNorm() - largest <= tuning::fit::kLoneFactor * largest &&
        !contains(request.forced_zeros, owner) && (pinned || estimate.noise[owner] > 0)) {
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

/// Finds the zeros of an estimate, and turns its loadings so that the factors which they pin come first.
inline void turn_zeros_first(ThreadPool& pool, const Variables& variables, Estimate& estimate) {
  const Index k = estimate.loadings.cols();
  for (Index i = 0; i < variables.size(); ++i)
    if (variables.diagonal()[i] > 0 && estimate.noise[i] == 0) estimate.zeros.push_back(i);
  if (estimate.zeros.empty()) return;
  Block axes(static_cast<Index>(estimate.zeros.size()) + k, k);
  axes << rows_at(estimate.loadings, estimate.zeros), Block::Identity(k, k);
  transform(pool, estimate.loadings, transpose(orthonormal_rows(axes)));
}

/// The factors that zeros pin come first, as their own principal axes: unlike a triangular form, that
/// does not depend on the order of the variables. The others follow with H'D^-1 H diagonal and falling.
inline void make_canonical(ThreadPool& pool, const Request& request, Estimate& estimate) {
  const Vector& varies = request.variables.diagonal();
  absorb_lone_factors(request, estimate);
  Block& loadings = estimate.loadings;
  const Index pins = static_cast<Index>(estimate.zeros.size());
  Index filled = loadings.cols();
  while (filled > pins && loadings.col(filled - 1).isZero(0)) --filled;
  Vector weights;
  invert_noise(estimate.noise, weights);
  order_columns(pool, Out(loadings).col_range(pins, filled), weights);
  order_columns(pool, Out(loadings).col_range(0, pins), varies);
  const Block sums = cross_product(In(varies.data(), varies.size(), 1, 1), loadings);
  scale_columns(loadings, sums.transpose().unaryExpr([](double sum) { return sum < 0 ? -1.0 : 1.0; }));
}

/// Gives each factor the sign that it has in a warm start, so that a chain of fits has no flips.
inline void follow_signs(ThreadPool& pool, const Block& start, Block& loadings) {
  if (start.cols() == 0 || loadings.cols() == 0) return;
  Block congruences(start.cols(), loadings.cols());
  cross(pool, start, nullptr, loadings, congruences);
  const Vector lengths = start.colwise().norm(), own_lengths = loadings.colwise().norm();
  for (Index j = 0; j < loadings.cols(); ++j) {
    double agreement = j < start.cols() ? congruences(j, j) : 0,
           best = tuning::fit::kSameFactor * own_lengths[j];
    for (Index i = 0; i < start.cols(); ++i) {
      if (std::abs(congruences(i, j)) <= best * lengths[i]) continue;
      agreement = congruences(i, j);
      best = std::abs(agreement) / lengths[i];
    }
    if (agreement < 0) loadings.col(j) *= -1;
  }
}

}  // namespace factorfit::detail
