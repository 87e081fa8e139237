// Which instruction set the kernels use.
#pragma once

#include <atomic>

// clang-cl is left out: its headers hide the intrinsics that no flag has asked for.
#if defined(__x86_64__) && defined(__GNUC__) && !defined(_MSC_VER)
#define FACTORFIT_X86_KERNELS 1
#elif defined(_M_X64) && !defined(_M_ARM64EC) && !defined(__clang__)
#define FACTORFIT_X86_KERNELS 1
#endif

#if defined(FACTORFIT_X86_KERNELS) && defined(_WIN32)
#include <intrin.h>
#endif

namespace factorfit::detail {

enum class Path { avx512, avx2, portable };

#if defined(FACTORFIT_X86_KERNELS) && defined(_WIN32)

/// A bit for each kind of register that the operating system saves.
#ifdef __GNUC__
__attribute__((target("xsave")))
#endif
inline unsigned saved_registers() {
  return static_cast<unsigned>(_xgetbv(0));
}

inline bool has_wide_registers(bool avx512) {
  enum { eax, ebx, ecx, edx };
  constexpr int kFma = 1 << 12, kXgetbv = 1 << 27, kAvx = 1 << 28, kAvx2 = 1 << 5, kAvx512 = 1 << 16;
  const auto has = [](int bits, int wanted) { return (bits & wanted) == wanted; };
  int highest[4], basic[4], extended[4];
  __cpuidex(highest, 0, 0);
  if (highest[eax] < 7) return false;
  __cpuidex(basic, 1, 0);
  __cpuidex(extended, 7, 0);
  return has(basic[ecx], kFma | kXgetbv | kAvx) && has(extended[ebx], kAvx2 | (avx512 ? kAvx512 : 0)) &&
         has(static_cast<int>(saved_registers()), avx512 ? 0xe6 : 0x06);
}

#elif defined(FACTORFIT_X86_KERNELS)

/// The compiler's own test also asks whether the operating system saves the wide registers.
inline bool has_wide_registers(bool avx512) {
  __builtin_cpu_init();
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
         (!avx512 || __builtin_cpu_supports("avx512f"));
}

#else

inline bool has_wide_registers(bool) { return false; }

#endif

inline bool cpu_supports(Path path) {
  if (path == Path::avx2 || path == Path::avx512) return has_wide_registers(path == Path::avx512);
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
