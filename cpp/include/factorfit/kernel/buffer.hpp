#pragma once

#include <cstdint>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "../types.hpp"

namespace factorfit::detail {

/// A fit touches its large blocks only a few times, so faulting them in page by page would be much of
/// their cost. The system is free to ignore this.
inline void prefer_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] Index bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t kHuge = 1 << 21;
  const auto address = reinterpret_cast<std::uintptr_t>(memory);
  const std::uintptr_t begin = (address + kHuge - 1) / kHuge * kHuge, end = (address + bytes) / kHuge * kHuge;
  if (end >= begin + 2 * kHuge) madvise(reinterpret_cast<void*>(begin), end - begin, MADV_HUGEPAGE);
#endif
}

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
    if (memory_.size() < bytes) {
      memory_.resize(bytes);
      prefer_huge_pages(memory_.data(), bytes);
    }
    const Index skew = static_cast<Index>(reinterpret_cast<std::uintptr_t>(memory_.data()) % kLine);
    return {reinterpret_cast<T*>(memory_.data() + kLine - skew), rows, cols, stride};
  }

 private:
  static constexpr Index kLine = 64;
  VectorOf<char> memory_;
};

}  // namespace factorfit::detail
