// Loops over rows with gaps, and over the small matrices of their patterns.

/// Sets the bits of the entries that are not NaN.
template <class Source>
FACTORFIT_TARGET void mark_seen(const Source* row, Index n, Word* seen) {
  using S = Simd<double>;
  for (Index begin = 0; begin < n; begin += kWordBits) {
    const Index count = std::min(kWordBits, n - begin);
    Word gaps = count < kWordBits ? ~Word{0} << count : 0;
    Index j = 0;
    for (; j + S::width <= count; j += S::width) gaps |= gap_lanes(S::load(row + begin + j)) << j;
    for (; j < count; ++j) gaps |= Word{is_gap(row[begin + j])} << j;
    *seen++ = ~gaps;
  }
}

/// out = (row - centre) scale - offset where seen, and 0 elsewhere.
template <class Source, class T>
FACTORFIT_TARGET void read_seen(const Source* row, const Word* seen, const double* centre,
                                const double* scale, const double* offset, Index n, T* out) {
  using S = Simd<double>;
  for (Index begin = 0; begin < n; begin += kWordBits) {
    const Index end = std::min(n, begin + kWordBits);
    Word bits = *seen++;
    Index j = begin;
    for (; j + S::width <= end; j += S::width, bits >>= S::width) {
      const typename S::Vec centred = S::load(row + j) - S::load(centre + j);
      S::store(out + j, keep(S::fma(centred, S::load(scale + j), -S::load(offset + j)), bits));
    }
    for (; j < end; ++j, bits >>= 1)
      out[j] = bits & 1 ? static_cast<T>((row[j] - centre[j]) * scale[j] - offset[j]) : T{0};
  }
}

/// out = row scale - offset where seen, and 0 elsewhere.
FACTORFIT_TARGET inline void rescale_seen(const float* row, const Word* seen, const float* scale,
                                          const float* offset, Index n, float* out) {
  using S = Simd<float>;
  for (Index begin = 0; begin < n; begin += kWordBits) {
    const Index end = std::min(n, begin + kWordBits);
    Word bits = *seen++;
    Index j = begin;
    for (; j + S::width <= end; j += S::width, bits >>= S::width)
      S::store(out + j, keep(S::fma(S::load(row + j), S::load(scale + j), -S::load(offset + j)), bits));
    for (; j < end; ++j, bits >>= 1) out[j] = bits & 1 ? row[j] * scale[j] - offset[j] : 0;
  }
}

/// Adds one row to the count, the weight, and the first and second moments in the rows of `sums`,
/// and then with the weight `probe` to another weight and first moment. Both have room for whole words.
FACTORFIT_TARGET inline void add_seen_moments(const double* row, const Word* seen, double weight,
                                              double probe, Out sums) {
  using S = Simd<double>;
  const S::Vec weights = S::broadcast(weight), probes = S::broadcast(probe), one = S::broadcast(1);
  for (Index j = 0; j < sums.cols; j += S::width) {
    const Word bits = seen[j / kWordBits] >> j % kWordBits;
    const S::Vec value = keep(S::load(row + j), bits), weighted = value * weights;
    S::store(sums.row(0) + j, S::load(sums.row(0) + j) + keep(one, bits));
    S::store(sums.row(1) + j, S::load(sums.row(1) + j) + keep(weights, bits));
    S::store(sums.row(2) + j, S::load(sums.row(2) + j) + weighted);
    S::store(sums.row(3) + j, S::fma(weighted, value, S::load(sums.row(3) + j)));
    S::store(sums.row(4) + j, S::load(sums.row(4) + j) + keep(probes, bits));
    S::store(sums.row(5) + j, S::fma(probes, value, S::load(sums.row(5) + j)));
  }
}

/// Zeroes the gaps of a row that has room for whole vectors, and adds its weighted squares to `squares`.
template <class T>
FACTORFIT_TARGET void keep_and_square(T* row, const Word* seen, Index n, T weight, T* squares) {
  using S = Simd<T>;
  const typename S::Vec weights = S::broadcast(weight);
  for (Index begin = 0; begin < n; begin += kWordBits) {
    Word bits = *seen++;
    for (Index j = begin; j < std::min(n, begin + kWordBits); j += S::width, bits >>= S::width) {
      const typename S::Vec value = keep(S::load(row + j), bits);
      S::store(row + j, value);
      S::store(squares + j, S::fma(value * weights, value, S::load(squares + j)));
    }
  }
}

template <class T>
FACTORFIT_TARGET void gather_rows(View<const T> from, const std::int32_t* which, View<T> to) {
  using S = Simd<T>;
  const Index full = to.cols - to.cols % S::width;
  const int tail = static_cast<int>(to.cols - full);
  for (Index i = 0; i < to.rows; ++i) {
    const T* const source = from.row(which[i]);
    T* const target = to.row(i);
    for (Index j = 0; j < full; j += S::width) S::store(target + j, S::load(source + j));
    if (tail) S::store_first(target + full, S::load_first(source + full, tail), tail);
  }
}

