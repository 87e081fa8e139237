// The kernels for AVX2 with FMA. Only these functions get the instruction set, and they use no Eigen.
#pragma once

#include "operands.hpp"
#include "x86.hpp"

#define FACTORFIT_TARGET FACTORFIT_AVX2

namespace factorfit::detail::avx2 {

template <class T>
struct Simd;

template <>
struct Simd<double> {
  static constexpr int width = 4, registers = 16;
  using Vec = __m256d;

  FACTORFIT_TARGET static Vec broadcast(double x) { return _mm256_set1_pd(x); }
  FACTORFIT_TARGET static Vec load(const double* p) { return _mm256_loadu_pd(p); }
  FACTORFIT_TARGET static Vec load(const float* p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
  FACTORFIT_TARGET static Vec load_first(const double* p, int count) {
    return _mm256_maskload_pd(p,
                              _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3)));
  }
  FACTORFIT_TARGET static void store(double* p, Vec v) { _mm256_storeu_pd(p, v); }
  FACTORFIT_TARGET static void store(float* p, Vec v) { _mm_storeu_ps(p, _mm256_cvtpd_ps(v)); }
  // Masked stores are microcoded on AMD, and slower than these branches.
  FACTORFIT_TARGET static void store_first(double* p, Vec v, int count) {
    const __m128d low = _mm256_castpd256_pd128(v);
    if (count == 1) return _mm_store_sd(p, low);
    _mm_storeu_pd(p, low);
    if (count == 3) _mm_store_sd(p + 2, _mm256_extractf128_pd(v, 1));
  }
  FACTORFIT_TARGET static Vec fma(Vec a, Vec b, Vec c) { return _mm256_fmadd_pd(a, b, c); }
  FACTORFIT_TARGET static Vec max(Vec a, Vec b) { return _mm256_max_pd(a, b); }
  FACTORFIT_TARGET static Vec min(Vec a, Vec b) { return _mm256_min_pd(a, b); }
  FACTORFIT_TARGET static Vec if_above(Vec a, Vec b, Vec yes, Vec no) {
    return _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_GT_OQ));
  }
  FACTORFIT_TARGET static Vec mantissa(Vec v) {
    return _mm256_or_pd(_mm256_and_pd(v, _mm256_castsi256_pd(_mm256_set1_epi64x(kMantissaMask))),
                        broadcast(1));
  }
  FACTORFIT_TARGET static Vec exponent(Vec v) {
    const __m256i fields = _mm256_srli_epi64(_mm256_castpd_si256(v), kMantissaBits);
    const __m256i packed = _mm256_permutevar8x32_epi32(fields, _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0));
    return _mm256_cvtepi32_pd(_mm256_castsi256_si128(packed)) - broadcast(kExponentBias);
  }
  FACTORFIT_TARGET static double sum(Vec v) {
    const __m128d pair = _mm_add_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return _mm_cvtsd_f64(pair) + _mm_cvtsd_f64(_mm_unpackhi_pd(pair, pair));
  }
  FACTORFIT_TARGET static Vec in_register(Vec v) {
    FACTORFIT_KEEP_IN_REGISTER(v);
    return v;
  }
  /// Adds the sum of each vector to one of four places.
  FACTORFIT_TARGET static void add_sums(Vec a, Vec b, Vec c, Vec d, double* out) {
    const Vec ab = _mm256_hadd_pd(a, b), cd = _mm256_hadd_pd(c, d);
    store(out, load(out) + (_mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 0xc)));
  }
  template <class Source, class Target>
  FACTORFIT_TARGET static void transpose_four(const Source* from, Index from_stride, Target* to,
                                              Index to_stride) {
    const Vec a = load(from), b = load(from + from_stride), c = load(from + 2 * from_stride),
              d = load(from + 3 * from_stride);
    const Vec even_ab = _mm256_unpacklo_pd(a, b), odd_ab = _mm256_unpackhi_pd(a, b);
    const Vec even_cd = _mm256_unpacklo_pd(c, d), odd_cd = _mm256_unpackhi_pd(c, d);
    store(to, _mm256_permute2f128_pd(even_ab, even_cd, 0x20));
    store(to + to_stride, _mm256_permute2f128_pd(odd_ab, odd_cd, 0x20));
    store(to + 2 * to_stride, _mm256_permute2f128_pd(even_ab, even_cd, 0x31));
    store(to + 3 * to_stride, _mm256_permute2f128_pd(odd_ab, odd_cd, 0x31));
  }
};

template <>
struct Simd<float> {
  static constexpr int width = 8, registers = 16;
  using Vec = __m256;

  FACTORFIT_TARGET static Vec broadcast(float x) { return _mm256_set1_ps(x); }
  FACTORFIT_TARGET static Vec load(const float* p) { return _mm256_loadu_ps(p); }
  FACTORFIT_TARGET static __m256i first(int count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(count), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  }
  FACTORFIT_TARGET static Vec load_first(const float* p, int count) {
    return _mm256_maskload_ps(p, first(count));
  }
  FACTORFIT_TARGET static void store(float* p, Vec v) { _mm256_storeu_ps(p, v); }
  FACTORFIT_TARGET static void store_first(float* p, Vec v, int count) {
    _mm256_maskstore_ps(p, first(count), v);
  }
  FACTORFIT_TARGET static Vec fma(Vec a, Vec b, Vec c) { return _mm256_fmadd_ps(a, b, c); }
  FACTORFIT_TARGET static double sum(Vec v) {
    return Simd<double>::sum(
        _mm256_cvtps_pd(_mm_add_ps(_mm256_castps256_ps128(v), _mm256_extractf128_ps(v, 1))));
  }
  FACTORFIT_TARGET static Vec max(Vec a, Vec b) { return _mm256_max_ps(a, b); }
  FACTORFIT_TARGET static Vec in_register(Vec v) {
    FACTORFIT_KEEP_IN_REGISTER(v);
    return v;
  }
  FACTORFIT_TARGET static void add_sums(Vec a, Vec b, Vec c, Vec d, double* out) {
    add_halves(_mm256_hadd_ps(_mm256_hadd_ps(a, b), _mm256_hadd_ps(c, d)), out);
  }
  FACTORFIT_TARGET static void add_halves(Vec v, double* out) {
    const __m128 sums = _mm_add_ps(_mm256_castps256_ps128(v), _mm256_extractf128_ps(v, 1));
    _mm256_storeu_pd(out, _mm256_loadu_pd(out) + _mm256_cvtps_pd(sums));
  }
};

#include "loops.inl"

}  // namespace factorfit::detail::avx2

#undef FACTORFIT_TARGET
