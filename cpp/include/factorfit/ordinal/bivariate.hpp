// The bivariate normal distribution function F(h, k; r), as its distance from one of two simple cases.
// Both distances are integrals of the density over r, and keep their relative accuracy far into the tails,
// where one stray answer can decide a correlation.
#pragma once

#include <algorithm>

#include "../types.hpp"
#include "normal.hpp"

namespace factorfit::detail {

/// Up to this correlation the series from independence is the shorter one.
constexpr double kModerate = 0.5;
constexpr Index kSeriesTerms = 52;

/// The terms that bring |r|^n below rounding, for |r| up to kModerate.
inline Index series_length(double r) {
  return std::min(kSeriesTerms, 2 + static_cast<Index>(-35 / std::log(std::max(std::abs(r), 1e-9))));
}

/// u_n(h) = density(h) He_n(h) / sqrt((n + 1)!), a row for each h. By Mehler's formula,
/// F(h, k; r) - F(h, k; 0) is the sum of u_n(h) u_n(k) r^(n + 1).
inline Block hermite_terms(const Vector& cuts) {
  Block terms(cuts.size(), kSeriesTerms);
  for (Index a = 0; a < cuts.size(); ++a) {
    double before = 0, term = normal_density(cuts[a]);
    for (Index n = 0; n < kSeriesTerms; ++n) {
      const double order = static_cast<double>(n), root = std::sqrt(order + 1);
      terms(a, n) = term / root;
      const double next = (cuts[a] * term - std::sqrt(order) * before) / root;
      before = term;
      term = next;
    }
  }
  return terms;
}

/// F(h, k; 1) - F(h, k; r), for r from kModerate to 1.
///
/// With t^2 = (1 - r) / (1 + r), this is exp(-(h^2 + k^2) / 4) / pi times the integral from 0 to t of
/// exp(-A / t^2) g(t), where g(t) = exp(-B t^2) / (1 + t^2), A = (h - k)^2 / 8 and B = (h + k)^2 / 8.
/// g is expanded in t^2, and integration by parts leads from each power's integral to the next.
inline double short_of_perfect(double h, double k, double r) {
  const double tt = (1 - r) / (1 + r), t = std::sqrt(tt);
  const double a = (h - k) * (h - k) / 8, b = (h + k) * (h + k) / 8;
  double edge = t * std::exp(-a / tt);
  double integral = edge - std::sqrt(kPi * a) * std::erfc(std::sqrt(a) / t);
  double sum = integral, of_exponential = 1, of_g = 1, power = 1;
  for (double n = 1; n < 200 && power * (std::abs(of_g) + std::abs(of_exponential)) > 1e-17; ++n) {
    power *= tt;
    edge *= tt;
    integral = (edge - 2 * a * integral) * (1 / (2 * n + 1));
    of_exponential *= -b / n;
    of_g = of_exponential - of_g;
    sum += of_g * integral;
  }
  return sum * std::exp(-a - b) / kPi;
}

/// The bivariate density at one correlation. It is also the derivative of F in r.
class BivariateDensity {
 public:
  explicit BivariateDensity(double r)
      : r_(r), inverse_(1 / ((1 - r) * (1 + r))), peak_(std::sqrt(inverse_) / (2 * kPi)) {}

  double exponent(double h, double k) const { return -((h - r_ * k) * (h - r_ * k) * inverse_ + k * k) / 2; }
  double value(double h, double k) const { return peak_ * std::exp(exponent(h, k)); }

  /// The derivative of its logarithm in r.
  double log_slope(double h, double k) const {
    return (r_ + (h - r_ * k) * (k - r_ * h) * inverse_) * inverse_;
  }

 private:
  double r_, inverse_, peak_;
};

}  // namespace factorfit::detail
