#pragma once

#include "basis.hpp"
#include "problem.hpp"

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
  void evaluate(Team& team, const Basis& basis, const Problem& problem) {
    const In y = basis.free();
    const Index k = problem.k;
    const double floor = problem.floor;
    invert_noise(noise, weights);
    gram_.resize(y.cols, y.cols);
    lower_gram(team, y, weights.data(), gram_);
    eigen.compute(gram_);
    active = 0;
    while (active < std::min(k - basis.pins(), y.cols) && eigen.values[active] > 1) ++active;
    measure_rows(team, basis);
    residual = 0;
    for (Index i = 0; i < y.rows; ++i)
      if (std::abs(gradient[i]) > residual * own_share[i] && (noise[i] > floor || gradient[i] < 0))
        residual = std::abs(gradient[i]) / own_share[i];
    const auto leading = eigen.values.head(active).array();
    objective =
        basis.pinned_objective() + (sum_of_logs(noise) + errors_.sum() + (leading.log() + 1).sum()) / 2;
    rounding = 8 * kEpsilon * (static_cast<double>(y.rows) + (active > 0 ? eigen.values[0] : 0));
  }

  /// T, padded with zero columns to whole vectors.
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

  /// Of the variables that an unbounded objective has taken to the floor, the one with the most leverage,
  /// or -1. Pinning it frees the eigenproblem of their huge eigenvalue.
  Index deepest_on_floor(const Problem& problem) const {
    constexpr double kLeastLeverage = 1e-5;
    Index deepest = -1;
    for (Index i = 0; i < noise.size() && problem.allows_zeros(); ++i)
      if (noise[i] == kLowestNoise && gradient[i] > 0 &&
          leverage[i] > (deepest < 0 ? kLeastLeverage : leverage[deepest]))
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
  /// How far rounding may have moved `objective`.
  double rounding = 0;
  /// Twice the derivative in log d.
  Vector gradient;
  /// Each variable's squared share in the first q eigenvectors of D^-1/2 S D^-1/2.
  Vector leverage;
  /// d_i (Sigma^-1)_ii: the part of a variable's variance given the others that is noise.
  Vector own_share;

 private:
  void measure_rows(Team& team, const Basis& basis) {
    const In y = basis.free();
    const Index n = y.rows, width = round_up(active, 4);
    leading_.setZero(y.cols, width);
    copy(In(eigen.vectors).col_range(0, active), leading_);
    powers_.setZero(2, width);
    for (Index j = 0; j < active; ++j) {
      powers_(0, j) = 1 / eigen.values[j];
      powers_(1, j) = powers_(0, j) * (1 - powers_(0, j));
    }
    back_ = leading_.transpose();
    components_.resize(n, width);
    for (Vector* const vector : {&gradient, &leverage, &own_share, &errors_}) vector->resize(n);
    const In leading = aligned(team, leading_, n);
    for_panels(team, n, (y.cols + 12) * width, [&](Index begin, Index end, int seat) {
      const Out t = Out(components_).row_range(begin, end);
      kernel::times(y.row_range(begin, end), leading, t);
      kernel::row_dots(t, t, errors_.data() + begin);
      kernel::row_dots(t, t, leverage.data() + begin, powers_.row(0).data());
      kernel::row_dots(t, t, own_share.data() + begin, powers_.row(1).data());
      bool cancels = false;
      for (Index i = begin; i < end; ++i) {
        leverage[i] *= weights[i];
        own_share[i] = std::max(1 - own_share[i] * weights[i], kEpsilon);
        errors_[i] = basis.variances()[i] - errors_[i];
        cancels |= weights[i] > kMagnification * own_share[i];
      }
      if (cancels) {
        const Out rest = team.scratch<double>(seat, end - begin, y.cols);
        copy(y.row_range(begin, end), rest);
        kernel::times(t, back_, rest, Update::subtract);
        kernel::row_dots(rest, rest, errors_.data() + begin);
        for (Index i = begin; i < end && !basis.is_exact(); ++i) errors_[i] += basis.unexplained(i);
      }
      for (Index i = begin; i < end; ++i) {
        errors_[i] *= weights[i];
        gradient[i] = noise[i] > 0 ? 1 - leverage[i] - errors_[i] : 0;
      }
    });
  }

  /// The difference in e is off by an epsilon, which the residual divides by d and by the own share.
  /// Past this factor, e is summed from the part of Y that the factors leave.
  static constexpr double kMagnification = 1e5;

  Block gram_, leading_, back_, powers_, components_;
  Vector errors_;
};

}  // namespace factorfit::detail
