// Blocks with room for whole vectors, which the kernels read and write without masks.
#pragma once

#include "buffer.hpp"

namespace factorfit::detail {

/// Columns that hold `count` numbers in whole vectors of the middle path.
template <class T>
constexpr Index padded(Index count) {
  return round_up(count, 32 / Index{sizeof(T)});
}

/// A block whose rows have room for whole vectors of any path, and start as zeros.
template <class T>
View<T> cleared(Buffer& buffer, Index rows, Index cols) {
  const View<T> block = buffer.view<T>(rows, cols, round_up(cols, 8));
  std::fill_n(block.data, rows * block.stride, T{0});
  return block;
}

}  // namespace factorfit::detail
