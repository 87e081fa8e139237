// Rows dealt with random signs into a few buckets. The buckets' sums of any quantity have, together, the
// sampling covariance of its mean: a count sketch (Charikar, Chen and Farach-Colton, 2002), which is exact if
// there is a bucket for each row.
#pragma once

#include <algorithm>
#include <cmath>

#include "../random.hpp"

namespace factorfit::detail {

struct RowBuckets {
  struct Entry {
    Index row;
    double factor;
  };

  /// Whole `weights` count respondents. Others weigh one respondent each, and only their ratios matter.
  RowBuckets(const Vector& weights, Index most) {
    constexpr double kMostCopies = 20'000;  // Beyond, a copy of a row stands for several respondents.
    const double total = weights.sum();
    const bool are_counts = (weights.array() == weights.array().round()).all();
    respondents = are_counts ? total : 1 / (weights / total).squaredNorm();
    Random random(0);
    Index dealt = 0;
    for (Index row = 0; row < weights.size(); ++row) {
      if (weights[row] == 0) continue;
      const double copies = are_counts ? std::ceil(weights[row] * std::min(1.0, kMostCopies / total)) : 1;
      const double factor = (are_counts ? std::sqrt(weights[row] / copies) : weights[row]) / total;
      for (double copy = 0; copy < copies; ++copy, ++dealt) {
        if (dealt < most) entries.emplace_back();
        entries[dealt % most].push_back({row, random.next() >> 63 ? factor : -factor});
      }
    }
  }

  /// The share of all pairs of respondents that lie in different buckets.
  double share_apart() const {
    double sum = 0, squares = 0;
    for (const std::vector<Entry>& bucket : entries) {
      double size = 0;
      for (const Entry& entry : bucket) size += entry.factor * entry.factor;
      sum += size;
      squares += size * size;
    }
    return 1 - squares / (sum * sum);
  }

  std::vector<std::vector<Entry>> entries;
  /// How many of equal weight would tell as much.
  double respondents;
};

}  // namespace factorfit::detail
