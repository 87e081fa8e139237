#pragma once

#include "../kernel/stream.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// Another operator's correlation matrix, formed once because that is cheaper than its products.
class FormedCovariance final : public Covariance {
 public:
  FormedCovariance(Team& team, const Covariance& source)
      : Covariance(source), matrix_(source.correlation(team)), is_gram_(source.is_gram()) {
    if (source.may_be_float())
      precision_ = std::max<double>(precision_, std::numeric_limits<float>::epsilon());
  }

  void multiply(Team& team, In block, Out out, Accuracy) const override {
    stream_product(team, In(matrix_), false, true, pack_right<double>(team, block, diagonal_.data()), out,
                   [](In tile, Index, Index, Out) { return tile; });
  }

  bool is_gram() const override { return is_gram_; }
  bool is_stored() const override { return true; }
  Block columns(Team&, const Positions& which) const override { return columns_at(matrix_, which); }
  Block correlation(Team&) const override { return matrix_; }

 private:
  Block matrix_;
  bool is_gram_;
};

}  // namespace factorfit::detail