/// to = keeps to + factor from, in double. The rows of both have room for whole vectors.
template <class Source, class Target>
FACTORFIT_TARGET void blend_rows(View<const Source> from, double factor, bool keeps, View<Target> to) {
  using S = Simd<double>;
  const S::Vec factors = S::broadcast(factor);
  for (Index i = 0; i < from.rows; ++i) {
    for (Index j = 0; j < from.cols; j += S::width) {
      const S::Vec part = S::load(from.row(i) + j) * factors;
      S::store(to.row(i) + j, keeps ? S::Vec(part + S::load(to.row(i) + j)) : part);
    }
  }
}

/// out = vector' matrix. `out` has room for the matrix's stride.
template <class T>
FACTORFIT_TARGET void combine_rows(View<const T> matrix, const T* vector, T* out) {
  using S = Simd<T>;
  for (Index j = 0; j < matrix.cols; j += S::width) {
    const int count = static_cast<int>(std::min<Index>(S::width, matrix.stride - j));
    typename S::Vec sum = S::broadcast(0);
    if (count == S::width) {
      for (Index i = 0; i < matrix.rows; ++i)
        sum = S::fma(S::broadcast(vector[i]), S::load(matrix.row(i) + j), sum);
      S::store(out + j, sum);
    } else {
      for (Index i = 0; i < matrix.rows; ++i)
        sum = S::fma(S::broadcast(vector[i]), S::load_first(matrix.row(i) + j, count), sum);
      S::store_first(out + j, sum, count);
    }
  }
}

/// to += factor from, and then returns the product of `to` and `other`. The length is a multiple of 32.
FACTORFIT_TARGET inline double add_and_dot(const float* from, float factor, float* to, const float* other,
                                           Index n) {
  using S = Simd<float>;
  const S::Vec factors = S::broadcast(factor);
  S::Vec sums[2] = {S::broadcast(0), S::broadcast(0)};
  for (Index j = 0; j < n;) {
    FACTORFIT_UNROLL for (int half = 0; half < 2; ++half, j += S::width) {
      const S::Vec value = S::fma(S::load(from + j), factors, S::load(to + j));
      S::store(to + j, value);
      sums[half] = S::fma(value, S::load(other + j), sums[half]);
    }
  }
  float lanes[S::width];
  S::store(lanes, sums[0] + sums[1]);
  double total = 0;
  for (const float lane : lanes) total += lane;
  return total;
}

/// Gauss-Jordan exchanges at `Count` pivots from `first` on. Taking them together, the other rows are read
/// and written once.
template <int Count>
FACTORFIT_TARGET FACTORFIT_INLINE void exchange_block(Out matrix, Index first, double* pivots) {
  using S = Simd<double>;
  const Index n = matrix.cols;
  // What a row has in the pivots' columns counts as zero once it has been read.
  const auto outside = [](Index begin, int count, Index j) {
    const Word columns = (Word{1} << count) - 1;
    return begin >= j + S::width || begin + count <= j ? ~Word{0}
           : begin >= j                                ? ~(columns << (begin - j))
                                                       : ~(columns >> (j - begin));
  };
  for (Index p = first; p < first + Count; ++p) {
    double* const row = matrix.row(p);
    pivots[p] = row[p];
    const typename S::Vec inverse = S::broadcast(1 / row[p]);
    typename S::Vec factors[Count];
    FACTORFIT_UNROLL for (int r = 0; r < Count; ++r) factors[r] = S::broadcast(-matrix.row(first + r)[p]);
    for (Index j = 0; j < n; j += S::width) {
      const Word others = outside(p, 1, j);
      const typename S::Vec scaled = keep(S::load(row + j), others) * inverse + keep(inverse, ~others);
      FACTORFIT_UNROLL for (int r = 0; r < Count; ++r) {
        double* const other = matrix.row(first + r) + j;
        S::store(other, first + r == p ? scaled : S::fma(factors[r], scaled, keep(S::load(other), others)));
      }
    }
  }
  const Index own = first / S::width * S::width, after = round_up(first + Count, S::width);
  for (Index i = 0; i < matrix.rows; ++i) {
    if (i >= first && i < first + Count) continue;
    double* const row = matrix.row(i);
    typename S::Vec factors[Count];
    FACTORFIT_UNROLL for (int r = 0; r < Count; ++r) factors[r] = S::broadcast(-row[first + r]);
    for (Index j = 0; j < n; j += S::width) {
      typename S::Vec sum = S::load(row + j);
      if (j >= own && j < after) sum = keep(sum, outside(first, Count, j));
      FACTORFIT_UNROLL for (int r = 0; r < Count; ++r) {
        sum = S::fma(factors[r], S::load(matrix.row(first + r) + j), sum);
      }
      S::store(row + j, sum);
    }
  }
}

/// Inverts a matrix whose rows are padded with zeros to whole vectors, and leaves its pivots.
FACTORFIT_TARGET inline void invert_in_place(Out matrix, double* pivots) {
  Index first = 0;
  for (; first + 4 <= matrix.rows; first += 4) exchange_block<4>(matrix, first, pivots);
  if (first + 2 <= matrix.rows) exchange_block<2>(matrix, first, pivots), first += 2;
  if (first < matrix.rows) exchange_block<1>(matrix, first, pivots);
}
