// The correlation of one pair of columns, of each kind.
#pragma once

#include "table_likelihood.hpp"

namespace factorfit::detail {

struct PairEstimate {
  double correlation = 0;
  /// False if either column is constant, or absent, in the rows that have both.
  bool known = false;
  bool corrected = false;
};

/// One empty cell in a 2 x 2 table puts the maximum at a bound, whatever the others hold. So `amount` moves
/// into it, and the margins stay. It gets no more than independent items would put there: two rare answers
/// seldom meet, and that is no sign that they go together.
inline bool fill_empty_cell(Block& table, double amount) {
  if (table.size() != 4 || (table.array() == 0).count() != 1) return false;
  Index a = 0, b = 0;
  table.minCoeff(&a, &b);
  const double by_chance = table(a, 1 - b) * table(1 - a, b) / table.sum();
  amount = std::min({amount, by_chance, table(a, 1 - b) / 2, table(1 - a, b) / 2});
  table(a, b) += amount;
  table(1 - a, 1 - b) += amount;
  table(a, 1 - b) -= amount;
  table(1 - a, b) -= amount;
  return true;
}

inline PairEstimate polychoric_pair(Block& table, TableLikelihood::Side down, TableLikelihood::Side across,
                                    double half_observation, TableLikelihood& likelihood) {
  const auto filled = table.array() > 0;
  if (filled.rowwise().any().count() < 2 || filled.colwise().any().count() < 2) return {};
  const bool corrected = fill_empty_cell(table, half_observation);
  return {likelihood.maximum(table, down, across), true, corrected};
}

/// The derivatives in r of the log-probability of `level`, given the other variable's standard score.
inline Slopes level_slopes(const Item& item, Index level, double score, double r) {
  constexpr double kFar = 1e100;
  const double precision = 1 / ((1 - r) * (1 + r)), root = std::sqrt(precision);
  // Each end of the level in the conditional law's standard units, with its two derivatives.
  struct End {
    double at, first, second;
  };
  const auto end = [&](Index a) -> End {
    if (a < 0 || a == item.cuts.size()) return {a < 0 ? -kFar : kFar, 0, 0};
    const double cut = item.cuts[a], first = (r * cut - score) * precision * root;
    return {(cut - r * score) * root, first, (cut * root + 3 * r * first) * precision};
  };
  End low = end(level - 1), high = end(level);
  if (low.at + high.at > 0) {  // Mirrored into the lower tail, where differences keep their digits.
    std::swap(low, high);
    for (End* one : {&low, &high}) *one = {-one->at, -one->first, -one->second};
  }
  const double probability = normal_cdf(high.at) - normal_cdf(low.at);
  if (probability <= kLeastProbability) {
    const double hazard = -high.at - 1 / std::min(high.at, -1.0);
    return {hazard * high.first, hazard * high.second - high.first * high.first};
  }
  const double upper = normal_density(high.at) / probability, lower = normal_density(low.at) / probability;
  const auto bend = [](const End& one) { return one.second - one.at * one.first * one.first; };
  const double first = upper * high.first - lower * low.first;
  return {first, upper * bend(high) - lower * bend(low) - first * first};
}

inline PairEstimate polyserial_pair(const Item& item, const Measurement& other) {
  Positions rows;
  bool levels_vary = false, scores_vary = false, rises = true, falls = true;
  double product = 0, total = 0;
  for (Index row = 0; row < other.scores.size(); ++row) {
    const Index level = item.codes[row];
    if (level == item.size() || other.weights[row] == 0) continue;
    rows.push_back(row);
    const double score = other.scores[row];
    levels_vary |= level != item.codes[rows[0]];
    scores_vary |= score != other.scores[rows[0]];
    const auto holds = [&](double x) {
      return (level == 0 || x > item.cuts[level - 1]) && (level == item.cuts.size() || x < item.cuts[level]);
    };
    rises = rises && holds(score);
    falls = falls && holds(-score);
    product += other.weights[row] * score * item.centres[level];
    total += other.weights[row];
  }
  if (!levels_vary || !scores_vary) return {};
  if (rises || falls) return {rises ? 1.0 : -1.0, true};
  const auto slopes_at = [&](double r) {
    Slopes sum;
    for (const Index row : rows) {
      const Slopes one = level_slopes(item, item.codes[row], other.scores[row], r);
      sum.first += other.weights[row] * one.first;
      sum.second += other.weights[row] * one.second;
    }
    return sum;
  };
  return {maximise_correlation(product / total / item.centres.cwiseAbs2().dot(item.shares), slopes_at), true};
}

/// About the means of the rows that have both.
inline PairEstimate pearson_pair(const Measurement& x, const Measurement& y) {
  const auto bounded = [](double r) { return std::abs(r) > 1 - 1e-14 ? std::copysign(1.0, r) : r; };
  if (!x.has_gaps && !y.has_gaps)
    return {bounded(x.scores.cwiseProduct(y.scores).dot(x.weights) / x.weights.sum()), true};
  double total = 0, sum_x = 0, sum_y = 0, xx = 0, yy = 0, xy = 0;
  for (Index row = 0; row < x.scores.size(); ++row) {
    const double weight = std::min(x.weights[row], y.weights[row]);
    const double weighted_x = weight * x.scores[row], weighted_y = weight * y.scores[row];
    total += weight;
    sum_x += weighted_x;
    sum_y += weighted_y;
    xx += weighted_x * x.scores[row];
    yy += weighted_y * y.scores[row];
    xy += weighted_x * y.scores[row];
  }
  if (total == 0) return {};
  const double spread_x = xx - sum_x * sum_x / total, spread_y = yy - sum_y * sum_y / total;
  if (spread_x <= 1e-12 * xx || spread_y <= 1e-12 * yy) return {};
  return {bounded((xy - sum_x * sum_y / total) / std::sqrt(spread_x * spread_y)), true};
}

}  // namespace factorfit::detail
