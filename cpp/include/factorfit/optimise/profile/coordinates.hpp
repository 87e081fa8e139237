// The two forms of a subspace iteration: on S itself, or on its root as in Golub and Kahan (1965).
#pragma once

#include "basis.hpp"

namespace factorfit::detail {

/// The space in which a basis keeps V.
///
/// As a rule that is the space of the variables, with Y = SV and V'SV = I. For data A it may be the space
/// of the rows, with Y = AV and V'V = I. That has no null space of S for V to swell in, and loses half as
/// many digits to tiny noise. It is taken where there are few rows, or where those digits are needed.
class Coordinates {
 public:
  Coordinates(const Covariance& covariance, bool are_rows) : covariance_(&covariance), are_rows_(are_rows) {}

  /// Without a copy in float, half products read and standardise the data twice. That costs where they are
  /// large and the block is narrow.
  static bool rows_pay(const Covariance& covariance, Index width) {
    if (!covariance.data() || covariance.is_stored() || !covariance.has_float_product()) return false;
    // Half products are dense, whatever the whole ones are.
    if (covariance.product_cost() < static_cast<double>(covariance.root_width() * covariance.size()))
      return false;
    const bool reading_costs = width < tuning::kNarrowBlock && covariance.root_width() >= tuning::kManyRows;
    return covariance.data()->float_copy() ||
           (!reading_costs && covariance.root_width() < 2 * covariance.size());
  }

  bool are_rows() const { return are_rows_; }
  Index size() const { return are_rows_ ? covariance_->root_width() : covariance_->size(); }

  /// Takes `directions` in the space of the variables to `out` in this one.
  void lift(ThreadPool& pool, const Columns& directions, const Columns& out, Accuracy accuracy) const {
    are_rows_ ? covariance_->data()->cross(pool, directions, out, accuracy) : copy(pool, directions, out);
  }

  /// Fills these columns of Y from those of V.
  void fill_image(ThreadPool& pool, const Basis& basis, Index begin, Index end, Accuracy accuracy) const {
    if (are_rows_) {
      covariance_->data()->times(pool, basis.v(begin, end), basis.y(begin, end), accuracy);
    } else {
      covariance_->multiply_columns(pool, basis.v(begin, end), basis.y(begin, end), accuracy);
    }
  }

  /// What a block of coordinates is crossed with, to give its inner products with these columns.
  Columns dual(const Basis& basis, Index begin, Index end) const {
    return are_rows_ ? basis.v(begin, end) : basis.y(begin, end);
  }

 private:
  const Covariance* covariance_;
  bool are_rows_;
};

}  // namespace factorfit::detail
