// The single-threaded kernels, on the path that the CPU has.
#pragma once

#include "path.hpp"
#include "portable.hpp"

#ifdef FACTORFIT_X86_KERNELS
#include "avx2.hpp"
#include "avx512.hpp"

#define FACTORFIT_KERNEL(...)                                                            \
  (active_path().load(std::memory_order_relaxed) == Path::avx2     ? avx2::__VA_ARGS__   \
   : active_path().load(std::memory_order_relaxed) == Path::avx512 ? avx512::__VA_ARGS__ \
                                                                   : portable::__VA_ARGS__)
#else
#define FACTORFIT_KERNEL(...) portable::__VA_ARGS__
#endif

#define FACTORFIT_PRODUCTS_OF(path, kind)                                             \
  kind void path::product(Left<float>, View<const float>, View<float>, Update, bool); \
  kind void path::product(Left<double>, In, Out, Update, bool);
#ifdef FACTORFIT_X86_KERNELS
#define FACTORFIT_PRODUCTS(kind) \
  FACTORFIT_PRODUCTS_OF(portable, kind) FACTORFIT_PRODUCTS_OF(avx2, kind) FACTORFIT_PRODUCTS_OF(avx512, kind)
#else
#define FACTORFIT_PRODUCTS(kind) FACTORFIT_PRODUCTS_OF(portable, kind)
#endif

// A library compiles the products once, in entry/algebra.hpp.
#ifdef FACTORFIT_COMPILED
namespace factorfit::detail {
FACTORFIT_PRODUCTS(extern template)
}
#endif

namespace factorfit::detail::kernel {

template <class T>
void product(Left<T> a, View<const T> b, View<T> c, Update update) {
  FACTORFIT_KERNEL(product<T>(a, b, c, update, false));
}

/// c (+)= a b
inline void times(In a, In b, Out c, Update update = Update::assign) { product(as_is(a), b, c, update); }

/// c (+)= a' b
inline void cross(In a, In b, Out c, Update update = Update::assign) { product(transposed(a), b, c, update); }

/// The lower triangle of c += a' b. Some entries above it change too.
inline void add_lower_cross(In a, In b, Out c) {
  FACTORFIT_KERNEL(product<double>(transposed(a), b, c, Update::add, true));
}

/// c = a b, for b with zeros below its diagonal or, if not `upper`, above it.
template <class T>
void times_triangle(View<const T> a, View<const T> b, View<T> c, bool upper) {
  const Index strip = (active_path().load(std::memory_order_relaxed) == Path::avx512 ? 256 : 96) / sizeof(T);
  for (Index begin = 0, end = 0; begin < c.cols; begin = end) {
    end = 3 * (c.cols - begin) <= 4 * strip ? c.cols : begin + strip;
    const Index first = upper ? 0 : begin, last = upper ? end : b.rows;
    product<T>(as_is(a.col_range(first, last)), b.block(first, begin, last - first, end - begin),
               c.col_range(begin, end), Update::assign);
  }
}

inline void scale_rows(In a, const double* weights, Out out) {
  FACTORFIT_KERNEL(scale_rows<double>(a, weights, out));
}

inline void row_dots(In a, In b, double* out, const double* column_weights = nullptr) {
  FACTORFIT_KERNEL(row_dots<double>(a, b, column_weights, out));
}

}  // namespace factorfit::detail::kernel
