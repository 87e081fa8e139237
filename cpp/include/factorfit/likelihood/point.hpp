#pragma once

#include "../types.hpp"

namespace factorfit::detail::gaps {

/// The columns of an echo: one vector of floats.
constexpr Index kProbes = 8;
/// EM's curvature counts the factors' uncertainty in full, which makes its steps too short.
constexpr double kSpreadShare = 0.2;

/// A model of the standardised data, or a derivative or a step in one. Each variable has a row: its loadings,
/// its mean and its noise. That of a variable that is not fitted is zero.
struct Point {
  Point() = default;
  Point(Index n, Index factors) : all(Block::Zero(n, factors + 2)) {}

  Index size() const { return all.rows(); }
  Index k() const { return all.cols() - 2; }
  auto loadings() { return all.leftCols(k()); }
  auto loadings() const { return all.leftCols(k()); }
  auto mean() { return all.col(k()); }
  auto mean() const { return all.col(k()); }
  auto noise() { return all.col(k() + 1); }
  auto noise() const { return all.col(k() + 1); }

  Block all;
};

/// The likelihood at a point. Sums over rows are weighted by their shares.
struct Evaluation {
  /// The sum of (log|Sigma| + x' inv(Sigma) x) / 2 on what each row has. kSingular if there is none.
  double objective = 0;
  /// How far rounding may have moved it.
  double doubt = 0;
  Point gradient;
  /// The sum of diag(inv(Sigma)).
  Vector precision;
  /// Each row's expected factors, and a 1.
  BlockOf<float> factors;
  /// The sum of the factors' covariance given each row.
  Block spread;
  /// That covariance for each pattern, as one row. Filled only if it has been given its size.
  Block pattern_spreads;
  /// The sum of ww' times the likelihood's probes, where w = inv(Sigma) x. Filled only if it has its size.
  Block echo;
  /// With shrinkage: for the rows that it imagines, the moments of the expected factors, and their spread.
  Block imagined_moments, imagined_spread;

  /// Not infinity, which -ffast-math takes not to exist.
  static constexpr double kSingular = 1e300;
  /// A covariance with a smaller pivot counts as singular.
  static constexpr double kLeastPivot = 1e-13;
};

}  // namespace factorfit::detail::gaps
