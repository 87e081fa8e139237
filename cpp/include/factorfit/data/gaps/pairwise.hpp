// Pairwise deletion: each correlation from the rows that have both of its variables.
#pragma once

#include <optional>

#include "standardised.hpp"

namespace factorfit::detail::gaps {

struct Pairwise {
  /// Two variables that have no correlation: no row has both, or else the first is constant where one does.
  struct Undefined {
    Index first, second;
    bool is_unseen;
  };

  /// In the input's units, with each variance from all its values. It need not be semidefinite.
  Block covariance;
  /// The first such pair. If there is one, `covariance` is empty.
  std::optional<Undefined> undefined;
};

/// Entry (i, j) of each sums over the rows that have both variables, standardised by all their values.
struct PairSums {
  PairSums(ThreadPool& pool, const GappedRows& data) {
    // Tall enough that a product costs far more than the reading of its sums.
    constexpr Index kRows = 2 * kPanel;
    const Index n = data.size();
    for (Block* matrix : {&shares, &products, &firsts, &squares}) matrix->setZero(n, n);
    const Positions counted = data.counted_rows();
    Buffer memory;
    for (Index top = 0, all = static_cast<Index>(counted.size()); top < all; top += kRows) {
      // An odd number of lines in a row spreads a column over the cache sets.
      const Index height = std::min(kRows, all - top);
      const Out stack = memory.view<double>(5 * height, n, round_up(n, 8) | 8);
      const auto part = [&](Index p) { return stack.row_range(p * height, (p + 1) * height); };
      const Out present = part(0), values = part(1), weights = part(2), weighted = part(3), squared = part(4);
      for_panels(pool, height, 16 * n, [&](Index begin, Index end, int thread) {
        read_standardised(pool, thread, data, &counted[top + begin], data.mean(),
                          values.row_range(begin, end));
        for (Index r = begin; r < end; ++r) {
          const Index t = counted[top + r];
          for (Index i = 0; i < n; ++i) present.row(r)[i] = has(data.seen()[t], i);
          weights.eigen().row(r) = data.shares()[t] * present.eigen().row(r);
          weighted.eigen().row(r) = data.shares()[t] * values.eigen().row(r);
          squared.eigen().row(r) = weighted.eigen().row(r).cwiseProduct(values.eigen().row(r));
        }
      });
      for_panels(pool, n, 3 * height * n, [&](Index begin, Index end, int) {
        const auto add = [&](In left, In right, Index width, Out sum) {
          kernel::cross(left.col_range(begin, end), right.col_range(0, width),
                        sum.block(begin, 0, end - begin, width), Update::add);
        };
        add(weights, present, end, shares);
        add(weighted, values, end, products);
        add(weighted, present, n, firsts);
        add(squared, present, n, squares);
      });
      pool.poll();
    }
  }

  /// The lower triangles of the weights and of the products.
  Block shares, products;
  /// Of variable i.
  Block firsts, squares;
};

inline Pairwise pairwise_moments(ThreadPool& pool, const GappedRows& data) {
  // A variance of this share of the mean square is what rounding leaves of a constant.
  constexpr double kRounding = 1e-13;
  PairSums sums(pool, data);
  const Index n = data.size();
  Pairwise result;
  const auto require_spread = [&](Index i, Index j, double spread, double share) {
    if (spread > kRounding * sums.squares(i, j)) return true;
    if (!result.undefined || std::pair(i, j) < std::pair(result.undefined->first, result.undefined->second))
      result.undefined = {i, j, share == 0};
    return false;
  };
  Block& covariance = sums.products;
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j <= i; ++j) {
      double correlation = 0;
      if (data.scale()[i] > 0 && data.scale()[j] > 0) {
        const double share = sums.shares(i, j), x = sums.firsts(i, j), y = sums.firsts(j, i);
        const double inverse = data.center() && share > 0 ? 1 / share : 0;
        const double xx = sums.squares(i, j) - x * inverse * x, yy = sums.squares(j, i) - y * inverse * y;
        const bool has_first = require_spread(i, j, xx, share), has_second = require_spread(j, i, yy, share);
        if (has_first && has_second)
          correlation = (sums.products(i, j) - x * inverse * y) / (std::sqrt(xx) * std::sqrt(yy));
      }
      covariance(i, j) = covariance(j, i) =
          std::clamp(correlation, -1.0, 1.0) * data.scale()[i] * data.scale()[j];
    }
  }
  if (!result.undefined) result.covariance = std::move(covariance);
  return result;
}

}  // namespace factorfit::detail::gaps
