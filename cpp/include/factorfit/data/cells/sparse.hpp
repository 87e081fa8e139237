#pragma once

#include "../operators/covariance.hpp"
#include "cells.hpp"

namespace factorfit::detail {

/// Sparse data, centred implicitly: a cell is its stored value, or zero, less its variable's offset.
class SparseCells final : public Cells {
 public:
  /// The shares of `data` may have any sum, if its entries make up for that.
  explicit SparseCells(SparseData data) : data_(std::move(data)) {
    const double total = data_.shares.sum(), root = std::sqrt(total);
    shares_ = data_.shares / total;
    data_.offsets *= root;
    for (SparseRows* matrix : {&data_.by_observation, &data_.by_variable})
      for (double& value : matrix->values) value *= root;
  }

  CellSums sums(ThreadPool& pool, Side side, const Vector& weights, const Block& block,
                Accuracy) const override {
    const bool of_rows = side == Side::rows;
    const SparseRows& matrix = of_rows ? data_.by_observation : data_.by_variable;
    const Vector ones = Vector::Ones(shares_.size());
    // The cells are the stored values less the outer product of these two.
    const Vector &own = of_rows ? ones : data_.offsets, &other = of_rows ? data_.offsets : ones;
    const Index count = own.size(), k = block.cols(), width = round_up(k, 8);

    const Out right = pool.right_factor.view<double>(block.rows(), width);
    right.col_range(k, width).eigen().setZero();
    scale_rows(pool, block, weights.data(), right.col_range(0, k));
    const Block shift = cross_product(In(other.data(), other.size(), 1, 1), right);
    const double offset_squares = weights.dot(other.cwiseAbs2());

    CellSums result{Block(count, k), Vector(count)};
    const Index cost = 4 * (width + 4) * (matrix.starts.back() / count + 2);
    for_panels(pool, count, cost, [&](Index begin, Index end, int thread) {
      const Out part = pool.scratch<double>(thread, end - begin, width);
      FACTORFIT_KERNEL(sparse_product<double>(matrix, begin, right, part));
      kernel::times(In(own.data() + begin, end - begin, 1, 1), shift, part, Update::subtract);
      copy(part.col_range(0, k), Out(result.products).row_range(begin, end));
      for (Index i = begin; i < end; ++i) {
        double squares = own[i] * own[i] * offset_squares;
        for (Index p = matrix.starts[i]; p < matrix.starts[i + 1]; ++p) {
          const Index j = matrix.columns[p];
          squares += weights[j] * matrix.values[p] * (matrix.values[p] - 2 * own[i] * other[j]);
        }
        result.squares[i] = squares;
      }
    });
    return result;
  }

  Block powers(ThreadPool&, const Vector& weights) const override {
    const auto powers_of = [](double z) { return Eigen::Vector3d(z, z * z * z, z * z * z * z); };
    const SparseRows& matrix = data_.by_variable;
    const double total = weights.sum();
    Block result(3, data_.offsets.size());
    for (Index i = 0; i < result.cols(); ++i) {
      const Eigen::Vector3d of_zero = powers_of(-data_.offsets[i]);
      Eigen::Vector3d sums = total * of_zero;
      for (Index p = matrix.starts[i]; p < matrix.starts[i + 1]; ++p)
        sums += weights[matrix.columns[p]] * (powers_of(matrix.values[p] - data_.offsets[i]) - of_zero);
      result.col(i) = sums;
    }
    return result;
  }

 private:
  SparseData data_;
};

}  // namespace factorfit::detail
