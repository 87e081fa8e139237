#pragma once

#include <Eigen/Core>

#include <limits>
#include <vector>

namespace factorfit {

using Index = Eigen::Index;

/// A tall block of vectors. Rows are contiguous, because the kernels vectorise along them.
template <class Scalar>
using BlockOf = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

namespace detail {

template <class Scalar>
using VectorOf = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;

using Block = BlockOf<double>;
using Vector = VectorOf<double>;
using Positions = std::vector<Index>;

/// A row-major window on memory that someone else owns. Unlike Eigen::Ref it can never hide a copy.
template <class Scalar>
struct View {
  Scalar* data;
  Index rows, cols, stride;

  View(Scalar* first, Index row_count, Index col_count, Index row_stride)
      : data(first), rows(row_count), cols(col_count), stride(row_stride) {}

  template <class Matrix, class = std::enable_if_t<std::decay_t<Matrix>::IsRowMajor>>
  View(Matrix&& matrix) : View(matrix.data(), matrix.rows(), matrix.cols(), matrix.outerStride()) {}

  template <class Other>
  View(const View<Other>& other) : View(other.data, other.rows, other.cols, other.stride) {}

  // An empty matrix has a null pointer, to which nothing may be added.
  Scalar* at(Index i, Index j) const { return data ? data + i * stride + j : nullptr; }
  Scalar* row(Index i) const { return data + i * stride; }
  View block(Index i, Index j, Index height, Index width) const { return {at(i, j), height, width, stride}; }
  View row_range(Index begin, Index end) const { return block(begin, 0, end - begin, cols); }
  View col_range(Index begin, Index end) const { return block(0, begin, rows, end - begin); }

  auto eigen() const {
    using Plain = BlockOf<std::remove_const_t<Scalar>>;
    using Mapped = std::conditional_t<std::is_const_v<Scalar>, const Plain, Plain>;
    return Eigen::Map<Mapped, Eigen::Unaligned, Eigen::OuterStride<>>(data, rows, cols,
                                                                      Eigen::OuterStride<>(stride));
  }
};

using In = View<const double>;
using Out = View<double>;

/// Compressed rows or columns in the caller's memory, with rising indices in each.
template <class Scalar, class Integer>
struct CompressedData {
  const Scalar* values;
  const Integer* indices;
  const Integer* starts;
  Index entries, rows, cols;
  bool by_rows;
};

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }

}  // namespace detail
}  // namespace factorfit
