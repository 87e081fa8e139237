#pragma once

#include "kernels.hpp"
#include "thread_pool.hpp"

namespace factorfit::detail {

/// Eigenvalues in falling order, with the vectors in columns.
///
/// A small fit is mostly this. Eigen's SelfAdjointEigenSolver, which the tests compare it with, is bound
/// to the baseline instruction set and takes several times as long.
class SymmetricEigen {
 public:
  /// Reads only the lower triangle. A `pool` shares the work on the vectors.
  void compute(In matrix, ThreadPool* pool = nullptr) {
    const Index m = matrix.rows, strips = ceil_div(m, kStrip);
    values.resize(m);
    vectors.resize(m, m);
    if (m == 0) return;
    const Out memory = memory_.view<double>(m + 5, m, round_up(m, 8));
    std::fill_n(memory.data, memory.rows * memory.stride, 0.0);
    const Out a = memory.row_range(0, m);
    double *const diagonal = memory.row(m + 2), *const beside = memory.row(m + 3);

    double largest = std::numeric_limits<double>::min();
    for (Index i = 0; i < m; ++i) {
      double of_row = 0;  // So that the rows do not wait for each other.
      for (Index j = 0; j <= i; ++j) of_row = std::max(of_row, std::abs(matrix.row(i)[j]));
      largest = std::max(largest, of_row);
    }
    const double shrink = 1 / largest;
    for (Index i = 0; i < m; ++i)
      for (Index j = 0; j <= i; ++j) a.row(i)[j] = a.row(j)[i] = matrix.row(i)[j] * shrink;
    FACTORFIT_KERNEL(tridiagonalise(a, diagonal, beside, memory.row(m + 4)));

    const Out stack = strips_.view<double>(strips * m, kStrip);
    const auto strip = [&](Index s) { return stack.block(s * m, 0, m, std::min(kStrip, m - s * kStrip)); };
    const auto make_strip = [&](Index s, int) {
      const Out q = strip(s);
      std::fill_n(q.data, m * kStrip, 0.0);
      for (Index j = 0; j < q.cols; ++j) q.row(s * kStrip + j)[j] = 1;
      FACTORFIT_KERNEL(transform_columns(a, rotations_, q));
    };
    rotations_.sweeps.clear();
    rotations_.turns.clear();
    // A single strip is turned at once, in the time that each rotation waits for the last.
    if (strips == 1) make_strip(0, 0);
    FACTORFIT_KERNEL(diagonalise(diagonal, beside, strip(0), strips == 1 ? nullptr : &rotations_));
    if (pool && strips > 2) {
      pool->run(strips, make_strip);
    } else if (strips > 1) {
      for (Index s = 0; s < strips; ++s) make_strip(s, 0);
    }

    // Insertion, because it stays in bounds even if a value is NaN.
    order_.resize(m);
    for (Index i = 0; i < m; ++i) {
      Index place = i;
      for (; place > 0 && diagonal[order_[place - 1]] < diagonal[i]; --place)
        order_[place] = order_[place - 1];
      order_[place] = i;
    }
    for (Index j = 0; j < m; ++j) values[j] = diagonal[order_[j]] * largest;
    for (Index i = 0; i < m; ++i) {
      const double* const column = stack.row(i / kStrip * m) + i % kStrip;
      for (Index j = 0; j < m; ++j) vectors(i, j) = column[order_[j] * kStrip];
    }
  }

  Vector values;
  Block vectors;

 private:
  static constexpr Index kStrip = 32;

  Buffer memory_, strips_;
  Rotations rotations_;
  Positions order_;
};

}  // namespace factorfit::detail
