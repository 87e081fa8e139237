// Formulas that apply to each entry of some arrays. They are written as for one number, and run on a vector.

/// A double in each lane.
struct Doubles {
  using S = Simd<double>;

  FACTORFIT_TARGET Doubles(double x) : lanes(S::broadcast(x)) {}
  FACTORFIT_TARGET explicit Doubles(const S::Vec& all) : lanes(all) {}

  S::Vec lanes;
};

FACTORFIT_TARGET FACTORFIT_INLINE Doubles operator+(const Doubles& a, const Doubles& b) {
  return Doubles(a.lanes + b.lanes);
}
FACTORFIT_TARGET FACTORFIT_INLINE Doubles operator-(const Doubles& a, const Doubles& b) {
  return Doubles(a.lanes - b.lanes);
}
FACTORFIT_TARGET FACTORFIT_INLINE Doubles operator*(const Doubles& a, const Doubles& b) {
  return Doubles(a.lanes * b.lanes);
}
FACTORFIT_TARGET FACTORFIT_INLINE Doubles operator/(const Doubles& a, const Doubles& b) {
  return Doubles(a.lanes / b.lanes);
}
FACTORFIT_TARGET FACTORFIT_INLINE Doubles operator-(const Doubles& a) { return 0 - a; }
FACTORFIT_TARGET FACTORFIT_INLINE Doubles larger(const Doubles& a, const Doubles& b) {
  return Doubles(Simd<double>::max(a.lanes, b.lanes));
}
FACTORFIT_TARGET FACTORFIT_INLINE Doubles smaller(const Doubles& a, const Doubles& b) {
  return Doubles(Simd<double>::min(a.lanes, b.lanes));
}
FACTORFIT_TARGET FACTORFIT_INLINE Doubles magnitude(const Doubles& a) { return larger(a, -a); }

/// a > b ? yes : no
FACTORFIT_TARGET FACTORFIT_INLINE Doubles if_above(const Doubles& a, const Doubles& b, const Doubles& yes,
                                                   const Doubles& no) {
  return Doubles(Simd<double>::if_above(a.lanes, b.lanes, yes.lanes, no.lanes));
}

FACTORFIT_TARGET FACTORFIT_INLINE double sum_of_lanes(const Doubles& a) { return Simd<double>::sum(a.lanes); }

FACTORFIT_TARGET FACTORFIT_INLINE double largest_lane(const Doubles& a) {
  double lanes[Simd<double>::width];
  Simd<double>::store(lanes, a.lanes);
  FACTORFIT_UNROLL for (const double lane : lanes) lanes[0] = std::max(lanes[0], lane);
  return lanes[0];
}

/// The logarithm of positive numbers to a float's precision, by the series of 2 atanh((m - 1) / (m + 1)).
FACTORFIT_TARGET FACTORFIT_INLINE Doubles single_log(const Doubles& a) {
  const Doubles scaled = a * kRootOfTwo, mantissa(Simd<double>::mantissa(scaled.lanes));
  const Doubles z = (mantissa - kRootOfTwo) / (mantissa + kRootOfTwo), square = z * z;
  return z * (2 + square * (2.0 / 3 + square * (2.0 / 5 + square * (2.0 / 7)))) +
         kLogOfTwo * Doubles(Simd<double>::exponent(scaled.lanes));
}

/// Walks along arrays of one length, a vector at a time. Lanes past the end read as zero.
class Cursor {
 public:
  using S = Simd<double>;

  explicit Cursor(Index length) : left_(length) {}

  explicit operator bool() const { return left_ > 0; }
  void operator++() { place_ += S::width, left_ -= S::width; }

  FACTORFIT_TARGET FACTORFIT_INLINE Doubles operator()(const double* array) const {
    if (left_ >= S::width) return Doubles(S::load(array + place_));
    return Doubles(S::load_first(array + place_, static_cast<int>(left_)));
  }

  FACTORFIT_TARGET FACTORFIT_INLINE void set(double* array, const Doubles& values) const {
    if (left_ >= S::width) return S::store(array + place_, values.lanes);
    S::store_first(array + place_, values.lanes, static_cast<int>(left_));
  }

  /// Floats are those of a panel, which is padded.
  FACTORFIT_TARGET FACTORFIT_INLINE Doubles operator()(const float* array) const {
    return Doubles(S::load(array + place_));
  }
  FACTORFIT_TARGET FACTORFIT_INLINE void set(float* array, const Doubles& values) const {
    S::store(array + place_, values.lanes);
  }

 private:
  Index place_ = 0, left_;
};

/// out = 1 / x where that is positive, and 0 elsewhere. Returns the largest.
FACTORFIT_TARGET inline double invert_positives(const double* x, double* out, Index length) {
  Doubles largest = 0;
  for (Cursor at(length); at; ++at) {
    const Doubles value = at(x), inverse = if_above(value, 0, 1 / larger(value, kSmallestNormal), 0);
    at.set(out, inverse);
    largest = larger(largest, inverse);
  }
  return largest_lane(largest);
}

/// The sum of the logarithms of the positive entries, at one logarithm for all.
FACTORFIT_TARGET inline double sum_of_logs(const double* x, Index length) {
  using S = Simd<double>;
  Doubles products = 1, exponents = 0;
  for (Cursor at(length); at; ++at) {
    const Doubles value = at(x), product = products * if_above(value, 0, larger(value, kSmallestNormal), 1);
    exponents = exponents + Doubles(S::exponent(product.lanes));
    products = Doubles(S::mantissa(product.lanes));
  }
  double lanes[S::width], product = 1;
  S::store(lanes, products.lanes);
  for (const double lane : lanes) product *= lane;
  return std::log(product) + kLogOfTwo * sum_of_lanes(exponents);
}
