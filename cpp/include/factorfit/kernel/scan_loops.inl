// The checking passes. Each reads its input once, in memory order, and sums in double.

/// For `Rows` rows of a square matrix s, with c(i, j) = s(i, j) scale[j]: row_sums[i] = c(i, :) . probe,
/// largest[i] = max |c(i, :)|, and column_sums += row_weights' c.
template <int Rows, class Source>
FACTORFIT_TARGET void scan_some_rows(View<const Source> s, const double* scale, const double* probe,
                                     const double* row_weights, double* row_sums, double* largest,
                                     double* column_sums) {
  using S = Simd<double>;
  const Index full = s.cols - s.cols % S::width;
  typename S::Vec dots[Rows], peaks[Rows], weights[Rows];
  FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) {
    dots[r] = peaks[r] = S::broadcast(0);
    weights[r] = S::broadcast(row_weights[r]);
  }
  for (Index j = 0; j < full; j += S::width) {
    const typename S::Vec scales = S::load(scale + j), probes = S::load(probe + j);
    typename S::Vec column = S::load(column_sums + j);
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) {
      const typename S::Vec entry = S::load(s.row(r) + j) * scales;
      dots[r] = S::fma(entry, probes, dots[r]);
      column = S::fma(entry, weights[r], column);
      peaks[r] = S::max(peaks[r], S::max(entry, -entry));
    }
    S::store(column_sums + j, column);
  }
  for (int r = 0; r < Rows; ++r) {
    double lanes[S::width];
    S::store(lanes, peaks[r]);
    largest[r] = 0;
    for (const double lane : lanes) largest[r] = std::max(largest[r], lane);
    row_sums[r] = S::sum(dots[r]);
    for (Index j = full; j < s.cols; ++j) {
      const double entry = s.row(r)[j] * scale[j];
      row_sums[r] += entry * probe[j];
      column_sums[j] += entry * row_weights[r];
      largest[r] = std::max(largest[r], std::abs(entry));
    }
  }
}

template <class Source>
FACTORFIT_TARGET void scan_rows(View<const Source> s, const double* scale, const double* probe,
                                const double* row_weights, double* row_sums, double* largest,
                                double* column_sums) {
  Index i = 0;
  for (; i + 4 <= s.rows; i += 4)
    scan_some_rows<4>(s.row_range(i, i + 4), scale, probe, row_weights + i, row_sums + i, largest + i,
                      column_sums);
  for (; i < s.rows; ++i)
    scan_some_rows<1>(s.row_range(i, i + 1), scale, probe, row_weights + i, row_sums + i, largest + i,
                      column_sums);
}

/// Adds `Rows` observations, each a row of memory, to the sums of every variable.
template <int Rows, class Source>
FACTORFIT_TARGET void add_some_observations(View<const Source> x, const double* shift, const double* weights,
                                            const double* probe, MomentSums sums) {
  using S = Simd<double>;
  const Index full = x.cols - x.cols % S::width;
  for (Index j = 0; j < full; j += S::width) {
    const typename S::Vec centre = S::load(shift + j);
    typename S::Vec first = S::load(sums.first + j), second = S::load(sums.second + j);
    typename S::Vec checksum = S::load(sums.checksum + j);
    FACTORFIT_UNROLL for (int r = 0; r < Rows; ++r) {
      const typename S::Vec value = S::load(x.row(r) + j) - centre,
                            weighted = value * S::broadcast(weights[r]);
      first = first + weighted;
      second = S::fma(weighted, value, second);
      checksum = S::fma(weighted, S::broadcast(probe[r]), checksum);
    }
    S::store(sums.first + j, first);
    S::store(sums.second + j, second);
    S::store(sums.checksum + j, checksum);
  }
  for (Index j = full; j < x.cols; ++j) {
    for (int r = 0; r < Rows; ++r) {
      const double value = x.row(r)[j] - shift[j], weighted = value * weights[r];
      sums.first[j] += weighted;
      sums.second[j] += weighted * value;
      sums.checksum[j] += weighted * probe[r];
    }
  }
}

template <class Source>
FACTORFIT_TARGET void add_observations(View<const Source> x, const double* shift, const double* weights,
                                       const double* probe, MomentSums sums) {
  Index i = 0;
  for (; i + 4 <= x.rows; i += 4)
    add_some_observations<4>(x.row_range(i, i + 4), shift, weights + i, probe + i, sums);
  for (; i < x.rows; ++i)
    add_some_observations<1>(x.row_range(i, i + 1), shift, weights + i, probe + i, sums);
}

/// The same sums where each row of memory is a variable.
template <class Source>
FACTORFIT_TARGET void add_variables(View<const Source> x, const double* shift, const double* weights,
                                    const double* probe, MomentSums sums) {
  using S = Simd<double>;
  const Index full = x.cols - x.cols % S::width;
  for (Index i = 0; i < x.rows; ++i) {
    const typename S::Vec centre = S::broadcast(shift[i]);
    typename S::Vec first = S::broadcast(0), second = first, checksum = first;
    for (Index j = 0; j < full; j += S::width) {
      const typename S::Vec value = S::load(x.row(i) + j) - centre, weighted = value * S::load(weights + j);
      first = first + weighted;
      second = S::fma(weighted, value, second);
      checksum = S::fma(weighted, S::load(probe + j), checksum);
    }
    sums.first[i] += S::sum(first);
    sums.second[i] += S::sum(second);
    sums.checksum[i] += S::sum(checksum);
    for (Index j = full; j < x.cols; ++j)
      add_some_observations<1>(x.block(i, j, 1, 1), shift + i, weights + j, probe + j,
                               {sums.first + i, sums.second + i, sums.checksum + i});
  }
}
