// The symmetric eigenproblem of a small matrix: Householder reduction, then implicit QL. Rows are padded
// with zeros to a multiple of 8, and eigenvectors are rows, so that every inner loop is whole vectors.

/// out = x' (the first `count` rows of a), on the first `length` columns.
FACTORFIT_TARGET inline void combine_rows(In a, Index count, const double* x, Index length, double* out) {
  using S = Simd<double>;
  for (Index j = 0; j < length; j += S::width) {
    S::Vec even = S::broadcast(0), odd = even;
    Index i = 0;
    for (; i + 1 < count; i += 2) {
      even = S::fma(S::broadcast(x[i]), S::load(a.row(i) + j), even);
      odd = S::fma(S::broadcast(x[i + 1]), S::load(a.row(i + 1) + j), odd);
    }
    if (i < count) even = S::fma(S::broadcast(x[i]), S::load(a.row(i) + j), even);
    S::store(out + j, even + odd);
  }
}

FACTORFIT_TARGET inline double padded_dot(const double* x, const double* y, Index length) {
  using S = Simd<double>;
  S::Vec sum = S::broadcast(0);
  for (Index j = 0; j < length; j += S::width) sum = S::fma(S::load(x + j), S::load(y + j), sum);
  return S::sum(sum);
}

/// y += factor x
FACTORFIT_TARGET inline void padded_add(double factor, const double* x, double* y, Index length) {
  using S = Simd<double>;
  for (Index j = 0; j < length; j += S::width)
    S::store(y + j, S::fma(S::broadcast(factor), S::load(x + j), S::load(y + j)));
}

/// Reduces `a` from its last row up. Row i is left holding u, zero from i on, of the reflection I - uu'.
/// beside[i] couples i and i + 1.
FACTORFIT_TARGET inline void tridiagonalise(Out a, double* diagonal, double* beside, double* work) {
  using S = Simd<double>;
  for (Index i = a.rows - 1; i > 0; --i) {
    double* const u = a.row(i);
    diagonal[i] = u[i];
    for (Index j = i; j < round_up(i, S::width); ++j) u[j] = 0;
    const double squares = padded_dot(u, u, i), last = u[i - 1];
    if (i == 1 || squares < 1e-280) {
      beside[i - 1] = last;
      for (Index j = 0; j < i; ++j) u[j] = 0;
      continue;
    }
    beside[i - 1] = -std::copysign(std::sqrt(squares), last);
    u[i - 1] -= beside[i - 1];
    const S::Vec scale = S::broadcast(1 / std::sqrt(squares - last * beside[i - 1]));
    for (Index j = 0; j < i; j += S::width) S::store(u + j, S::load(u + j) * scale);
    combine_rows(a, i, u, i, work);
    padded_add(-padded_dot(u, work, i) / 2, u, work, i);
    for (Index r = 0; r < i; ++r) {
      const S::Vec ur = S::broadcast(-u[r]), wr = S::broadcast(-work[r]);
      double* const row = a.row(r);
      for (Index j = 0; j < i; j += S::width)
        S::store(row + j, S::fma(ur, S::load(work + j), S::fma(wr, S::load(u + j), S::load(row + j))));
    }
  }
  diagonal[0] = a.data[0];
  beside[a.rows - 1] = 0;
}

/// Multiplies `q`, the identity, by the reflections that `tridiagonalise` left in `a`.
FACTORFIT_TARGET inline void accumulate_reflections(In a, Out q, double* work) {
  for (Index i = 2; i < a.rows; ++i) {
    combine_rows(q, i, a.row(i), i, work);
    for (Index r = 0; r < i; ++r) padded_add(-a.row(i)[r], work, q.row(r), i);
  }
}

FACTORFIT_TARGET inline void rotate_rows(double* upper, double* lower, Index length, double cosine,
                                         double sine) {
  using S = Simd<double>;
  const S::Vec c = S::broadcast(cosine), s = S::broadcast(sine), minus_s = S::broadcast(-sine);
  for (Index j = 0; j < length; j += S::width) {
    const S::Vec x = S::load(upper + j), y = S::load(lower + j);
    S::store(lower + j, S::fma(s, x, c * y));
    S::store(upper + j, S::fma(minus_s, y, c * x));
  }
}

/// Diagonalises the tridiagonal matrix, whose entries are at most about 1, and turns the rows of `q` along.
FACTORFIT_TARGET inline void diagonalise(double* d, double* e, Out q) {
  const Index m = q.rows;
  Index sweeps = 0;
  for (Index top = 0; top < m && sweeps < 60 * m;) {
    Index end = top;
    while (end + 1 < m && std::abs(e[end]) > kEpsilon * (std::abs(d[end]) + std::abs(d[end + 1])) + 1e-30)
      ++end;
    if (end == top) {
      ++top;
      continue;
    }
    ++sweeps;
    // Wilkinson's shift.
    const double half_gap = (d[top + 1] - d[top]) / 2, square = e[top] * e[top];
    double g = d[end] - d[top] +
               square / (half_gap + std::copysign(std::sqrt(half_gap * half_gap + square), half_gap));
    double sine = 1, cosine = 1, carried = 0;
    for (Index i = end - 1; i >= top; --i) {
      const double f = sine * e[i], b = cosine * e[i];
      // The root and the reciprocal do not wait for each other, which shortens the chain between rotations.
      const double squared = f * f + g * g, radius = std::sqrt(squared);
      const double inverse = squared > 1e-290 ? 1 / squared : 0;
      const double shifted = d[i + 1] - carried, turned = (d[i] - shifted) * f + 2 * g * b;
      e[i + 1] = radius;
      if (inverse == 0) {
        d[i + 1] = shifted;
        sine = carried = 0, cosine = 1, g = b;
        continue;
      }
      sine = f * inverse * radius;
      cosine = g * inverse * radius;
      carried = f * turned * inverse;
      d[i + 1] = shifted + carried;
      g = g * turned * inverse - b;
      rotate_rows(q.row(i), q.row(i + 1), m, cosine, sine);
    }
    d[top] -= carried;
    e[top] = g;
    e[end] = 0;
  }
}
