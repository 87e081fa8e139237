// Anderson's acceleration of a fixed-point iteration such as EM.
//
// Anderson (1965), "Iterative procedures for nonlinear integral equations", in the form that Walker and Ni
// (2011) give in "Anderson acceleration for fixed-point iterations".
#pragma once

#include "../kernel/small.hpp"

namespace factorfit::detail {

/// Blends the last few steps so that their moves cancel. The caller must check that a guess gains.
class Anderson {
 public:
  /// It holds two vectors for each of `memory` steps.
  explicit Anderson(Index memory) : memory_(memory), gram_(memory, memory) {}

  /// Records that one step took `point` to `image`, and guesses the fixed point. False if it has no guess.
  bool propose(const Vector& point, const Vector& image, Vector& guess) {
    Vector move = image - point;
    if (last_move_.size() > 0) remember(move, image);
    last_move_ = std::move(move);
    last_image_ = image;
    if (recorded_ == 0) return false;
    const Vector weights = blend();
    guess = image;
    kernel::times(as_row(weights), In(image_changes_).row_range(0, held()),
                  Out(guess.data(), 1, guess.size(), guess.size()), Update::subtract);
    return true;
  }

  /// For when the iteration has changed, and its earlier steps no longer describe it.
  void forget() {
    recorded_ = 0;
    last_move_.resize(0);
  }

 private:
  /// Below this share of the largest, an eigenvalue of the changes' Gram matrix is rounding.
  static constexpr double kDependent = 64 * kEpsilon;

  static In as_row(const Vector& values) { return {values.data(), 1, values.size(), values.size()}; }

  Index held() const { return std::min(recorded_, memory_); }

  /// The products of a vector with the changes of the move.
  Vector overlaps(const double* vector) const {
    Vector result(held());
    kernel::row_dots(In(move_changes_).row_range(0, held()), In(vector, held(), move_changes_.cols(), 0),
                     result.data());
    return result;
  }

  /// Changes are kept at unit length, as the late ones are far shorter than the early ones.
  void remember(const Vector& move, const Vector& image) {
    const double length = (move - last_move_).norm();
    if (length == 0) return;
    move_changes_.resize(memory_, move.size());
    image_changes_.resize(memory_, move.size());
    const Index slot = recorded_++ % memory_;
    move_changes_.row(slot) = (move - last_move_) * (1 / length);
    image_changes_.row(slot) = (image - last_image_) * (1 / length);
    const Vector products = overlaps(&move_changes_(slot, 0));
    for (Index i = 0; i < held(); ++i) gram_(i, slot) = gram_(slot, i) = products[i];
  }

  /// The least-squares weights of the changes in the last move.
  Vector blend() {
    eigen_.compute(In(gram_).block(0, 0, held(), held()));
    const Vector target = overlaps(last_move_.data());
    Vector weights = Vector::Zero(held());
    for (Index j = 0; j < held() && eigen_.values[j] > kDependent * eigen_.values[0]; ++j)
      weights += eigen_.vectors.col(j) * (eigen_.vectors.col(j).dot(target) / eigen_.values[j]);
    return weights;
  }

  Index memory_, recorded_ = 0;
  Block gram_, move_changes_, image_changes_;
  Vector last_move_, last_image_;
  SymmetricEigen eigen_;
};

}  // namespace factorfit::detail
