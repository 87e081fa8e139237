#pragma once

#include "../../kernel/stream.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// Another operator's correlation matrix, formed once because that is cheaper than its products.
class FormedCovariance final : public Covariance {
 public:
  FormedCovariance(ThreadPool& pool, const Covariance& source)
      : Covariance(source),
        source_(source),
        matrix_(source.correlation(pool)),
        narrow_(to_columns(pool, matrix_, Accuracy::single)) {
    if (source.may_be_float())
      precision_ = std::max<double>(precision_, std::numeric_limits<float>::epsilon());
    traits_.product_cost = traits_.forming_cost = std::nullopt;
    traits_.has_float_product = traits_.is_stored = true;
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy) const override {
    stream_product(pool, In(matrix_), true, pack_right<double>(pool, block, diagonal_.data()), out,
                   [](In tile, Out) { return tile; });
  }

  void multiply_columns(ThreadPool& pool, const Columns& block, const Columns& out,
                        Accuracy accuracy) const override {
    if (accuracy == Accuracy::single) return times_tiles(pool, StoredTiles<float>{narrow_}, block, out);
    // The matrix is symmetric, so its rows will do for its columns.
    const auto tiles = fresh_tiles<double>(pool, out, [&](Index top, Index column, Out tile) {
      copy(In(matrix_).block(column, top, tile.rows, tile.cols), tile);
    });
    times_tiles(pool, tiles, block, out);
  }

  const DataMatrix* data() const override { return source_.data(); }
  Block columns(ThreadPool&, const Positions& which) const override { return columns_at(matrix_, which); }
  Block correlation(ThreadPool&) const override { return matrix_; }

 private:
  const Covariance& source_;
  Block matrix_;
  ColumnStore narrow_;
};

}  // namespace factorfit::detail
