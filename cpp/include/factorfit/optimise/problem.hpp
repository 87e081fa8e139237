#pragma once

#include "../data/operators/covariance.hpp"

namespace factorfit::detail {

/// Where noise stops when the objective is unbounded below.
constexpr double kLowestNoise = 1e-9;

/// Columns of one product of the default solver: the factors and a few more, in whole vectors.
inline Index block_width_for(Index k) { return round_up(k + 3 + std::min<Index>(k / 8, 5), 4); }

/// What every descent of one fit shares. All of it is on the unit-diagonal scale.
struct Problem {
  const Covariance& covariance;
  Index k;
  Positions forced_zeros;
  double floor;
  double tol;
  Index max_steps;

  Index size() const { return covariance.size(); }
  /// A floor of the user's rules out zeros that the user did not ask for.
  bool allows_zeros() const { return floor <= kLowestNoise; }
  bool is_forced(Index variable) const {
    return std::find(forced_zeros.begin(), forced_zeros.end(), variable) != forced_zeros.end();
  }
  /// Whether some noise sits at the last resort, as it does where the objective is unbounded.
  bool is_at_floor(const Vector& noise) const {
    return allows_zeros() && (noise.array() > 0 && noise.array() <= kLowestNoise).any();
  }
  Index block_width(Index pins = 0) const { return std::min(size() - pins, block_width_for(k - pins)); }
};

/// 1 / noise, and 0 for a variable that is outside the reduced problem. Returns the largest.
inline double invert_noise(const Vector& noise, Vector& weights) {
  weights.resize(noise.size());
  return FACTORFIT_KERNEL(invert_positives(noise.data(), weights.data(), noise.size()));
}

/// Of the positive entries.
inline double sum_of_logs(const Vector& values) {
  return FACTORFIT_KERNEL(sum_of_logs(values.data(), values.size()));
}

}  // namespace factorfit::detail
