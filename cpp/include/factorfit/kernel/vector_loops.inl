// Products of a tall block with a lone vector, which would fill one lane of a tile.

/// out += sign a x. Rows go several at a time, to share the loads of x and hide the latency of the sums.
template <int Rows = 4>
FACTORFIT_TARGET void add_times_vector(In a, const double* x, double sign, double* out) {
  using S = Simd<double>;
  const Index full = a.cols - a.cols % S::width;
  const int tail = static_cast<int>(a.cols - full);
  Index i = 0;
  for (; i + Rows <= a.rows; i += Rows) {
    typename S::Vec sums[Rows];
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sums[r] = S::broadcast(0);
    for (Index j = 0; j < full; j += S::width) {
      FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sums[r] =
          S::fma(S::load(a.row(i + r) + j), S::load(x + j), sums[r]);
    }
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) {
      if (tail)
        sums[r] = S::fma(S::load_first(a.row(i + r) + full, tail), S::load_first(x + full, tail), sums[r]);
      out[i + r] += sign * S::sum(sums[r]);
    }
  }
  if constexpr (Rows > 1) add_times_vector<1>(a.row_range(i, a.rows), x, sign, out + i);
}

/// out += a' x
template <int Rows = 8>
FACTORFIT_TARGET void add_cross_vector(In a, const double* x, double* out) {
  using S = Simd<double>;
  Index i = 0;
  for (; i + Rows <= a.rows; i += Rows) {
    typename S::Vec entries[Rows];
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) entries[r] = S::broadcast(x[i + r]);
    Index j = 0;
    for (; j + S::width <= a.cols; j += S::width) {
      typename S::Vec sum = S::broadcast(0);
      FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sum =
          S::fma(entries[r], S::load(a.row(i + r) + j), sum);
      S::store(out + j, S::load(out + j) + sum);
    }
    for (; j < a.cols; ++j) {
      double sum = 0;
      FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sum += x[i + r] * a.row(i + r)[j];
      out[j] += sum;
    }
  }
  if constexpr (Rows > 1) add_cross_vector<1>(a.row_range(i, a.rows), x + i, out);
}
