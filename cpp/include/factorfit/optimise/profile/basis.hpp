// The Nystrom approximation of S in a subspace (Halko, Martinsson and Tropp, 2011, section 5.4), with zeros
// deflated by Householder reflections (Golub and Van Loan, "Matrix Computations", section 5.1).
#pragma once

#include <optional>
#include <utility>

#include "../../data/operators/schur.hpp"
#include "tuning.hpp"

namespace factorfit::detail {

/// A matrix whose product with its transpose is S.
struct Root {
  Root() = default;
  Root(ThreadPool& pool, ColumnStore columns) : exact(std::move(columns)) {
    if (exact.rows() > tuning::kFewestForFloats) single = to_columns(pool, exact, Accuracy::single);
  }

  Index cols() const { return exact.cols(); }

  /// The copy in float is empty where it would not pay.
  ColumnStore exact, single;
};

/// Y with S - YY' semidefinite: an exact root of S, or the image of an orthonormal V.
///
/// The first columns are pinned, one for each variable with zero noise. The others vanish on those
/// variables, and are a basis of the same kind for the Schur complement. So setting a zero, or
/// releasing one, is a reflection of the columns, and costs no product.
class Basis {
 public:
  /// The columns must outlive the basis, which copies them only when a zero is set.
  static Basis of_columns(const Columns& columns, const Vector& diagonal) {
    Basis basis(diagonal, 0);
    basis.size_ = columns.cols();
    basis.shared_ = columns;
    return basis;
  }

  /// So must the root.
  static Basis of_root(const Root& root, const Vector& diagonal, bool may_be_single) {
    Basis basis = of_columns(may_be_single && root.single.cols() > 0 ? root.single : root.exact, diagonal);
    basis.root_ = &root;
    return basis;
  }

  /// An empty basis in double, to be extended.
  Basis(const Vector& diagonal, Index coordinates)
      : y_(diagonal.size(), 0, Accuracy::exact),
        v_(coordinates, 0, Accuracy::exact),
        diagonal_(&diagonal),
        variances_(diagonal) {}

  Accuracy accuracy() const { return shared_ ? shared_->accuracy() : y_.accuracy(); }
  bool is_single() const { return accuracy() == Accuracy::single; }
  bool is_exact() const { return root_ != nullptr; }
  Index rows() const { return variances_.size(); }
  Index size() const { return size_; }
  const Positions& zeros() const { return zeros_; }
  Index pins() const { return static_cast<Index>(zeros_.size()); }
  /// The diagonal of the Schur complement.
  const Vector& variances() const { return variances_; }
  double pinned_objective() const { return pinned_objective_; }

  Columns pinned() const { return y(0, pins()); }
  Columns free() const { return y(pins(), size_); }
  Columns y(Index begin, Index end) const { return (shared_ ? *shared_ : y_).range(begin, end); }
  Columns v(Index begin, Index end) const { return v_.range(begin, end); }

  void reserve(ThreadPool& pool, Index columns) {
    if (columns > y_.cols()) reallocate(pool, columns + tuning::kSpareColumns, accuracy());
  }

  /// Changes the type of the columns, and makes room for this many. There must be no zeros.
  void convert(ThreadPool& pool, Accuracy accuracy, Index columns = 0) {
    if (root_) {
      shared_ = accuracy == Accuracy::single ? root_->single : root_->exact;
      y_ = {};
    } else if (accuracy != this->accuracy() || columns > y_.cols()) {
      reallocate(pool, std::max(columns, y_.cols()), accuracy);
    }
  }

  /// Frees all the pinned columns as they are, and returns the zeros.
  Positions unpin_all() {
    variances_ = *diagonal_;
    pinned_objective_ = 0;
    reflectors_.clear();
    return std::exchange(zeros_, {});
  }

  /// For whoever has just filled or rearranged the columns.
  void set_size(Index columns) { size_ = columns; }

