// The kernels for AVX-512F. Only these functions get the instruction set, and they use no Eigen.
#pragma once

#include "avx2.hpp"

#define FACTORFIT_TARGET FACTORFIT_AVX512

namespace factorfit::detail::avx512 {

template <class T>
struct Simd;

// The zero-masked forms stand in for plain ones whose GCC 12 headers warn of uninitialised values.
template <>
struct Simd<double> {
  static constexpr int width = 8, registers = 32;
  using Vec = __m512d;

  static __mmask8 first(int count) { return static_cast<__mmask8>((1u << count) - 1); }
  FACTORFIT_TARGET static Vec broadcast(double x) { return _mm512_set1_pd(x); }
  FACTORFIT_TARGET static Vec load(const double* p) { return _mm512_loadu_pd(p); }
  FACTORFIT_TARGET static Vec load(const float* p) { return _mm512_maskz_cvtps_pd(0xff, _mm256_loadu_ps(p)); }
  FACTORFIT_TARGET static Vec load_first(const double* p, int count) {
    return _mm512_maskz_loadu_pd(first(count), p);
  }
  FACTORFIT_TARGET static void store(double* p, Vec v) { _mm512_storeu_pd(p, v); }
  FACTORFIT_TARGET static void store(float* p, Vec v) { _mm256_storeu_ps(p, _mm512_maskz_cvtpd_ps(0xff, v)); }
  FACTORFIT_TARGET static void store_first(double* p, Vec v, int count) {
    _mm512_mask_storeu_pd(p, first(count), v);
  }
  FACTORFIT_TARGET static Vec fma(Vec a, Vec b, Vec c) { return _mm512_fmadd_pd(a, b, c); }
  FACTORFIT_TARGET static Vec max(Vec a, Vec b) { return _mm512_maskz_max_pd(0xff, a, b); }
  FACTORFIT_TARGET static Vec min(Vec a, Vec b) { return _mm512_maskz_min_pd(0xff, a, b); }
  FACTORFIT_TARGET static Vec if_above(Vec a, Vec b, Vec yes, Vec no) {
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), no, yes);
  }
  FACTORFIT_TARGET static Vec mantissa(Vec v) {
    return _mm512_maskz_getmant_pd(first(width), v, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero);
  }
  FACTORFIT_TARGET static Vec exponent(Vec v) { return _mm512_maskz_getexp_pd(first(width), v); }
  FACTORFIT_TARGET static __m256d low(Vec v) { return _mm512_maskz_extractf64x4_pd(0xf, v, 0); }
  FACTORFIT_TARGET static __m256d high(Vec v) { return _mm512_maskz_extractf64x4_pd(0xf, v, 1); }
  FACTORFIT_TARGET static __m256d folded(Vec v) { return _mm256_add_pd(low(v), high(v)); }
  FACTORFIT_TARGET static double sum(Vec v) { return avx2::Simd<double>::sum(folded(v)); }
  FACTORFIT_TARGET static Vec in_register(Vec v) {
    FACTORFIT_KEEP_IN_REGISTER(v);
    return v;
  }
  FACTORFIT_TARGET static void add_sums(Vec a, Vec b, Vec c, Vec d, double* out) {
    avx2::Simd<double>::add_sums(folded(a), folded(b), folded(c), folded(d), out);
  }
  template <class Source, class Target>
  FACTORFIT_TARGET static void transpose_four(const Source* from, Index from_stride, Target* to,
                                              Index to_stride) {
    avx2::Simd<double>::transpose_four(from, from_stride, to, to_stride);
  }
};

template <>
struct Simd<float> {
  static constexpr int width = 16, registers = 32;
  using Vec = __m512;

  static __mmask16 first(int count) { return static_cast<__mmask16>((1u << count) - 1); }
  FACTORFIT_TARGET static Vec broadcast(float x) { return _mm512_set1_ps(x); }
  FACTORFIT_TARGET static Vec load(const float* p) { return _mm512_loadu_ps(p); }
  FACTORFIT_TARGET static Vec load_first(const float* p, int count) {
    return _mm512_maskz_loadu_ps(first(count), p);
  }
  FACTORFIT_TARGET static void store(float* p, Vec v) { _mm512_storeu_ps(p, v); }
  FACTORFIT_TARGET static void store_first(float* p, Vec v, int count) {
    _mm512_mask_storeu_ps(p, first(count), v);
  }
  FACTORFIT_TARGET static Vec fma(Vec a, Vec b, Vec c) { return _mm512_fmadd_ps(a, b, c); }
  FACTORFIT_TARGET static double sum(Vec v) {
    float lanes[width];
    store(lanes, v);
    return Simd<double>::sum(_mm512_add_pd(Simd<double>::load(lanes), Simd<double>::load(lanes + 8)));
  }
  FACTORFIT_TARGET static Vec max(Vec a, Vec b) { return _mm512_maskz_max_ps(0xffff, a, b); }
  FACTORFIT_TARGET static Vec in_register(Vec v) {
    FACTORFIT_KEEP_IN_REGISTER(v);
    return v;
  }
  /// Each four lanes of the result hold a + a and b + b from those four lanes.
  FACTORFIT_TARGET static Vec pair_sums(Vec a, Vec b) {
    return _mm512_maskz_shuffle_ps(0xffff, a, b, 0x88) + _mm512_maskz_shuffle_ps(0xffff, a, b, 0xdd);
  }
  FACTORFIT_TARGET static void add_sums(Vec a, Vec b, Vec c, Vec d, double* out) {
    const __m512d quarters = _mm512_castps_pd(pair_sums(pair_sums(a, b), pair_sums(c, d)));
    avx2::Simd<float>::add_halves(_mm256_add_ps(_mm256_castpd_ps(Simd<double>::low(quarters)),
                                                _mm256_castpd_ps(Simd<double>::high(quarters))),
                                  out);
  }
};

#include "loops.inl"

}  // namespace factorfit::detail::avx512

#undef FACTORFIT_TARGET
