// Compiles the loops in the file that FACTORFIT_LOOPS names once for each path. Include it inside
// factorfit::detail, after kernels.hpp. The name is relative to this folder.

namespace portable {
#define FACTORFIT_TARGET
#include FACTORFIT_LOOPS
#undef FACTORFIT_TARGET
}  // namespace portable

#ifdef FACTORFIT_X86_KERNELS
namespace avx2 {
#define FACTORFIT_TARGET FACTORFIT_AVX2
#include FACTORFIT_LOOPS
#undef FACTORFIT_TARGET
}  // namespace avx2

namespace avx512 {
#define FACTORFIT_TARGET FACTORFIT_AVX512
#include FACTORFIT_LOOPS
#undef FACTORFIT_TARGET
}  // namespace avx512
#endif

#undef FACTORFIT_LOOPS
