#pragma once

#include "basis.hpp"
#include "problem.hpp"
#include "small.hpp"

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
  void evaluate(Team& team, const Basis& basis, Index k) {
    const In y = basis.free();
    invert_noise(noise, weights);
    gram_.resize(y.cols, y.cols);
    lower_gram(team, y, weights.data(), gram_);
    eigen.compute(gram_);
    active = 0;
    while (active < std::min(k - basis.pins(), y.cols) && eigen.values[active] > 1) ++active;
    measure_rows(team, basis);
    const auto leading = eigen.values.head(active).array();
    objective = basis.pinned_objective() + (sum_of_logs(noise) + errors_.sum() + (leading.log() + 1).sum()) / 2;
    rounding = 8 * kEpsilon * (static_cast<double>(y.rows) + (active > 0 ? eigen.values[0] : 0));
  }

  /// T, padded with zero columns to whole vectors.
  In components() const { return components_; }

  /// The loadings of the reduced problem, in canonical order, with zero columns up to `count`.
  Block loadings(Index count) const {
    Block result = Block::Zero(noise.size(), count);
    const Vector lengths = (1 - eigen.values.head(active).array().inverse()).sqrt();
    result.leftCols(active) = components_.leftCols(active) * lengths.asDiagonal();
    return result;
  }

  /// The largest first-order residual of a noise variance that may move.
  double residual(double floor) const {
    double largest = 0;
    for (Index i = 0; i < noise.size(); ++i)
      if (noise[i] > floor || gradient[i] < 0) largest = std::max(largest, std::abs(gradient[i]) / own_share[i]);
    return largest;
  }

  Vector noise, weights;
  SymmetricEigen<double> eigen;
  /// The factors that are not empty: q.
  Index active = 0;
  double objective = 0;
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
    leading_.leftCols(active) = eigen.vectors.leftCols(active);
    powers_.setZero(2, width);
    powers_.row(0).head(active) = eigen.values.head(active).cwiseInverse();
    powers_.row(1) = powers_.row(0) - powers_.row(0).cwiseAbs2();
    back_ = leading_.transpose();
    components_.resize(n, width);
    for (Vector* const vector : {&gradient, &leverage, &own_share, &errors_}) vector->resize(n);
    for_panels(team, n, (y.cols + 12) * width, [&](Index begin, Index end, int seat) {
      const Out t = Out(components_).row_range(begin, end);
      kernel::times(y.row_range(begin, end), leading_, t);
      kernel::row_dots(t, t, errors_.data() + begin);
      kernel::row_dots(t, t, leverage.data() + begin, powers_.row(0).data());
      kernel::row_dots(t, t, own_share.data() + begin, powers_.row(1).data());
      const auto part = [&](const Vector& vector) { return vector.segment(begin, end - begin).array(); };
      const auto writable = [&](Vector& vector) { return vector.segment(begin, end - begin).array(); };
      writable(leverage) *= part(weights);
      writable(own_share) = (1 - part(own_share) * part(weights)).max(kEpsilon);
      writable(errors_) = part(basis.variances()) - part(errors_);
      // That difference is off by an epsilon, which the residual divides by d and by the own share.
      constexpr double kMagnification = 1e5;
      if ((part(weights) > kMagnification * part(own_share)).any()) {
        const Out rest = team.scratch<double>(seat, end - begin, y.cols);
        rest.eigen() = y.row_range(begin, end).eigen();
        kernel::times(t, back_, rest, Update::subtract);
        kernel::row_dots(rest, rest, errors_.data() + begin);
        for (Index i = begin; i < end && !basis.is_exact(); ++i) errors_[i] += basis.unexplained(i);
      }
      writable(errors_) *= part(weights);
      for (Index i = begin; i < end; ++i) gradient[i] = noise[i] > 0 ? 1 - leverage[i] - errors_[i] : 0;
    });
  }

  Block gram_, leading_, back_, powers_, components_;
  Vector errors_;
};

}  // namespace factorfit::detail
