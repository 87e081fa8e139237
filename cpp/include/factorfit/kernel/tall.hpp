// Threaded algebra on tall blocks. Work is cut by its size alone, and partial sums are added in order,
// so a result does not depend on the number of threads or on their timing.
#pragma once

#include "kernels.hpp"
#include "team.hpp"

namespace factorfit::detail {

/// Rows that one kernel call takes: enough to pay for the call, few enough to stay in cache.
constexpr Index kPanel = 96;

/// A cut of `rows` rows, at `cost` multiply-adds each, into at most `most` chunks worth a task.
class RowChunks {
 public:
  RowChunks(Index rows, Index cost, Index most) : rows_(rows), units_(ceil_div(rows, kUnit)) {
    constexpr Index kTaskCost = 100'000, kThreadCost = 400'000;
    if (rows * cost < kThreadCost) return;
    // A power of two divides evenly among the usual numbers of threads.
    while (2 * count_ <= std::min({rows * cost / kTaskCost, units_, most})) count_ *= 2;
  }

  Index count() const { return count_; }
  Index begin(Index chunk) const { return count_ == 1 ? chunk * rows_ : std::min(rows_, units_ * chunk / count_ * kUnit); }

  template <class Body>
  void each_panel(Index chunk, Body&& body) const {
    for (Index top = begin(chunk), end = begin(chunk + 1); top < end; top += kPanel)
      body(top, std::min(top + kPanel, end));
  }

 private:
  static constexpr Index kUnit = 24;  // A multiple of every tile's height.
  Index rows_, units_, count_ = 1;
};

/// Calls body(begin, end, seat) on panels that cover the rows.
template <class Body>
void for_panels(Team& team, Index rows, Index cost, Body&& body) {
  const RowChunks chunks(rows, cost, 64);
  team.run(chunks.count(), [&](Index chunk, int seat) {
    chunks.each_panel(chunk, [&](Index begin, Index end) { body(begin, end, seat); });
  });
}

/// Sets `total` to the sum of what body(begin, end, seat, sum) adds to `sum` on each panel.
template <class Body>
void sum_panels(Team& team, Index rows, Index cost, Out total, Body&& body) {
  const RowChunks chunks(rows, cost, std::min<Index>(32, rows * cost / std::max<Index>(1, 256 * total.rows * total.cols)));
  const Index size = round_up(total.rows * total.cols, 8) + 8;  // Chunks must not share a cache line.
  double* const memory = team.partials.view<double>(chunks.count() - 1, size).data;
  const auto partial = [&](Index chunk) {
    return chunk == 0 ? total : Out(memory + (chunk - 1) * size, total.rows, total.cols, total.cols);
  };
  team.run(chunks.count(), [&](Index chunk, int seat) {
    const Out sum = partial(chunk);
    sum.eigen().setZero();
    chunks.each_panel(chunk, [&](Index begin, Index end) { body(begin, end, seat, sum); });
  });
  for (Index chunk = 1; chunk < chunks.count(); ++chunk) total.eigen() += partial(chunk).eigen();
}

/// out (+)= a small
inline void times(Team& team, In a, In small, Out out, Update update = Update::assign) {
  for_panels(team, a.rows, a.cols * out.cols, [&](Index begin, Index end, int) {
    kernel::times(a.row_range(begin, end), small, out.row_range(begin, end), update);
  });
}

/// Replaces the first columns of `a` by a small.
inline void transform(Team& team, Out a, In small) {
  for_panels(team, a.rows, a.cols * small.cols, [&](Index begin, Index end, int seat) {
    const Out result = team.scratch<double>(seat, end - begin, small.cols);
    kernel::times(a.row_range(begin, end), small, result);
    for (Index i = begin; i < end; ++i) std::copy_n(result.row(i - begin), small.cols, a.row(i));
  });
}

/// out = a' diag(weights) b, or a' b without weights.
inline void cross(Team& team, In a, const double* weights, In b, Out out) {
  sum_panels(team, a.rows, a.cols * b.cols, out, [&](Index begin, Index end, int seat, Out sum) {
    In right = b.row_range(begin, end);
    if (weights) {
      const Out weighted = team.scratch<double>(seat, end - begin, b.cols);
      kernel::scale_rows(right, weights + begin, weighted);
      right = weighted;
    }
    kernel::cross(a.row_range(begin, end), right, sum, Update::add);
  });
}

/// The lower triangle of out = a' diag(weights) a.
inline void lower_gram(Team& team, In a, const double* weights, Out out) {
  sum_panels(team, a.rows, a.cols * a.cols * 2 / 3, out, [&](Index begin, Index end, int seat, Out sum) {
    const Out weighted = team.scratch<double>(seat, end - begin, a.cols);
    kernel::scale_rows(a.row_range(begin, end), weights + begin, weighted);
    kernel::add_lower_cross(a.row_range(begin, end), weighted, sum);
  });
}

/// out = diag(weights) a. `out` may be `a`.
inline void scale_rows(Team& team, In a, const double* weights, Out out) {
  for_panels(team, a.rows, 4 * a.cols, [&](Index begin, Index end, int) {
    kernel::scale_rows(a.row_range(begin, end), weights + begin, out.row_range(begin, end));
  });
}

}  // namespace factorfit::detail
