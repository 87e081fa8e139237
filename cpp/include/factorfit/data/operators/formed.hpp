#pragma once

#include "../../kernel/stream.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// Another operator's correlation matrix, formed once because that is cheaper than its products.
class FormedCovariance final : public Covariance {
 public:
  FormedCovariance(ThreadPool& pool, const Covariance& source)
      : Covariance(source), source_(source), matrix_(source.correlation(pool)), narrow_(size(), size()) {
    for_panels(pool, size(), 4 * size(), [&](Index begin, Index end, int) {
      narrow_.middleRows(begin, end - begin) = matrix_.middleRows(begin, end - begin).cast<float>();
    });
    if (source.may_be_float())
      precision_ = std::max<double>(precision_, std::numeric_limits<float>::epsilon());
    traits_.product_cost = traits_.forming_cost = std::nullopt;
    traits_.has_float_product = traits_.is_stored = true;
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    if (accuracy == Accuracy::single) {
      multiply_by<float>(pool, narrow_, block, out);
    } else {
      multiply_by<double>(pool, matrix_, block, out);
    }
  }

  const DataMatrix* data() const override { return source_.data(); }
  Block columns(ThreadPool&, const Positions& which) const override { return columns_at(matrix_, which); }
  Block correlation(ThreadPool&) const override { return matrix_; }

 private:
  template <class T>
  void multiply_by(ThreadPool& pool, View<const T> matrix, In block, Out out) const {
    stream_product(pool, matrix, false, true, pack_right<T>(pool, block, diagonal_.data()), out,
                   [](View<const T> tile, Index, Index, View<T>) { return tile; });
  }

  const Covariance& source_;
  Block matrix_;
  BlockOf<float> narrow_;
};

}  // namespace factorfit::detail
