// The correlation that maximises a likelihood.
#pragma once

#include <algorithm>
#include <cmath>

namespace factorfit::detail {

/// The first two derivatives of a log-likelihood in the correlation.
struct Slopes {
  double first = 0, second = 0;
};

/// A probability below this has lost its digits, and its asymptotic form takes over.
constexpr double kLeastProbability = 1e-280;

/// Newton's method inside a bracket, which is halved where a step would leave it or gains too little.
/// If the likelihood rises all the way to 1 or -1, the result is next to that bound.
template <class SlopesAt>
double maximise_correlation(double start, SlopesAt&& slopes_at) {
  double low = -1, high = 1, r = std::clamp(start, -0.9, 0.9), last_move = 4;
  while (high - low > 1e-12) {
    const Slopes slopes = slopes_at(r);
    if (slopes.first == 0) break;
    (slopes.first > 0 ? low : high) = r;
    double next = (low + high) / 2;
    if (slopes.second < 0) {
      const double step = -slopes.first / slopes.second;
      // The error after a step is about its square.
      if (std::abs(step) < 1e-5 * (1 - std::abs(r)) * (1 - std::abs(r))) return r + step;
      if (r + step > low && r + step < high && std::abs(step) < 0.7 * last_move) next = r + step;
    }
    last_move = std::abs(next - r);
    r = next;
  }
  return r;
}

}  // namespace factorfit::detail
