#pragma once

#include <algorithm>
#include <utility>

#include "../errors.hpp"
#include "../types.hpp"

namespace factorfit::detail {

/// Which entries a table lacks. Its rows are sorted so that those with the same gaps are adjacent.
class Patterns {
 public:
  using Gaps = Eigen::Map<const VectorOf<Index>>;

  /// Pattern p has the rows from row_starts[p], and the rising columns from gaps[gap_starts[p]], up to the
  /// next.
  Patterns(Index columns, Positions row_starts, Positions gap_starts, Positions gaps)
      : columns_(columns),
        row_starts_(std::move(row_starts)),
        gap_starts_(std::move(gap_starts)),
        gaps_(std::move(gaps)) {
    require(row_starts_.size() == gap_starts_.size() && rises_from_zero(row_starts_) &&
                rises_from_zero(gap_starts_) && gap_starts_.back() == static_cast<Index>(gaps_.size()),
            "the starts of the patterns must rise from 0 and cover the gaps");
    for (Index p = 0; p < count(); ++p) {
      const Gaps own = this->gaps(p);
      for (Index j = 0; j < own.size(); ++j)
        require(own[j] >= (j ? own[j - 1] + 1 : 0) && own[j] < columns, "the gaps must be rising columns");
    }
  }

  Index count() const { return static_cast<Index>(row_starts_.size()) - 1; }
  Index rows() const { return row_starts_.back(); }
  Index columns() const { return columns_; }
  Index first_row(Index p) const { return row_starts_[p]; }
  Gaps gaps(Index p) const { return {gaps_.data() + gap_starts_[p], gap_starts_[p + 1] - gap_starts_[p]}; }

 private:
  static bool rises_from_zero(const Positions& starts) {
    return !starts.empty() && starts.front() == 0 && std::is_sorted(starts.begin(), starts.end());
  }

  Index columns_;
  Positions row_starts_, gap_starts_, gaps_;
};

}  // namespace factorfit::detail
