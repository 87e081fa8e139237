// Row-by-row work on tall blocks.

/// out = diag(weights) a, in float. Any further columns of `out` are set to zero.
FACTORFIT_TARGET inline void scale_rows(In a, const double* weights, View<float> out) {
  using S = Simd<double>;
  for (Index i = 0; i < a.rows; ++i) {
    const double* const from = a.row(i);
    float* const to = out.row(i);
    const S::Vec weight = S::broadcast(weights ? weights[i] : 1);
    Index j = 0;
    for (; j + S::width <= a.cols; j += S::width) S::store(to + j, S::load(from + j) * weight);
    for (; j < out.cols; ++j)
      to[j] = j < a.cols ? static_cast<float>(from[j] * (weights ? weights[i] : 1)) : 0;
  }
}

/// The same within one type. `out` may be `a`.
template <class T>
FACTORFIT_TARGET void scale_rows(View<const T> a, const double* weights, View<T> out) {
  using S = Simd<T>;
  const Index full = a.cols - a.cols % S::width;
  const int tail = static_cast<int>(a.cols - full);
  for (Index i = 0; i < a.rows; ++i) {
    const typename S::Vec weight = S::broadcast(static_cast<T>(weights[i]));
    const T* const from = a.row(i);
    T* const to = out.row(i);
    for (Index j = 0; j < full; j += S::width) S::store(to + j, S::load(from + j) * weight);
    if (tail) S::store_first(to + full, S::load_first(from + full, tail) * weight, tail);
  }
}

/// out[i] = sum over j of a(i, j) b(i, j), each term times column_weights[j] if there are any.
template <class T>
FACTORFIT_TARGET void row_dots(View<const T> a, View<const T> b, const T* column_weights, double* out) {
  using S = Simd<T>;
  const Index full = a.cols - a.cols % S::width;
  const int tail = static_cast<int>(a.cols - full);
  for (Index i = 0; i < a.rows; ++i) {
    const T *const x = a.row(i), *const y = b.row(i);
    typename S::Vec sum = S::broadcast(0);
    for (Index j = 0; j < full; j += S::width) {
      typename S::Vec term = S::load(x + j);
      if (column_weights) term = term * S::load(column_weights + j);
      sum = S::fma(term, S::load(y + j), sum);
    }
    if (tail) {
      typename S::Vec term = S::load_first(x + full, tail);
      if (column_weights) term = term * S::load_first(column_weights + full, tail);
      sum = S::fma(term, S::load_first(y + full, tail), sum);
    }
    out[i] = S::sum(sum);
  }
}

/// Centres and scales a tile of data in double, whatever it is stored in or wanted in.
template <class Source, class T>
FACTORFIT_TARGET void standardise(View<const Source> tile, Standardisation by, View<T> out) {
  using S = Simd<double>;
  const Index full = tile.cols - tile.cols % S::width;
  const auto ahead = static_cast<std::uintptr_t>((tile.cols < 128 ? 16 : 4) * tile.stride) * sizeof(Source);
  Index i = 0;
  // Four rows at once share their loads of the shifts and scales, and keep more lines in flight.
  for (; by.along_rows && i + 4 <= tile.rows; i += 4) {
    for (Index j = 0; j < full; j += S::width) {
      const typename S::Vec shift = S::load(by.shift + j), scale = S::load(by.scale + j);
      FACTORFIT_UNROLL for (int r = 0; r < 4; ++r) {
        // The hardware does not foresee the jump to the next rows.
        prefetch_far(reinterpret_cast<std::uintptr_t>(tile.row(i + r) + j) + ahead);
        S::store(out.row(i + r) + j, (S::load(tile.row(i + r) + j) - shift) * scale);
      }
    }
  }
  for (; i < tile.rows; ++i) {
    for (Index j = 0; j < full; j += S::width) {
      const typename S::Vec shift = by.along_rows ? S::load(by.shift + j) : S::broadcast(by.shift[i]);
      const typename S::Vec scale = by.along_rows ? S::load(by.scale + j) : S::broadcast(by.scale[i]);
      S::store(out.row(i) + j, (S::load(tile.row(i) + j) - shift) * scale);
    }
  }
  for (i = 0; i < tile.rows; ++i)
    for (Index j = full; j < tile.cols; ++j)
      out.row(i)[j] = static_cast<T>((tile.row(i)[j] - by.shift[by.along_rows ? j : i]) *
                                     by.scale[by.along_rows ? j : i]);
}

template <class T>
FACTORFIT_TARGET void add_to_doubles(View<const T> a, Out sums) {
  for (Index i = 0; i < a.rows; ++i) {
    const T* const from = a.row(i);
    double* const to = sums.row(i);
    Index j = 0;
    using S = Simd<double>;
    for (; j + S::width <= a.cols; j += S::width) S::store(to + j, S::load(to + j) + S::load(from + j));
    for (; j < a.cols; ++j) to[j] += from[j];
  }
}

FACTORFIT_TARGET inline void widen(View<const float> a, Out out) {
  for (Index i = 0; i < a.rows; ++i) {
    const float* const from = a.row(i);
    double* const to = out.row(i);
    Index j = 0;
    using S = Simd<double>;
    for (; j + S::width <= a.cols; j += S::width) S::store(to + j, S::load(from + j));
    for (; j < a.cols; ++j) to[j] = from[j];
  }
}

/// sums[j] += the squared length of column j.
FACTORFIT_TARGET inline void add_column_squares(In a, double* sums) {
  using S = Simd<double>;
  Index j = 0;
  for (; j + S::width <= a.cols; j += S::width) {
    S::Vec sum = S::load(sums + j);
    for (Index i = 0; i < a.rows; ++i) sum = S::fma(S::load(a.row(i) + j), S::load(a.row(i) + j), sum);
    S::store(sums + j, sum);
  }
  for (; j < a.cols; ++j)
    for (Index i = 0; i < a.rows; ++i) sums[j] += a.row(i)[j] * a.row(i)[j];
}
