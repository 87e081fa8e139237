// The kernels that only data with gaps need. A set of variables is a row of bits.
#pragma once

#include <cstring>

#include "float_bits.hpp"
#include "kernels.hpp"

namespace factorfit::detail {

using Word = std::uint64_t;
constexpr Index kWordBits = 64;

// Each path has keep(v, bits), which zeroes the lanes whose bits are clear, and gap_lanes(v).

namespace portable {

template <class T, int Width>
Eigen::Array<T, Width, 1> keep(Eigen::Array<T, Width, 1> v, Word bits) {
  for (int i = 0; i < Width; ++i) v[i] = bits >> i & 1 ? v[i] : T{0};
  return v;
}

inline Word gap_lanes(const Simd<double>::Vec& v) { return Word{is_gap(v[0])} | Word{is_gap(v[1])} << 1; }

#define FACTORFIT_TARGET
#include "gap_loops.inl"
#undef FACTORFIT_TARGET

}  // namespace portable

#ifdef FACTORFIT_X86_KERNELS
namespace avx2 {
#define FACTORFIT_TARGET FACTORFIT_AVX2

FACTORFIT_TARGET inline __m256d keep(__m256d v, Word bits) {
  const __m256i lanes = _mm256_setr_epi64x(1, 2, 4, 8);
  const __m256i set = _mm256_and_si256(_mm256_set1_epi64x(static_cast<long long>(bits)), lanes);
  return _mm256_and_pd(v, _mm256_castsi256_pd(_mm256_cmpeq_epi64(set, lanes)));
}

FACTORFIT_TARGET inline __m256 keep(__m256 v, Word bits) {
  const __m256i lanes = _mm256_setr_epi32(1, 2, 4, 8, 16, 32, 64, 128);
  const __m256i set = _mm256_and_si256(_mm256_set1_epi32(static_cast<int>(bits & 0xff)), lanes);
  return _mm256_and_ps(v, _mm256_castsi256_ps(_mm256_cmpeq_epi32(set, lanes)));
}

FACTORFIT_TARGET inline Word gap_lanes(__m256d v) {
  const __m256i size = _mm256_and_si256(_mm256_castpd_si256(v), _mm256_set1_epi64x(kMagnitudeBits));
  return _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpgt_epi64(size, _mm256_set1_epi64x(kInfinityBits))));
}

#include "gap_loops.inl"
#undef FACTORFIT_TARGET
}  // namespace avx2

namespace avx512 {
#define FACTORFIT_TARGET FACTORFIT_AVX512

FACTORFIT_TARGET inline __m512d keep(__m512d v, Word bits) {
  return _mm512_maskz_mov_pd(static_cast<__mmask8>(bits), v);
}

FACTORFIT_TARGET inline __m512 keep(__m512 v, Word bits) {
  return _mm512_maskz_mov_ps(static_cast<__mmask16>(bits), v);
}

FACTORFIT_TARGET inline Word gap_lanes(__m512d v) {
  const __m512i size = _mm512_and_si512(_mm512_castpd_si512(v), _mm512_set1_epi64(kMagnitudeBits));
  return _mm512_cmpgt_epi64_mask(size, _mm512_set1_epi64(kInfinityBits));
}

#include "gap_loops.inl"
#undef FACTORFIT_TARGET
}  // namespace avx512
#endif

}  // namespace factorfit::detail
