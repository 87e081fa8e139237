// Products of sparse rows with a dense block. Each entry gathers a row of the block, so memory sets the pace.

/// The same as `sparse_product`, for blocks that are this many cache lines wide.
template <class T, int Lines>
FACTORFIT_TARGET void sparse_strip(const SparseRows& a, Index top, View<const T> b, View<T> c,
                                   Update update) {
  using S = Simd<T>;
  if constexpr (Lines > 1) {
    if (c.cols < Lines * kLine<T>) return sparse_strip<T, Lines - 1>(a, top, b, c, update);
  }
  // Short runs keep the rounding of a long sum near that of a dense product.
  constexpr Index kLongestRun = 128, kAhead = 12;
  constexpr int kVectors = Lines * kLine<T> / S::width;
  const std::int32_t* const columns = a.columns.data();
  const double* const values = a.values.data();
  const Index last = a.starts.back() - 1;
  for (Index i = 0; i < c.rows; ++i) {
    Index p = a.starts[top + i];
    const Index end = a.starts[top + i + 1];
    bool adds = update == Update::add;
    do {
      typename S::Vec sums[kVectors];
      FACTORFIT_UNROLL for (int v = 0; v < kVectors; ++v) sums[v] = S::broadcast(0);
      for (const Index stop = std::min(end, p + kLongestRun); p < stop; ++p) {
        const T *const row = b.row(columns[p]), *const later = b.row(columns[std::min(p + kAhead, last)]);
        FACTORFIT_UNROLL for (int line = 0; line < Lines; ++line)
            prefetch_far(reinterpret_cast<std::uintptr_t>(later + line * kLine<T>));
        const typename S::Vec entry = S::broadcast(static_cast<T>(values[p]));
        FACTORFIT_UNROLL for (int v = 0; v < kVectors; ++v) sums[v] =
            S::fma(entry, S::load(row + v * S::width), sums[v]);
      }
      FACTORFIT_UNROLL for (int v = 0; v < kVectors; ++v) {
        if (adds) sums[v] = sums[v] + S::load(c.row(i) + v * S::width);
        S::store(c.row(i) + v * S::width, sums[v]);
      }
      adds = true;
    } while (p < end);
  }
}

/// c (+)= (rows of a, from `top`) b. The blocks are whole cache lines wide.
template <class T>
FACTORFIT_TARGET void sparse_product(const SparseRows& a, Index top, View<const T> b, View<T> c,
                                     Update update = Update::assign) {
  constexpr int kLines = std::min<int>(4, 8 * Simd<T>::width / kLine<T>);
  for (Index j = 0; j < c.cols; j += kLines * kLine<T>) {
    const Index end = std::min(c.cols, j + kLines * kLine<T>);
    sparse_strip<T, kLines>(a, top, b.col_range(j, end), c.col_range(j, end), update);
  }
}
