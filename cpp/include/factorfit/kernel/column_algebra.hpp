// Threaded algebra on `Columns`. Arithmetic is in their type, and sums across panels are in double. As in
// tall.hpp, a result does not depend on the number of threads.
#pragma once

#include "columns.hpp"

namespace factorfit::detail {

/// Into how many tasks to cut `parts` equal parts, which take `cost` multiply-adds in all.
inline Index task_count(Index parts, Index cost, Index most = 64) {
  constexpr Index kTaskCost = 150'000;
  Index count = 1;
  while (2 * count <= std::min({cost / kTaskCost, parts, most})) count *= 2;
  return count;
}

/// Calls body(panel, thread) on each panel of `a`, which takes `cost` multiply-adds for each row.
template <class Body>
void each_panel(ThreadPool& pool, const Columns& a, Index cost, Body&& body) {
  const Index panels = a.panels(),
              tasks = task_count(2, a.rows() * cost) > 1 ? std::min<Index>(panels, 64) : 1;
  pool.run(tasks, [&](Index task, int thread) {
    for (Index p = panels * task / tasks; p < panels * (task + 1) / tasks; ++p) body(p, thread);
  });
}

/// Sets `total` to the sum of what body(panel, thread, sum) adds to `sum`.
template <class Body>
void sum_over_panels(ThreadPool& pool, const Columns& a, Index cost, Out total, Body&& body) {
  // Each task has a sum of its own to clear and to add, which a few panels repay.
  const Index panels = a.panels(), most = std::clamp<Index>(panels / 2, 2, 32);
  Index tasks = task_count(panels, a.rows() * cost, most);
  // Ten panels make two tasks of five, not four of two and three.
  while (tasks > 2 && panels % tasks != 0 && panels < 4 * tasks) tasks /= 2;
  sum_tasks(pool, tasks, total, [&](Index task, int thread, Out sum) {
    for (Index p = panels * task / tasks; p < panels * (task + 1) / tasks; ++p) body(p, thread, sum);
  });
}

/// Some lanes of a column, for Eigen's elementwise arithmetic.
template <class T>
auto lanes(T* first, Index count) {
  return Eigen::Map<Eigen::Array<T, Eigen::Dynamic, 1>, Eigen::Aligned16>(first, count);
}

/// A number for each row of one panel, with its padding.
template <class T>
struct alignas(64) PanelVector {
  PanelVector() = default;
  /// The part of `all` that lies in panel `p` of `a`.
  PanelVector(const double* all, const Columns& a, Index p) {
    FACTORFIT_KERNEL(convert<double, T>(In(all + a.panel_top(p), 1, a.panel_rows(p), 0),
                                        View<T>(data, 1, a.panel<T>(p).cols, 0)));
  }

  auto head(Index count) { return lanes(data, count); }

