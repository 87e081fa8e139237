// Loops over many packed matrices. In memory each matrix is a row. For the arithmetic they are turned, so
// that each has a lane of its own: then every step is that of the plain algorithm, and no lane is idle.

/// Transposes a square of vectors by perfect shuffles.
template <class Vec, int Width>
FACTORFIT_TARGET FACTORFIT_INLINE void turn(Vec (&square)[Width]) {
  FACTORFIT_UNROLL for (int half = Width / 2; half > 0; half /= 2) {
    FACTORFIT_UNROLL for (int i = 0; i < Width; ++i) {
      if ((i & half) == 0) interleave(square[i], square[i + half]);
    }
  }
}

/// Row i of `out` gets the entries from `first` on of the packed g g', where g is column i of `vectors`.
template <class T>
FACTORFIT_TARGET void outer_products(View<const T> vectors, Index first, View<T> out) {
  using S = Simd<T>;
  PackedPlace place(first);
  for (Index entry = 0; entry < out.cols; entry += S::width) {
    // The padding of a packed matrix repeats what lies nearest.
    Index left[S::width], right[S::width];
    for (int e = 0; e < S::width; ++e, place.advance()) {
      left[e] = std::min(place.row, vectors.rows - 1) * vectors.stride;
      right[e] = std::min(place.column, vectors.rows - 1) * vectors.stride;
    }
    for (Index lane = 0; lane < out.rows; lane += S::width) {
      const T* const from = vectors.data + lane;
      typename S::Vec square[S::width];
      FACTORFIT_UNROLL for (int e = 0; e < S::width; ++e) {
        square[e] = S::load(from + left[e]) * S::load(from + right[e]);
      }
      turn(square);
      FACTORFIT_UNROLL for (int i = 0; i < S::width; ++i) S::store(out.row(lane + i) + entry, square[i]);
    }
  }
}

/// Column i of y += A times column i of x. Row which[i] of `matrices`, or row i if there is no list, holds
/// the entries from `first` on of the packed A. Other entries count as zero.
template <class T>
FACTORFIT_TARGET void add_packed_products(View<const T> matrices, Index first, const Index* which,
                                          View<const T> x, View<T> y) {
  using S = Simd<T>;
  const PackedPlace start(first);
  for (Index lane = 0; lane < x.cols; lane += S::width) {
    const T* rows[S::width];
    for (int i = 0; i < S::width; ++i) rows[i] = matrices.row(which ? which[lane + i] : lane + i);
    const T* const given = x.data + lane;
    T* const sums = y.data + lane;
    Index a = start.row, b = start.column;
    typename S::Vec of_row = S::broadcast(0);
    for (Index entry = 0; entry < matrices.cols; entry += S::width) {
      typename S::Vec square[S::width];
      FACTORFIT_UNROLL for (int i = 0; i < S::width; ++i) square[i] = S::load(rows[i] + entry);
      turn(square);
      const Index count = matrices.cols - entry;
      FACTORFIT_UNROLL for (int e = 0; e < S::width; ++e) {
        if (e >= count) break;
        T* const sum = sums + b * y.stride;
        of_row = S::fma(square[e], S::load(given + b * x.stride), of_row);
        if (b++ < a) {
          S::store(sum, S::fma(square[e], S::load(given + a * x.stride), S::load(sum)));
        } else {
          S::store(sum, S::load(sum) + of_row);
          of_row = S::broadcast(0), ++a, b = 0;
        }
      }
    }
    if (b > 0) S::store(sums + a * y.stride, S::load(sums + a * y.stride) + of_row);
  }
}

/// Row s of `sums` = the sum of the rows of `items` that list s names. Both are `Lines` wide.
template <class T, int Lines>
FACTORFIT_TARGET void sum_listed(View<const T> items, const std::int32_t* members, const Index* starts,
                                 View<T> sums) {
  using S = Simd<T>;
  constexpr int kVectors = Lines * kLine<T> / S::width;
  for (Index s = 0; s < sums.rows; ++s) {
    typename S::Vec sum[kVectors];
    FACTORFIT_UNROLL for (int v = 0; v < kVectors; ++v) sum[v] = S::broadcast(0);
    for (Index p = starts[s]; p < starts[s + 1]; ++p) {
      const T* const item = items.row(members[p]);
      FACTORFIT_UNROLL for (int v = 0; v < kVectors; ++v) sum[v] += S::load(item + v * S::width);
    }
    FACTORFIT_UNROLL for (int v = 0; v < kVectors; ++v) S::store(sums.row(s) + v * S::width, sum[v]);
  }
}

