#pragma once

#include "../optimise/tuning.hpp"
#include "variables.hpp"

namespace factorfit::detail {

/// Each row's share of the total weight. No weights mean equal ones.
inline Vector row_shares(const Vector& weights, Index rows) {
  require(rows > 0, "the data have no rows");
  if (weights.size() == 0) return Vector::Constant(rows, 1 / static_cast<double>(rows));
  require(weights.size() == rows, "weights must have one entry for each row");
  require(all_finite(weights) && weights.minCoeff() >= 0, "weights must be finite and not negative");
  require(weights.maxCoeff() > 0, "at least one weight must be positive");
  Vector bounded = weights / weights.maxCoeff();
  for (Index t = 0; t < rows; ++t)
    if (weights[t] > 0) bounded[t] = std::max(bounded[t], tuning::fit::kLeastWeight);
  return bounded / bounded.sum();
}

inline Vector counts_of_rows(const Vector& weights, Index rows) {
  return weights.size() > 0 ? weights : Vector::Ones(rows);
}

/// For signatures that are sums over rows of share * probe * value: five standard deviations of the gap
/// between copies. Among very many variables it narrows, so that chance matches stay few.
inline double signature_window(const Vector& shares, Index variables) {
  return std::min(5 * kCopyDistance * std::sqrt(shares.maxCoeff()),
                  0.1 * shares.norm() / static_cast<double>(variables));
}

}  // namespace factorfit::detail
