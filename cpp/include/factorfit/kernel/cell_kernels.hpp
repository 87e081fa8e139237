// The kernels for tiles of a table's cells, which only the prior needs.
#pragma once

#include "gap_kernels.hpp"

namespace factorfit::detail {

namespace portable {
#define FACTORFIT_TARGET
#include "cell_loops.inl"
#undef FACTORFIT_TARGET
}  // namespace portable

#ifdef FACTORFIT_X86_KERNELS
namespace avx2 {
#define FACTORFIT_TARGET FACTORFIT_AVX2
#include "cell_loops.inl"
#undef FACTORFIT_TARGET
}  // namespace avx2

namespace avx512 {
#define FACTORFIT_TARGET FACTORFIT_AVX512
#include "cell_loops.inl"
#undef FACTORFIT_TARGET
}  // namespace avx512
#endif

}  // namespace factorfit::detail
