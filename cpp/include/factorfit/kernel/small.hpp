// Matrices whose size is that of the factors or the basis, not of the variables.
//
// Eigen's products would run on the baseline instruction set, so these use the kernels. Its decompositions
// are slow to compile, so they stand in templates, which only the files that call them pay for.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/LU>

#include "symmetric_eigen.hpp"

namespace factorfit::detail {

inline Block product(In a, In b) {
  Block result(a.rows, b.cols);
  kernel::times(a, b, result);
  return result;
}

/// a' b
inline Block cross_product(In a, In b) {
  Block result(a.cols, b.cols);
  kernel::cross(a, b, result);
  return result;
}

inline Block transpose(In a) { return a.eigen().transpose(); }

inline Block rows_at(In a, const Positions& which) {
  Block result(static_cast<Index>(which.size()), a.cols);
  for (Index i = 0; i < result.rows(); ++i) std::copy_n(a.row(which[i]), a.cols, Out(result).row(i));
  return result;
}

inline Block columns_at(In a, const Positions& which) {
  Block result(a.rows, static_cast<Index>(which.size()));
  for (Index i = 0; i < a.rows; ++i)
    for (Index j = 0; j < result.cols(); ++j) result(i, j) = a.row(i)[which[j]];
  return result;
}

inline void copy(In from, Out to) {
  for (Index i = 0; i < from.rows && from.cols > 0; ++i) std::copy_n(from.row(i), from.cols, to.row(i));
}

inline void scale_columns(Out a, const Vector& factors) {
  for (Index i = 0; i < a.rows; ++i)
    for (Index j = 0; j < a.cols; ++j) a.row(i)[j] *= factors[j];
}

/// One Gauss-Jordan exchange at (p, p). Taken at each p in turn, it inverts the matrix in place.
inline void exchange(Out matrix, Index p) {
  double* const row = matrix.row(p);
  const double inverse = 1 / row[p];
  row[p] = 1;
  for (Index j = 0; j < matrix.cols; ++j) row[j] *= inverse;
  for (Index i = 0; i < matrix.rows; ++i) {
    if (i == p) continue;
    double* const other = matrix.row(i);
    const double factor = other[p];
    other[p] = 0;
    for (Index j = 0; j < matrix.cols; ++j) other[j] -= factor * row[j];
  }
}

/// Inverts in place, and leaves the pivots, whose product is the determinant. False if not positive definite.
template <class Matrix>
bool invert_positive(Matrix& matrix, Vector& pivots) {
  constexpr Index kLargestByExchanges = 16;  // Up to here, Eigen's set-up costs more than its blocks save.
  const Index k = matrix.rows();
  pivots.resize(k);
  if (k <= kLargestByExchanges) {
    for (Index p = 0; p < k; ++p) {
      if (!((pivots[p] = matrix(p, p)) > 0)) return false;
      exchange(matrix, p);
    }
    return true;
  }
  const Eigen::LLT<Eigen::Ref<Matrix>> cholesky(matrix);
  if (cholesky.info() != Eigen::Success) return false;
  pivots = matrix.diagonal().cwiseAbs2();
  Matrix root = Matrix::Identity(k, k);
  cholesky.matrixL().solveInPlace(root);
  kernel::cross(root, root, matrix);
  return (pivots.array() > 0).all();
}

template <class Matrix>
Block inverse(const Eigen::MatrixBase<Matrix>& matrix) {
  if (matrix.size() == 0) return {};
  return Eigen::PartialPivLU<BlockOf<typename Matrix::Scalar>>(matrix).inverse();
}

// A library compiles these once, in entry/algebra.hpp.
#ifdef FACTORFIT_COMPILED
extern template bool invert_positive(Block&, Vector&);
extern template Block inverse(const Eigen::MatrixBase<Block>&);
#endif

/// Orthonormal rows with the same span, by Gram-Schmidt done twice. Dependent rows are left out,
/// and all after the first `most`.
inline Block orthonormal_rows(Block rows, Index most = std::numeric_limits<Index>::max()) {
  Index kept = 0;
  for (Index i = 0; i < rows.rows() && kept < std::min(most, rows.cols()); ++i) {
    const double length = rows.row(i).norm();
    for (int pass = 0; pass < 2; ++pass)
      for (Index j = 0; j < kept; ++j) rows.row(i) -= rows.row(i).dot(rows.row(j)) * rows.row(j);
    const double rest = rows.row(i).norm();
    if (rest > 1e-11 * length) rows.row(kept++) = rows.row(i) / rest;
  }
  return rows.topRows(kept);
}

/// A symmetric matrix with the same eigenvectors, and each eigenvalue raised to `power`.
inline Block spectral_power(const SymmetricEigen& eigen, double power) {
  Block scaled = eigen.vectors;
  scale_columns(scaled, eigen.values.unaryExpr([=](double value) { return std::pow(value, power); }));
  return product(scaled, transpose(eigen.vectors));
}

/// The symmetric inverse root of a positive definite matrix.
class InverseRoot {
 public:
  /// Near the identity, where every step but the first few finds R, it takes a few products: each
  /// Newton-Schulz correction X += X (I - R X^2) / 2 squares the error.
  bool compute(const Block& matrix) {
    const Index k = matrix.rows();
    error_ = -matrix;
    error_.diagonal().array() += 1;
    double size = error_.norm();
    if (!(size < 0.25)) return from_eigenvectors(matrix);
    result = error_ / 2;
    result.diagonal().array() += 1;
    work_.resize(k, k);
    for (size *= size; size > kEpsilon; size *= size) {
      kernel::times(result, result, work_);
      error_.setIdentity();
      kernel::times(matrix, work_, error_, Update::subtract);
      kernel::times(result, error_, work_);
      result += work_ / 2;
    }
    return true;
  }

  Block result;

 private:
  bool from_eigenvectors(const Block& matrix) {
    eigen_.compute(matrix);
    if (!(eigen_.values[matrix.rows() - 1] > 0)) return false;
    result = spectral_power(eigen_, -0.5);
    return true;
  }

  Block error_, work_;
  SymmetricEigen eigen_;
};

}  // namespace factorfit::detail
