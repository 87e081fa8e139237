// Kernels for columns that run along the vector lanes (columns.hpp). Each row of a view is a column's part in
// one panel, padded with zeros to whole vectors. So nothing is masked, and a sum over columns is vertical.

/// The columns that one tile of `combine` gives, and that one of `add_dots` takes from its left operand.
template <class T>
constexpr int kCombined = Simd<T>::registers / 4;
template <class T>
constexpr int kDotted = Simd<T>::registers * 3 / 16;

/// Spreads the prefetches for `upcoming` evenly over the steps of a kernel.
template <class T>
class Prefetcher {
 public:
  Prefetcher(Upcoming upcoming, Index steps)
      : place_(reinterpret_cast<std::uintptr_t>(upcoming.first)),
        stride_(static_cast<std::uintptr_t>(std::min<Index>(64 * kLines, upcoming.bytes / steps + 1))) {}

  FACTORFIT_INLINE void step() {
    FACTORFIT_UNROLL for (int line = 0; line < kLines; ++line) prefetch_far(place_ + 64 * line);
    place_ += stride_;
  }

 private:
  static constexpr int kLines = Simd<T>::width * sizeof(T) == 64 ? 2 : 1;
  std::uintptr_t place_, stride_;
};

template <class T, int Count, int Vectors>
FACTORFIT_TARGET FACTORFIT_NOINLINE void combine_tile(const View<const T>& a, Index lane, const T* factors,
                                                      Index factor_stride, const View<T>& out, Update update,
                                                      Prefetcher<T>& prefetcher) {
  using S = Simd<T>;
  typename S::Vec sums[Count][Vectors];
  FACTORFIT_UNROLL for (int j = 0; j < Count; ++j) {
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) sums[j][v] = S::broadcast(0);
  }
  Prefetcher<T> ahead = prefetcher;
  const T* column = a.data + lane;
  for (Index left = a.rows, stride = a.stride; left > 0; --left, column += stride, factors += factor_stride) {
    typename S::Vec entries[Vectors];
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) entries[v] = S::load(column + v * S::width);
    ahead.step();
    FACTORFIT_UNROLL for (int j = 0; j < Count; ++j) {
      const typename S::Vec factor = S::broadcast(factors[j]);
      FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) sums[j][v] = S::fma(factor, entries[v], sums[j][v]);
    }
  }
  prefetcher = ahead;
  const typename S::Vec sign = S::broadcast(update == Update::subtract ? -1 : 1);
  const Index count = out.rows, stride = out.stride;
  T* place = out.data + lane;
  FACTORFIT_UNROLL for (int j = 0; j < Count; ++j, place += stride) {
    if (j >= count) break;
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) {
      if (update != Update::assign) sums[j][v] = S::fma(sign, sums[j][v], S::load(place + v * S::width));
      S::store(place + v * S::width, sums[j][v]);
    }
  }
}

/// The smallest tile that covers `out`.
template <class T, int Vectors, int Count = kCombined<T>>
FACTORFIT_TARGET void combine_some(const View<const T>& a, Index lane, const T* factors, Index factor_stride,
                                   const View<T>& out, Update update, Prefetcher<T>& prefetcher) {
  if constexpr (Count > 2) {
    if (out.rows <= Count - 2)
      return combine_some<T, Vectors, Count - 2>(a, lane, factors, factor_stride, out, update, prefetcher);
  }
  combine_tile<T, Count, Vectors>(a, lane, factors, factor_stride, out, update, prefetcher);
}

/// Column j of `out` (+)= the sum over l of column l of `a` times factors(l, j). The rows of `factors` are
/// padded to an even length.
template <class T>
FACTORFIT_TARGET void combine(View<const T> a, View<const T> factors, View<T> out, Update update, Shape shape,
                              Upcoming upcoming) {
  constexpr Index kWidth = Simd<T>::width, kStrip = 3 * kWidth, kCount = kCombined<T>;
  Prefetcher<T> prefetcher(upcoming, 1 + a.rows * ceil_div(out.cols, kStrip) * ceil_div(out.rows, kCount));
  for (Index lane = 0; lane < out.cols;) {
    // A strip of one vector waits on its loads, so the last four go as two and two.
    const Index left = (out.cols - lane) / kWidth, vectors = left == 4 ? 2 : std::min<Index>(left, 3);
    const auto tile = vectors == 3   ? combine_some<T, 3>
                      : vectors == 2 ? combine_some<T, 2>
                                     : combine_some<T, 1>;
    for (Index j = 0; j < out.rows; j += kCount) {
      const Index end = std::min(out.rows, j + kCount), first = shape == Shape::lower ? j : 0;
      tile(a.row_range(first, shape == Shape::upper ? end : a.rows), lane, factors.at(first, j),
           factors.stride, out.row_range(j, end), update, prefetcher);
    }
    lane += vectors * kWidth;
  }
}

