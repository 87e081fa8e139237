// Threaded algebra on tall blocks. Work is cut by its size alone, and partial sums are added in order,
// so a result does not depend on the number of threads or on their timing.
#pragma once

#include "small.hpp"
#include "thread_pool.hpp"

namespace factorfit::detail {

/// Rows that one kernel call takes: enough to pay for the call, few enough to stay in cache.
constexpr Index kPanel = 96;

/// Single-precision work may be done in float. Whatever has no cheaper way ignores the request.
enum class Accuracy { exact, single };

/// Blocks of floats are copies, so they can be filled up to whole vectors, which need no masks.
template <class T>
Index padded_width(Index cols) {
  return std::is_same_v<T, float> ? round_up(cols, 8) : cols;
}

/// A cut of `rows` rows, at `cost` multiply-adds each, into at most `most` chunks worth a task.
class RowChunks {
 public:
  RowChunks(Index rows, Index cost, Index most, Index least_cost = 0)
      : rows_(rows), units_(ceil_div(rows, kUnit)) {
    constexpr Index kTaskCost = 80'000, kThreadCost = 200'000;
    if (rows * cost < kThreadCost) return;
    // A power of two divides evenly among the usual numbers of threads.
    while (2 * count_ <= std::min({rows * cost / std::max(kTaskCost, least_cost), units_, most})) count_ *= 2;
  }

  Index count() const { return count_; }
  Index begin(Index chunk) const {
    return count_ == 1 ? chunk * rows_ : std::min(rows_, units_ * chunk / count_ * kUnit);
  }

  template <class Body>
  void each_panel(Index chunk, Body&& body) const {
    for (Index top = begin(chunk), end = begin(chunk + 1); top < end; top += kPanel)
      body(top, std::min(top + kPanel, end));
  }

 private:
  static constexpr Index kUnit = 24;  // A multiple of every tile's height.
  Index rows_, units_, count_ = 1;
};

/// Calls body(begin, end, thread) on panels that cover the rows.
template <class Body>
void for_panels(ThreadPool& pool, Index rows, Index cost, Body&& body) {
  const RowChunks chunks(rows, cost, 64);
  pool.run(chunks.count(), [&](Index chunk, int thread) {
    chunks.each_panel(chunk, [&](Index begin, Index end) { body(begin, end, thread); });
  });
}

/// Sets `total` to the sum of what body(task, thread, sum) adds to `sum` in each task.
template <class Body>
void sum_tasks(ThreadPool& pool, Index tasks, Out total, Body&& body) {
  if (tasks == 1) {
    for (Index i = 0; i < total.rows; ++i) std::fill_n(total.row(i), total.cols, 0.0);
    return body(Index{0}, 0, total);
  }
  const Out memory = pool.partials.view<double>(tasks * (total.rows + 2), total.cols);
  // The spare rows keep two tasks off one cache line.
  const auto partial = [&](Index task) {
    return memory.block(task * (total.rows + 2), 0, total.rows, total.cols);
  };
  pool.run(tasks, [&](Index task, int thread) {
    std::fill_n(partial(task).data, total.rows * memory.stride, 0.0);
    body(task, thread, partial(task));
  });
  for_panels(pool, total.rows, 8 * tasks * total.cols, [&](Index begin, Index end, int) {
    copy(partial(0).row_range(begin, end), total.row_range(begin, end));
    for (Index task = 1; task < tasks; ++task)
      FACTORFIT_KERNEL(
          add_to_doubles<double>(partial(task).row_range(begin, end), total.row_range(begin, end)));
  });
}

/// The same for body(begin, end, thread, sum) on panels that cover the rows.
template <class Body>
void sum_panels(ThreadPool& pool, Index rows, Index cost, Out total, Body&& body) {
  const RowChunks chunks(rows, cost, 32, 256 * total.rows * total.cols);
  sum_tasks(pool, chunks.count(), total, [&](Index chunk, int thread, Out sum) {
    chunks.each_panel(chunk, [&](Index begin, Index end) { body(begin, end, thread, sum); });
  });
}

/// A small right factor on vector boundaries, if it will be used often enough to repay the copy.
inline In aligned(ThreadPool& pool, In small, Index rows) {
  if (rows <= kPanel) return small;
  const Out moved = pool.right_factor.view<double>(small.rows, small.cols);
  copy(small, moved);
  return moved;
}

/// out (+)= a small
inline void times(ThreadPool& pool, In a, In small, Out out, Update update = Update::assign) {
  small = aligned(pool, small, a.rows);
  for_panels(pool, a.rows, a.cols * out.cols, [&](Index begin, Index end, int) {
    kernel::times(a.row_range(begin, end), small, out.row_range(begin, end), update);
  });
}

/// Replaces the first columns of `a` by a small.
inline void transform(ThreadPool& pool, Out a, In small) {
  small = aligned(pool, small, a.rows);
  for_panels(pool, a.rows, a.cols * small.cols, [&](Index begin, Index end, int thread) {
    const Out result = pool.scratch<double>(thread, end - begin, small.cols);
    kernel::times(a.row_range(begin, end), small, result);
    copy(result, a.row_range(begin, end));
  });
}

/// out = a' diag(weights) b, or a' b without weights.
inline void cross(ThreadPool& pool, In a, const double* weights, In b, Out out) {
  sum_panels(pool, a.rows, a.cols * b.cols, out, [&](Index begin, Index end, int thread, Out sum) {
    In right = b.row_range(begin, end);
    if (weights) {
      const Out weighted = pool.scratch<double>(thread, end - begin, b.cols);
      kernel::scale_rows(right, weights + begin, weighted);
      right = weighted;
    }
    kernel::cross(a.row_range(begin, end), right, sum, Update::add);
  });
}

/// The lower triangle of out = a' diag(weights) a.
inline void lower_gram(ThreadPool& pool, In a, const double* weights, Out out) {
  sum_panels(pool, a.rows, a.cols * a.cols * 2 / 3, out, [&](Index begin, Index end, int thread, Out sum) {
    // An odd number of lines in a row spreads a column over the cache sets.
    const Out weighted =
        pool.scratch<double>(thread, end - begin, round_up(a.cols, 8) | 8).col_range(0, a.cols);
    kernel::scale_rows(a.row_range(begin, end), weights + begin, weighted);
    kernel::add_lower_cross(a.row_range(begin, end), weighted, sum);
  });
}

/// out = diag(weights) a. `out` may be `a`.
inline void scale_rows(ThreadPool& pool, In a, const double* weights, Out out) {
  for_panels(pool, a.rows, 4 * a.cols, [&](Index begin, Index end, int) {
    kernel::scale_rows(a.row_range(begin, end), weights + begin, out.row_range(begin, end));
  });
}

}  // namespace factorfit::detail
