// What the profile solver works out for each variable, on the vector kernels. With few rows, that is as much
// work as the products.
#pragma once

#include "../../kernel/columns.hpp"
#include "tuning.hpp"

namespace factorfit::detail {

/// The arrays of a `Profile`, or a panel's part of them.
template <class Entry>
struct ProfileArrays {
  Index size;
  const double *noise, *weights;
  Entry *gradient, *leverage, *own_share, *outside;
};

/// For each variable of a panel, sums of squares along its row. T is Y times the active eigenvectors.
template <class T>
struct alignas(64) RowSquares {
  /// Of T / sqrt(l), of T sqrt(l - 1) / l, of all of Y, and of the part of Y that T leaves.
  T leverage[Columns::kTallestPanel], shared[Columns::kTallestPanel], explained[Columns::kTallestPanel],
      rest[Columns::kTallestPanel];
};

/// The sum of the errors, and the largest of the rest. `Profile` describes them.
struct PanelSummary {
  double errors, leverage, magnification, overshoot, residual;
};

/// The arrays of a `Newton` step.
struct NewtonArrays {
  double *slack, *preconditioner, *diagonal, *lower, *upper;
};

/// How far a fixed-point step has to go: the squared gradient and the curvature, over the free variables.
struct FixedPointSums {
  double squares, curvature;
};

#define FACTORFIT_LOOPS "../optimise/profile/variable_loops.inl"
#include "../../kernel/each_path.inl"

}  // namespace factorfit::detail
