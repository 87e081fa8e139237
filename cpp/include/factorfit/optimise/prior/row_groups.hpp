// Rows with like gaps, found by principal direction divisive partitioning (Boley, 1998) of where the gaps
// are.
#pragma once

#include "../../data/gaps/bits.hpp"
#include "../../data/operators/subset.hpp"
#include "../../kernel/cell_kernels.hpp"
#include "state.hpp"

namespace factorfit::detail::prior {

/// Row t of a group is taken to have variable i with the probability row_coverage[t] coverage[i].
struct RowGroup {
  Positions rows;
  Vector coverage;
};

/// Gaps that fall at random leave one group. Late listings or missing blocks make a few.
class RowGrouper {
 public:
  RowGrouper(ThreadPool& pool, const gaps::BitRows& seen, const Design& design)
      : pool_(pool), seen_(seen), design_(design), n_(design.size()) {}

  /// For each row, the sum of `values` over the variables that it has.
  Vector sums_of_rows(const Positions& rows, const Vector& values) const {
    Vector sums(static_cast<Index>(rows.size()));
    for_panels(pool_, sums.size(), 8 * n_, [&](Index begin, Index end, int) {
      for (Index r = begin; r < end; ++r)
        sums[r] = FACTORFIT_KERNEL(sum_seen(values.data(), seen_[rows[r]], n_));
    });
    return sums;
  }

  /// For each variable, the sum of count times `values` over the rows that have it.
  Vector sums_of_variables(const Positions& rows, const Vector& values) const {
    Vector sums(n_);
    sum_panels(pool_, values.size(), 8 * n_, Out(sums.data(), 1, n_, n_),
               [&](Index begin, Index end, int, Out sum) {
                 for (Index r = begin; r < end; ++r)
                   FACTORFIT_KERNEL(
                       add_to_seen(design_.row_counts[rows[r]] * values[r], seen_[rows[r]], n_, sum.data));
               });
    return sums;
  }

  /// `key` has a number for each row that depends on its values and not on its place. It breaks ties.
  std::vector<RowGroup> groups(Positions rows, const Vector& key) const {
    std::vector<RowGroup> found{group_of(std::move(rows))};
    std::vector<Split> splits{split(found[0], key)};
    const double least_gain = kGroupShare * design_.n_obs * design_.coverage.sum();
    while (static_cast<Index>(found.size()) < kMostGroups) {
      std::size_t best = 0;
      for (std::size_t g = 1; g < splits.size(); ++g)
        if (splits[g].gain > splits[best].gain) best = g;
      if (splits[best].gain < least_gain) break;
      found[best] = std::move(splits[best].first);
      found.push_back(std::move(splits[best].second));
      splits[best] = split(found[best], key);
      splits.push_back(split(found.back(), key));
    }
    return found;
  }

 private:
  struct Split {
    RowGroup first, second;
    /// The fall of the squared error with which the groups predict the gaps, beyond what chance gives.
    double gain = 0;
  };

  double weight_of(const Positions& rows) const {
    return entries_at(design_.row_counts, rows).dot(entries_at(design_.row_coverage, rows));
  }

  RowGroup group_of(Positions rows) const {
    const Vector coverage =
        sums_of_variables(rows, Vector::Ones(static_cast<Index>(rows.size()))) / weight_of(rows);
    return {std::move(rows), coverage};
  }

  /// Cuts along the first principal component of what the group's coverage leaves of the gaps.
  Split split(const RowGroup& group, const Vector& key) const {
    constexpr int kIterations = 4;
    const Positions& rows = group.rows;
    const Vector counts = entries_at(design_.row_counts, rows),
                 sizes = entries_at(design_.row_coverage, rows);
    Vector along = sizes + entries_at(key, rows);
    for (int iteration = 0; iteration < kIterations; ++iteration) {
      const Vector direction =
          sums_of_variables(rows, along) - counts.cwiseProduct(sizes).dot(along) * group.coverage;
      // Rows that are all alike leave only rounding.
      if (direction.norm() <= 1e-9 * counts.dot(along.cwiseAbs())) return {};
      along = (sums_of_rows(rows, direction) - group.coverage.dot(direction) * sizes).normalized();
    }
    Positions parts[2];
    for (Index r = 0; r < along.size(); ++r) parts[along[r] > 0].push_back(rows[r]);
    if (parts[0].empty() || parts[1].empty()) return {};

    const double first = weight_of(parts[0]), second = weight_of(parts[1]);
    Split result{group_of(std::move(parts[0])), group_of(std::move(parts[1]))};
    const double between =
        first * second / (first + second) * (result.first.coverage - result.second.coverage).squaredNorm();
    // The largest eigenvalue that independent gaps would give.
    const double size = (first + second) / counts.sum(), n = static_cast<double>(n_);
    const double variance = (size * group.coverage.array() * (1 - size * group.coverage.array())).mean();
    result.gain = between - variance * std::pow(std::sqrt(counts.sum()) + std::sqrt(n), 2);
    return result;
  }

  ThreadPool& pool_;
  const gaps::BitRows& seen_;
  const Design& design_;
  const Index n_;
};

}  // namespace factorfit::detail::prior
