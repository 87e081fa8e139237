// Symmetric matrices whose size is that of the factors or the basis, not of the variables.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include "../kernel/kernels.hpp"

namespace factorfit::detail {

/// Eigenvalues in falling order, with the vectors in columns. Only the lower triangle is read.
template <class Scalar>
class SymmetricEigen {
 public:
  void compute(const BlockOf<Scalar>& matrix) {
    if (matrix.rows() == 0) {
      values.resize(0);
      return vectors.resize(0, 0);
    }
    solver_.compute(matrix);
    values = solver_.eigenvalues().reverse();
    vectors = solver_.eigenvectors().rowwise().reverse();
  }

  VectorOf<Scalar> values;
  BlockOf<Scalar> vectors;

 private:
  Eigen::SelfAdjointEigenSolver<Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>> solver_;
};

/// Inverts a positive definite matrix in place by symmetric sweeps, and leaves the pivots, whose
/// product is the determinant. At k = 4, Eigen's LLT and its two solves cost as much as a whole step.
template <class Scalar>
bool invert_positive(BlockOf<Scalar>& matrix, VectorOf<Scalar>& pivots) {
  const Index k = matrix.rows();
  pivots.resize(k);
  for (Index p = 0; p < k; ++p) {
    Scalar* const row = matrix.data() + p * k;
    pivots[p] = row[p];
    if (!(row[p] > 0)) return false;
    const Scalar inverse = 1 / row[p];
    row[p] = 1;
    for (Index j = 0; j < k; ++j) row[j] *= inverse;
    for (Index i = 0; i < k; ++i) {
      if (i == p) continue;
      Scalar* const other = matrix.data() + i * k;
      const Scalar factor = other[p];
      other[p] = 0;
      for (Index j = 0; j < k; ++j) other[j] -= factor * row[j];
    }
  }
  return true;
}

/// The symmetric inverse root of a positive definite matrix.
template <class Scalar>
class InverseRoot {
 public:
  /// Near the identity, where every step but the first few finds R, it takes a few products: each
  /// Newton-Schulz correction X += X (I - R X^2) / 2 squares the error.
  bool compute(const BlockOf<Scalar>& matrix) {
    const Index k = matrix.rows();
    error_ = BlockOf<Scalar>::Identity(k, k) - matrix;
    Scalar size = error_.norm();
    if (!(size < Scalar(0.25))) return from_eigenvectors(matrix);
    result = BlockOf<Scalar>::Identity(k, k) + error_ / 2;
    work_.resize(k, k);
    for (size *= size; size > std::numeric_limits<Scalar>::epsilon(); size *= size) {
      multiply(result, result, work_, Update::assign);
      error_.setIdentity();
      multiply(matrix, work_, error_, Update::subtract);
      multiply(result, error_, work_, Update::assign);
      result += work_ / 2;
    }
    return true;
  }

  BlockOf<Scalar> result;

 private:
  static void multiply(View<const Scalar> a, View<const Scalar> b, View<Scalar> c, Update update) {
    kernel::product(as_is(a), b, c, update);
  }

  bool from_eigenvectors(const BlockOf<Scalar>& matrix) {
    eigen_.compute(matrix);
    if (!(eigen_.values.minCoeff() > 0)) return false;
    work_ = eigen_.values.cwiseSqrt().cwiseInverse().asDiagonal() * eigen_.vectors.transpose();
    result.resize(matrix.rows(), matrix.rows());
    multiply(eigen_.vectors, work_, result, Update::assign);
    return true;
  }

  BlockOf<Scalar> error_, work_;
  SymmetricEigen<Scalar> eigen_;
};

}  // namespace factorfit::detail
