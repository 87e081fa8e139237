// Variables that only rounding moves, such as returns worked out from prices that grow at a fixed rate.
#pragma once

#include <algorithm>

#include "tuning.hpp"

namespace factorfit::detail {

/// The variances, with zero for such variables. `epsilon` is that of the type in which the data are stored.
///
/// Either a variable moves only in the last digit of its type. Or it is a difference of larger numbers, and
/// has their rounding: then it is far stiller than both its own mean and the other variables. A large mean
/// alone, or small units alone, make no constant.
inline Vector without_rounding(Vector variances, const Vector& mean, double epsilon) {
  using tuning::doubts::kLastDigits, tuning::doubts::kStill;
  const auto is_below = [&](Index j, double limit) { return variances[j] <= limit * limit; };
  // A mean beyond this has a square that overflows.
  const auto size_of = [&](Index j) { return std::min(std::abs(mean[j]), 1e150); };
  Positions still;
  for (Index j = 0; j < variances.size(); ++j) {
    if (is_below(j, kLastDigits * epsilon * size_of(j))) variances[j] = 0;
    if (variances[j] > 0 && is_below(j, kStill * size_of(j))) still.push_back(j);
  }
  if (still.empty()) return variances;
  std::vector<double> others;
  for (Index j = 0; j < variances.size(); ++j)
    if (!is_below(j, kStill * size_of(j))) others.push_back(variances[j]);
  if (others.empty()) return variances;
  const auto median = others.begin() + (others.size() - 1) / 2;
  std::nth_element(others.begin(), median, others.end());
  for (const Index j : still)
    if (variances[j] <= kStill * kStill * *median) variances[j] = 0;
  return variances;
}

}  // namespace factorfit::detail
