// The symmetric eigenproblem of a small matrix: Householder reduction, then shifted QL. Rows are padded
// with zeros to whole vectors. Eigenvectors are rows, and each strip of their columns is made on its own.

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

/// Turns the first `length` entries of `u` into the reflection I - uu' that takes them onto the last of them.
/// Returns what that entry becomes.
FACTORFIT_TARGET inline double make_reflector(double* u, Index length) {
  using S = Simd<double>;
  for (Index j = length; j < round_up(length, S::width); ++j) u[j] = 0;
  const double squares = padded_dot(u, u, length), last = u[length - 1];
  if (length == 1 || squares < 1e-280) {
    for (Index j = 0; j < length; ++j) u[j] = 0;
    return last;
  }
  const double image = -std::copysign(std::sqrt(squares), last);
  u[length - 1] -= image;
  const S::Vec scale = S::broadcast(1 / std::sqrt(squares - last * image));
  for (Index j = 0; j < length; j += S::width) S::store(u + j, S::load(u + j) * scale);
  return image;
}

/// a -= u w' + w u', and out = a' next, in one pass over some columns from `j` on.
template <int Vectors>
FACTORFIT_TARGET inline void update_and_multiply(Out a, Index j, const double* u, const double* w,
                                                 const double* next, double* out) {
  using S = Simd<double>;
  S::Vec minus_u[Vectors], minus_w[Vectors], sums[Vectors];
  FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) {
    sums[v] = S::broadcast(0);
    minus_u[v] = sums[v] - S::load(u + j + v * S::width);
    minus_w[v] = sums[v] - S::load(w + j + v * S::width);
  }
  for (Index r = 0; r < a.rows; ++r) {
    const S::Vec ur = S::broadcast(u[r]), wr = S::broadcast(w[r]), nr = S::broadcast(next[r]);
    FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) {
      double* const place = a.row(r) + j + v * S::width;
      const S::Vec entry = S::fma(ur, minus_w[v], S::fma(wr, minus_u[v], S::load(place)));
      S::store(place, entry);
      sums[v] = S::fma(nr, entry, sums[v]);
    }
  }
  FACTORFIT_UNROLL for (int v = 0; v < Vectors; ++v) S::store(out + j + v * S::width, sums[v]);
}

/// Reduces `a` from its last row up. Row i is left holding u, zero from i on, of the reflection I - uu'.
/// beside[i] couples i and i + 1. `work` is a row of zeros, and two spare rows follow `a`.
FACTORFIT_TARGET inline void tridiagonalise(Out a, double* diagonal, double* beside, double* work) {
  using S = Simd<double>;
  // Each reflection's update waits for the next one's pass over the matrix.
  const double* waiting = work;
  for (Index i = a.rows - 1; i >= 0; --i) {
    double* const u = a.row(i);
    padded_add(-waiting[i], work, u, i + 1);
    padded_add(-work[i], waiting, u, i + 1);
    diagonal[i] = u[i];
    if (i == 0) break;
    beside[i - 1] = make_reflector(u, i);
    double* const image = a.row(a.rows) + (i % 2) * a.stride;
    const Out rest = a.row_range(0, i);
    Index j = 0;
    for (; j + 2 * S::width < i; j += 3 * S::width) update_and_multiply<3>(rest, j, waiting, work, u, image);
    if (j + S::width < i) {
      update_and_multiply<2>(rest, j, waiting, work, u, image);
    } else if (j < i) {
      update_and_multiply<1>(rest, j, waiting, work, u, image);
    }
    padded_add(-padded_dot(u, image, i) / 2, u, image, i);
    waiting = u;
    work = image;
  }
  beside[a.rows - 1] = 0;
}

