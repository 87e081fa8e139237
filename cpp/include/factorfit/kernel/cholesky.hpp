// Cholesky's factorisation A = U'U, by blocks of rows (Golub and Van Loan, Matrix Computations, chapter 4).
//
// Unlike Eigen's, it runs on the vector kernels and allocates nothing.
#pragma once

#include "buffer.hpp"
#include "kernels.hpp"

namespace factorfit::detail {

/// Rows that are finished one by one, between two calls of the product kernel.
constexpr Index kTriangleRows = 24;

/// On the scale of correlations, a smaller pivot may be the rounding error of a zero.
constexpr double kSafePivot = 1e-12;

/// Replaces a matrix, given by its upper triangle, by U. False if a pivot is not above `least_pivot`.
inline bool plain_cholesky(Out u, double least_pivot = kSafePivot) {
  const Index n = u.rows;
  auto matrix = u.eigen();
  for (Index top = 0; top < n; top += kTriangleRows) {
    const Index rows = std::min(kTriangleRows, n - top);
    if (top > 0)
      kernel::cross(u.block(0, top, top, rows), u.block(0, top, top, n - top),
                    u.block(top, top, rows, n - top), Update::subtract);
    for (Index i = top; i < top + rows; ++i) {
      auto row = matrix.row(i).tail(n - i);
      for (Index earlier = top; earlier < i; ++earlier)
        row -= matrix(earlier, i) * matrix.row(earlier).tail(n - i);
      if (!(row[0] > least_pivot)) return false;
      row *= 1 / std::sqrt(row[0]);
      std::fill_n(u.row(i), i, 0.0);
    }
  }
  return true;
}

/// out = the inverse of the upper triangle of `u`, by back substitution.
inline void invert_upper(In u, Out out) {
  const Index n = u.rows;
  auto result = out.eigen();
  result.setIdentity();
  for (Index end = n; end > 0; end -= kTriangleRows) {
    const Index top = std::max<Index>(0, end - kTriangleRows);
    if (end < n)
      kernel::times(u.block(top, end, end - top, n - end), out.block(end, end, n - end, n - end),
                    out.block(top, end, end - top, n - end), Update::subtract);
    for (Index i = end - 1; i >= top; --i) {
      for (Index later = i + 1; later < end; ++later)
        result.row(i).tail(n - later) -= u.row(i)[later] * result.row(later).tail(n - later);
      result.row(i).tail(n - i) *= 1 / u.row(i)[i];
    }
  }
}

/// The factor of a small matrix, in memory that is reused whatever the size.
class Cholesky {
 public:
  /// Factorises A + shift I, given the lower triangle of A. False if that is not positive definite.
  bool compute(In lower, double shift = 0) {
    u_ = memory_.view<double>(lower.rows, lower.rows);
    for (Index i = 0; i < u_.rows; ++i) {
      for (Index j = 0; j <= i; ++j) u_.row(j)[i] = u_.row(i)[j] = lower.row(i)[j];
      u_.row(i)[i] += shift;
    }
    return plain_cholesky(u_, 0);
  }

  /// Whether each pivot keeps this share of a diagonal entry. If not, that many digits have cancelled.
  bool keeps(double share, const double* diagonal) const {
    for (Index j = 0; j < u_.rows; ++j)
      if (!(u_.row(j)[j] * u_.row(j)[j] > share * diagonal[j])) return false;
    return true;
  }

  In upper() const { return u_; }

  double log_det() const {
    double sum = 0;
    for (Index j = 0; j < u_.rows; ++j) sum += std::log(u_.row(j)[j]);
    return 2 * sum;
  }

  /// x = U'^-1 x
  void forward(double* x) const {
    for (Index i = 0; i < u_.rows; ++i) {
      x[i] /= u_.row(i)[i];
      after(i, x) -= x[i] * after(i, u_.row(i));
    }
  }

  /// x = U^-1 x
  void backward(double* x) const {
    for (Index i = u_.rows - 1; i >= 0; --i)
      x[i] = (x[i] - after(i, u_.row(i)).dot(after(i, x))) / u_.row(i)[i];
  }

  /// U^-1, good until the next call.
  Out inverse_root() {
    const Out root = inverse_memory_.view<double>(u_.rows, u_.rows);
    invert_upper(u_, root);
    return root;
  }

  /// out = A^-1
  void invert(Out out) {
    const Out root = inverse_root();
    for (Index i = 0; i < root.rows; ++i)
      for (Index j = 0; j < i; ++j) std::swap(root.row(i)[j], root.row(j)[i]);
    kernel::cross(root, root, out);
  }

 private:
  Eigen::Map<Vector> after(Index i, double* row) const { return {row + i + 1, u_.rows - i - 1}; }

  Buffer memory_, inverse_memory_;
  Out u_{nullptr, 0, 0, 0};
};

}  // namespace factorfit::detail
