// See variable_kernels.hpp. In the loops over a variable's loadings, each lane has a factor.

/// `single_log` to a double's precision. Zero gives zero.
FACTORFIT_TARGET FACTORFIT_INLINE Doubles double_log(const Doubles& a) {
  const Doubles scaled = if_above(a, 0, a, 1) * kRootOfTwo, mantissa(Simd<double>::mantissa(scaled.lanes));
  const Doubles z = (mantissa - kRootOfTwo) / (mantissa + kRootOfTwo), square = z * z;
  Doubles series = 0;
  FACTORFIT_UNROLL for (int power = 19; power > 0; power -= 2) series = series * square + 2.0 / power;
  return z * series + kLogOfTwo * Doubles(Simd<double>::exponent(scaled.lanes));
}

/// Adds the gradient and information of the prior's mean and variance, from the least-squares loadings.
FACTORFIT_TARGET inline void add_prior_scores(const prior::Ridge& ridge, Index begin, Index end, Out sums) {
  for (Cursor at(sums.cols); at; ++at) {
    const Doubles mean = at(ridge.prior_mean), variance = at(ridge.prior_variances);
    Doubles totals[] = {at(sums.row(0)), at(sums.row(1)), at(sums.row(2)), at(sums.row(3))};
    for (Index i = begin; i < end; ++i) {
      const double say = ridge.say[i], each = 1 / ridge.counts[i], precision = ridge.precision[i];
      const Doubles weight = precision / (precision * variance + each);
      const Doubles scaled = weight * (at(ridge.loadings.row(i)) + each * at(ridge.pull.row(i)) - mean);
      totals[0] = totals[0] + say * weight;
      totals[1] = totals[1] + say * scaled;
      totals[2] = totals[2] + say * weight * weight;
      totals[3] = totals[3] + say * scaled * scaled;
    }
    for (Index r = 0; r < 4; ++r) at.set(sums.row(r), totals[r]);
  }
}

/// Sets each variable's posterior variances and Newton's direction. Its row of `sums` gets half the errors'
/// fall along that, the prior's slope and curvature, and the sum of the variances.
FACTORFIT_TARGET inline void ridge_directions(const prior::Ridge& ridge, const double* inverses, Index begin,
                                              Index end, Out variances, Out directions, Out sums) {
  for (Index i = begin; i < end; ++i) {
    const double precision = ridge.precision[i], evidence = precision * ridge.counts[i];
    Doubles fall = 0, slope = 0, bend = 0, uncertainty = 0;
    for (Cursor at(variances.cols); at; ++at) {
      const Doubles pull = at(ridge.pull.row(i)), inverse = at(inverses);
      const Doubles drawn = inverse * (at(ridge.loadings.row(i)) - at(ridge.prior_mean));
      const Doubles variance = if_above(inverse, 0, 1 / (inverse + evidence), 0);
      const Doubles way = variance * (precision * pull - drawn);
      at.set(variances.row(i), variance);
      at.set(directions.row(i), way);
      fall = fall + way * pull;
      slope = slope + way * drawn;
      bend = bend + way * way * inverse;
      uncertainty = uncertainty + variance;
    }
    std::fill_n(sums.row(i), 4, 0.0);
    Simd<double>::add_sums(fall.lanes, slope.lanes, bend.lanes, uncertainty.lanes, sums.row(i));
  }
}

/// Twice the posteriors' divergence from the prior, plus k for each say.
FACTORFIT_TARGET inline double ridge_divergence(const prior::Ridge& ridge, const double* inverses,
                                                Index begin, Index end, In variances) {
  Doubles total = 0;
  for (Cursor at(variances.cols); at; ++at) {
    const Doubles mean = at(ridge.prior_mean), inverse = at(inverses);
    for (Index i = begin; i < end; ++i) {
      const Doubles distance = at(ridge.loadings.row(i)) - mean, shrinkage = inverse * at(variances.row(i));
      total = total + ridge.say[i] * (distance * distance * inverse + shrinkage - double_log(shrinkage));
    }
  }
  return sum_of_lanes(total);
}

FACTORFIT_TARGET inline prior::LawSums law_sums(double shape, double rate, const double* says,
                                                const double* freedom, const double* errors, Index length) {
  Doubles logs = 0, rests = 0, shaped_logs = 0, shaped_shares = 0, shaped_products = 0;
  for (Cursor at(length); at; ++at) {
    const Doubles share = rate / (rate + 0.5 * at(errors)), log = -double_log(share);
    const Doubles say = at(says), shaped = say * (shape + 0.5 * at(freedom));
    logs = logs + say * log;
    rests = rests + say * (1 - share);
    shaped_logs = shaped_logs + shaped * log;
    shaped_shares = shaped_shares + shaped * share;
    shaped_products = shaped_products + shaped * share * (1 - share);
  }
  return {sum_of_lanes(logs), sum_of_lanes(rests), sum_of_lanes(shaped_logs), sum_of_lanes(shaped_shares),
          sum_of_lanes(shaped_products)};
}