/// Multiplies four vectors' width of `q`, from column `j` on, by the reflections that `a` holds.
FACTORFIT_TARGET inline void reflect_strip(In a, Out q, Index j) {
  using S = Simd<double>;
  S::Vec dots[4], next[4];
  FACTORFIT_UNROLL for (int v = 0; v < 4; ++v) dots[v] = S::broadcast(0);
  for (Index i = a.rows; i >= 2; --i) {
    const double *const u = a.row(std::min(i, a.rows - 1)), *const following = a.row(i - 1);
    FACTORFIT_UNROLL for (int v = 0; v < 4; ++v) next[v] = S::broadcast(0);
    for (Index r = 0; r < i; ++r) {
      const S::Vec ur = S::broadcast(u[r]), fr = S::broadcast(r < i - 1 ? following[r] : 0);
      FACTORFIT_UNROLL for (int v = 0; v < 4; ++v) {
        double* const place = q.row(r) + j + v * S::width;
        const S::Vec entry = S::fma(ur, dots[v], S::load(place));
        S::store(place, entry);
        next[v] = S::fma(fr, entry, next[v]);
      }
    }
    FACTORFIT_UNROLL for (int v = 0; v < 4; ++v) dots[v] = S::broadcast(0) - next[v];
  }
}

/// The same for the recorded rotations. A sweep carries one row along in registers.
FACTORFIT_TARGET inline void rotate_strip(const Rotations& rotations, Out q, Index j) {
  using S = Simd<double>;
  const double* turn = rotations.turns.data();
  for (const auto& [top, end] : rotations.sweeps) {
    S::Vec carried[4];
    double* lower = q.row(end) + j;
    FACTORFIT_UNROLL for (int v = 0; v < 4; ++v) carried[v] = S::load(lower + v * S::width);
    for (Index i = end - 1; i >= top; --i, turn += 2, lower -= q.stride) {
      const S::Vec c = S::broadcast(turn[0]), s = S::broadcast(turn[1]), minus_s = S::broadcast(0) - s;
      FACTORFIT_UNROLL for (int v = 0; v < 4; ++v) {
        const S::Vec x = S::load(lower - q.stride + v * S::width);
        S::store(lower + v * S::width, S::fma(s, x, c * carried[v]));
        carried[v] = S::fma(minus_s, carried[v], c * x);
      }
    }
    FACTORFIT_UNROLL for (int v = 0; v < 4; ++v) S::store(lower + v * S::width, carried[v]);
  }
}

/// Applies the reflections, then the rotations, to `q`, whose rows are padded to a multiple of 32.
FACTORFIT_TARGET inline void transform_columns(In reflections, const Rotations& rotations, Out q) {
  for (Index j = 0; j < q.cols; j += 4 * Simd<double>::width) {
    reflect_strip(reflections, q, j);
    rotate_strip(rotations, q, j);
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
/// With a `record`, the rotations go there instead.
///
/// This is the QL step of Parlett (1980), The Symmetric Eigenvalue Problem, chapter 8. Its rotations come
/// from the trailing minors of the shifted matrix, so that none waits for the root and division of the last.
FACTORFIT_TARGET inline void diagonalise(double* d, double* e, Out q, Rotations* record) {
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
    const double shift =
        d[top] - square / (half_gap + std::copysign(std::sqrt(half_gap * half_gap + square), half_gap));
    double minor = d[end] - shift, last_minor = 1, squared = 1, norm = 1, inverse = 1;
    double gamma = minor, sine = 0;
    double* turn = record ? record->add_sweep(top, end) : nullptr;
    for (Index i = end - 1; i >= top; --i) {
      const double coupling = e[i] * e[i], next = (d[i] - shift) * minor - coupling * last_minor;
      squared = minor * minor + coupling * squared;
      const double next_norm = std::sqrt(squared);
      e[i + 1] = sine * (next_norm * inverse);
      inverse = 1 / next_norm;
      sine = e[i] * norm * inverse;
      const double cosine = minor * inverse, next_gamma = cosine * (next * inverse);
      d[i + 1] = gamma + (d[i] - next_gamma);
      gamma = next_gamma, norm = next_norm, last_minor = minor, minor = next;
      // Minors grow or fade geometrically, and only their ratios count.
      if (squared < 1e-100 || squared > 1e100) {
        minor *= inverse, last_minor *= inverse;
        squared = norm = inverse = 1;
      }
      if (turn) {
        *turn++ = cosine;
        *turn++ = sine;
      } else {
        rotate_rows(q.row(i), q.row(i + 1), m, cosine, sine);
      }
    }
    d[top] = gamma + shift;
    e[top] = sine * (minor * inverse);
  }
}
