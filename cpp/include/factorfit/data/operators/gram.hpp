// Forms AA' from data.
#pragma once

#include "data_matrix.hpp"

namespace factorfit::detail {

/// Observations are packed a slab at a time, in strips of variables, and the strips multiplied.
class GramMatrix {
 public:
  static Block of(ThreadPool& pool, const DataMatrix& data, const Vector& diagonal, Index observations) {
    constexpr Index kTaskCost = 400'000, kThreadCost = 1'500'000;
    const Index n = diagonal.size(), cost = observations * n * n;
    Block result(n, n);
    // Threads that each sum their own observations share nothing, but need a matrix each.
    constexpr Index kMostPartialEntries = 1 << 18;
    Index tasks = 1;
    while (2 * tasks * n * n <= kMostPartialEntries && tasks < 16 &&
           16 * tasks * std::max(n, kDepth) <= observations && tasks * kTaskCost < cost)
      tasks *= 2;
    sum_tasks(pool, tasks, result, [&](Index task, int thread, Out sum) {
      ThreadPool alone = pool.solo(thread);
      add_lower_triangle(tasks == 1 && cost > kThreadCost ? pool : alone, data, observations * task / tasks,
                         observations * (task + 1) / tasks, sum);
    });
    mirror(pool, result);
    result.diagonal() = diagonal;
    return result;
  }

 private:
  static constexpr Index kStrip = 48, kDepth = 128;

  static void add_lower_triangle(ThreadPool& pool, const DataMatrix& data, Index first, Index last, Out sum) {
    const Index n = sum.rows, strips = ceil_div(n, kStrip);
    const Out packed = pool.halfway.view<double>(strips * kDepth, kStrip);
    packed.row_range((strips - 1) * kDepth, packed.rows).eigen().setZero();
    for (Index top = first; top < last; top += kDepth) {
      const Index depth = std::min(kDepth, last - top);
      const auto strip_at = [&](Index strip) {
        return packed.block(strip * kDepth, 0, depth, std::min(kStrip, n - strip * kStrip));
      };
      pool.run(strips, [&](Index strip, int) { data.read(strip * kStrip, top, strip_at(strip)); });
      pool.run(strips, [&](Index task, int) {
        // Long and short rows of the triangle alternate, so that any run of tasks is about equal work.
        const Index i = task % 2 ? task / 2 : strips - 1 - task / 2;
        for (Index j = 0; j <= i; ++j) {
          const In a = strip_at(i), b = strip_at(j);
          const Out tile = sum.block(i * kStrip, j * kStrip, a.cols, b.cols);
          const Upcoming next{strip_at(j < i ? j + 1 : 0).data, depth * kStrip * Index{sizeof(double)}};
          if (b.cols == kStrip) {
            FACTORFIT_KERNEL(combine<double>(b, a, tile, Update::add, Shape::full, next));
          } else {
            kernel::cross(a, b, tile, Update::add);
          }
        }
      });
      pool.poll();
    }
  }

  /// Copies the lower triangle to the upper. A tile on the diagonal is whole already, and symmetric.
  static void mirror(ThreadPool& pool, Out matrix) {
    const Index n = matrix.rows;
    pool.run(ceil_div(n, kStrip), [&](Index strip, int) {
      const Index top = strip * kStrip, end = std::min(n, top + kStrip);
      FACTORFIT_KERNEL(convert_transposed<double, double>(matrix.block(end, top, n - end, end - top),
                                                          matrix.block(top, end, end - top, n - end)));
    });
  }
};

}  // namespace factorfit::detail