  /// Replaces a variable's row by a more accurate one.
  void correct_row(Index i, const double* row) {
    const bool is_zero = std::find(zeros_.begin(), zeros_.end(), i) != zeros_.end();
    for (Index j = is_zero ? pins() : 0; j < size_; ++j) {
      if (j < pins()) variances_[i] += y_(i, j) * y_(i, j) - row[j] * row[j];
      y_.set(i, j, row[j]);
    }
  }

  /// An entry on the diagonal of S - YY' that is smaller than this is rounding: the basis holds its variable.
  double least_unexplained() const {
    return is_exact()    ? std::numeric_limits<double>::max()
           : is_single() ? tuning::kResolutionOfFloats
                         : resolution;
  }

  /// Whether the zeros leave more of a variable than rounding, which its regression on them magnifies.
  bool is_independent(Index i) const {
    if (variances_[i] <= kSmallestPivot || pins() == 0) return variances_[i] > kSmallestPivot;
    return variances_[i] >
           tuning::kRoundingOfVariance * product(rows_at(pinned(), {i}), inverse_corner()).squaredNorm();
  }

  /// The basis must hold the variable, but for what is nothing beside its variance and the usual `noise`.
  bool can_pin(Index i, double noise) const {
    if (is_single() && variances_[i] < tuning::kLeastPivotOfFloats) return false;
    if (!is_independent(i) || size_ == pins()) return false;
    const double missed = variances_[i] - free().row(i).squaredNorm();
    return missed < least_unexplained() ||
           missed <= std::min(tuning::kMissOfVariance * variances_[i], tuning::kMissOfNoise * noise);
  }

  void pin(ThreadPool& pool, Index i) {
    if (shared_) y_ = to_columns(pool, *shared_, accuracy());
    shared_.reset();
    reflectors_.push_back(reflector_onto(free().row(i), 0));
    reflect(pool, pins(), reflectors_.back());
    const Index column = pins();
    pinned_objective_ += std::log(std::abs(y_(i, column))) + 0.5;
    for (Index j = column + 1; j < size_; ++j) y_.set(i, j, 0);
    variances_ -= y_.column(column).cwiseAbs2();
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
      if (other != slot) y_.set(zeros_[other], last, 0);
    free_last_column(slot);
  }

  /// The inverse of the pinned columns' rows at the zeros.
  Block inverse_corner() const { return inverse(rows_at(pinned(), zeros_)); }

  /// What rounding may leave unexplained of a variable that the basis holds.
  double resolution = tuning::kResolution;

 private:
  void reallocate(ThreadPool& pool, Index columns, Accuracy accuracy) {
    for (ColumnStore* const store : {&y_, &v_}) {
      ColumnStore other(store->rows(), columns, accuracy);
      copy(pool, *store, other.range(0, store->cols()));
      *store = std::move(other);
    }
  }

  /// The unit vector whose reflection takes `direction` onto an axis.
  static Vector reflector_onto(Vector direction, Index axis) {
    direction[axis] += std::copysign(direction.norm(), direction[axis]);
    return direction.normalized();
  }

  void reflect(ThreadPool& pool, Index first, const Vector& unit) {
    const Index count = unit.size();
    const Vector twice = 2 * unit;
    for (const ColumnStore* const store : {&y_, &v_}) {
      if (store->rows() == 0) continue;
      const Columns columns = store->range(first, first + count);
      const ColumnStore along(store->rows(), 1, accuracy());
      times(pool, columns, In(unit.data(), count, 1, 1), along);
      times(pool, along, In(twice.data(), 1, count, count), columns, Update::subtract);
    }
  }

  void free_last_column(Index slot) {
    const Index column = pins() - 1;
    pinned_objective_ -= std::log(std::abs(y_(zeros_[slot], column))) + 0.5;
    variances_ += y_.column(column).cwiseAbs2();
    zeros_.erase(zeros_.begin() + slot);
  }

  const Root* root_ = nullptr;
  std::optional<Columns> shared_;
  ColumnStore y_, v_;
  Index size_ = 0;
  Positions zeros_;
  const Vector* diagonal_;
  Vector variances_;
  std::vector<Vector> reflectors_;
  double pinned_objective_ = 0;
};

}  // namespace factorfit::detail
