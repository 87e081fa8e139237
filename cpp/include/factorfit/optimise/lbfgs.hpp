#pragma once

#include "../likelihood/pattern_walk.hpp"

namespace factorfit::detail::gaps {

/// A block of floats with a point's shape, which is also one long vector. Directions need no more digits.
class Direction {
 public:
  Direction() = default;
  Direction(Index rows, Index cols)
      : flat(VectorOf<float>::Zero(round_up(rows * cols, 32))), rows_(rows), cols_(cols) {}

  View<float> block() { return {flat.data(), rows_, cols_, cols_}; }
  float* row(Index i) { return flat.data() + i * cols_; }

  /// Adds a multiple of `from`, and returns the product of the result and `other`.
  double add_and_dot(const Direction& from, double factor, const Direction& other) {
    return FACTORFIT_KERNEL(add_and_dot(from.flat.data(), static_cast<float>(factor), flat.data(),
                                        other.flat.data(), flat.size()));
  }
  double dot(const Direction& other) { return add_and_dot(other, 0, other); }

  VectorOf<float> flat;

 private:
  Index rows_ = 0, cols_ = 0;
};

/// The last few steps and what each did to the gradient, as the limited-memory BFGS inverse Hessian.
class Secants {
 public:
  bool empty() const { return pairs_.empty(); }
  void clear() { pairs_.clear(); }

  /// `curvature` is the product of the two, and positive. They are swapped for spare blocks.
  void add(Direction& step, Direction& change, double curvature) {
    if (pairs_.size() < 8) {
      pairs_.push_back({step, change, curvature, 0});
      return;
    }
    std::rotate(pairs_.begin(), pairs_.begin() + 1, pairs_.end());
    std::swap(pairs_.back().step, step);
    std::swap(pairs_.back().change, change);
    pairs_.back().curvature = curvature;
  }

  /// out = inverse(Hessian) slopes, where precondition(in, out) is the first guess at it. Uses up `slopes`.
  template <class Precondition>
  void apply(Direction& slopes, Direction& out, Precondition&& precondition) {
    const std::size_t count = pairs_.size();
    double product = count > 0 ? slopes.dot(pairs_.back().step) : 0;
    for (std::size_t i = count; i-- > 0;) {
      Pair& pair = pairs_[i];
      pair.weight = product / pair.curvature;
      product = slopes.add_and_dot(pair.change, -pair.weight, pairs_[i > 0 ? i - 1 : 0].step);
    }
    precondition(slopes, out);
    product = count > 0 ? out.dot(pairs_.front().change) : 0;
    for (std::size_t i = 0; i < count; ++i) {
      const Pair& pair = pairs_[i];
      product = out.add_and_dot(pair.step, pair.weight - product / pair.curvature,
                                pairs_[std::min(i + 1, count - 1)].change);
    }
  }

 private:
  struct Pair {
    Direction step, change;
    double curvature, weight;
  };

  std::vector<Pair> pairs_;
};

}  // namespace factorfit::detail::gaps
