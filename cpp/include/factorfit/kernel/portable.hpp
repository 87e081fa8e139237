// The kernels in standard C++. Eigen's small arrays become the baseline vectors of any platform.
#pragma once

#include "operands.hpp"

namespace factorfit::detail {

/// The width and the tile are parameters so that tests can run any path's shapes on any CPU.
template <class T, int Bytes, int Registers>
struct PortableSimd {
  static constexpr int width = Bytes / sizeof(T), registers = Registers;
  using Vec = Eigen::Array<T, width, 1>;

  static Vec broadcast(T x) { return Vec::Constant(x); }
  template <class Source>
  static Vec load(const Source* p) {
    return Eigen::Map<const Eigen::Array<Source, width, 1>>(p).template cast<T>();
  }
  static Vec load_first(const T* p, int count) {
    Vec v = Vec::Zero();
    for (int i = 0; i < width; ++i)
      if (i < count) v[i] = p[i];
    return v;
  }
  template <class Target>
  static void store(Target* p, const Vec& v) {
    Eigen::Map<Eigen::Array<Target, width, 1>>{p} = v.template cast<Target>();
  }
  static void store_first(T* p, const Vec& v, int count) {
    for (int i = 0; i < width; ++i)
      if (i < count) p[i] = v[i];
  }
  static Vec fma(const Vec& a, const Vec& b, const Vec& c) { return a * b + c; }
  static Vec max(const Vec& a, const Vec& b) { return a.max(b); }
  static Vec min(const Vec& a, const Vec& b) { return a.min(b); }
  static Vec if_above(const Vec& a, const Vec& b, Vec yes, const Vec& no) {
    for (int i = 0; i < width; ++i) yes[i] = a[i] > b[i] ? yes[i] : no[i];
    return yes;
  }
  /// A positive double is its mantissa, from 1 to 2, times 2 to its exponent.
  static Vec mantissa(Vec v) {
    std::int64_t bits[width];
    std::memcpy(bits, v.data(), sizeof bits);
    for (std::int64_t& lane : bits)
      lane = (lane & kMantissaMask) | std::int64_t{kExponentBias} << kMantissaBits;
    std::memcpy(v.data(), bits, sizeof bits);
    return v;
  }
  static Vec exponent(Vec v) {
    std::int64_t bits[width];
    std::memcpy(bits, v.data(), sizeof bits);
    for (int i = 0; i < width; ++i) v[i] = static_cast<T>((bits[i] >> kMantissaBits) - kExponentBias);
    return v;
  }
  static T sum(const Vec& v) { return v.sum(); }
  static Vec in_register(const Vec& v) { return v; }
  static void add_sums(const Vec& a, const Vec& b, const Vec& c, const Vec& d, double* out) {
    out[0] += a.sum(), out[1] += b.sum(), out[2] += c.sum(), out[3] += d.sum();
  }
  template <class Source, class Target>
  static void transpose_four(const Source* from, Index from_stride, Target* to, Index to_stride) {
    for (int i = 0; i < 4; ++i)
      for (int j = 0; j < 4; ++j) to[j * to_stride + i] = static_cast<Target>(from[i * from_stride + j]);
  }
};

namespace portable {

template <class T>
using Simd = PortableSimd<T, 16, 16>;

#define FACTORFIT_TARGET
#include "loops.inl"
#undef FACTORFIT_TARGET

}  // namespace portable
}  // namespace factorfit::detail
