// Woodbury's identity for noise that may be zero.
//
// With G = inv(D)^1/2 A on the ordinary variables, and H and D on those with low noise, the matrix
//
//     M = [ I + G'G   H' ]
//         [ H        -D  ]
//
// has |det M| = det Sigma / det D(ordinary). Its inverse holds the factors' covariance given a row, their
// gains on the low-noise variables, and minus those variables' block of inv(Sigma).
#pragma once

#include <optional>

#include "../kernel/gap_kernels.hpp"
#include "../optimise/tuning.hpp"

namespace factorfit::detail {

/// Inverts M in place, and returns log |det M|, or nothing if Sigma is singular. M has room for whole
/// vectors, and `pivots` for one of its rows.
inline std::optional<double> invert_bordered(Out matrix, Index k, double* pivots) {
  FACTORFIT_KERNEL(invert_in_place(matrix, pivots));
  double log_det = 0, product = 1;
  for (Index i = 0; i < matrix.rows; ++i) {
    const double pivot = i < k ? pivots[i] : -pivots[i];
    if (!(pivot > tuning::likelihood::kLeastPivot)) return {};
    product *= pivot;
    // One logarithm serves many pivots, as long as their product is far from overflow.
    if (product < 1e-100 || product > 1e100) log_det += std::log(std::exchange(product, 1));
  }
  return log_det + std::log(product);
}

}  // namespace factorfit::detail
