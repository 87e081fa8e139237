// How many parameters free factors have, and how many factors n variables can identify.
#pragma once

#include "../types.hpp"

namespace factorfit::detail {

/// Loadings, less the k (k - 1) / 2 that a rotation sets.
constexpr Index count_free_loadings(Index n, Index k) { return n * k - k * (k - 1) / 2; }

/// The covariances of n variables, less the parameters of their loadings and their noise.
constexpr Index degrees_of_freedom(Index n, Index loadings) { return n * (n + 1) / 2 - loadings - n; }

/// The most factors that have no more parameters than there are covariances: Ledermann (1937),
/// Psychometrika 2, 85-93.
constexpr Index ledermann_bound(Index n) {
  Index k = std::max<Index>(n - 1, 0);
  while (degrees_of_freedom(n, count_free_loadings(n, k)) < 0) --k;
  return k;
}

}  // namespace factorfit::detail
