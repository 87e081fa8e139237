// The profile likelihood of Lawley (1940) and Joreskog (1967), in which the loadings are eigenvectors. Here
// they are Ritz vectors: the best within a basis (Parlett, "The Symmetric Eigenvalue Problem", chapter 11).
#pragma once

#include "../problem.hpp"
#include "basis.hpp"

namespace factorfit::detail {

/// The objective as a function of the noise alone, with the best loadings inside the basis put in.
/// With l the eigenvalues of Y'D^-1 Y, of which the first q are above 1, and T = Y (their vectors):
///
///     2 f = sum log d + sum e + sum_{j<q} (log l_j + 1),      e_i = (s_ii - |T_i|^2) / d_i
///
/// It bounds the objective from above, and equals it for an exact root.
class Profile {
 public:
  /// Evaluates at `noise`, which is 0 for the zeros and the constant variables.
  /// Floats do the work if the basis allows, and their error is small beside the `expected` residual.
  void evaluate(ThreadPool& pool, const Basis& basis, const Problem& problem, double expected = 0) {
    const bool single = basis.rows() > kPanel && expected > tuning::kExpectedOverError * float_error;
    evaluate_in(pool, basis, problem, single ? Accuracy::single : Accuracy::exact);
    if (single && !(residual > tuning::kResidualOverError * float_error))
      evaluate_in(pool, basis, problem, Accuracy::exact);
  }

  bool is_single() const { return rounding != least_rounding; }

  /// Y times all the eigenvectors: T, and the Ritz vectors after it.
  In components() const { return components_; }

  /// The loadings of the reduced problem, in canonical order, with zero columns up to `count`.
  Block loadings(Index count) const {
    Block result = Block::Zero(noise.size(), count);
    const Vector lengths = (1 - eigen.values.head(active).array().inverse()).sqrt();
    const Out filled = Out(result).col_range(0, std::min(active, count));
    copy(components().col_range(0, filled.cols), filled);
    scale_columns(filled, lengths);
    return result;
  }

  /// D^-1 times the first Ritz vectors: what a new basis needs to take over from this one.
  Block directions(ThreadPool& pool, Index count) const {
    Block result(noise.size(), std::min(count, components_.cols()));
    scale_rows(pool, components().col_range(0, result.cols()), weights.data(), result);
    return result;
  }

  /// Of the variables that an unbounded objective has taken to the floor, the one with the most leverage,
  /// or -1. Pinning it frees the eigenproblem of their huge eigenvalue.
  Index deepest_on_floor(const Problem& problem) const {
    Index deepest = -1;
    for (Index i = 0; i < noise.size() && problem.allows_zeros(); ++i)
      if (noise[i] == kLowestNoise && gradient[i] > 0 &&
          leverage[i] > (deepest < 0 ? tuning::kLeastLeverageOnFloor : leverage[deepest]))
        deepest = i;
    return deepest;
  }

  Vector noise, weights;
  SymmetricEigen eigen;
  /// The factors that are not empty: q.
  Index active = 0;
  double objective = 0;
  /// The largest first-order residual of a noise variance that may move.
  double residual = 0;
  /// How far rounding may have moved `objective`, and how far it might have without floats.
  double rounding = 0, least_rounding = 0;
  /// About how far floats would move `residual`.
  double float_error = 0;
  /// Twice the derivative in log d.
  Vector gradient;
  /// Each variable's squared share in the first q eigenvectors of D^-1/2 S D^-1/2.
  Vector leverage;
  /// d_i (Sigma^-1)_ii: the part of a variable's variance given the others that is noise.
  Vector own_share;
  /// The diagonal of S - YY' over the noise.
  Vector outside;
  /// The most that YY' exceeds S by on the diagonal, over the noise. Only rounding makes it positive.
  double overshoot = 0;

