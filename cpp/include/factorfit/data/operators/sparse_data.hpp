#pragma once

#include "../../kernel/tall.hpp"

namespace factorfit::detail {

/// `matrix` has `inner` columns.
inline SparseRows transpose(const SparseRows& matrix, Index inner) {
  SparseRows result{Positions(inner + 1), std::vector<std::int32_t>(matrix.columns.size()),
                    std::vector<double>(matrix.values.size())};
  for (const std::int32_t j : matrix.columns) ++result.starts[j + 1];
  for (Index j = 0; j < inner; ++j) result.starts[j + 1] += result.starts[j];
  Positions next = result.starts;
  for (Index i = 0; i + 1 < static_cast<Index>(matrix.starts.size()); ++i) {
    for (Index p = matrix.starts[i]; p < matrix.starts[i + 1]; ++p) {
      const Index slot = next[matrix.columns[p]]++;
      result.columns[slot] = static_cast<std::int32_t>(i);
      result.values[slot] = matrix.values[p];
    }
  }
  return result;
}

/// Standardised data as sparse entries less an offset for each variable. The entries are held twice, by
/// observation and by variable, so that both halves of a product gather, and threads never write to one
/// place.
struct SparseData {
  /// Multiply-adds at the dense kernels' rate, for one column of a product.
  static double product_cost(Index entries, Index observations, Index variables) {
    return 8.0 * static_cast<double>(entries + observations + variables);
  }

  /// out = the correlations times `block`.
  void multiply(ThreadPool& pool, In block, const Vector& diagonal, Out out) const {
    const Index width = round_up(block.cols, 8), rows = shares.size(), n = offsets.size();
    const Index entries = by_variable.starts.back();
    const Out right = pool.right_factor.view<double>(n, width),
              scores = pool.halfway.view<double>(rows, width);
    Block shift(1, width), total(1, width);
    sum_panels(pool, n, 8 * width, shift, [&](Index begin, Index end, int, Out sum) {
      const Out part = right.row_range(begin, end);
      part.col_range(block.cols, width).eigen().setZero();
      kernel::scale_rows(block.row_range(begin, end), diagonal.data() + begin, part.col_range(0, block.cols));
      kernel::cross(In(offsets.data() + begin, end - begin, 1, 1), part, sum, Update::add);
    });
    sum_panels(pool, rows, 4 * width * (entries / rows + 2), total,
               [&](Index begin, Index end, int, Out sum) {
                 const Out part = scores.row_range(begin, end);
                 FACTORFIT_KERNEL(sparse_product(by_observation, begin, right, part));
                 part.eigen().rowwise() -= shift.row(0);
                 kernel::scale_rows(part, shares.data() + begin, part);
                 sum.eigen() += part.eigen().colwise().sum();
               });
    for_panels(pool, n, 4 * width * (entries / n + 2), [&](Index begin, Index end, int thread) {
      const Out part = pool.scratch<double>(thread, end - begin, width);
      FACTORFIT_KERNEL(sparse_product(by_variable, begin, scores, part));
      kernel::times(In(offsets.data() + begin, end - begin, 1, 1), total, part, Update::subtract);
      out.row_range(begin, end).eigen() = part.col_range(0, block.cols).eigen();
    });
  }

  /// Those of some variables, which rise.
  SparseData subset(const Positions& kept) const {
    SparseData part{{}, {{0}, {}, {}}, Vector(static_cast<Index>(kept.size())), shares};
    for (const Index j : kept) {
      part.offsets[static_cast<Index>(part.by_variable.starts.size()) - 1] = offsets[j];
      part.by_variable.append_rows(by_variable, j, j + 1);
    }
    part.by_observation = transpose(part.by_variable, shares.size());
    return part;
  }

  SparseRows by_observation, by_variable;
  Vector offsets;
  /// Each observation's weight in a product.
  Vector shares;
};

}  // namespace factorfit::detail
