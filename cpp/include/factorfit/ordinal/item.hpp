// A column of data as the correlations need it: coded levels with thresholds, or standard scores.
#pragma once

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <optional>

#include "../errors.hpp"
#include "normal.hpp"

namespace factorfit::detail {

using Codes = std::vector<std::uint8_t>;

/// Rows of zero weight count as gaps, so every level has some weight.
struct Item {
  Index column = 0;
  /// The distinct values, rising.
  Vector levels;
  /// Each row's position in `levels`. A gap has the next code after them.
  Codes codes;
  bool has_gaps = false;
  /// Level a takes `shares[a]` of a standard normal variable: from cuts[a - 1] to cuts[a].
  Vector shares, cuts;
  /// The mean of that variable within each level.
  Vector centres;

  Index size() const { return levels.size(); }
  Index code_count() const { return size() + has_gaps; }
};

/// Standard scores, with 0 in each gap. `weights` are the rows', with 0 in each gap.
struct Measurement {
  Index column = 0;
  Vector scores, weights;
  bool varies = false, has_gaps = false;
};

inline void set_thresholds(Item& item, const Vector& totals) {
  const Index size = item.size();
  if (size == 0) return;
  item.shares = totals / totals.sum();
  item.cuts.resize(size - 1);
  item.centres.setZero(size);
  for (Index a = 0; a + 1 < size; ++a) {
    item.cuts[a] = normal_cut(totals.head(a + 1).sum(), totals.tail(size - a - 1).sum());
    const double density = normal_density(item.cuts[a]);
    item.centres[a] -= density / item.shares[a];
    item.centres[a + 1] += density / item.shares[a + 1];
  }
}

/// Nothing if there are more than `most_levels` distinct values. A value without weight is not read.
inline std::optional<Item> code_item(Index column, const Vector& values, const Vector& weights,
                                     Index most_levels) {
  std::vector<double> levels;
  const auto rank = [&](double value) {  // Without a branch, as answers cannot be predicted.
    std::size_t lower = 0;
    for (const double level : levels) lower += level < value;
    return lower;
  };
  Item item;
  for (Index row = 0; row < values.size(); ++row) {
    if (weights[row] == 0) continue;
    const std::size_t place = rank(values[row]);
    if (place < levels.size() && levels[place] == values[row]) continue;
    if (static_cast<Index>(levels.size()) == most_levels) return std::nullopt;
    levels.insert(levels.begin() + place, values[row]);
  }
  item.column = column;
  item.levels = Eigen::Map<const Vector>(levels.data(), static_cast<Index>(levels.size()));
  item.codes.resize(values.size());
  Vector totals = Vector::Zero(item.size() + 1);
  for (Index row = 0; row < values.size(); ++row) {
    const std::size_t code = weights[row] == 0 ? levels.size() : rank(values[row]);
    item.codes[row] = static_cast<std::uint8_t>(code);
    item.has_gaps |= code == levels.size();
    totals[code] += weights[row];
  }
  set_thresholds(item, totals.head(item.size()));
  return item;
}

inline Measurement standardise_column(Index column, const Vector& values, const Vector& weights) {
  Measurement result{column, Vector::Zero(values.size()), weights};
  const auto seen = weights.array() > 0;
  result.has_gaps = !seen.all();
  Index heaviest = 0;
  if (weights.maxCoeff(&heaviest) == 0) return result;
  // Halves cannot overflow in a difference, and a constant column becomes exactly zero.
  Vector& scores = result.scores;
  scores = seen.select(values.array() / 2 - values[heaviest] / 2, 0.0);
  const double largest = scores.cwiseAbs().maxCoeff(), total = weights.sum();
  if (largest == 0) return result;
  scores /= largest;
  const double mean = scores.dot(weights) / total;
  scores = seen.select(scores.array() - mean, 0.0);
  scores /= std::sqrt(scores.cwiseAbs2().dot(weights) / total);
  result.varies = true;
  return result;
}

}  // namespace factorfit::detail
