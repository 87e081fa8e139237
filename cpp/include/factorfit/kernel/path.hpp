// Which instruction set the kernels use.
#pragma once

#include <atomic>

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
#define FACTORFIT_X86_KERNELS 1
#endif

namespace factorfit::detail {

enum class Path { avx512, avx2, portable };

/// The compiler's own test also asks whether the operating system saves the wide registers.
inline bool cpu_supports(Path path) {
#ifdef FACTORFIT_X86_KERNELS
  __builtin_cpu_init();
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (path == Path::avx2) return avx2;
  if (path == Path::avx512) return avx2 && __builtin_cpu_supports("avx512f");
#endif
  return path == Path::portable;
}

/// The best path of this CPU. Only tests and benchmarks store to it.
inline std::atomic<Path>& active_path() {
  static std::atomic<Path> path{cpu_supports(Path::avx512) ? Path::avx512
                                : cpu_supports(Path::avx2) ? Path::avx2
                                                           : Path::portable};
  return path;
}

}  // namespace factorfit::detail
