// A variable is swamped if a few far values give it nearly all its variance. Two variables that one row
// swamps are perfectly correlated whatever their other rows hold, and so cannot be judged as copies.
#pragma once

#include <algorithm>
#include <array>
#include <optional>

#include "tuning.hpp"

namespace factorfit::detail {

/// The median of three values from apart in a variable. value(i) is nothing for an entry that does not count.
template <class Value>
double typical_value(Index count, const Value& value) {
  std::array<double, 3> some{};
  Index i = 0;
  for (Index part = 0; part < 3; ++part) {
    for (i = std::max(i, part * count / 3); i < count && !value(i);) ++i;
    some[part] = i < count ? *value(i++) : some[0];
  }
  return std::clamp(some[2], std::min(some[0], some[1]), std::max(some[0], some[1]));
}

/// Whether, of the values that differ from `centre`, at least half do so by next to nothing beside `scale`.
/// For a usual variable it reads only a few.
template <class Value>
bool is_swamped_about(double centre, double scale, Index count, const Value& value) {
  Index near = 0, far = 0;
  for (Index i = 0; i < count && far <= near + tuning::doubts::kClearLead; ++i) {
    const std::optional<double> entry = value(i);
    if (entry && *entry != centre)
      ++(std::abs(*entry - centre) < tuning::doubts::kSwamped * scale ? near : far);
  }
  return near > 0 && near >= far;
}

}  // namespace factorfit::detail