template <class T, int Count = kDotted<T>>
FACTORFIT_TARGET FACTORFIT_NOINLINE void add_some_dots(View<const T> a, View<const T> b, Out sums,
                                                       Upcoming upcoming) {
  using S = Simd<T>;
  constexpr int kFewer = Count - kDotted<T> / 3;
  if constexpr (kFewer > 0) {
    if (a.rows <= kFewer) return add_some_dots<T, kFewer>(a, b, sums, upcoming);
  }
  Prefetcher<T> ahead(upcoming, ceil_div(b.rows, 4) * a.cols / S::width);
  // A short tile repeats its last column.
  const T* left[Count];
  FACTORFIT_UNROLL for (int i = 0; i < Count; ++i) left[i] = a.row(std::min<Index>(i, a.rows - 1));
  for (Index first = 0; first < b.rows; first += 4) {
    const T* right[4];
    typename S::Vec dots[Count][4];
    FACTORFIT_UNROLL for (int j = 0; j < 4; ++j) {
      right[j] = b.row(std::min(first + j, b.rows - 1));
      FACTORFIT_UNROLL for (int i = 0; i < Count; ++i) dots[i][j] = S::broadcast(0);
    }
    for (Index lane = 0; lane < a.cols; lane += S::width) {
      typename S::Vec entries[Count];
      FACTORFIT_UNROLL for (int i = 0; i < Count; ++i) entries[i] = S::load(left[i] + lane);
      ahead.step();
      FACTORFIT_UNROLL for (int j = 0; j < 4; ++j) {
        const typename S::Vec entry = S::in_register(S::load(right[j] + lane));
        FACTORFIT_UNROLL for (int i = 0; i < Count; ++i) dots[i][j] = S::fma(entries[i], entry, dots[i][j]);
      }
    }
    FACTORFIT_UNROLL for (int i = 0; i < Count; ++i) {
      if (i < a.rows) S::add_sums(dots[i][0], dots[i][1], dots[i][2], dots[i][3], sums.row(i) + first);
    }
  }
}

/// sums(i, j) += the inner product of column i of `a` and column j of `b`. The rows of `sums` are padded to a
/// multiple of 4. With `lower`, entries above the diagonal may be skipped. `next` is what follows `a`.
template <class T>
FACTORFIT_TARGET void add_dots(View<const T> a, View<const T> b, Out sums, bool lower, const void* next) {
  for (Index i = 0; i < a.rows && b.rows > 0; i += kDotted<T>) {
    const Index end = std::min<Index>(a.rows, i + kDotted<T>);
    add_some_dots<T>(a.row_range(i, end), b.row_range(0, lower ? std::min(end, b.rows) : b.rows),
                     sums.row_range(i, end),
                     {end < a.rows ? a.row(end) : next, kDotted<T> * a.stride * Index{sizeof(T)}});
  }
}

/// out (+)= diag(weights) a diag(factors), where either may be missing. `out` may be `a`.
template <class T>
FACTORFIT_TARGET void scale_lanes(View<const T> a, const T* weights, const double* factors, View<T> out,
                                  Update update) {
  using S = Simd<T>;
  for (Index j = 0; j < a.rows; ++j) {
    const double signed_factor = (factors ? factors[j] : 1) * (update == Update::subtract ? -1 : 1);
    const typename S::Vec factor = S::broadcast(static_cast<T>(signed_factor));
    const T* const from = a.row(j);
    T* const to = out.row(j);
    for (Index lane = 0; lane < a.cols; lane += S::width) {
      typename S::Vec entry = S::load(from + lane);
      if (weights) entry = entry * S::load(weights + lane);
      if (update == Update::assign) {
        S::store(to + lane, entry * factor);
      } else {
        S::store(to + lane, S::fma(entry, factor, S::load(to + lane)));
      }
    }
  }
}

/// For each lane, the sum over the columns j of a_j b_j factors[j], or with `Largest` the largest such term.
template <class T, bool Largest = false, int Vectors = 4>
FACTORFIT_TARGET void lane_sums(View<const T> a, View<const T> b, const T* factors, T* out, Index lane = 0) {
  using S = Simd<T>;
  for (; lane + Vectors * S::width <= a.cols; lane += Vectors * S::width) {
    typename S::Vec sums[Vectors];
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) sums[v] = S::broadcast(0);
    for (Index j = 0; j < a.rows; ++j) {
      const typename S::Vec factor = S::broadcast(factors ? factors[j] : 1);
      FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) {
        const typename S::Vec left = S::load(a.row(j) + lane + v * S::width) * factor,
                              right = S::load(b.row(j) + lane + v * S::width);
        sums[v] = Largest ? S::max(sums[v], left * right) : S::fma(left, right, sums[v]);
      }
    }
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) S::store(out + lane + v * S::width, sums[v]);
  }
  if constexpr (Vectors > 1) lane_sums<T, Largest, 1>(a, b, factors, out, lane);
}

/// A copy in another type. Any further columns of `out` are set to zero.
template <class Source, class T>
FACTORFIT_TARGET void convert(View<const Source> a, View<T> out) {
  using S = Simd<double>;
  for (Index i = 0; i < a.rows; ++i) {
    const Source* const from = a.row(i);
    T* const to = out.row(i);
    Index j = 0;
    for (; j + S::width <= a.cols; j += S::width) S::store(to + j, S::load(from + j));
    for (; j < out.cols; ++j) to[j] = j < a.cols ? static_cast<T>(from[j]) : 0;
  }
}

/// The same for the transpose.
template <class Source, class T>
FACTORFIT_TARGET void convert_transposed(View<const Source> a, View<T> out) {
  const Index rows = a.rows / 4 * 4, cols = a.cols / 4 * 4;
  for (Index i = 0; i < rows; i += 4)
    for (Index j = 0; j < cols; j += 4)
      Simd<double>::transpose_four(a.row(i) + j, a.stride, out.row(j) + i, out.stride);
  for (Index j = 0; j < a.cols; ++j)
    for (Index i = j < cols ? rows : 0; i < out.cols; ++i)
      out.row(j)[i] = i < a.rows ? static_cast<T>(a.row(i)[j]) : 0;
}