/// The same for sets that are rows of bits. The 16 sums of each four items are tabulated, so a set costs one
/// addition for every four items whatever it holds: the method of the Four Russians. `table` has room for 256
/// rows.
template <class T, int Lines>
FACTORFIT_TARGET void sum_by_table(View<const T> items, View<const Word> sets, T* table, View<T> sums) {
  using S = Simd<T>;
  constexpr int kWidth = Lines * kLine<T>, kVectors = kWidth / S::width;
  for (Index top = 0; top < items.rows; top += kWordBits) {
    for (Index group = 0; group < 16; ++group) {
      for (Index j = 0; j < kWidth; j += S::width) {
        typename S::Vec subsets[16];
        subsets[0] = S::broadcast(0);
        FACTORFIT_UNROLL for (int bit = 0; bit < 4; ++bit) {
          const typename S::Vec item =
              S::load(items.row(std::min(top + 4 * group + bit, items.rows - 1)) + j);
          FACTORFIT_UNROLL for (int i = 0; i < 1 << bit; ++i) subsets[(1 << bit) + i] = subsets[i] + item;
        }
        FACTORFIT_UNROLL for (int i = 0; i < 16; ++i)
            S::store(table + (16 * group + i) * kWidth + j, subsets[i]);
      }
    }
    const Word* set = sets.data + top / kWordBits;
    T* out = sums.data;
    for (Index left = sums.rows; left > 0; --left, set += sets.stride, out += sums.stride) {
      const Word word = *set;
      typename S::Vec sum[kVectors];
      FACTORFIT_UNROLL for (int group = 0; group < 16; ++group) {
        const T* const subset = table + 16 * group * kWidth + (word >> 4 * group & 15) * kWidth;
        FACTORFIT_UNROLL for (int v = 0; v < kVectors; ++v) {
          const typename S::Vec term = S::load(subset + v * S::width);
          sum[v] = S::in_register(group == 0 ? term : typename S::Vec(sum[v] + term));
        }
      }
      FACTORFIT_UNROLL for (int v = 0; v < kVectors; ++v) {
        if (top > 0) sum[v] += S::load(out + v * S::width);
        S::store(out + v * S::width, sum[v]);
      }
    }
  }
}

/// Row i of `out` = factors[i] times row i of `from`, plus row which[i] of `bases` if there is a list.
template <class T>
FACTORFIT_TARGET void scale_and_shift(View<const T> from, const T* factors, View<const T> bases,
                                      const Index* which, View<T> out) {
  using S = Simd<T>;
  for (Index i = 0; i < out.rows; ++i) {
    const typename S::Vec factor = S::broadcast(factors[i]);
    for (Index j = 0; j < out.cols; j += S::width) {
      const typename S::Vec base = which ? S::load(bases.row(which[i]) + j) : S::broadcast(0);
      S::store(out.row(i) + j, S::fma(factor, S::load(from.row(i) + j), base));
    }
  }
}

/// Adds left right' to `Rows` rows of turned matrices from `top` on, in the columns from `begin` to `end`.
template <class T, int Rows>
FACTORFIT_TARGET FACTORFIT_INLINE void add_panel_product(const T* left, const T* right, Index top,
                                                         Index begin, Index end, T* matrix) {
  using S = Simd<T>;
  typename S::Vec factors[Rows][kSweptTogether];
  T* rows[Rows];
  FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) {
    rows[r] = matrix + packed_size(top + r) * S::width;
    FACTORFIT_UNROLL for (int q = 0; q < kSweptTogether; ++q) {
      factors[r][q] = S::load(left + ((top + r) * kSweptTogether + q) * S::width);
    }
  }
  for (Index j = begin * S::width; j < end * S::width; j += S::width) {
    typename S::Vec sums[Rows];
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sums[r] = S::load(rows[r] + j);
    FACTORFIT_UNROLL for (int q = 0; q < kSweptTogether; ++q) {
      const typename S::Vec entry = S::in_register(S::load(right + j * kSweptTogether + q * S::width));
      FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) sums[r] = S::fma(factors[r][q], entry, sums[r]);
    }
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) S::store(rows[r] + j, sums[r]);
  }
}

/// Moves column p of turned matrices to place q of the panel `right`, as the panel's earlier sweeps leave it.
/// The sweep at p is then the addition of that place's left right'.
template <class T>
FACTORFIT_TARGET FACTORFIT_INLINE void prepare_sweep(T* matrix, Index order, Index p, int q, T* left,
                                                     T* right, T* pivot) {
  using S = Simd<T>;
  constexpr Index kRow = kSweptTogether * S::width;
  const typename S::Vec zero = S::broadcast(0), minus_one = S::broadcast(-1);
  typename S::Vec earlier[kSweptTogether];
  typename S::Vec diagonal = S::load(matrix + (packed_size(p) + p) * S::width);
  FACTORFIT_UNROLL for (int e = 0; e < q; ++e) {
    earlier[e] = S::load(right + p * kRow + e * S::width);
    diagonal = S::fma(S::load(left + p * kRow + e * S::width), earlier[e], diagonal);
    S::store(left + p * kRow + e * S::width, zero), S::store(right + p * kRow + e * S::width, zero);
  }
  S::store(pivot, diagonal);
  const typename S::Vec factor = minus_one / diagonal;
  T* place = matrix + packed_size(p) * S::width;
  for (Index i = 0; i < order; place += (i < p ? 1 : i + 1) * S::width, ++i) {
    typename S::Vec entry = i == p ? minus_one : S::load(place);
    FACTORFIT_UNROLL for (int e = 0; e < q; ++e) {
      entry = S::fma(S::load(left + i * kRow + e * S::width), earlier[e], entry);
    }
    S::store(place, zero);
    S::store(right + i * kRow + q * S::width, entry);
    S::store(left + i * kRow + q * S::width, entry * factor);
  }
}

