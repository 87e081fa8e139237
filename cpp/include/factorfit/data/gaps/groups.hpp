// Groups of rows that have much the same variables: forms of a test, studies, eras.
#pragma once

#include "table.hpp"

namespace factorfit::detail::gaps {

struct Group {
  /// Rows of the data, and the variables that a good part of them have.
  Positions rows, variables;
};

/// Covers the patterns with groups, which may overlap. Gaps at random leave a single group.
class Grouping {
 public:
  Grouping(const Table& table, Index k)
      : table_(table),
        sets_(table.patterns()),
        least_rows_(tuning::gaps::kGroupRowsPerFactor * k + tuning::gaps::kGroupSpareRows),
        sizes_(sets_.rows()),
        scores_(sets_.rows()) {
    for (Index p = 0; p < sets_.rows(); ++p) sizes_[p] = static_cast<double>(sets_.count(p));
    Positions seeds = all_positions(sets_.rows());
    std::stable_sort(seeds.begin(), seeds.end(), [&](Index a, Index b) { return sizes_[a] > sizes_[b]; });
    is_covered_.assign(sets_.rows(), false);
    Index rows = 0;
    for (const Index seed : seeds) {
      if (is_covered_[seed] || sizes_[seed] < 2) continue;
      grow_from(seed);
      rows += static_cast<Index>(groups.back().rows.size());
      if (groups.back().variables.size() < 2) groups.pop_back();
      if (static_cast<Index>(groups.size()) > table.size() ||
          rows > tuning::gaps::kMostOverlap * table.data.seen().rows())
        break;
    }
  }

  std::vector<Group> groups;

 private:
  void grow_from(Index seed) {
    const Index words = sets_.words();
    for (Index p = 0; p < sets_.rows(); ++p)
      scores_[p] = static_cast<double>(count_common(words, sets_[seed], sets_[p])) /
                   std::sqrt(sizes_[seed] * std::max(sizes_[p], 1.0));
    // One row's gaps are partly chance. Its neighbours' together show what the group has.
    const Vector first = counts_in(nearest());
    for (Index p = 0; p < sets_.rows(); ++p) {
      double sum = 0;
      sets_.each(p, [&](Index i) { sum += first[i]; });
      scores_[p] = sum / std::max(sizes_[p], sizes_[seed] / 2);
    }
    Positions members = nearest();
    if (std::find(members.begin(), members.end(), seed) == members.end()) members.push_back(seed);
    const Vector counts = counts_in(members);
    const double least = tuning::gaps::kLeastCoverage * counts.maxCoeff();
    Group& group = groups.emplace_back();
    BitRows own(1, table_.size());
    for (Index i = 0; i < table_.size(); ++i)
      if (counts[i] >= least) group.variables.push_back(i), insert(own[0], i);
    for (const Index p : members) {
      const Positions rows = table_.data_rows(p);
      group.rows.insert(group.rows.end(), rows.begin(), rows.end());
      is_covered_[p] = true;
    }
    for (Index p = 0; p < sets_.rows(); ++p)
      if (static_cast<double>(count_common(words, own[0], sets_[p])) == sizes_[p]) is_covered_[p] = true;
  }

  /// The patterns that score nearly as well as the best few rows.
  Positions nearest() const {
    Positions order = all_positions(sets_.rows());
    const auto few = order.begin() + std::min(least_rows_, sets_.rows());
    std::partial_sort(order.begin(), few, order.end(), [&](Index a, Index b) {
      return std::pair(-scores_[a], a) < std::pair(-scores_[b], b);
    });
    double level = 0;
    Index rows = 0;
    for (auto p = order.begin(); p != few && rows < least_rows_ && scores_[*p] > 0; ++p)
      level = scores_[*p], rows += table_.count_data_rows(*p);
    Positions members;
    for (Index p = 0; p < sets_.rows(); ++p)
      if (scores_[p] >= tuning::gaps::kNearPattern * level) members.push_back(p);
    return members;
  }

  Vector counts_in(const Positions& members) const {
    Vector counts = Vector::Zero(table_.size());
    for (const Index p : members)
      sets_.each(p,
                 [&, rows = static_cast<double>(table_.count_data_rows(p))](Index i) { counts[i] += rows; });
    return counts;
  }

  const Table& table_;
  const BitRows& sets_;
  const Index least_rows_;
  Vector sizes_, scores_;
  std::vector<bool> is_covered_;
};

}  // namespace factorfit::detail::gaps
