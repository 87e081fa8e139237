#pragma once

#include "../../kernel/stream.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// Whether data would take at most 16 MB in float.
inline bool fits_the_cache(const Covariance& data) { return data.product_cost() <= 2 << 22; }

/// Small data, whose single-precision products come from a standardised copy in float. That is half the bytes
/// to read, and fits the last-level cache. The copy waits for the third product, as many fits need no more.
/// So unlike other operators, this one serves one descent at a time.
class FloatCopyCovariance final : public Covariance, public DataMatrix {
 public:
  static bool suits(const Covariance& source) {
    return source.data() && !source.is_stored() && fits_the_cache(source);
  }

  explicit FloatCopyCovariance(const Covariance& source) : Covariance(source), source_(source) {}

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    if (!is_ready(pool, accuracy, 2)) return source_.multiply(pool, block, out, accuracy);
    const Out scores = pool.halfway.view<double>(root_width(), block.cols);
    multiply_half(pool, block, diagonal_, true, scores);
    multiply_half(pool, scores, data_.roots.cwiseAbs2(), false, out);
  }

  void multiply_root(ThreadPool& pool, In block, Out out, bool transposed, Accuracy accuracy) const override {
    if (!is_ready(pool, accuracy, 1))
      return source_.data()->multiply_root(pool, block, out, transposed, accuracy);
    multiply_half(pool, block, transposed ? diagonal_ : data_.roots, transposed, out);
    if (transposed) scale_rows(pool, out, data_.roots.data(), out);
  }

  const DataMatrix* data() const override { return this; }
  Block root_rows(const Positions& variables) const override { return source_.data()->root_rows(variables); }
  FloatData float_data(ThreadPool& pool) const override { return source_.data()->float_data(pool); }

 private:
  bool is_ready(ThreadPool& pool, Accuracy accuracy, int halves) const {
    if (accuracy == Accuracy::exact || (halves_ += halves) <= 4) return false;
    if (data_.roots.size() == 0) data_ = float_data(pool);
    return true;
  }

  void multiply_half(ThreadPool& pool, In block, const Vector& weights, bool to_scores, Out out) const {
    stream_product(pool, View<const float>(data_.values()), data_.row_per_variable == to_scores, true,
                   pack_right<float>(pool, block, weights.data()), out,
                   [](View<const float> tile, Index, Index, View<float>) { return tile; });
  }

  const Covariance& source_;
  mutable FloatData data_;
  mutable Index halves_ = 0;
};

}  // namespace factorfit::detail