 private:
  void evaluate_in(ThreadPool& pool, const Basis& basis, const Problem& problem, Accuracy accuracy) {
    const In y = basis.free();
    const Index k = problem.k;
    const double floor = problem.floor;
    invert_noise(noise, weights);
    gram_.resize(y.cols, y.cols);
    (accuracy == Accuracy::single ? lower_gram<float> : lower_gram<double>)(pool, y, weights.data(), gram_);
    eigen.compute(gram_, &pool);
    active = 0;
    while (active < std::min(k - basis.pins(), y.cols) && eigen.values[active] > 1) ++active;
    measure_rows(pool, basis, basis.may_round ? accuracy : Accuracy::exact);
    residual = 0;
    for (Index i = 0; i < y.rows; ++i)
      if (std::abs(gradient[i]) > residual * own_share[i] && (noise[i] > floor || gradient[i] < 0))
        residual = std::abs(gradient[i]) / own_share[i];
    const auto leading = eigen.values.head(active).array();
    objective =
        basis.pinned_objective() + (sum_of_logs(noise) + errors_.sum() + (leading.log() + 1).sum()) / 2;
    rounding = least_rounding =
        8 * kEpsilon * (static_cast<double>(y.rows) + (active > 0 ? eigen.values[0] : 0));
    // A root is not turned to its eigenvectors, so that the largest value blurs the least.
    const double blur = active > 0 && basis.is_exact() ? eigen.values[0] / eigen.values[active - 1] / 8 : 0;
    float_error = tuning::kFloatEpsilon * (std::sqrt(weights.maxCoeff()) + blur) / own_share.minCoeff();
    if (accuracy == Accuracy::single)
      rounding = tuning::kFloatEpsilon * (std::sqrt(weights.sum()) + blur * active);
  }

  /// Each e is a sum of squares and what the basis leaves, so that tiny noise magnifies no cancellation.
  void measure_rows(ThreadPool& pool, const Basis& basis, Accuracy accuracy) {
    const In y = basis.free();
    const Index n = y.rows, width = std::min(y.cols, round_up(active, 4)), first_rest = active / 4 * 4;
    powers_.setZero(3, y.cols);
    for (Index j = 0; j < y.cols; ++j) {
      powers_(0, j) = j < active ? 1 / eigen.values[j] : 0;
      powers_(1, j) = powers_(0, j) * (1 - powers_(0, j));
      powers_(2, j) = j >= active;
    }
    components_.resize(n, y.cols);
    for (Vector* const vector : {&gradient, &leverage, &own_share, &outside, &errors_}) vector->resize(n);
    Vector overshoots = Vector::Zero(n);
    const PanelProduct rotate(pool, eigen.vectors, n, accuracy);
    for_panels(pool, n, (y.cols + 12) * y.cols, [&](Index begin, Index end, int thread) {
      const Out all = Out(components_).row_range(begin, end);
      const In t = all.col_range(0, width), rest = all.col_range(first_rest, y.cols),
               rows = y.row_range(begin, end);
      rotate(thread, rows, all);
      kernel::row_dots(t, t, leverage.data() + begin, In(powers_).at(0, 0));
      kernel::row_dots(t, t, own_share.data() + begin, In(powers_).at(1, 0));
      kernel::row_dots(rest, rest, errors_.data() + begin, In(powers_).at(2, first_rest));
      kernel::row_dots(rows, rows, outside.data() + begin);
      for (Index i = begin; i < end; ++i) {
        overshoots[i] = (outside[i] - basis.variances()[i] - tuning::kRoundingOfVariance) * weights[i];
        outside[i] = basis.unexplained(i, outside[i]) * weights[i];
        leverage[i] *= weights[i];
        own_share[i] = std::max(1 - own_share[i] * weights[i], kEpsilon);
        errors_[i] = errors_[i] * weights[i] + outside[i];
        gradient[i] = noise[i] > 0 ? 1 - leverage[i] - errors_[i] : 0;
      }
    });
    overshoot = overshoots.maxCoeff();
  }

  Block gram_, powers_, components_;
  Vector errors_;
};

}  // namespace factorfit::detail
