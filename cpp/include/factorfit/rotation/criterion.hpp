// The criteria of rotation, as functions of the matrix U that makes the loadings L = AU' of unrotated ones A.
//
// Orthomax (Kaiser 1958, Crawford and Ferguson 1970), direct oblimin (Jennrich and Sampson 1966), bifactor
// (Jennrich and Bentler 2011), geomin (Yates 1987), and the distance to a partial target (Browne 1972).
// Browne (2001) surveys them.
//
// One pass takes a panel of variables at a time. A panel is transposed, so that the loops run along the
// variables however few the factors are.
#pragma once

#include "../kernel/tall.hpp"
#include "problem.hpp"

namespace factorfit::detail::rotation {

class Criterion {
 public:
  /// `loadings` are those that are turned, after any normalisation.
  Criterion(ThreadPool& pool, const Problem& problem, Block loadings)
      : pool_(pool),
        problem_(problem),
        n_(loadings.rows()),
        k_(loadings.cols()),
        by_variable_(std::move(loadings)),
        by_factor_(by_variable_.transpose()),
        goal_(problem.goal.transpose()),
        is_given_(problem.is_given.transpose()),
        gram_(cross_product(by_variable_, by_variable_)),
        sums_(k_ + 1, k_),
        turned_gram_(k_, k_),
        squares_(k_) {}

  In loadings() const { return by_variable_; }

  /// The value, which is to be minimised. It also sets `gradient`.
  double evaluate(In turn) {
    sum_panels(pool_, n_, 2 * k_ * k_, sums_, [&](Index begin, Index end, int thread, Out sum) {
      const Out memory = pool_.scratch<double>(thread, k_ + kSpareRows, end - begin);
      const Out panel = memory.row_range(0, k_);
      kernel::times(turn, In(by_factor_).col_range(begin, end), panel);
      sum.row(k_)[0] += differentiate(panel, begin, memory.row_range(k_, memory.rows));
      kernel::times(panel, loadings().row_range(begin, end), sum.row_range(0, k_), Update::add);
    });
    return sums_(k_, 0) + add_column_term(turn);
  }

  /// With respect to U.
  In gradient() const { return In(sums_).row_range(0, k_); }

 private:
  static constexpr Index kSpareRows = 2;

  static Eigen::Map<Eigen::ArrayXd> line(Out panel, Index j) { return {panel.row(j), panel.cols}; }

  /// Replaces a panel of L' by the gradient with respect to it, and returns its part of the value.
  double differentiate(Out panel, Index first, Out spare) const {
    switch (problem_.method) {
      case Rotation::oblimin:
        return quartimin(panel, spare);
      case Rotation::bifactor:
        line(panel, 0).setZero();
        return quartimin(panel.row_range(1, k_), spare);
      case Rotation::geomin:
        return geomin(panel, spare);
      case Rotation::target:
        return distance(panel, first);
      default:
        return quartimax(panel);
    }
  }

  /// Minus the sum of the fourth powers.
  static double quartimax(Out panel) {
    double value = 0;
    for (Index j = 0; j < panel.rows; ++j) {
      auto factor = line(panel, j);
      value -= factor.square().square().sum();
      factor *= -factor.square();
    }
    return value / 4;
  }

  /// The products of each variable's squared loadings on different factors.
  static double quartimin(Out panel, Out spare) {
    auto total = line(spare, 0);
    total = line(panel, 0).square();
    double value = 0;
    for (Index j = 1; j < panel.rows; ++j) {
      value += (total * line(panel, j).square()).sum();
      total += line(panel, j).square();
    }
    for (Index j = 0; j < panel.rows; ++j) line(panel, j) *= total - line(panel, j).square();
    return value / 2;
  }

  /// The geometric mean of each variable's squared loadings, each raised by delta.
  double geomin(Out panel, Out spare) const {
    const double delta = *problem_.options.delta, k = static_cast<double>(k_);
    // One logarithm serves a product of as many terms as are sure to stay within a double's range.
    const Index run = delta > 1e-30 && delta < 1e30 ? 8 : 1;
    auto mean = line(spare, 0), terms = line(spare, 1);
    mean.setZero();
    for (Index first = 0; first < k_; first += run) {
      terms.setOnes();
      for (Index j = first; j < std::min(first + run, k_); ++j) terms *= line(panel, j).square() + delta;
      mean += terms.log();
    }
    mean = (mean / k).exp();
    for (Index j = 0; j < k_; ++j) line(panel, j) *= 2 / k * mean / (line(panel, j).square() + delta);
    return mean.sum();
  }

  double distance(Out panel, Index first) const {
    auto gaps = panel.eigen();
    gaps = (gaps - goal_.middleCols(first, panel.cols)).cwiseProduct(is_given_.middleCols(first, panel.cols));
    gaps *= 2;
    return gaps.squaredNorm() / 4;
  }

  /// Orthomax and oblimin have a term in the factors' sums of squares, which A'A gives without a second pass.
  double add_column_term(In turn) {
    const double weight = column_weight() / static_cast<double>(n_);
    if (weight == 0) return 0;
    kernel::times(turn, gram_, turned_gram_);
    kernel::row_dots(turned_gram_, turn, squares_.data());
    const double total = squares_.sum();
    double value = 0;
    for (Index j = 0; j < k_; ++j) {
      const double slope =
          weight * (problem_.method == Rotation::oblimin ? squares_[j] - total : squares_[j]);
      value += slope * squares_[j] / 4;
      sums_.row(j) += slope * turned_gram_.row(j);
    }
    return value;
  }

  double column_weight() const {
    if (problem_.method == Rotation::varimax || problem_.method == Rotation::promax) return 1;
    if (problem_.method == Rotation::equamax) return static_cast<double>(k_) / 2;
    return problem_.options.gamma.value_or(0);
  }

  ThreadPool& pool_;
  const Problem& problem_;
  Index n_, k_;
  Block by_variable_, by_factor_, goal_, is_given_, gram_;
  /// The gradient, and below it the value.
  Block sums_;
  Block turned_gram_;
  Vector squares_;
};

}  // namespace factorfit::detail::rotation
