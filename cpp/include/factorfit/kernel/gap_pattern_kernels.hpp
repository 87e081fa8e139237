// The kernels for the small matrices of patterns of gaps, many at a time.
//
// A symmetric matrix is packed: its lower triangle, row by row. So the matrix of its first rows comes first.
#pragma once

#include "gap_kernels.hpp"

namespace factorfit::detail {

/// Sums over sets take this many entries of their packed matrices at a time, so that a table of them stays in
/// the first cache.
template <class T>
constexpr Index kPackedStrip = 2 * kLine<T>;

constexpr Index packed_size(Index order) { return order * (order + 1) / 2; }

/// A place in a packed matrix.
struct PackedPlace {
  explicit PackedPlace(Index entry) : column(entry) {
    while (column > row) column -= ++row;
  }

  void advance() {
    if (column++ == row) ++row, column = 0;
  }

  Index row = 0, column;
};

/// The pivots that one pass over a matrix takes.
constexpr int kSweptTogether = 4;

/// The lines of working memory that `invert_packed` needs.
constexpr Index lines_to_invert(Index order) { return packed_size(order) + 16 + 2 * kSweptTogether * order; }

// Each path has interleave(a, b), after which the two vectors read a[0], b[0], a[1], b[1], ...

namespace portable {

template <class T, int Width>
void interleave(Eigen::Array<T, Width, 1>& a, Eigen::Array<T, Width, 1>& b) {
  Eigen::Array<T, Width, 1> low, high;
  FACTORFIT_UNROLL for (int i = 0; i < Width / 2; ++i) {
    low[2 * i] = a[i], low[2 * i + 1] = b[i];
    high[2 * i] = a[Width / 2 + i], high[2 * i + 1] = b[Width / 2 + i];
  }
  a = low, b = high;
}

#define FACTORFIT_TARGET
#include "gap_pattern_loops.inl"
#undef FACTORFIT_TARGET

}  // namespace portable

#ifdef FACTORFIT_X86_KERNELS
namespace avx2 {
#define FACTORFIT_TARGET FACTORFIT_AVX2

FACTORFIT_TARGET inline void interleave(__m256d& a, __m256d& b) {
  const __m256d low = _mm256_unpacklo_pd(a, b), high = _mm256_unpackhi_pd(a, b);
  a = _mm256_permute2f128_pd(low, high, 0x20), b = _mm256_permute2f128_pd(low, high, 0x31);
}

FACTORFIT_TARGET inline void interleave(__m256& a, __m256& b) {
  const __m256 low = _mm256_unpacklo_ps(a, b), high = _mm256_unpackhi_ps(a, b);
  a = _mm256_permute2f128_ps(low, high, 0x20), b = _mm256_permute2f128_ps(low, high, 0x31);
}

#include "gap_pattern_loops.inl"
#undef FACTORFIT_TARGET
}  // namespace avx2

namespace avx512 {
#define FACTORFIT_TARGET FACTORFIT_AVX512

FACTORFIT_TARGET inline void interleave(__m512d& a, __m512d& b) {
  const __m512d low = _mm512_permutex2var_pd(a, _mm512_set_epi64(11, 3, 10, 2, 9, 1, 8, 0), b);
  b = _mm512_permutex2var_pd(a, _mm512_set_epi64(15, 7, 14, 6, 13, 5, 12, 4), b);
  a = low;
}

FACTORFIT_TARGET inline void interleave(__m512& a, __m512& b) {
  const __m512i first = _mm512_set_epi32(23, 7, 22, 6, 21, 5, 20, 4, 19, 3, 18, 2, 17, 1, 16, 0),
                second = _mm512_set_epi32(31, 15, 30, 14, 29, 13, 28, 12, 27, 11, 26, 10, 25, 9, 24, 8);
  const __m512 low = _mm512_permutex2var_ps(a, first, b);
  b = _mm512_permutex2var_ps(a, second, b);
  a = low;
}

#include "gap_pattern_loops.inl"
#undef FACTORFIT_TARGET
}  // namespace avx512
#endif

}  // namespace factorfit::detail
