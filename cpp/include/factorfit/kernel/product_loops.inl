// Products with a skinny right factor. Nothing is packed: entries of the left factor are broadcast
// from where they lie, and a tile of the result stays in registers.

template <class T, bool Partial>
FACTORFIT_TARGET inline typename Simd<T>::Vec load_some(const T* p, int count) {
  if constexpr (Partial) return Simd<T>::load_first(p, count);
  return Simd<T>::load(p);
}

template <class T, bool Partial>
FACTORFIT_TARGET inline void store_some(T* p, const typename Simd<T>::Vec& v, int count) {
  if constexpr (Partial) return Simd<T>::store_first(p, v, count);
  Simd<T>::store(p, v);
}

/// Rows of a tile that is `vectors` wide: as many as the registers hold, and at most 8 to address.
template <class T>
constexpr int tile_rows(int vectors) {
  return std::min(8, Simd<T>::registers * 3 / 4 / vectors);
}

/// Adds one term of the depth to a tile: column `along` of its left rows times one right row.
template <class T, int Rows, int Vectors, bool Partial>
FACTORFIT_TARGET FACTORFIT_INLINE void add_term(typename Simd<T>::Vec (&sums)[Rows][Vectors],
                                                const T* const (&left)[Rows], Index along, const T* right,
                                                int tail) {
  using S = Simd<T>;
  typename S::Vec row[Vectors];
  if constexpr (Rows < Vectors) {
    // Holding the shorter side in registers leaves room for twelve sums.
    typename S::Vec entries[Rows];
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) entries[r] = S::broadcast(left[r][along]);
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) {
      row[0] =
          v + 1 < Vectors ? S::load(right + v * S::width) : load_some<T, Partial>(right + v * S::width, tail);
      FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sums[r][v] = S::fma(entries[r], row[0], sums[r][v]);
    }
    return;
  }
  FACTORFIT_UNROLL for (int v = 0; v < Vectors - 1; ++v) row[v] = S::load(right + v * S::width);
  row[Vectors - 1] = load_some<T, Partial>(right + (Vectors - 1) * S::width, tail);
  FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) {
    const typename S::Vec entry = S::broadcast(left[r][along]);
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) sums[r][v] = S::fma(entry, row[v], sums[r][v]);
  }
}

/// One strip of columns, `Vectors` wide. With `Partial`, its last vector is not full.
template <class T, int Vectors, bool Partial>
FACTORFIT_TARGET FACTORFIT_NOINLINE void product_strip(Left<T> a, View<const T> b, View<T> c, Update update) {
  using S = Simd<T>;
  constexpr int kRows = tile_rows<T>(Vectors), kLast = Vectors - 1, kRun = 4;
  const int tail = static_cast<int>(c.cols) - kLast * S::width;
  for (Index top = 0; top < c.rows; top += kRows) {
    const Index rows = std::min<Index>(kRows, c.rows - top);
    const T* left[kRows];
    typename S::Vec sums[kRows][Vectors];
    FACTORFIT_UNROLL for (int r = 0; r < kRows; ++r) {
      // A short last tile repeats its final row, and stores only its own.
      left[r] = a.data + (top + std::min<Index>(r, rows - 1)) * a.row_stride;
      FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) sums[r][v] = S::broadcast(0);
    }
    const T* right = b.data;
    Index p = 0;
    if (!Partial && a.depth_stride == 1) {
      for (; p + kRun <= b.rows; p += kRun, right += kRun * b.stride) {
        FACTORFIT_UNROLL for (int u = 0; u < kRun; ++u)
            add_term<T, kRows, Vectors, Partial>(sums, left, p + u, right + u * b.stride, tail);
      }
    }
    if (a.row_stride == 1 && rows == kRows) {
      // One pointer serves all the rows.
      for (const T* column = left[0] + p * a.depth_stride; p < b.rows;
           ++p, column += a.depth_stride, right += b.stride) {
        // The hardware does not foresee a walk down the columns.
        prefetch_ahead(column);
        const T* adjacent[kRows];
        FACTORFIT_UNROLL for (int r = 0; r < kRows; ++r) adjacent[r] = column + r;
        add_term<T, kRows, Vectors, Partial>(sums, adjacent, 0, right, tail);
      }
    }
    for (Index along = p * a.depth_stride; p < b.rows; ++p, along += a.depth_stride, right += b.stride)
      add_term<T, kRows, Vectors, Partial>(sums, left, along, right, tail);
    const typename S::Vec sign = S::broadcast(update == Update::subtract ? -1 : 1);
    FACTORFIT_UNROLL for (int r = 0; r < kRows; ++r) {
      if (r >= rows) break;
      T* const out = c.row(top + r);
      T* const last = out + kLast * S::width;
      if (update != Update::assign) {
        FACTORFIT_UNROLL for (int v = 0; v < kLast; ++v) {
          sums[r][v] = S::fma(sign, sums[r][v], S::load(out + v * S::width));
        }
        sums[r][kLast] = S::fma(sign, sums[r][kLast], load_some<T, Partial>(last, tail));
      }
      FACTORFIT_UNROLL for (int v = 0; v < kLast; ++v) S::store(out + v * S::width, sums[r][v]);
      store_some<T, Partial>(last, sums[r][kLast], tail);
    }
  }
}

template <class T, int Vectors = 4>
FACTORFIT_TARGET void any_strip(Left<T> a, View<const T> b, View<T> c, Update update) {
  if constexpr (Vectors > 1) {
    if (c.cols <= (Vectors - 1) * Simd<T>::width) return any_strip<T, Vectors - 1>(a, b, c, update);
  }
  if (c.cols == Vectors * Simd<T>::width) return product_strip<T, Vectors, false>(a, b, c, update);
  product_strip<T, Vectors, true>(a, b, c, update);
}

/// c (+)= a b. With `lower`, entries above the diagonal of a square c may be skipped.
template <class T>
FACTORFIT_TARGET void product(Left<T> a, View<const T> b, View<T> c, Update update, bool lower) {
  constexpr Index kWidth = Simd<T>::width, kBest = Simd<T>::registers > 16 ? 4 : 3;
  if (c.rows == 0 || b.rows == 0) {
    for (Index i = 0; i < c.rows && update == Update::assign; ++i)
      for (Index j = 0; j < c.cols; ++j) c.row(i)[j] = 0;
    return;
  }
  for (Index begin = 0, vectors = ceil_div(c.cols, kWidth); vectors > 0;) {
    // One strip reads `a` once, at an even pace. A strip of a single vector would wait on its loads.
    const Index taken = vectors <= 4 ? vectors : std::min(kBest, vectors - 2);
    const Index end = std::min(c.cols, begin + taken * kWidth), top = lower ? begin : 0;
    any_strip<T>({a.data + top * a.row_stride, a.row_stride, a.depth_stride}, b.col_range(begin, end),
                 c.block(top, begin, c.rows - top, end - begin), update);
    vectors -= taken;
    begin = end;
  }
}
