// The limited-memory BFGS inverse Hessian, applied by the two-loop recursion: Nocedal and Wright (2006),
// Numerical Optimization, algorithm 7.4. Updates are damped as in Powell (1978), their procedure 18.2.
#pragma once

#include "../../kernel/gap_kernels.hpp"
#include "../tuning.hpp"

namespace factorfit::detail {

/// A gradient or a step. Its length is a multiple of `kDirectionUnit`, so that the kernels need no masks.
using Direction = VectorOf<float>;
constexpr Index kDirectionUnit = 32;

/// Adds a multiple of `from` to `sum`, and returns the product of the result and `other`.
inline double add_and_dot(Direction& sum, const Direction& from, double factor, const Direction& other) {
  return FACTORFIT_KERNEL(
      add_and_dot(from.data(), static_cast<float>(factor), sum.data(), other.data(), sum.size()));
}

inline double dot(Direction& a, const Direction& b) { return add_and_dot(a, b, 0, b); }

/// The last few steps, and what each did to the gradient.
class Lbfgs {
 public:
  bool empty() const { return pairs_.empty(); }
  void clear() { pairs_.clear(); }

  /// Remembers a step that was `length` times the one proposed at `gradient`, and that led to
  /// `next_gradient`. `slope` and `next_slope` are their products with it. Where the objective is flatter
  /// than expected, or concave, damping keeps the matrix positive definite and lengthens the next step.
  void add(const Direction& step, double length, const Direction& gradient, double slope,
           const Direction& next_gradient, double next_slope) {
    const double expected = -length * slope, met = next_slope - slope;
    const double least = tuning::lbfgs::kLeastCurvature * expected;
    const double trust = met >= least ? 1 : (expected - least) / (expected - met);
    if (pairs_.size() < tuning::lbfgs::kPairs) {
      pairs_.emplace_back();
    } else {
      std::rotate(pairs_.begin(), pairs_.begin() + 1, pairs_.end());
    }
    Pair& pair = pairs_.back();
    pair.step = step;
    pair.change = static_cast<float>(trust) * (next_gradient - gradient) -
                  static_cast<float>((1 - trust) * length) * gradient;
    pair.curvature = std::max(met, least);
  }

  /// out = inverse(Hessian) gradient, where precondition(in, out) is the first guess at that.
  template <class Precondition>
  void apply(const Direction& gradient, Direction& out, Precondition&& precondition) {
    const std::size_t count = pairs_.size();
    rest_ = gradient;
    double product = count > 0 ? dot(rest_, pairs_.back().step) : 0;
    for (std::size_t i = count; i-- > 0;) {
      Pair& pair = pairs_[i];
      pair.weight = product / pair.curvature;
      product = add_and_dot(rest_, pair.change, -pair.weight, pairs_[i > 0 ? i - 1 : 0].step);
    }
    precondition(rest_, out);
    product = count > 0 ? dot(out, pairs_.front().change) : 0;
    for (std::size_t i = 0; i < count; ++i) {
      const Pair& pair = pairs_[i];
      product = add_and_dot(out, pair.step, pair.weight - product / pair.curvature,
                            pairs_[std::min(i + 1, count - 1)].change);
    }
  }

 private:
  struct Pair {
    Direction step, change;
    double curvature = 0, weight = 0;
  };

  std::vector<Pair> pairs_;
  Direction rest_;
};

}  // namespace factorfit::detail
