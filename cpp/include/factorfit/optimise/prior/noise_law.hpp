// The gamma law that the inverse noise variances share, fitted by its marginal likelihood.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>

#include "tuning.hpp"
#include "variable_kernels.hpp"

namespace factorfit::detail::prior {

/// log Gamma and its first two derivatives, by Stirling's series. std::lgamma writes to a global.
struct LogGamma {
  explicit LogGamma(double x) {
    double product = 1;
    for (; x < 12; x += 1) product *= x, first -= 1 / x, second += 1 / (x * x);
    constexpr double kHalfLogTwoPi = 0.91893853320467274;
    const double log = std::log(x), r = 1 / x, s = r * r;
    value = (x - 0.5) * log - x + kHalfLogTwoPi - std::log(product) +
            r * (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s / 1680)));
    first += log - r / 2 - s * (1.0 / 12 - s * (1.0 / 120 - s / 252));
    second += r + s / 2 + r * s * (1.0 / 6 - s * (1.0 / 30 - s / 42));
  }

  double value, first = 0, second = 0;
};

/// A variable with m degrees of freedom and squared errors e has the posterior (shape + m/2, rate + e/2).
struct NoiseLaw {
  double shape = 1, rate = 1;
};

class NoiseFitter {
 public:
  /// Each variable counts `say` times, and has `freedom` degrees of freedom. Both must outlive this.
  NoiseFitter(const Vector& say, const Vector& freedom) : say_(say), freedom_(freedom), total_(say.sum()) {
    for (Index i = 0; i < say.size(); ++i) say_by_freedom_[freedom[i]] += say[i];
  }

  /// Improves the law by Newton's method, and returns minus the log marginal likelihood of the errors.
  double improve(NoiseLaw& law, const Vector& errors) const {
    constexpr int kMostSteps = 12, kMostHalvings = 6;
    constexpr double kLongestStep = 2, kNegligible = 1e-9;
    Expansion at = expand(law, errors);
    for (int step = 0; step < kMostSteps; ++step) {
      // The objective is convex in the log rate, but along the valley of best rates it need not be.
      const double lean = at.mixed / at.rate_curvature;
      const double slope = at.shape_slope - lean * at.rate_slope;
      const double curvature =
          std::max({at.shape_curvature - lean * at.mixed, std::abs(slope) / kLongestStep, kEpsilon});
      double of_shape = std::clamp(-slope / curvature, std::log(kLeastShape / law.shape),
                                   std::log(kGreatestShape / law.shape));
      double of_rate = std::clamp(-at.rate_slope / at.rate_curvature - lean * of_shape, -2 * kLongestStep,
                                  2 * kLongestStep);
      if (!(std::abs(of_shape * at.shape_slope + of_rate * at.rate_slope) > kNegligible * total_)) break;
      for (int halving = 0;; ++halving, of_shape /= 2, of_rate /= 2) {
        if (halving == kMostHalvings) return at.value;
        const NoiseLaw moved{law.shape * std::exp(of_shape), law.rate * std::exp(of_rate)};
        const Expansion there = expand(moved, errors);
        if (!(there.value < at.value)) continue;
        law = moved, at = there;
        break;
      }
      // Newton's method squares a short step, and the errors will have moved by the next call.
      constexpr double kShortStep = 0.05;
      if (std::abs(of_shape) + std::abs(of_rate) < kShortStep) break;
    }
    return at.value;
  }

 private:
  /// The objective, and its derivatives by the logarithms of the shape and the rate.
  struct Expansion {
    double value, shape_slope, rate_slope, shape_curvature, mixed, rate_curvature;
  };

  Expansion expand(NoiseLaw law, const Vector& errors) const {
    const auto [shape, rate] = law;
    const LogGamma own(shape);
    double value = 0, first = 0, second = 0;
    for (const auto& [freedom, say] : say_by_freedom_) {
      const LogGamma posterior(shape + freedom / 2);
      value += say * (own.value - posterior.value + freedom / 2 * std::log(rate));
      first += say * (own.first - posterior.first);
      second += say * (own.second - posterior.second);
    }
    const LawSums sums =
        FACTORFIT_KERNEL(law_sums(shape, rate, say_.data(), freedom_.data(), errors.data(), errors.size()));
    first += sums.logs;
    return {value + sums.shaped_logs,         shape * first,       sums.shaped_shares - total_ * shape,
            shape * (first + shape * second), -shape * sums.rests, sums.shaped_products};
  }

  const Vector &say_, &freedom_;
  const double total_;
  std::map<double, double> say_by_freedom_;
};

}  // namespace factorfit::detail::prior
