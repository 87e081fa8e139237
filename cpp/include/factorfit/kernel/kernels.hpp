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

#define FACTORFIT_PRODUCTS_IN(T, path, kind)                                               \
  kind void path::product(Left<T>, View<const T>, View<T>, Update, bool);                  \
  kind void path::combine(View<const T>, View<const T>, View<T>, Update, Shape, Upcoming); \
  kind void path::add_dots(View<const T>, View<const T>, Out, bool, const void*);
#define FACTORFIT_PRODUCTS_OF(path, kind) \
  FACTORFIT_PRODUCTS_IN(float, path, kind) FACTORFIT_PRODUCTS_IN(double, path, kind)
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

inline void scale_rows(In a, const double* weights, Out out) {
  FACTORFIT_KERNEL(scale_rows<double>(a, weights, out));
}

inline void row_dots(In a, In b, double* out, const double* column_weights = nullptr) {
  FACTORFIT_KERNEL(row_dots<double>(a, b, column_weights, out));
}

}  // namespace factorfit::detail::kernel
