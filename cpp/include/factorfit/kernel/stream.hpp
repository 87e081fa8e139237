// The product of a large row-major matrix with a skinny block.
#pragma once

#include "tall.hpp"

namespace factorfit::detail {

/// diag(weights) block, in the type and the alignment that a streamed product wants of its right factor.
template <class T>
View<const T> pack_right(ThreadPool& pool, In block, const double* weights) {
  const View<T> packed = pool.right_factor.view<T>(block.rows, padded_width<T>(block.cols));
  for_panels(pool, block.rows, 4 * block.cols, [&](Index begin, Index end, int) {
    FACTORFIT_KERNEL(scale_rows(block.row_range(begin, end), weights + begin, packed.row_range(begin, end)));
  });
  return packed;
}

/// out = m right, computed in T and summed over tiles in double.
///
/// `prepare(tile, buffer)` returns a tile of m as the product should see it: the tile itself
/// if `in_place`, or else `buffer` after filling it.
template <class T, class Source, class Prepare>
void stream_product(ThreadPool& pool, View<const Source> m, bool in_place, View<const T> right, Out out,
                    Prepare&& prepare) {
  // Tiles are long in the direction of memory. One that is read twice must fit the second-level cache.
  const bool read_once = in_place && right.cols <= 16;
  constexpr Index height = 24;
  const Index depth_step = read_once ? 2048 : 8192 / sizeof(T);
  const Index depth = right.rows, width = out.cols;
  const Index bands = ceil_div(out.rows, height), steps = ceil_div(depth, depth_step);
  const Index wanted = std::clamp<Index>(out.rows * depth * (width + 4) / 400'000, 1, 1024);
  // Tasks take runs of bands. Where bands are few, they also split the depth, and sum afterwards.
  const Index groups = std::min({bands, wanted, std::max<Index>(16, bands / 8)});
  const Index splits = std::clamp<Index>(std::min<Index>(wanted, 16) / groups, 1, steps);
  double* const memory = pool.partials.view<double>(splits - 1, out.rows * width).data;
  const auto partial = [&](Index split) {
    return split == 0 ? out : Out(memory + (split - 1) * out.rows * width, out.rows, width, width);
  };
  const auto tile_at = [&](Index band, Index step) {
    const Index i = band * height, rows = std::min(height, out.rows - i);
    const Index p = step * depth_step, length = std::min(depth_step, depth - p);
    return m.block(i, p, rows, length);
  };

  pool.run(groups * splits, [&](Index task, int thread) {
    const Index group = task % groups, split = task / groups;
    const Index first = bands * group / groups, last = bands * (group + 1) / groups;
    const Index first_step = steps * split / splits, last_step = steps * (split + 1) / splits;
    const Out target = partial(split);
    // The extra line keeps rows a power of two apart out of one cache set.
    const View<T> buffer = pool.scratch<T>(thread, height, depth_step + 16);
    target.row_range(first * height, std::min(out.rows, last * height)).eigen().setZero();
    // In float, sums are cut after about a thousand terms and carried on in double.
    const Index run = std::max<Index>(1, 1024 / depth_step);
    for (Index begin = first_step; begin < last_step; begin += run) {
      for (Index band = first; band < last; ++band) {
        const Index i = band * height;
        const Out sums = target.row_range(i, std::min(out.rows, i + height));
        const View<T> pending = [&] {
          if constexpr (std::is_same_v<T, double>)
            return sums;
          else
            return pool.second_scratch<T>(thread, sums.rows, right.cols);
        }();
        for (Index step = begin; step < std::min(begin + run, last_step); ++step) {
          const View<const Source> tile = tile_at(band, step);
          const Index p = step * depth_step;
          const View<const T> ready = prepare(tile, buffer.block(0, 0, tile.rows, tile.cols));
          kernel::product(as_is(ready), right.row_range(p, std::min(depth, p + depth_step)), pending,
                          step == begin && !std::is_same_v<T, double> ? Update::assign : Update::add);
        }
        if constexpr (!std::is_same_v<T, double>)
          FACTORFIT_KERNEL(add_to_doubles<T>(pending.col_range(0, width), sums));
      }
    }
  });
  for (Index split = 1; split < splits; ++split) out.eigen() += partial(split).eigen();
}

}  // namespace factorfit::detail
