#pragma once

#include "buffer.hpp"
#include "kernels.hpp"

namespace factorfit::detail {

/// Eigenvalues in falling order, with the vectors in columns.
///
/// A small fit is mostly this. Eigen's SelfAdjointEigenSolver, which the tests compare it with, is bound
/// to the baseline instruction set and takes several times as long.
class SymmetricEigen {
 public:
  /// Reads only the lower triangle.
  void compute(In matrix) {
    const Index m = matrix.rows;
    values.resize(m);
    vectors.resize(m, m);
    if (m == 0) return;
    const Out memory = memory_.view<double>(2 * m + 3, m, round_up(m, 8));
    std::fill_n(memory.data, memory.rows * memory.stride, 0.0);
    const Out a = memory.row_range(0, m), q = memory.row_range(m, 2 * m);
    double *const diagonal = memory.row(2 * m), *const beside = memory.row(2 * m + 1),
                  *const work = memory.row(2 * m + 2);

    double largest = std::numeric_limits<double>::min();
    for (Index i = 0; i < m; ++i)
      for (Index j = 0; j <= i; ++j) largest = std::max(largest, std::abs(matrix.row(i)[j]));
    const double shrink = 1 / largest;
    for (Index i = 0; i < m; ++i) {
      for (Index j = 0; j <= i; ++j) a.row(i)[j] = a.row(j)[i] = matrix.row(i)[j] * shrink;
      q.row(i)[i] = 1;
    }
    FACTORFIT_KERNEL(tridiagonalise(a, diagonal, beside, work));
    FACTORFIT_KERNEL(accumulate_reflections(a, q, work));
    for (Index i = 0; i < m; ++i)
      for (Index j = 0; j < i; ++j) std::swap(q.row(i)[j], q.row(j)[i]);
    FACTORFIT_KERNEL(diagonalise(diagonal, beside, q));

    // Insertion, because it stays in bounds even if a value is NaN.
    order_.resize(m);
    for (Index i = 0; i < m; ++i) {
      Index place = i;
      for (; place > 0 && diagonal[order_[place - 1]] < diagonal[i]; --place)
        order_[place] = order_[place - 1];
      order_[place] = i;
    }
    for (Index j = 0; j < m; ++j) {
      values[j] = diagonal[order_[j]] * largest;
      for (Index i = 0; i < m; ++i) vectors(i, j) = q.row(order_[j])[i];
    }
  }

  Vector values;
  Block vectors;

 private:
  Buffer memory_;
  Positions order_;
};

}  // namespace factorfit::detail
