// What the kernels take, whatever the instruction set.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>
#include <utility>

#if defined(_M_X64) && !defined(__GNUC__)
#include <intrin.h>
#endif

#include "../types.hpp"

#if defined(__GNUC__)
#define FACTORFIT_UNROLL _Pragma("GCC unroll 16")
#define FACTORFIT_INLINE inline __attribute__((always_inline))
#define FACTORFIT_NOINLINE __attribute__((noinline))
#elif defined(_MSC_VER)
#define FACTORFIT_UNROLL
#define FACTORFIT_INLINE __forceinline
#define FACTORFIT_NOINLINE __declspec(noinline)
#else
#define FACTORFIT_UNROLL
#define FACTORFIT_INLINE inline
#define FACTORFIT_NOINLINE
#endif

namespace factorfit::detail {

constexpr double kLogOfTwo = 0.69314718055994530942, kRootOfTwo = 1.41421356237309504880;
constexpr double kSmallestNormal = std::numeric_limits<double>::min();

/// The fields of a positive double.
constexpr int kMantissaBits = 52, kExponentBias = 1023;
constexpr std::int64_t kMantissaMask = (std::int64_t{1} << kMantissaBits) - 1;

/// The numbers in a cache line, which are whole vectors on every path.
template <class T>
constexpr Index kLine = 64 / Index{sizeof(T)};

/// Asks for the cache line two further along, which need not exist.
inline void prefetch_ahead([[maybe_unused]] const void* place) {
  [[maybe_unused]] const auto ahead =
      reinterpret_cast<const char*>(reinterpret_cast<std::uintptr_t>(place) + 128);
#if defined(__GNUC__)
  __builtin_prefetch(ahead);
#elif defined(_M_X64)
  _mm_prefetch(ahead, _MM_HINT_T0);
#endif
}

/// Asks for a line in the second-level cache. It need not exist.
FACTORFIT_INLINE void prefetch_far([[maybe_unused]] std::uintptr_t address) {
#if defined(__GNUC__)
  __builtin_prefetch(reinterpret_cast<const char*>(address), 0, 2);
#elif defined(_M_X64)
  _mm_prefetch(reinterpret_cast<const char*>(address), _MM_HINT_T1);
#endif
}

/// Memory that the next call will read, which a kernel fetches while it works.
struct Upcoming {
  const void* first;
  Index bytes;
};

/// Which triangle of a matrix holds its entries, or is wanted.
enum class Shape { full, upper, lower };

/// The left factor of a product. Its entries are broadcast one by one, so any strides will do.
template <class T>
struct Left {
  const T* data;
  Index row_stride, depth_stride;
};

template <class T>
Left<std::remove_const_t<T>> as_is(View<T> matrix) {
  return {matrix.data, matrix.stride, 1};
}

template <class T>
Left<std::remove_const_t<T>> transposed(View<T> matrix) {
  return {matrix.data, 1, matrix.stride};
}

enum class Update { assign, add, subtract };

/// (x - shift) * scale for each variable. Variables run along the rows of memory, or down them.
struct Standardisation {
  const double* shift;
  const double* scale;
  bool along_rows;
};

/// Running sums for each variable, about a shift: of w x, of w x^2, and of a probe times x.
struct MomentSums {
  double* first;
  double* second;
  double* checksum;
};

/// The sweeps of QL: the rows that each spans, and a cosine and a sine for each pair of them, last first.
struct Rotations {
  std::vector<std::pair<Index, Index>> sweeps;
  std::vector<double> turns;

  double* add_sweep(Index top, Index end) {
    sweeps.emplace_back(top, end);
    turns.resize(turns.size() + 2 * static_cast<std::size_t>(end - top));
    return turns.data() + turns.size() - 2 * (end - top);
  }
};

/// A sparse matrix in compressed rows.
struct SparseRows {
  std::vector<Index> starts;
  std::vector<std::int32_t> columns;
  std::vector<double> values;

  void append_rows(const SparseRows& other, Index begin, Index end) {
    const Index first = other.starts[begin], last = other.starts[end], shift = starts.back() - first;
    for (Index i = begin; i < end; ++i) starts.push_back(other.starts[i + 1] + shift);
    columns.insert(columns.end(), other.columns.begin() + first, other.columns.begin() + last);
    values.insert(values.end(), other.values.begin() + first, other.values.begin() + last);
  }
};

}  // namespace factorfit::detail
