// Counting is most of the work, so several items share one code: a pass over the rows of two bundles
// counts for every pair of their items.
#pragma once

#include "item.hpp"

namespace factorfit::detail {

/// The items from `first` up to `last`. The first is the lowest digit of a code.
struct Bundle {
  Index first = 0, last = 0, code_count = 1;
  Codes codes;
};

/// A joint table should fit in the nearest cache, and have fewer cells than there are rows to count.
inline std::vector<Bundle> bundle_items(const std::vector<Item>& items, Index rows) {
  const auto most_codes = std::min<Index>(64, static_cast<Index>(std::sqrt(static_cast<double>(rows))));
  std::vector<Bundle> bundles;
  for (Index i = 0; i < static_cast<Index>(items.size()); ++i) {
    if (bundles.empty() || bundles.back().code_count * items[i].code_count() > most_codes)
      bundles.push_back({i, i, 1, Codes(rows)});
    Bundle& bundle = bundles.back();
    const auto place = static_cast<std::uint8_t>(bundle.code_count);
    std::transform(items[i].codes.begin(), items[i].codes.end(), bundle.codes.begin(), bundle.codes.begin(),
                   [place](int digit, int code) { return static_cast<std::uint8_t>(code + place * digit); });
    bundle.code_count *= items[i].code_count();
    ++bundle.last;
  }
  return bundles;
}

/// Makes the tables of weights by level for pairs of items, and keeps its memory between calls.
class CrossTables {
 public:
  CrossTables(const std::vector<Item>& items, const Vector& weights) : items_(items), weights_(weights) {}

  /// Calls visit(j, i, table) for each item i of `down` and earlier item j of `across`. Rows are j's levels.
  template <class Visit>
  void each(const Bundle& down, const Bundle& across, Visit&& visit) {
    count(down, across);
    for (Index i = down.first; i < down.last; ++i) {
      sum_rows_by_level(joint_, down, i, by_level_);
      turned_ = by_level_.transpose();
      for (Index j = across.first; j < std::min(across.last, i); ++j) {
        sum_rows_by_level(turned_, across, j, table_);
        visit(j, i, table_);
      }
    }
  }

 private:
  void count(const Bundle& down, const Bundle& across) {
    joint_.setZero(down.code_count, across.code_count);
    double* const cells = joint_.data();
    const double* const weights = weights_.data();
    const std::uint8_t *const high = down.codes.data(), *const low = across.codes.data();
    for (Index row = 0, rows = weights_.size(), width = across.code_count; row < rows; ++row)
      cells[high[row] * width + low[row]] += weights[row];
  }

  /// From a row for each code of the bundle to a row for each level of item i. Its gaps drop out.
  void sum_rows_by_level(const Block& by_code, const Bundle& bundle, Index i, Block& sums) const {
    Index run = 1;
    for (Index lower = bundle.first; lower < i; ++lower) run *= items_[lower].code_count();
    sums.setZero(items_[i].size(), by_code.cols());
    for (Index start = 0; start < bundle.code_count; start += run * items_[i].code_count())
      for (Index level = 0; level < sums.rows(); ++level)
        for (Index code = start + level * run, end = code + run; code < end; ++code)
          sums.row(level) += by_code.row(code);
  }

  const std::vector<Item>& items_;
  const Vector& weights_;
  Block joint_, by_level_, turned_, table_;
};

}  // namespace factorfit::detail
