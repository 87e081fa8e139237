// The two limits of the machine that a product with S meets: reading memory, and multiplying.
#include <factorfit/kernel/tall.hpp>

using factorfit::Index;
using namespace factorfit::detail;

// Twelve independent sums keep both multiply-add units of a core full.
#define DEFINE_LOOPS(path, attribute)                                          \
  attribute static double path##_multiply(Index count) {                       \
    using S = path::Simd<double>;                                              \
    S::Vec sums[12];                                                           \
    FACTORFIT_UNROLL for (int i = 0; i < 12; ++i) sums[i] = S::broadcast(i);   \
    for (Index done = 0; done < count; done += 12 * S::width) {                \
      FACTORFIT_UNROLL for (int i = 0; i < 12; ++i) sums[i] =                  \
          S::fma(sums[i], S::broadcast(0.5), S::broadcast(1));                 \
    }                                                                          \
    FACTORFIT_UNROLL for (int i = 1; i < 12; ++i) sums[0] = sums[0] + sums[i]; \
    return S::sum(sums[0]);                                                    \
  }                                                                            \
  attribute static double path##_read(const double* memory, Index count) {     \
    using S = path::Simd<double>;                                              \
    S::Vec sums[4];                                                            \
    FACTORFIT_UNROLL for (int i = 0; i < 4; ++i) sums[i] = S::broadcast(0);    \
    for (Index j = 0; j + S::width <= count / 4; j += S::width) {              \
      FACTORFIT_UNROLL for (int i = 0; i < 4; ++i) sums[i] =                   \
          sums[i] + S::load(memory + i * (count / 4) + j);                     \
    }                                                                          \
    return S::sum((sums[0] + sums[1]) + (sums[2] + sums[3]));                  \
  }

DEFINE_LOOPS(avx2, __attribute__((target("avx2,fma"))))
DEFINE_LOOPS(avx512, __attribute__((target("avx512f,avx2,fma"))))

/// Reads `count` doubles from `memory`, or without it does `count` multiply-adds, on the default threads.
extern "C" double run_at_limit(int wide, const double* memory, Index count) {
  constexpr Index kTasks = 32;
  const Index share = count / kTasks;
  Vector results(kTasks);
  Team(0).run(kTasks, [&](Index task, int) {
    results[task] = memory ? (wide ? avx512_read : avx2_read)(memory + task * share, share)
                           : (wide ? avx512_multiply : avx2_multiply)(share);
  });
  return results.sum();
}
