// See variable_kernels.hpp. A variable outside the reduced problem has a noise and a weight of 0, as have the
// lanes past the end of an array.

// ---- The profile (profile.hpp)

/// `rotated` is Y times the first eigenvectors. The rows of `factors` take the squares of the active ones to
/// the leverage and to what is shared.
template <class T>
FACTORFIT_TARGET void sum_row_squares(View<const T> y, View<const T> rotated, View<const T> factors,
                                      RowSquares<T>& out) {
  using S = Simd<T>;
  for (Index lane = 0; lane < y.cols; lane += S::width) {
    typename S::Vec leverage = S::broadcast(0), shared = leverage, active = leverage;
    for (Index j = 0; j < factors.cols; ++j) {
      const typename S::Vec entry = S::load(rotated.row(j) + lane), square = entry * entry;
      leverage = S::fma(square, S::broadcast(factors.row(0)[j]), leverage);
      shared = S::fma(square, S::broadcast(factors.row(1)[j]), shared);
      active = active + square;
    }
    S::store(out.leverage + lane, leverage);
    S::store(out.shared + lane, shared);
    S::store(out.rest + lane, S::broadcast(0) - active);
  }
  lane_sums<T>(y, y, nullptr, out.explained);
  const View<const T> others = rotated.row_range(factors.cols, rotated.rows);
  if (rotated.rows == y.rows) return lane_sums<T>(others, others, nullptr, out.rest);
  for (Index lane = 0; lane < y.cols; lane += S::width)
    S::store(out.rest + lane, S::load(out.rest + lane) + S::load(out.explained + lane));
}

/// What a basis misses of the `variances` counts only from its `resolution` on.
template <class T>
FACTORFIT_TARGET PanelSummary measure_variables(const RowSquares<T>& squares, const double* variances,
                                                double resolution, double floor, ProfileArrays<double> out) {
  Doubles errors = 0, largest_leverage = 0, magnification = 0, overshoot = 0, residual = 0;
  for (Cursor at(out.size); at; ++at) {
    const Doubles noise = at(out.noise), weight = at(out.weights);
    const Doubles missed = at(variances) - at(squares.explained);
    const Doubles outside = if_above(resolution, magnitude(missed), 0, missed * weight);
    const Doubles leverage = at(squares.leverage) * weight, error = at(squares.rest) * weight + outside;
    const Doubles own_share = larger(1 - at(squares.shared) * weight, kEpsilon), over_own = 1 / own_share;
    const Doubles gradient = noise * weight - leverage - error;
    at.set(out.outside, outside);
    at.set(out.leverage, leverage);
    at.set(out.own_share, own_share);
    at.set(out.gradient, gradient);
    errors = errors + error;
    largest_leverage = larger(largest_leverage, leverage);
    magnification = larger(magnification, weight * over_own);
    overshoot = larger(overshoot, (-missed - tuning::kRoundingOfVariance) * weight);
    // A variance on the floor can only rise.
    residual = larger(residual, larger(if_above(noise, floor, gradient, 0), -gradient) * over_own);
  }
  return {sum_of_lanes(errors), largest_lane(largest_leverage), largest_lane(magnification),
          largest_lane(overshoot), largest_lane(residual)};
}

// ---- Steps on the noise (noise_descent.hpp, newton.hpp)

/// 1 for a variance that may move, and 0 for one that is zero, or that the gradient holds on the floor.
FACTORFIT_TARGET FACTORFIT_INLINE Doubles freedom(const Doubles& noise, const Doubles& gradient,
                                                  double floor) {
  return if_above(noise, floor, 1, if_above(gradient, 0, 0, if_above(noise, 0, 1, 0)));
}

/// The relative step that sets each noise to what the factors leave of it, allowing for the leverage.
FACTORFIT_TARGET inline FixedPointSums fixed_point_step(ProfileArrays<const double> from, double floor,
                                                        double* step) {
  Doubles squares = 0, curvature = 0;
  for (Cursor at(from.size); at; ++at) {
    const Doubles gradient = at(from.gradient), is_free = freedom(at(from.noise), gradient, floor);
    const Doubles slack = larger(1 - at(from.leverage), at(from.own_share));
    at.set(step, is_free * larger(-gradient / slack, tuning::kLeastFixedPointRatio - 1));
    squares = squares + is_free * gradient * gradient;
    curvature = curvature + is_free * slack * slack;
  }
  return {sum_of_lanes(squares), sum_of_lanes(curvature)};
}

