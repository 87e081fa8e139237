// What each compiler needs in order to build wide kernels into a program for any x86-64 CPU.
#pragma once

#include <immintrin.h>

#ifdef __GNUC__
#define FACTORFIT_AVX2 __attribute__((target("avx2,fma")))
#define FACTORFIT_AVX512 __attribute__((target("avx512f,avx2,fma")))
// GCC would rather load a vector again for each use than keep it, and then the loads set the pace.
#define FACTORFIT_KEEP_IN_REGISTER(vector) __asm__("" : "+v"(vector))
#else
// MSVC takes any intrinsic in any function, but its vectors are plain structures without operators.
#define FACTORFIT_AVX2
#define FACTORFIT_AVX512
#define FACTORFIT_KEEP_IN_REGISTER(vector)

#define FACTORFIT_OPERATOR(Vec, sign, intrinsic)                     \
  inline Vec operator sign(Vec a, Vec b) { return intrinsic(a, b); } \
  inline Vec& operator sign## = (Vec & a, Vec b) { return a = intrinsic(a, b); }
#define FACTORFIT_OPERATORS(Vec, size, type)    \
  FACTORFIT_OPERATOR(Vec, +, size##_add_##type) \
  FACTORFIT_OPERATOR(Vec, -, size##_sub_##type) \
  FACTORFIT_OPERATOR(Vec, *, size##_mul_##type) \
  FACTORFIT_OPERATOR(Vec, /, size##_div_##type) \
  inline Vec operator-(Vec a) { return size##_set1_##type(-0.0f) - a; }

namespace factorfit::detail::avx2 {
FACTORFIT_OPERATORS(__m256d, _mm256, pd)
FACTORFIT_OPERATORS(__m256, _mm256, ps)
}  // namespace factorfit::detail::avx2

namespace factorfit::detail::avx512 {
FACTORFIT_OPERATORS(__m512d, _mm512, pd)
FACTORFIT_OPERATORS(__m512, _mm512, ps)
}  // namespace factorfit::detail::avx512

#undef FACTORFIT_OPERATORS
#undef FACTORFIT_OPERATOR
#endif

// On Windows, GCC aligns the stack to 16 bytes only, and yet moves wide vectors there with instructions that
// fault unless it is aligned further (its bug 54412). These assembler macros put the unaligned twins in
// their place, which are as fast.
#if defined(__GNUC__) && !defined(__clang__) && (defined(_WIN32) || defined(__CYGWIN__))
#define FACTORFIT_UNALIGN(aligned, unaligned) \
  ".macro " #aligned " operands:vararg\n" #unaligned " \\operands\n.endm\n"
__asm__(".ifndef factorfit_moves_unaligned\n.set factorfit_moves_unaligned, 1\n"  //
        FACTORFIT_UNALIGN(vmovapd, vmovupd)                                       //
        FACTORFIT_UNALIGN(vmovaps, vmovups)                                       //
        FACTORFIT_UNALIGN(vmovdqa, vmovdqu)                                       //
        FACTORFIT_UNALIGN(vmovdqa32, vmovdqu32)                                   //
        FACTORFIT_UNALIGN(vmovdqa64, vmovdqu64)                                   //
        ".endif");
#undef FACTORFIT_UNALIGN
#endif
