// The standard normal law in one dimension, with relative accuracy in its lower tail.
#pragma once

#include <cmath>

namespace factorfit::detail {

constexpr double kPi = 3.14159265358979323846;

inline double normal_density(double x) { return std::exp(-x * x / 2) / std::sqrt(2 * kPi); }

inline double normal_cdf(double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }

/// The point that parts two positive masses. Given both, either tail keeps its digits.
inline double normal_cut(double below, double above) {
  if (below > above) return -normal_cut(above, below);
  if (below == above) return 0;
  // Newton's steps on the logarithm, which is concave, rise to the root from this bound below it.
  const double log_share = std::fmax(std::log(below / (below + above)), -600.0);
  double x = -std::sqrt(-2 * log_share);
  for (double step = 1; step > 1e-9; x += step) {
    const double cdf = normal_cdf(x);
    step = (log_share - std::log(cdf)) * cdf / normal_density(x);
  }
  return x;
}

}  // namespace factorfit::detail
