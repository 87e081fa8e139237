#pragma once

#include "../types.hpp"

namespace factorfit::detail {

/// A model AA' + D of the standardised data, or a gradient in one.
///
/// Each variable has a row: its loadings in A, its coefficients on the regressors of the mean, and its noise.
/// That of a variable that is not fitted is zero.
struct Point {
  Point() = default;
  Point(Index n, Index factors, Index regressor_count)
      : all(Block::Zero(n, factors + regressor_count + 1)), regressors(regressor_count) {}

  Index size() const { return all.rows(); }
  Index k() const { return width() - regressors; }
  /// The loadings and the coefficients of one variable.
  Index width() const { return all.cols() - 1; }

  auto loadings() { return all.leftCols(k()); }
  auto loadings() const { return all.leftCols(k()); }
  auto coefficients() { return all.middleCols(k(), regressors); }
  auto coefficients() const { return all.middleCols(k(), regressors); }
  /// The first regressor, if there is any, is the constant.
  auto mean() { return all.col(k()); }
  auto mean() const { return all.col(k()); }
  auto noise() { return all.col(width()); }
  auto noise() const { return all.col(width()); }

  /// Takes the shape of `other`, with any values.
  void resize_like(const Point& other) {
    all.resize(other.all.rows(), other.all.cols());
    regressors = other.regressors;
  }

  Block all;
  Index regressors = 0;
  /// What a structure makes the loadings from. Empty if they are free.
  Block parameters;
};

}  // namespace factorfit::detail
