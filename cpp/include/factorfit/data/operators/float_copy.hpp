#pragma once

#include "covariance.hpp"

namespace factorfit::detail {

/// The most bytes that a fit spends on a copy of dense data.
constexpr Index kLargestCopy = Index{256} << 20;

/// Data with a standardised copy in float, for the length of one fit. Single-precision products then read
/// half the bytes, in the order that they lie in, and convert nothing.
class FloatCopyCovariance final : public Covariance, public DataMatrix {
 public:
  static bool suits(const Covariance& source) {
    return source.data() && !source.is_stored() && bytes(source) <= kLargestCopy;
  }

  static Index bytes(const Covariance& source) {
    return source.size() * source.root_width() * Index{sizeof(float)};
  }

  FloatCopyCovariance(ThreadPool& pool, const Covariance& source)
      : Covariance(source), source_(source), copy_(size(), root_width(), Accuracy::single) {
    source.data()->copy_to(pool, copy_);
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    source_.multiply(pool, block, out, accuracy);
  }

  const DataMatrix* data() const override { return this; }
  const Columns* float_copy() const override { return &copy_; }
  void read(Index variable, Index observation, View<float> tile) const override {
    source_.data()->read(variable, observation, tile);
  }
  void read(Index variable, Index observation, Out tile) const override {
    source_.data()->read(variable, observation, tile);
  }

 private:
  const Covariance& source_;
  ColumnStore copy_;
};

}  // namespace factorfit::detail
