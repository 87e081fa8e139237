// Products of a large matrix A with a few columns, where A comes a tile at a time: some of its columns, in
// one panel. They run in the type of the tiles, whatever the type of the operands.
#pragma once

#include "column_algebra.hpp"

namespace factorfit::detail {

template <class T>
struct Tile {
  View<const T> values;
  /// What to prefetch meanwhile.
  const T* next;
};

/// Columns in a tile. With the next one it fits the second-level cache.
template <class T>
constexpr Index kTileDepth = 384 / sizeof(T);

template <class T>
struct StoredTiles {
  using Scalar = T;

  Tile<T> operator()(Index p, Index begin, Index end, int) const {
    const View<const T> panel = matrix.panel<T>(p);
    return {panel.row_range(begin, end), end < panel.rows ? panel.row(end) : matrix.after<T>(p)};
  }

  const Columns& matrix;
};

/// Fills a tile of panel `p` of `like` by read(first row, first column, tile), and clears its padding.
template <class T, class Read>
void read_padded(const Read& read, const Columns& like, Index p, Index column, View<T> tile) {
  const Index rows = like.panel_rows(p);
  read(like.panel_top(p), column, tile.col_range(0, rows));
  for (Index j = 0; j < tile.rows && rows < tile.cols; ++j)
    std::fill(tile.row(j) + rows, tile.row(j) + tile.cols, T{0});
}

/// Tiles that are read as they are needed, for panels like those of `like`.
template <class T, class Read>
struct FreshTiles {
  using Scalar = T;

  Tile<T> operator()(Index p, Index begin, Index end, int thread) const {
    const View<T> tile = scratch_like<T>(pool, thread, like.panel<T>(p), end - begin);
    read_padded(read, like, p, begin, tile);
    return {tile, tile.data};
  }

  ThreadPool& pool;
  const Columns& like;
  Read read;
};

template <class T, class Read>
FreshTiles<T, Read> fresh_tiles(ThreadPool& pool, const Columns& like, Read read) {
  return {pool, like, read};
}

/// out = A right
template <class Tiles, class T = typename Tiles::Scalar>
void times_tiles(ThreadPool& pool, const Tiles& tiles, const Columns& right, const Columns& out) {
  if (out.cols() == 0) return;
  const View<T> factors = pool.right_factor.view<T>(right.rows(), round_up(right.cols(), 2));
  copy(pool, right, factors);
  each_panel(pool, out, right.rows() * out.cols(), [&](Index p, int thread) {
    in_type(out.accuracy(), [&](auto zero) {
      const View<decltype(zero)> target = out.panel<decltype(zero)>(p);
      const View<T> sums =
          pool.second_scratch<T>(thread, target.rows, target.stride).col_range(0, target.cols);
      for (Index begin = 0; begin < right.rows(); begin += kTileDepth<T>) {
        const Index end = std::min(right.rows(), begin + kTileDepth<T>);
        const Tile<T> tile = tiles(p, begin, end, thread);
        FACTORFIT_KERNEL(combine<T>(tile.values, factors.row_range(begin, end), sums,
                                    begin == 0 ? Update::assign : Update::add, Shape::full,
                                    {tile.next, (end - begin) * tile.values.stride * Index{sizeof(T)}}));
      }
      FACTORFIT_KERNEL(convert<T, decltype(zero)>(sums, target));
    });
  });
}

/// out = A' right
template <class Tiles, class T = typename Tiles::Scalar>
void cross_tiles(ThreadPool& pool, const Tiles& tiles, Columns right, const Columns& out) {
  if (out.cols() == 0) return;
  ColumnStore converted;
  if (right.accuracy() != kAccuracyOf<T>) right = converted = to_columns(pool, right, kAccuracyOf<T>);
  const Index width = out.rows(), count = ceil_div(width, kTileDepth<T>);
  const Out sums = pool.halfway.view<double>(width, round_up(right.cols(), 4));
  const auto add_tiles = [&](Index p, Index first, Index last, int thread, Out sum) {
    for (Index begin = first; begin < last; begin += kTileDepth<T>) {
      const Index end = std::min(last, begin + kTileDepth<T>);
      const Tile<T> tile = tiles(p, begin, end, thread);
      FACTORFIT_KERNEL(
          add_dots<T>(tile.values, right.panel<T>(p), sum.row_range(begin, end), false, tile.next));
    }
  };
  // Tasks that share out the columns of A need no sums of their own. Few columns do not go round.
  if (count >= 4) {
    const Index tasks = task_count(count / 2, width * right.rows() * right.cols(), 32);
    pool.run(tasks, [&](Index task, int thread) {
      const Index first = width * task / tasks, last = width * (task + 1) / tasks;
      sums.row_range(first, last).eigen().setZero();
      for (Index p = 0; p < right.panels(); ++p) add_tiles(p, first, last, thread, sums);
    });
  } else {
    sum_over_panels(pool, right, width * right.cols(), sums,
                    [&](Index p, int thread, Out sum) { add_tiles(p, 0, width, thread, sum); });
  }
  copy(pool, sums.col_range(0, right.cols()), out);
}

}  // namespace factorfit::detail
