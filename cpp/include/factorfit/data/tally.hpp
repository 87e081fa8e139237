#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "../types.hpp"

namespace factorfit::detail {

/// How often a variable takes each of a few values. It tells how much it means that another agrees with it.
class Tally {
 public:
  void add(double value, Index times = 1) {
    rows_ += times;
    if (is_varied()) return;
    const auto place = std::find(values_.begin(), values_.begin() + levels_, value) - values_.begin();
    if (place == levels_) values_[levels_++] = value;
    counts_[place] += times;
  }

  /// Whether there are too many values to count.
  bool is_varied() const { return levels_ == kMostLevels; }

  /// Whether this many rows are off the commonest value. Of very few rows, half are enough.
  bool has_unusual(Index least) const { return is_varied() || unusual() >= std::min(least, rows_ / 2); }
  bool is_constant() const { return levels_ == 1; }

  /// Whether the unusual rows could have been placed in more than so many ways.
  bool has_arrangements(double least) const {
    double ways = 1;
    for (Index i = 0, count = std::min(unusual(), rows_ - unusual()); i < count && ways <= least; ++i)
      ways *= static_cast<double>(rows_ - i) / static_cast<double>(i + 1);
    return is_varied() || ways > least;
  }

 private:
  static constexpr Index kMostLevels = 8;

  Index unusual() const { return rows_ - *std::max_element(counts_.begin(), counts_.end()); }

  std::array<double, kMostLevels> values_{};
  std::array<Index, kMostLevels> counts_{};
  Index levels_ = 0, rows_ = 0;
};

}  // namespace factorfit::detail