/// Replaces turned matrices by minus their inverses, by the symmetric sweep operator: Goodnight (1979), The
/// American Statistician 33, 149-158.
template <class T>
FACTORFIT_TARGET FACTORFIT_NOINLINE void sweep_all(T* matrix, Index order, T* panels, View<T> pivots) {
  using S = Simd<T>;
  constexpr int kRows = S::registers / 8;
  T *const left = panels, *const right = panels + order * kSweptTogether * S::width;
  for (Index first = 0; first < order; first += kSweptTogether) {
    FACTORFIT_UNROLL for (int q = 0; q < kSweptTogether; ++q) {
      if (first + q < order) {
        prepare_sweep(matrix, order, first + q, q, left, right, pivots.row(first + q));
      } else {
        for (Index i = 0; i < 2 * order; ++i)
          S::store(panels + (i * kSweptTogether + q) * S::width, S::broadcast(0));
      }
    }
    // The rows that fill no tile are the shortest.
    const Index odd = order % kRows;
    for (Index i = 0; i < odd; ++i) add_panel_product<T, 1>(left, right, i, 0, i + 1, matrix);
    for (Index top = odd; top < order; top += kRows) {
      add_panel_product<T, kRows>(left, right, top, 0, top + 1, matrix);
      FACTORFIT_UNROLL for (int r = 1; r < kRows; ++r) {
        add_panel_product<T, 1>(left, right, top + r, top + 1, top + r + 1, matrix);
      }
    }
  }
}

/// Inverts the packed matrices in the rows of `matrices`. Column i of `pivots` gets those of row i.
template <class T>
FACTORFIT_TARGET void invert_packed(View<T> matrices, Index order, T* memory, View<T> pivots) {
  using S = Simd<T>;
  const Index entries = round_up(packed_size(order), S::width);
  for (Index top = 0; top < matrices.rows; top += S::width) {
    // Spare lanes repeat the last matrix.
    T* rows[S::width];
    for (int i = 0; i < S::width; ++i) rows[i] = matrices.row(std::min(top + i, matrices.rows - 1));
    typename S::Vec square[S::width];
    for (Index entry = 0; entry < entries; entry += S::width) {
      FACTORFIT_UNROLL for (int i = 0; i < S::width; ++i) square[i] = S::load(rows[i] + entry);
      turn(square);
      FACTORFIT_UNROLL for (int e = 0; e < S::width; ++e)
          S::store(memory + (entry + e) * S::width, square[e]);
    }
    sweep_all(memory, order, memory + entries * S::width, pivots.col_range(top, top + S::width));
    for (Index entry = 0; entry < entries; entry += S::width) {
      FACTORFIT_UNROLL for (int e = 0; e < S::width; ++e) square[e] =
          -S::load(memory + (entry + e) * S::width);
      turn(square);
      FACTORFIT_UNROLL for (int i = 0; i < S::width; ++i) S::store(rows[i] + entry, square[i]);
    }
  }
}

/// The sum of the squares of a row's seen entries. It has room for whole vectors.
template <class T>
FACTORFIT_TARGET T sum_seen_squares(const T* row, const Word* seen, Index n) {
  using S = Simd<T>;
  typename S::Vec sum = S::broadcast(0);
  for (Index begin = 0; begin < n; begin += kWordBits) {
    Word bits = *seen++;
    typename S::Vec part = S::broadcast(0);
    for (Index j = begin; j < std::min(n, begin + kWordBits); j += S::width, bits >>= S::width) {
      const typename S::Vec value = keep(S::load(row + j), bits);
      part = S::fma(value, value, part);
    }
    sum += part;
  }
  return S::sum(sum);
}

/// to -= factor from, where seen.
template <class T>
FACTORFIT_TARGET void subtract_seen(const T* from, T factor, const Word* seen, Index n, T* to) {
  using S = Simd<T>;
  const typename S::Vec factors = S::broadcast(-factor);
  for (Index begin = 0; begin < n; begin += kWordBits) {
    Word bits = *seen++;
    for (Index j = begin; j < std::min(n, begin + kWordBits); j += S::width, bits >>= S::width)
      S::store(to + j, S::fma(keep(S::load(from + j), bits), factors, S::load(to + j)));
  }
}
