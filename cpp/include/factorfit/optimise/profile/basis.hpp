// The Nystrom approximation of S in a subspace (Halko, Martinsson and Tropp, 2011, section 5.4), with zeros
// deflated by Householder reflections (Golub and Van Loan, "Matrix Computations", section 5.1).
#pragma once

#include <utility>

#include "../../data/operators/schur.hpp"
#include "tuning.hpp"

namespace factorfit::detail {

/// Y with S - YY' semidefinite: an exact root of S, or the image of an orthonormal V.
///
/// The first columns are pinned, one for each variable with zero noise. The others vanish on those
/// variables, and are a basis of the same kind for the Schur complement. So setting a zero, or
/// releasing one, is a reflection of the columns, and costs no product.
class Basis {
 public:
  /// The columns must outlive the basis, which copies them only when a zero is set.
  static Basis of_columns(const Block& columns, const Vector& diagonal, bool exact = false) {
    Basis basis(diagonal, 0);
    basis.size_ = columns.cols();
    basis.shared_ = &columns;
    basis.exact_ = exact;
    basis.may_round = true;
    return basis;
  }

  /// An empty basis, to be extended.
  Basis(const Vector& diagonal, Index coordinates)
      : y_(diagonal.size(), 0), v_(coordinates, 0), variances_(diagonal) {}

  bool is_exact() const { return exact_; }
  Index rows() const { return variances_.size(); }
  Index size() const { return size_; }
  const Positions& zeros() const { return zeros_; }
  Index pins() const { return static_cast<Index>(zeros_.size()); }
  /// The diagonal of the Schur complement.
  const Vector& variances() const { return variances_; }
  double pinned_objective() const { return pinned_objective_; }

  In pinned() const { return y(0, pins()); }
  In free() const { return y(pins(), size_); }
  In y(Index begin, Index end) const { return In(shared_ ? *shared_ : y_).col_range(begin, end); }
  Out y(Index begin, Index end) { return Out(y_).col_range(begin, end); }
  Out v(Index begin, Index end) { return Out(v_).col_range(begin, end); }

  void reserve(Index columns) {
    if (columns <= y_.cols()) return;
    for (Block* const block : {&y_, &v_}) {
      // An odd number of vectors in a row spreads a column over the cache sets.
      Block wider(block->rows(), round_up(columns, 4) | 4);
      prefer_huge_pages(wider.data(), wider.size() * Index{sizeof(double)});
      copy(*block, wider);
      block->swap(wider);
    }
  }

  /// For whoever has just filled or rearranged the columns.
  void set_size(Index columns) { size_ = columns; }

  /// Replaces a variable's row by a more accurate one.
  void correct_row(Index i, const double* row) {
    const bool is_zero = std::find(zeros_.begin(), zeros_.end(), i) != zeros_.end();
    for (Index j = is_zero ? pins() : 0; j < size_; ++j) {
      if (j < pins()) variances_[i] += y_(i, j) * y_(i, j) - row[j] * row[j];
      y_(i, j) = row[j];
    }
  }

  /// The diagonal of S - YY', from the squared length of a free row. It is exactly 0 where the basis holds
  /// the variable's unit vector.
  double unexplained(Index i, double explained) const {
    const double rest = variances_[i] - explained;
    return exact_ || std::abs(rest) < resolution ? 0 : rest;
  }

  /// Whether the zeros leave more of a variable than rounding, which its regression on them magnifies.
  bool is_independent(Index i) const {
    if (variances_[i] <= kSmallestPivot || pins() == 0) return variances_[i] > kSmallestPivot;
    return variances_[i] > tuning::kRoundingOfVariance *
                               product(pinned().row_range(i, i + 1), inverse_corner()).squaredNorm();
  }

  /// The basis must hold the variable, but for what is nothing beside its variance and the usual `noise`.
  bool can_pin(Index i, double noise) const {
    return is_independent(i) && size_ > pins() &&
           unexplained(i, free_row(i).squaredNorm()) <=
               std::min(tuning::kMissOfVariance * variances_[i], tuning::kMissOfNoise * noise);
  }

  void pin(ThreadPool& pool, Index i) {
    if (shared_) y_ = *std::exchange(shared_, nullptr);
    reflectors_.push_back(reflector_onto(free_row(i).transpose(), 0));
    reflect(pool, pins(), reflectors_.back());
    const Index column = pins();
    pinned_objective_ += std::log(std::abs(y_(i, column))) + 0.5;
    y_.row(i).segment(column + 1, size_ - column - 1).setZero();
    variances_ -= y_.col(column).cwiseAbs2();
    variances_[i] = 0;
    zeros_.push_back(i);
  }

  /// Takes back the last `pin` that stands, leaving the columns as they were before it.
  void undo_pin(ThreadPool& pool) {
    free_last_column(pins() - 1);
    reflect(pool, pins(), reflectors_.back());
    reflectors_.pop_back();
  }

  /// Releases the zero at `slot` in `zeros()`.
  void release(ThreadPool& pool, Index slot) {
    const Index last = pins() - 1;
    reflectors_.clear();
    reflect(pool, 0, reflector_onto(inverse_corner().col(slot), last));
    for (Index other = 0; other <= last; ++other)
      if (other != slot) y_(zeros_[other], last) = 0;
    free_last_column(slot);
  }

  /// The inverse of the pinned columns' rows at the zeros.
  Block inverse_corner() const { return inverse(rows_at(pinned(), zeros_)); }

  /// Whether a float's rounding of the components does no lasting harm.
  bool may_round = false;
  /// What rounding may leave unexplained of a variable that the basis holds.
  double resolution = tuning::kResolution;

 private:
  Eigen::Map<const Eigen::RowVectorXd> free_row(Index i) const { return {free().row(i), size_ - pins()}; }

  /// The unit vector whose reflection takes `direction` onto an axis.
  static Vector reflector_onto(Vector direction, Index axis) {
    direction[axis] += std::copysign(direction.norm(), direction[axis]);
    return direction.normalized();
  }

  void reflect(ThreadPool& pool, Index first, const Vector& unit) {
    const Index count = unit.size();
    for (Block* const block : {&y_, &v_}) {
      for_panels(pool, block->rows(), 8 * count, [&](Index begin, Index end, int) {
        for (Index i = begin; i < end; ++i) {
          auto row = block->row(i).segment(first, count);
          row -= 2 * row.dot(unit.transpose()) * unit.transpose();
        }
      });
    }
  }

  void free_last_column(Index slot) {
    const Index column = pins() - 1;
    pinned_objective_ -= std::log(std::abs(y_(zeros_[slot], column))) + 0.5;
    variances_ += y_.col(column).cwiseAbs2();
    zeros_.erase(zeros_.begin() + slot);
  }

  const Block* shared_ = nullptr;
  Block y_, v_;
  Index size_ = 0;
  bool exact_ = false;
  Positions zeros_;
  Vector variances_;
  std::vector<Vector> reflectors_;
  double pinned_objective_ = 0;
};

}  // namespace factorfit::detail
