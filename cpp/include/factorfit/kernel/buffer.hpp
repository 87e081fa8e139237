#pragma once

#include <cstdint>

#include "../types.hpp"

namespace factorfit::detail {

/// Reusable memory for blocks whose rows start on vector boundaries. A new view ends the last one.
class Buffer {
 public:
  template <class T>
  View<T> view(Index rows, Index cols) {
    return view<T>(rows, cols, round_up(cols, 32 / Index{sizeof(T)}));
  }

  template <class T>
  View<T> view(Index rows, Index cols, Index stride) {
    const Index bytes = rows * stride * Index{sizeof(T)} + kLine;
    if (memory_.size() < bytes) memory_.resize(bytes);
    const Index skew = static_cast<Index>(reinterpret_cast<std::uintptr_t>(memory_.data()) % kLine);
    return {reinterpret_cast<T*>(memory_.data() + kLine - skew), rows, cols, stride};
  }

 private:
  static constexpr Index kLine = 64;
  VectorOf<char> memory_;
};

}  // namespace factorfit::detail
