// The two sets of admissible factor axes: orthonormal rows, or rows of unit length (Jennrich 2001 and 2002).
//
// The axes F give the rotated factors in terms of the unrotated ones, so their correlations are FF'. The
// rotation matrix is the inverse of F, and its transpose U is called the turn.
#pragma once

#include "../kernel/small.hpp"

namespace factorfit::detail::rotation {

/// Gauss-Jordan with partial pivoting, in place. Unlike `inverse` it allocates nothing. False if singular.
inline bool invert_in_place(Block& matrix, Positions& swaps) {
  const Index k = matrix.rows();
  swaps.resize(k);
  for (Index p = 0; p < k; ++p) {
    Index best = p;
    for (Index i = p + 1; i < k; ++i)
      if (std::abs(matrix(i, p)) > std::abs(matrix(best, p))) best = i;
    if (!(std::abs(matrix(best, p)) > std::numeric_limits<double>::min())) return false;
    if ((swaps[p] = best) != p) std::swap_ranges(&matrix(p, 0), &matrix(p, 0) + k, &matrix(best, 0));
    exchange(matrix, p);
  }
  for (Index p = k - 1; p >= 0; --p)
    for (Index i = 0; i < k && swaps[p] != p; ++i) std::swap(matrix(i, p), matrix(i, swaps[p]));
  return true;
}

/// Orthonormal rows: those of `rows` by Gram-Schmidt, and any others in place of dependent ones.
inline Block orthogonal_from(const Block& rows) {
  Block candidates(2 * rows.rows(), rows.cols());
  candidates.topRows(rows.rows()) = rows;
  candidates.bottomRows(rows.rows()).setIdentity();
  return orthonormal_rows(std::move(candidates));
}

/// The orthogonal matrix nearest to `matrix`, which solves Procrustes' problem (Schoenemann 1966).
inline Block nearest_orthogonal(In matrix) {
  SymmetricEigen right;
  right.compute(cross_product(matrix, matrix));
  const Block left = orthogonal_from(transpose(product(matrix, right.vectors)));
  return transpose(product(right.vectors, left));
}

/// The geometry of one of the two sets. A direction among oblique axes is a change of F. Among orthogonal
/// ones it is a skew-symmetric S, for the change FS, and so means the same at every point.
class Geometry {
 public:
  Geometry(Index k, bool is_oblique) : k_(k), is_oblique_(is_oblique), work_(k, k) {}

  /// Makes the axes admissible, and sets their turn. False if they are dependent.
  bool retract(Block& axes, Block& turn) {
    for (Index i = 0; i < k_; ++i) {
      for (Index j = 0; j < i && !is_oblique_; ++j) remove_part(&axes(j, 0), &axes(i, 0));
      const double shrink = 1 / std::sqrt(dot(&axes(i, 0), &axes(i, 0)));
      for (Index j = 0; j < k_; ++j) axes(i, j) *= shrink;
    }
    if (!is_oblique_) return turn = axes, true;
    turn = axes.transpose();
    return invert_in_place(turn, swaps_);
  }

  /// moved = the axes after a step, before `retract`.
  void move(const Block& axes, const Block& step, Block& moved) const {
    moved = axes;
    if (is_oblique_)
      moved += step;
    else
      kernel::times(axes, step, moved, Update::add);
  }

  /// From the gradient with respect to the turn, to that in the form of a direction, before `project`.
  void pull_back(const Block& turn, In by_turn, Block& gradient) {
    if (!is_oblique_) return kernel::cross(turn, by_turn, gradient);
    kernel::cross(by_turn, turn, work_);
    gradient.setZero();
    kernel::times(turn, work_, gradient, Update::subtract);
  }

  /// Keeps the part of a direction that leaves the axes admissible, to first order.
  void project(const Block& axes, Block& direction) const {
    if (is_oblique_) return transport(axes, direction);
    for (Index i = 0; i < k_; ++i) {
      for (Index j = 0; j <= i; ++j) {
        direction(i, j) = (direction(i, j) - direction(j, i)) / 2;
        direction(j, i) = -direction(i, j);
      }
    }
  }

  /// Carries a direction at a nearby point to these axes.
  void transport(const Block& axes, Block& direction) const {
    for (Index i = 0; i < k_ && is_oblique_; ++i) remove_part(&axes(i, 0), &direction(i, 0));
  }

  /// The angle by which a step turns the axis that it turns most.
  double largest_angle(const Block& step) const {
    double largest = 0;
    for (Index i = 0; i < k_; ++i) largest = std::max(largest, dot(&step(i, 0), &step(i, 0)));
    return std::sqrt(largest);
  }

 private:
  // Rows are so short that plain loops beat vector ones.
  double dot(const double* a, const double* b) const {
    double sum = 0;
    for (Index j = 0; j < k_; ++j) sum += a[j] * b[j];
    return sum;
  }

  void remove_part(const double* unit, double* row) const {
    const double part = dot(unit, row);
    for (Index j = 0; j < k_; ++j) row[j] -= part * unit[j];
  }

  Index k_;
  bool is_oblique_;
  Block work_;
  Positions swaps_;
};

}  // namespace factorfit::detail::rotation
