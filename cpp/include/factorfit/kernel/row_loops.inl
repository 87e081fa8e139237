// Row-by-row work on tall blocks.

/// out = diag(weights) a. `out` may be `a`.
FACTORFIT_TARGET inline void scale_rows(In a, const double* weights, Out out) {
  using S = Simd<double>;
  const Index full = a.cols - a.cols % S::width;
  const int tail = static_cast<int>(a.cols - full);
  for (Index i = 0; i < a.rows; ++i) {
    const S::Vec weight = S::broadcast(weights[i]);
    const double* const from = a.row(i);
    double* const to = out.row(i);
    for (Index j = 0; j < full; j += S::width) S::store(to + j, S::load(from + j) * weight);
    if (tail) S::store_first(to + full, S::load_first(from + full, tail) * weight, tail);
  }
}

/// out[i] = sum over j of a(i, j) b(i, j), each term times column_weights[j] if there are any.
FACTORFIT_TARGET inline void row_dots(In a, In b, const double* column_weights, double* out) {
  using S = Simd<double>;
  const Index full = a.cols - a.cols % S::width;
  const int tail = static_cast<int>(a.cols - full);
  for (Index i = 0; i < a.rows; ++i) {
    const double *const x = a.row(i), *const y = b.row(i);
    S::Vec sum = S::broadcast(0);
    for (Index j = 0; j < full; j += S::width) {
      S::Vec term = S::load(x + j);
      if (column_weights) term = term * S::load(column_weights + j);
      sum = S::fma(term, S::load(y + j), sum);
    }
    if (tail) {
      S::Vec term = S::load_first(x + full, tail);
      if (column_weights) term = term * S::load_first(column_weights + full, tail);
      sum = S::fma(term, S::load_first(y + full, tail), sum);
    }
    out[i] = S::sum(sum);
  }
}

/// Centres and scales a tile of data in double, whatever it is stored in or wanted in.
template <class Source, class T>
FACTORFIT_TARGET void standardise(View<const Source> tile, Standardisation by, View<T> out) {
  for (Index i = 0; i < tile.rows; ++i) {
    const Source* __restrict const from = tile.row(i);
    T* __restrict const to = out.row(i);
    if (by.along_rows) {
      for (Index j = 0; j < tile.cols; ++j) to[j] = static_cast<T>((from[j] - by.shift[j]) * by.scale[j]);
    } else {
      const double shift = by.shift[i], scale = by.scale[i];
      for (Index j = 0; j < tile.cols; ++j) to[j] = static_cast<T>((from[j] - shift) * scale);
    }
  }
}

FACTORFIT_TARGET inline void add_widened(View<const float> a, Out sums) {
  for (Index i = 0; i < a.rows; ++i) {
    const float* const from = a.row(i);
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
