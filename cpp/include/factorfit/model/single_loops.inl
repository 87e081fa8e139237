// Loops along the variables of one vector. All but the caller's own arrays are padded to whole vectors.

/// out = weights (x - mean), where either may be null.
FACTORFIT_TARGET inline void load_vector(const double* x, Index n, const double* mean, const double* weights,
                                         double* out) {
  using S = Simd<double>;
  for (Index i = 0; i < n; i += S::width) {
    S::Vec value = i + S::width <= n ? S::load(x + i) : S::load_first(x + i, static_cast<int>(n - i));
    if (mean) value = value - S::load(mean + i);
    if (weights) value = value * S::load(weights + i);
    S::store(out + i, value);
  }
}

/// Rows go several at a time, to share the loads of x and hide the latency of the sums.
template <bool Centres, int Rows = 6>
FACTORFIT_TARGET FACTORFIT_INLINE void dot_rows_from(Index top, In a, const double* x, const double* mean,
                                                     double* out) {
  using S = Simd<double>;
  for (; top + Rows <= a.rows; top += Rows) {
    typename S::Vec sums[Rows];
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sums[r] = S::broadcast(0);
    for (Index i = 0; i < a.cols; i += S::width) {
      const bool is_whole = !Centres || i + S::width <= a.cols;
      typename S::Vec entries =
          is_whole ? S::load(x + i) : S::load_first(x + i, static_cast<int>(a.cols - i));
      if constexpr (Centres) entries = entries - S::load(mean + i);
      FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sums[r] =
          S::fma(S::load(a.row(top + r) + i), entries, sums[r]);
    }
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) out[top + r] = S::sum(sums[r]);
  }
  if constexpr (Rows > 1) dot_rows_from<Centres, Rows - 1>(top, a, x, mean, out);
}

/// out = a x
FACTORFIT_TARGET inline void dot_rows(const In& a, const double* x, double* out) {
  dot_rows_from<false>(0, a, x, nullptr, out);
}

/// out = a (x - mean), for the caller's own x.
FACTORFIT_TARGET inline void dot_rows_centred(const In& a, const double* x, const double* mean, double* out) {
  dot_rows_from<true>(0, a, x, mean, out);
}

template <int Vectors = 4>
FACTORFIT_TARGET FACTORFIT_INLINE void combine_from(Index i, In a, Combination terms, double* out) {
  using S = Simd<double>;
  for (; i + (Vectors - 1) * S::width < a.cols; i += Vectors * S::width) {
    typename S::Vec sums[Vectors];
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) {
      sums[v] = S::load(terms.x + i + v * S::width);
      if (terms.before) sums[v] = sums[v] * S::load(terms.before + i + v * S::width);
    }
    for (Index j = 0; j < a.rows; ++j) {
      const typename S::Vec factor = S::broadcast(terms.sign * terms.coefficients[j]);
      FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) sums[v] =
          S::fma(factor, S::load(a.row(j) + i + v * S::width), sums[v]);
    }
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) {
      const Index at = i + v * S::width;
      if (terms.after) sums[v] = sums[v] * S::load(terms.after + at);
      if (at + S::width <= a.cols)
        S::store(out + at, sums[v]);
      else
        S::store_first(out + at, sums[v], static_cast<int>(a.cols - at));
    }
  }
  if constexpr (Vectors > 1) combine_from<Vectors / 2>(i, a, terms, out);
}

/// out = after (before x + sign a' coefficients). It may be x.
FACTORFIT_TARGET inline void combine_rows(const In& a, const Combination& terms, double* out) {
  combine_from(0, a, terms, out);
}
