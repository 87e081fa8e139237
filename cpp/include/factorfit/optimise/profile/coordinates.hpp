// The two forms of a subspace iteration: on S itself, or on its root as in Golub and Kahan (1965).
#pragma once

#include "../../data/operators/float_copy.hpp"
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

  /// Half products read the data twice, which costs where they are large and the block is narrow.
  static bool rows_pay(const Covariance& covariance, Index width) {
    const bool reading_costs = width < tuning::kNarrowBlock && covariance.root_width() >= tuning::kManyRows &&
                               !fits_the_cache(covariance);
    return covariance.data() && !covariance.is_stored() && !reading_costs &&
           covariance.root_width() < 2 * covariance.size();
  }

  bool are_rows() const { return are_rows_; }
  Index size() const { return are_rows_ ? covariance_->root_width() : covariance_->size(); }

  /// The coordinates of `directions` in the space of the variables. They last until the next call.
  In lift(ThreadPool& pool, In directions, Accuracy accuracy) {
    if (!are_rows_) return directions;
    lifted_.resize(size(), directions.cols);
    covariance_->data()->multiply_root(pool, directions, lifted_, true, accuracy);
    return lifted_;
  }

  /// Fills these columns of Y from those of V.
  void fill_image(ThreadPool& pool, Basis& basis, Index begin, Index end, Accuracy accuracy) const {
    if (are_rows_) {
      covariance_->data()->multiply_root(pool, basis.v(begin, end), basis.y(begin, end), false, accuracy);
    } else {
      covariance_->multiply(pool, basis.v(begin, end), basis.y(begin, end), accuracy);
    }
  }

  /// What a block of coordinates is crossed with, to give its inner products with these columns.
  In dual(Basis& basis, Index begin, Index end) const {
    return are_rows_ ? basis.v(begin, end) : basis.y(begin, end);
  }

 private:
  const Covariance* covariance_;
  bool are_rows_;
  Block lifted_;
};

}  // namespace factorfit::detail
