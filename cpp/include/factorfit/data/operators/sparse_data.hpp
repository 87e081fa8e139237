#pragma once

#include "../../kernel/column_algebra.hpp"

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

  /// Whether an offset can be taken off in float, which loses its size in digits. The shares sum to `total`.
  static bool is_small_offset(double offset, double total) {
    constexpr double kMostDeviations = 2;
    return offset * offset * total <= kMostDeviations * kMostDeviations;
  }

  bool suits_floats() const { return is_small_offset(offsets.cwiseAbs().maxCoeff(), shares.sum()); }

  /// out = the correlations times `block`.
  void multiply(ThreadPool& pool, In block, const Vector& diagonal, Out out, Accuracy accuracy) const {
    const ColumnStore columns = to_columns(pool, block, Accuracy::exact);
    scale(pool, diagonal.data(), columns, nullptr, columns);
    multiply(pool, columns, columns, accuracy);
    copy(pool, columns, out);
  }

  /// The same for the solver's own layout. `out` may be `block`.
  void multiply(ThreadPool& pool, const Columns& block, const Columns& out, Accuracy accuracy) const {
    if (block.cols() == 0) return;
    in_type(accuracy, [&](auto zero) { multiply_in<decltype(zero)>(pool, block, out); });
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

 private:
  template <class T>
  void multiply_in(ThreadPool& pool, const Columns& block, const Columns& out) const {
    const Index width = round_up(block.cols(), kLine<T>), rows = shares.size(), n = offsets.size();
    const Index entries = by_variable.starts.back();
    const View<T> right = pool.right_factor.view<T>(n, width), scores = pool.halfway.view<T>(rows, width);
    copy(pool, block, right);
    // A view whose rows are all one row starts a product from its offsets, or sums its rows.
    const auto repeated = [&](auto* row, Index count) {
      return View<std::remove_pointer_t<decltype(row)>>(row, count, width, 0);
    };
    Block shift = Block::Zero(1, width), total(1, width);
    shift.leftCols(block.cols()) =
        -cross(pool, to_columns(pool, In(offsets.data(), n, 1, 1), block.accuracy()), nullptr, block);
    const BlockOf<T> start = shift.cast<T>();
    sum_panels(pool, rows, 4 * width * (entries / rows + 2), total,
               [&](Index begin, Index end, int, Out sum) {
                 const View<T> part = scores.row_range(begin, end);
                 FACTORFIT_KERNEL(convert<T, T>(repeated(start.data(), part.rows), part));
                 FACTORFIT_KERNEL(sparse_product<T>(by_observation, begin, right, part, Update::add));
                 FACTORFIT_KERNEL(scale_rows<T>(part, shares.data() + begin, part));
                 FACTORFIT_KERNEL(add_to_doubles<T>(part, repeated(sum.data, part.rows)));
               });
    const BlockOf<T> correction = -total.cast<T>();
    each_panel(pool, out, 4 * width * (entries / n + 2), [&](Index p, int thread) {
      const Index top = out.panel_top(p);
      const View<T> part = pool.scratch<T>(thread, out.panel_rows(p), width);
      FACTORFIT_KERNEL(scale_rows<T>(repeated(correction.data(), part.rows), offsets.data() + top, part));
      FACTORFIT_KERNEL(sparse_product<T>(by_variable, top, scores, part, Update::add));
      in_type(out.accuracy(), [&](auto zero) {
        using Target = decltype(zero);
        FACTORFIT_KERNEL(convert_transposed<T, Target>(part.col_range(0, out.cols()), out.panel<Target>(p)));
      });
    });
  }
};

}  // namespace factorfit::detail