/// out = noise (1 + length step), but no less than the floor.
FACTORFIT_TARGET inline void move_noise(const double* noise, const double* step, double length, double floor,
                                        double* out, Index size) {
  // A step that was aimed at the floor must land on it, not an epsilon above.
  const double clear = floor * (1 + 1e-9);
  for (Cursor at(size); at; ++at) {
    const Doubles before = at(noise), after = before * (1 + length * at(step));
    at.set(out, if_above(after, clear, after, if_above(before, 0, floor, 0)));
  }
}

/// See `Newton::solve`.
FACTORFIT_TARGET inline void prepare_newton(ProfileArrays<const double> from, double floor, double radius,
                                            bool follow, NewtonArrays out) {
  for (Cursor at(from.size); at; ++at) {
    const Doubles gradient = at(from.gradient), leverage = at(from.leverage);
    const Doubles slack = larger(1 - leverage, tuning::kLeastSlack * at(from.own_share));
    const Doubles inverse = 1 / slack, upper = radius * inverse;
    const Doubles followed = follow ? smaller(larger(at(from.outside), 0), slack) : Doubles(0);
    at.set(out.slack, slack);
    at.set(out.preconditioner, freedom(at(from.noise), gradient, floor) * inverse * inverse);
    at.set(out.upper, upper);
    at.set(out.lower, larger(-upper, larger(floor * at(from.weights), tuning::kLeastNewtonRatio) - 1));
    // Exact as the leverage nears 1. At low leverage it gives the exact minimiser of log d + e / d instead.
    at.set(out.diagonal, 1 - 2 * leverage * (gradient + followed));
  }
}

/// How far each variable can go from `step` along `direction` within the box. Returns the least.
FACTORFIT_TARGET inline double room_in_box(const double* step, const double* direction, NewtonArrays box,
                                           double* rooms, Index size) {
  constexpr double kEndless = 1e30;
  Doubles least = kEndless;
  for (Cursor at(size); at; ++at) {
    const Doubles heading = at(direction), speed = magnitude(heading), from = at(step);
    const Doubles distance = larger(if_above(heading, 0, at(box.upper) - from, from - at(box.lower)), 0);
    const Doubles room =
        if_above(speed * kEndless, distance, distance / larger(speed, kSmallestNormal), kEndless);
    at.set(rooms, room);
    least = smaller(least, room);
  }
  return -largest_lane(-least);
}

// ---- Pruning (pruning.hpp)

/// Weighs each loading of a candidate factor by how much of it the noise would take up. Returns the sum of
/// the slacks times those shares.
template <class T>
FACTORFIT_TARGET double weigh_loadings(ProfileArrays<const double> from, T* loadings) {
  Doubles sum = 0;
  for (Cursor at(from.size); at; ++at) {
    const Doubles slack = larger(1 - at(from.leverage), at(from.own_share));
    const Doubles loading = at(loadings), weighted = at(from.weights) * loading;
    const Doubles kept = weighted * loading / (slack + weighted * loading);
    sum = sum + slack * kept;
    at.set(loadings, weighted * kept);
  }
  return sum_of_lanes(sum);
}

/// The `ratios` by which the noise grows without a factor, from its loadings and those of its dual. Returns
/// the sum of room log ratio.
template <class T>
FACTORFIT_TARGET double grow_noise(ProfileArrays<const double> from, const T* loadings, const T* duals,
                                   T* ratios) {
  Doubles sum = 0;
  for (Cursor at(from.size); at; ++at) {
    const Doubles slack = larger(1 - at(from.leverage), kEpsilon), weight = at(from.weights);
    const Doubles loading = at(loadings), dual = at(duals);
    const Doubles room = slack + weight * dual * dual, ratio = (slack + weight * loading * loading) / room;
    at.set(ratios, ratio);
    sum = sum + room * single_log(ratio);
  }
  return sum_of_lanes(sum);
}