  T data[Columns::kTallestPanel];
};

/// Memory of a thread's own for `count` columns of a panel like `like`.
template <class T, class Like>
View<T> scratch_like(ThreadPool& pool, int thread, View<Like> like, Index count) {
  return pool.scratch<T>(thread, count, like.stride).col_range(0, like.cols);
}

/// Between any types.
inline void copy(ThreadPool& pool, const Columns& from, const Columns& to) {
  each_panel(pool, from, 8 * from.cols(), [&](Index p, int) {
    in_type(from.accuracy(), [&](auto source) {
      in_type(to.accuracy(), [&](auto target) {
        using S = decltype(source);
        using T = decltype(target);
        const View<S> panel = from.panel<S>(p);
        if constexpr (std::is_same_v<S, T>) {
          std::copy_n(panel.data, panel.rows * panel.stride, to.panel<T>(p).data);
        } else {
          FACTORFIT_KERNEL(convert<S, T>(panel, to.panel<T>(p)));
        }
      });
    });
  });
}

inline void copy(ThreadPool& pool, In from, const Columns& to) {
  each_panel(pool, to, 16 * from.cols, [&](Index p, int) {
    in_type(to.accuracy(), [&](auto zero) {
      using T = decltype(zero);
      FACTORFIT_KERNEL(convert_transposed<double, T>(
          from.block(to.panel_top(p), 0, to.panel_rows(p), from.cols), to.panel<T>(p)));
    });
  });
}

/// Any further columns of `to` are set to zero.
template <class T>
void copy(ThreadPool& pool, const Columns& from, View<T> to) {
  each_panel(pool, from, 16 * from.cols(), [&](Index p, int) {
    in_type(from.accuracy(), [&](auto zero) {
      using S = decltype(zero);
      FACTORFIT_KERNEL(convert_transposed<S, T>(from.panel<S>(p).col_range(0, from.panel_rows(p)),
                                                to.block(from.panel_top(p), 0, from.panel_rows(p), to.cols)));
    });
  });
}

inline Block to_block(ThreadPool& pool, const Columns& a) {
  Block result(a.rows(), a.cols());
  copy(pool, a, Out(result));
  return result;
}

inline ColumnStore to_columns(ThreadPool& pool, In a, Accuracy accuracy) {
  ColumnStore result(a.rows, a.cols, accuracy);
  copy(pool, a, result);
  return result;
}

inline ColumnStore to_columns(ThreadPool& pool, const Columns& a, Accuracy accuracy) {
  ColumnStore result(a.rows(), a.cols(), accuracy);
  copy(pool, a, result);
  return result;
}

inline Block rows_at(const Columns& a, const Positions& which) {
  Block result(static_cast<Index>(which.size()), a.cols());
  for (Index i = 0; i < result.rows(); ++i) result.row(i) = a.row(which[i]).transpose();
  return result;
}

/// A small right factor as `combine` takes it. It lasts until the pool is asked for the next.
template <class T>
View<const T> packed_factors(ThreadPool& pool, In small) {
  const View<T> packed = pool.right_factor.view<T>(small.rows, round_up(small.cols, 2));
  FACTORFIT_KERNEL(convert<double, T>(small, packed));
  return packed;
}

/// Panel `p` of a small, which is `factors`.
template <class T>
void combine_panel(const Columns& a, Index p, View<const T> factors, View<T> out,
                   Update update = Update::assign, Shape shape = Shape::full) {
  const View<const T> panel = a.panel<T>(p);
  FACTORFIT_KERNEL(combine<T>(panel, factors, out, update, shape,
                              {a.after<T>(p), panel.rows * panel.stride * Index{sizeof(T)}}));
}

/// out (+)= a small, for an `out` that is no part of `a`.
inline void times(ThreadPool& pool, const Columns& a, In small, const Columns& out,
                  Update update = Update::assign) {
  if (out.cols() == 0) return;
  in_type(a.accuracy(), [&](auto zero) {
    using T = decltype(zero);
    const View<const T> factors = packed_factors<T>(pool, small);
    each_panel(pool, a, a.cols() * out.cols(),
               [&](Index p, int) { combine_panel<T>(a, p, factors, out.panel<T>(p), update); });
  });
}

/// out = a small, for any `out`.
inline void transform(ThreadPool& pool, const Columns& a, In small, const Columns& out,
                      Shape shape = Shape::full) {
  if (out.cols() == 0) return;
  in_type(a.accuracy(), [&](auto zero) {
    using T = decltype(zero);
    const View<const T> factors = packed_factors<T>(pool, small);
    each_panel(pool, a, (a.cols() + 8) * out.cols(), [&](Index p, int thread) {
      const View<T> target = out.panel<T>(p), result = scratch_like<T>(pool, thread, target, target.rows);
      combine_panel<T>(a, p, factors, result, Update::assign, shape);
      std::copy_n(result.data, result.rows * result.stride, target.data);
    });
  });
}

/// a' diag(weights) b, or a' b without weights. With `Shape::lower`, only the lower triangle is right.
inline Block cross(ThreadPool& pool, const Columns& a, const double* weights, const Columns& b,
                   Shape shape = Shape::full) {
  Block sums(a.cols(), round_up(b.cols(), 4));
  if (sums.size() == 0) return Block(a.cols(), b.cols());
  in_type(a.accuracy(), [&](auto zero) {
    using T = decltype(zero);
    sum_over_panels(pool, a, a.cols() * b.cols(), sums, [&](Index p, int thread, Out sum) {
      View<T> right = b.panel<T>(p);
      if (weights) {
        const View<T> weighted = scratch_like<T>(pool, thread, right, right.rows);
        FACTORFIT_KERNEL(
            scale_lanes<T>(right, PanelVector<T>(weights, a, p).data, nullptr, weighted, Update::assign));
        right = weighted;
      }
      FACTORFIT_KERNEL(add_dots<T>(a.panel<T>(p), right, sum, shape == Shape::lower, a.after<T>(p)));
    });
  });
  if (sums.cols() == b.cols()) return sums;
  return sums.leftCols(b.cols());
}

/// out (+)= diag(weights) a diag(factors), where either may be null. `out` may be `a`.
inline void scale(ThreadPool& pool, const double* weights, const Columns& a, const double* factors,
                  const Columns& out, Update update = Update::assign) {
  if (a.cols() == 0) return;
  in_type(a.accuracy(), [&](auto zero) {
    using T = decltype(zero);
    each_panel(pool, a, 8 * a.cols(), [&](Index p, int) {
      FACTORFIT_KERNEL(scale_lanes<T>(a.panel<T>(p), weights ? PanelVector<T>(weights, a, p).data : nullptr,
                                      factors, out.panel<T>(p), update));
    });
  });
}

/// out += a
inline void add_to(ThreadPool& pool, const Columns& a, const Columns& out) {
  scale(pool, nullptr, a, nullptr, out, Update::add);
}

/// The largest weights[i] a(i, j)^2 factors[j].
inline double largest_square(ThreadPool& pool, const double* weights, const Columns& a,
                             const Vector& factors) {
  Vector largest(a.panels());
  in_type(a.accuracy(), [&](auto zero) {
    using T = decltype(zero);
    const VectorOf<T> narrow = factors.cast<T>();
    each_panel(pool, a, 8 * a.cols(), [&](Index p, int) {
      const View<const T> panel = a.panel<T>(p);
      PanelVector<T> squares;
      FACTORFIT_KERNEL(lane_sums<T, true>(panel, panel, narrow.data(), squares.data));
      largest[p] = (squares.head(panel.cols) * PanelVector<T>(weights, a, p).head(panel.cols)).maxCoeff();
    });
  });
  return largest.maxCoeff();
}

}  // namespace factorfit::detail
