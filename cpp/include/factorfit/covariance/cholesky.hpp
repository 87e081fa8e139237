// An exact root of a small correlation matrix, which also shows whether it is semidefinite.
#pragma once

#include <Eigen/Cholesky>

#include "covariance.hpp"

namespace factorfit::detail {

struct CholeskyRoot {
  Block root;
  /// Whether `root` is lower triangular and safely invertible, with ones for the constant variables.
  bool regular;
};

/// Stops at the rank. Eigen's LDLT does not: it picks pivots from the diagonal as given.
inline Block pivoted_cholesky(const Block& matrix, double noise, bool trusted) {
  const Index n = matrix.rows();
  Block root = Block::Zero(n, n);
  Vector remaining = matrix.diagonal(), column(n);
  Index rank = 0;
  for (Index pivot; rank < n && remaining.maxCoeff(&pivot) > noise; ++rank) {
    column = matrix.row(pivot).transpose();
    column.noalias() -= root.leftCols(rank) * root.row(pivot).head(rank).transpose();
    column /= std::sqrt(remaining[pivot]);
    root.col(rank) = column;
    remaining -= column.cwiseAbs2();
    remaining[pivot] = 0;
  }
  root.conservativeResize(n, rank);
  if (!trusted) {
    Block rest = matrix;
    kernel::times(root, Block(root.transpose()), rest, Update::subtract);
    if (rest.cwiseAbs().maxCoeff() > 100 * noise) throw_indefinite();
  }
  return root;
}

/// Throws if the matrix has a negative eigenvalue beyond its own rounding.
inline CholeskyRoot cholesky_root(Team& team, const Covariance& covariance) {
  constexpr double kSmallestRoot = 1e-6;
  Block matrix = covariance.correlation(team);
  matrix.diagonal().setOnes();
  const Eigen::LLT<Eigen::MatrixXd> plain(matrix);
  if (plain.info() == Eigen::Success) {
    const double smallest = plain.matrixLLT().diagonal().minCoeff();
    if (smallest > kSmallestRoot) return {plain.matrixL(), true};
  }
  matrix.diagonal() = covariance.diagonal();
  const double noise = 4 * static_cast<double>(covariance.size()) * kEpsilon + 8 * covariance.precision();
  return {pivoted_cholesky(matrix, noise, covariance.is_gram()), false};
}

/// Each variable's variance given all the others, from a regular root.
inline Vector partial_variances(const Block& root) {
  Eigen::MatrixXd inverse = Eigen::MatrixXd::Identity(root.rows(), root.rows());
  root.triangularView<Eigen::Lower>().solveInPlace(inverse);
  return inverse.colwise().squaredNorm().cwiseInverse().transpose();
}

}  // namespace factorfit::detail
