// The objective as a sum of squares. Products with S give a variable's error as a difference, which loses as
// many digits as its noise is small.
#pragma once

#include "../estimate.hpp"
#include "../problem.hpp"

namespace factorfit::detail {

/// With F the scores of the rows A, trace(Sigma^-1 S) = |D^-1/2 (A - HF')|^2 + |F|^2, where the first term
/// leaves out the zeros. Their factors come first, in a triangle. This reads the data twice.
inline double residual_objective(ThreadPool& pool, const Covariance& covariance, const Estimate& model) {
  const Index n = covariance.size(), k = model.loadings.cols(), pins = static_cast<Index>(model.zeros.size());
  const In pinned = In(model.loadings).col_range(0, pins), free = In(model.loadings).col_range(pins, k);
  Vector weights, pivots;
  invert_noise(model.noise, weights);
  Block precision(k - pins, k - pins);
  cross(pool, free, weights.data(), free, precision);
  precision.diagonal().array() += 1;
  if (!invert_positive(precision, pivots)) return model.objective;

  // A zero gives its factor exactly. The other factors are found from what those leave.
  Block coefficients = Block::Zero(n, k);
  const Out of_free = Out(coefficients).col_range(pins, k);
  times(pool, free, precision, of_free);
  scale_rows(pool, of_free, weights.data(), of_free);
  const Block corner = rows_at(model.loadings, model.zeros).leftCols(pins);
  Block of_zeros(pins, k);
  of_zeros << Block::Identity(pins, pins), -cross_product(pinned, of_free);
  if (pins > 0) of_zeros = cross_product(inverse(corner), of_zeros);
  for (Index slot = 0; slot < pins; ++slot) coefficients.row(model.zeros[slot]) = of_zeros.row(slot);

  const ColumnStore scores(covariance.root_width(), k, Accuracy::exact);
  covariance.data()->cross(pool, to_columns(pool, coefficients, Accuracy::exact), scores, Accuracy::exact);
  const Block F = to_block(pool, scores);
  const Vector errors =
      covariance.data()->squared_residuals(pool, to_columns(pool, model.loadings, Accuracy::exact), F);
  return sum_of_logs(corner.diagonal().cwiseAbs()) +
         (sum_of_logs(model.noise) + sum_of_logs(pivots) + weights.dot(errors) + F.squaredNorm()) / 2;
}

}  // namespace factorfit::detail
