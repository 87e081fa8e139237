// What a model's methods take.
#pragma once

#include "../types.hpp"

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

}  // namespace detail::model
}  // namespace factorfit
