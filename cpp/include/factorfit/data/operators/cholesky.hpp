// An exact root of a small correlation matrix, which also shows whether it is semidefinite.
#pragma once

#include "../../kernel/cholesky.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// U with U'U equal to `matrix` but for `noise`, and as many rows as its rank.
inline Block pivoted_cholesky(const Block& matrix, double noise) {
  const Index n = matrix.rows();
  Block u(n, n);
  Eigen::RowVectorXd remaining = matrix.diagonal();
  Index rank = 0;
  for (Index pivot; rank < n && remaining.maxCoeff(&pivot) > noise; ++rank) {
    u.row(rank) = matrix.row(pivot);
    for (Index earlier = 0; earlier < rank; ++earlier) u.row(rank) -= u(earlier, pivot) * u.row(earlier);
    u.row(rank) *= 1 / std::sqrt(remaining[pivot]);
    remaining -= u.row(rank).cwiseAbs2();
    remaining[pivot] = 0;
  }
  return u.topRows(rank);
}

struct CholeskyRoot {
  Block root;
  /// Each variable's variance given all the others. Empty if the matrix is singular, or on request.
  Vector partial_variances;
  /// Whether the matrix is semidefinite only to the precision of its entries, not to that of a double.
  bool is_approximate = false;
};

/// Throws if the matrix has a negative eigenvalue beyond the precision of its entries.
inline CholeskyRoot cholesky_root(ThreadPool& pool, const Covariance& covariance,
                                  bool with_partial_variances) {
  Block matrix = covariance.correlation(pool);
  matrix.diagonal().setOnes();
  CholeskyRoot result;
  Block u = matrix;
  if (plain_cholesky(u)) {
    Vector pivots;
    if (with_partial_variances && invert_positive(matrix, pivots))
      result.partial_variances = matrix.diagonal().cwiseInverse();
  } else {
    const double rounding = 4 * static_cast<double>(covariance.size()) * kEpsilon;
    const double noise = rounding + 8 * covariance.precision();
    u = pivoted_cholesky(matrix, noise);
    kernel::cross(u, u, matrix, Update::subtract);
    const double remainder = covariance.is_gram() ? 0 : matrix.cwiseAbs().maxCoeff();
    if (remainder > 100 * noise) throw_indefinite();
    result.is_approximate = remainder > 100 * rounding;
  }
  result.root = transpose(u);
  kernel::scale_rows(result.root, covariance.diagonal().data(), result.root);
  return result;
}

}  // namespace factorfit::detail
