// The caller's arrays as Eigen's matrices.
#pragma once

#include "factorfit/factorfit.h"
#include "factorfit/factorfit.hpp"

namespace factorfit::c {

using detail::require;

using Strides = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;

template <class T>
using Columns = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor>;

/// A matrix, which may be empty. T is const for an input.
template <class T>
auto matrix_at(int64_t rows, int64_t cols, T* data, int64_t leading, bool row_major = false) {
  require(rows >= 0 && cols >= 0, "a size must not be negative");
  require(data || rows == 0 || cols == 0,
          std::is_const_v<T> ? "the matrix must not be null" : "the result must not be null");
  require(leading >= (row_major ? cols : rows),
          row_major ? "the leading dimension must be at least the number of columns"
                    : "the leading dimension must be at least the number of rows");
  using Plain = Columns<std::remove_const_t<T>>;
  return Eigen::Map<std::conditional_t<std::is_const_v<T>, const Plain, Plain>, 0, Strides>(
      data, rows, cols, row_major ? Strides(1, leading) : Strides(leading, 1));
}

/// One with no room between its columns, or its rows.
template <class T>
auto packed_at(int64_t rows, int64_t cols, T* data, bool row_major = false) {
  return matrix_at(rows, cols, data, row_major ? cols : rows, row_major);
}

/// A copy of an optional input, which is empty for null.
inline Eigen::MatrixXd copy_of(int64_t rows, int64_t cols, const double* data) {
  return data ? Eigen::MatrixXd(packed_at(rows, cols, data)) : Eigen::MatrixXd();
}

inline Eigen::VectorXd copy_of(int64_t size, const double* data) {
  return data ? Eigen::VectorXd(packed_at(size, 1, data)) : Eigen::VectorXd();
}

template <class Values>
void store(const Values& values, double* memory, bool row_major = false) {
  packed_at(values.rows(), values.cols(), memory, row_major) = values;
}

template <class Values>
void store_if_wanted(const Values& values, double* memory) {
  if (memory) store(values, memory);
}

/// Calls action(matrix) on a function's main input, in the type and the order that the extras give it.
template <class Action>
auto with_data(int64_t rows, int64_t cols, const double* data, int64_t leading,
               const factorfit_extras& extras, Action&& action) {
  require(!data || !extras.float_data, "with float_data, the matrix of doubles must be null");
  const bool row_major = extras.row_major != 0;
  if (extras.float_data) return action(matrix_at(rows, cols, extras.float_data, leading, row_major));
  return action(matrix_at(rows, cols, data, leading, row_major));
}

}  // namespace factorfit::c
