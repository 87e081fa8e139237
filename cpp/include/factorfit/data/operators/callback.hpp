#pragma once

#include <functional>
#include <utility>

#include "covariance.hpp"

namespace factorfit::detail {

/// A covariance known only by its diagonal and a function that multiplies it, both in the input's units.
class CallbackCovariance final : public Covariance {
 public:
  /// Fills its second argument, which arrives with the shape of the first.
  using Multiply = std::function<void(const Block&, Block&)>;

  CallbackCovariance(Multiply multiply, const Vector& variances) : multiply_(std::move(multiply)) {
    set_variances(variances);
    // The caller's arithmetic is unknown.
    traits_.may_be_float = true;
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy) const override {
    Block scaled(block.rows, block.cols), product(block.rows, block.cols);
    scale_rows(pool, block, inverse_scale_.data(), scaled);
    multiply_(scaled, product);
    require(product.rows() == block.rows && product.cols() == block.cols,
            "the operator's product must have the shape of the block that it was given");
    scale_rows(pool, product, inverse_scale_.data(), out);
    require(is_finite(out.eigen().sum()), "the operator's product has an entry that is not finite");
  }

 private:
  Multiply multiply_;
};

}  // namespace factorfit::detail
