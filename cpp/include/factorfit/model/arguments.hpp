// What a model's methods take.
#pragma once

#include "../errors.hpp"

namespace factorfit {

/// With G = H' Sigma^-1 H over the variables that a row has, each is a power of G times E[f | x].
enum class Scores {
  regression,  ///< E[f | x], which has the least squared error.
  bartlett,    ///< G^-1 E[f | x], which is unbiased given f.
  ten_berge,   ///< G^-1/2 E[f | x], whose covariance is that of the factors.
};

namespace detail::model {

/// `count` vectors of `size` entries each, in float or double, in memory that someone else owns.
struct Vectors {
  const void* data;
  bool is_float;
  Index size, count, entry_stride, vector_stride;

  static Vectors columns_of(In a) { return {a.data, false, a.rows, a.cols, a.stride, 1}; }

  double operator()(Index entry, Index vector) const {
    const Index at = entry * entry_stride + vector * vector_stride;
    return is_float ? static_cast<const float*>(data)[at] : static_cast<const double*>(data)[at];
  }
};

/// Where results go, one vector for each vector of the input. Null if they are not wanted.
struct Target {
  double* data = nullptr;
  Index entry_stride = 0, vector_stride = 0;

  static Target columns_of(Out a) { return {a.data, a.stride, 1}; }

  double& operator()(Index entry, Index vector) const {
    return data[entry * entry_stride + vector * vector_stride];
  }
};

enum class Operation { multiply, solve, log_density, scores };

struct Call {
  Operation operation;
  Scores method;
  Vectors input;
  Target result;
};

/// The matrix itself, or the value of an expression.
template <class Derived>
std::conditional_t<(Derived::Flags & Eigen::DirectAccessBit) != 0, const Derived&,
                   typename Derived::PlainObject>
stored(const Eigen::MatrixBase<Derived>& values) {
  return values.derived();
}

template <class Stored>
Vectors columns(const Stored& values) {
  using Scalar = typename Stored::Scalar;
  constexpr bool kIsFloat = std::is_same_v<Scalar, float>;
  static_assert(kIsFloat || std::is_same_v<Scalar, double>, "factorfit takes float or double");
  return {values.data(), kIsFloat, values.rows(), values.cols(), values.rowStride(), values.colStride()};
}

template <class Stored>
Vectors rows(const Stored& values) {
  return columns(values.transpose());
}

/// The caller's memory for `count` results of `size` entries each: its columns, or else its rows. A vector
/// may stand either way.
template <class Matrix>
Target target_in(Matrix& out, Index size, Index count, bool by_columns) {
  static_assert(std::is_same_v<typename Matrix::Scalar, double>, "results are in double");
  const Index height = by_columns ? size : count, width = by_columns ? count : size;
  if (out.rows() != height || out.cols() != width) {
    require(std::min(size, count) <= 1 && out.rows() == width && out.cols() == height,
            "the memory for the result must have the result's shape already");
    by_columns = !by_columns;
  }
  if (by_columns) return {out.data(), out.rowStride(), out.colStride()};
  return {out.data(), out.colStride(), out.rowStride()};
}

}  // namespace detail::model
}  // namespace factorfit
