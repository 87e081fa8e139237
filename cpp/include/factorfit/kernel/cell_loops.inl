// Loops over tiles whose rows are whole vectors.

/// tile = data - tile where seen, and 0 elsewhere. Data without rows count as zeros.
template <class T>
FACTORFIT_TARGET void subtract_where_seen(View<const float> data, View<const Word> seen, View<T> tile) {
  using S = Simd<T>;
  for (Index i = 0; i < tile.rows; ++i) {
    T* const row = tile.row(i);
    const float* const values = data.rows > 0 ? data.row(i) : nullptr;
    const Word* words = seen.row(i);
    for (Index begin = 0; begin < tile.cols; begin += kWordBits) {
      Word bits = *words++;
      for (Index j = begin; j < std::min(tile.cols, begin + kWordBits); j += S::width, bits >>= S::width) {
        const typename S::Vec value = values ? S::load(values + j) : S::broadcast(0);
        S::store(row + j, keep(typename S::Vec(value - S::load(row + j)), bits));
      }
    }
  }
}

/// sums[i] += the sum over j of weights[j] tile(i, j)^2.
template <class T>
FACTORFIT_TARGET void add_squares_across(View<const T> tile, const T* weights, T* sums) {
  using S = Simd<T>;
  constexpr int kRows = 4;
  for (Index top = 0; top < tile.rows; top += kRows) {
    const T* rows[kRows];
    typename S::Vec totals[kRows];
    FACTORFIT_UNROLL for (int r = 0; r < kRows; ++r) {
      rows[r] = tile.row(std::min(top + r, tile.rows - 1));
      totals[r] = S::broadcast(0);
    }
    for (Index j = 0; j < tile.cols; j += S::width) {
      FACTORFIT_UNROLL for (int r = 0; r < kRows; ++r) {
        const typename S::Vec value = S::load(rows[r] + j);
        totals[r] = S::fma(value * S::load(weights + j), value, totals[r]);
      }
    }
    FACTORFIT_UNROLL for (int r = 0; r < kRows; ++r) {
      if (top + r < tile.rows) sums[top + r] += static_cast<T>(S::sum(totals[r]));
    }
  }
}

/// sums[j] += the sum over i of weights[i] tile(i, j)^2.
template <class T>
FACTORFIT_TARGET void add_squares_down(View<const T> tile, const T* weights, T* sums) {
  using S = Simd<T>;
  constexpr int kRows = 4;
  for (Index top = 0; top < tile.rows; top += kRows) {
    const T* rows[kRows];
    typename S::Vec weight[kRows];
    FACTORFIT_UNROLL for (int r = 0; r < kRows; ++r) {
      rows[r] = tile.row(std::min(top + r, tile.rows - 1));
      weight[r] = S::broadcast(top + r < tile.rows ? weights[top + r] : 0);
    }
    for (Index j = 0; j < tile.cols; j += S::width) {
      typename S::Vec sum = S::load(sums + j);
      FACTORFIT_UNROLL for (int r = 0; r < kRows; ++r) {
        const typename S::Vec value = S::load(rows[r] + j);
        sum = S::fma(value * weight[r], value, sum);
      }
      S::store(sums + j, sum);
    }
  }
}

/// Adds each row's first, third and fourth powers, times its weight, to the three rows of `sums`.
FACTORFIT_TARGET inline void add_powers(View<const float> rows, const double* weights, Out sums) {
  using S = Simd<double>;
  for (Index i = 0; i < rows.rows; ++i) {
    const S::Vec weight = S::broadcast(weights[i]);
    for (Index j = 0; j < sums.cols; j += S::width) {
      const S::Vec value = S::load(rows.row(i) + j), first = value * weight, third = first * value * value;
      S::store(sums.row(0) + j, S::load(sums.row(0) + j) + first);
      S::store(sums.row(1) + j, S::load(sums.row(1) + j) + third);
      S::store(sums.row(2) + j, S::fma(third, value, S::load(sums.row(2) + j)));
    }
  }
}

/// The sum of the values that are seen.
FACTORFIT_TARGET inline double sum_seen(const double* values, const Word* seen, Index n) {
  using S = Simd<double>;
  S::Vec sum = S::broadcast(0);
  for (Index j = 0; j < n; j += S::width) {
    const int count = static_cast<int>(std::min<Index>(S::width, n - j));
    const S::Vec some = count == S::width ? S::load(values + j) : S::load_first(values + j, count);
    sum = sum + keep(some, seen[j / kWordBits] >> j % kWordBits);
  }
  return S::sum(sum);
}

/// Adds `value` to the sums that are seen.
FACTORFIT_TARGET inline void add_to_seen(double value, const Word* seen, Index n, double* sums) {
  using S = Simd<double>;
  Index j = 0;
  for (; j + S::width <= n; j += S::width)
    S::store(sums + j, S::load(sums + j) + keep(S::broadcast(value), seen[j / kWordBits] >> j % kWordBits));
  for (; j < n; ++j) sums[j] += seen[j / kWordBits] >> j % kWordBits & 1 ? value : 0;
}
