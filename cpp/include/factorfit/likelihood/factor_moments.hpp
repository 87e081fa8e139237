#pragma once

#include "../data/gaps/table.hpp"
#include "../kernel/padded.hpp"
#include "likelihood.hpp"
#include "set_sums.hpp"
#include "whitened.hpp"

namespace factorfit::detail::gaps {

/// Sums over rows of the products of their expected factors and regressors: the matrices of the paper's
/// second projection, less the factors' uncertainty.
class FactorMoments {
 public:
  FactorMoments(const Table& table, const Evaluation& at)
      : rooted_(cleared<float>(memory_, table.rows(), padded<float>(at.factors.cols()))),
        size_(at.factors.cols()) {
    for (Index t = 0; t < table.rows(); ++t) {
      const float root = static_cast<float>(std::sqrt(table.shares[t]));
      for (Index j = 0; j < size_; ++j) rooted_.row(t)[j] = root * at.factors(t, j);
    }
  }

  /// What one thread works in.
  struct Memory {
    Buffer gathered, partial, sum;
  };

  /// Over the rows in `which`, or over all if that is null. The result has room for whole vectors.
  Out over(const Word* which, Memory& memory) const {
    const Out sum = cleared<double>(memory.sum, size_, size_);
    const View<float> partial = cleared<float>(memory.partial, size_, rooted_.cols);
    const auto add = [&](View<const float> rows) {
      kernel::product<float>(transposed(rows), rows, partial, Update::assign);
      FACTORFIT_KERNEL(blend_rows(View<const float>(partial.col_range(0, size_)), 1, true, sum));
    };
    std::int32_t list[kRun];
    for (Index top = 0; top < rooted_.rows; top += kRun) {
      const Index end = std::min(top + kRun, rooted_.rows);
      if (!which) {
        add(rooted_.row_range(top, end));
      } else if (const Index count = list_members(
                     ceil_div(end - top, kWordBits), [&](Index w) { return which[top / kWordBits + w]; },
                     list)) {
        const View<float> rows = memory.gathered.view<float>(count, rooted_.cols);
        FACTORFIT_KERNEL(gather_rows<float>(rooted_.row_range(top, end), list, rows));
        add(rows);
      }
    }
    return sum;
  }

  /// Calls visit(j, matrix) with the sum over the rows that have variables[j], for j from `begin` to `end`.
  template <class Visit>
  void each(const BitRows& having, const Positions& variables, Index begin, Index end, Visit&& visit) const {
    BitRows sets(end - begin, rooted_.rows);
    Index members = 0;
    for (Index j = begin; j < end; ++j) {
      std::copy_n(having[variables[j]], sets.words(), sets[j - begin]);
      members += sets.count(j - begin);
    }
    SetSums sums;
    sums.assign(std::move(sets), end - begin, members);
    Buffer turned, items, packed, full;
    const View<float> columns = lanes<float>(turned, size_, rooted_.rows),
                      matrices = lanes<float>(packed, end - begin, packed_size(size_));
    FACTORFIT_KERNEL(convert_transposed<float, float>(rooted_.col_range(0, size_), columns));
    for (Index first = 0; first < matrices.cols; first += kPackedStrip<float>) {
      const Index last = std::min(matrices.cols, first + kPackedStrip<float>);
      const View<float> products = items.view<float>(columns.cols, last - first);
      FACTORFIT_KERNEL(outer_products<float>(columns, first, products));
      matrices.col_range(first, last).eigen() = sums(View<const float>(products)).eigen();
    }
    for (Index j = begin; j < end; ++j) {
      const Out matrix = cleared<double>(full, size_, size_);
      unpack(matrices.row(j - begin), matrix);
      visit(j, matrix);
    }
  }

 private:
  static constexpr Index kRun = 4 * kWordBits;

  Buffer memory_;
  const View<float> rooted_;
  const Index size_;
};

/// The rows that hold most of some factor's variance.
inline Positions key_rows(const Table& table, const Evaluation& at) {
  Positions rows;
  const Index k = at.gradient.k();
  for (Index t = 0; t < table.rows(); ++t)
    if (table.shares[t] * at.factors.row(t).head(k).squaredNorm() > tuning::likelihood::kKeyRowLeverage)
      rows.push_back(t);
  return rows;
}

/// The factors of a variable's rows differ from those of all rows if its rows are few, come in runs, or lack
/// a key row. These are such variables, rarest first, and as many as there is memory for with moments of this
/// `size`.
inline Positions variables_with_own_moments(const Table& table, Index size, const Evaluation* at) {
  using namespace tuning::likelihood;
  const Index n = table.size();
  const Vector& counts = table.data.counts();
  const double gaps = table.gap_share() * static_cast<double>(table.rows() * n);
  const bool has_runs = kGapsPerChange * static_cast<double>(table.changes()) < gaps;
  const Positions keys = at ? key_rows(table, *at) : Positions();
  Positions found;
  for (Index i = 0; i < n; ++i) {
    const double lacking = 1 - table.coverage[i];
    const bool has_few = lacking * static_cast<double>(size) > kFewRowsPerParameter * counts[i];
    const bool lacks_many = lacking > kLeastLack && (has_few || (has_runs && lacking > kLackInRuns));
    const auto lacks = [&](Index t) { return !has(table.rows_having()[i], t); };
    if (table.coverage[i] > 0 && (lacks_many || std::any_of(keys.begin(), keys.end(), lacks)))
      found.push_back(i);
  }
  std::stable_sort(found.begin(), found.end(), [&](Index a, Index b) { return counts[a] < counts[b]; });
  const Index room = std::max(kCurvatureEntries, table.rows() * n / 2) / (size * padded<float>(size));
  found.resize(std::min(found.size(), static_cast<std::size_t>(room)));
  return found;
}

}  // namespace factorfit::detail::gaps
