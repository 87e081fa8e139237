#pragma once

#include "../../kernel/tiled_products.hpp"

namespace factorfit::detail {

/// The standardised data A behind an operator AA', with a row for each variable and a column for each
/// observation. An input only has to read tiles of it. The shapes come from the operands.
class DataMatrix {
 public:
  /// Fills `tile` from this corner on, with a row for each observation.
  virtual void read(Index variable, Index observation, View<float> tile) const = 0;
  virtual void read(Index variable, Index observation, Out tile) const = 0;

  /// A itself, if it is held in float.
  virtual const Columns* float_copy() const { return nullptr; }

  /// out = A
  void copy_to(ThreadPool& pool, const Columns& out) const {
    in_type(out.accuracy(), [&](auto zero) {
      using T = decltype(zero);
      each_panel(pool, out, 16 * out.cols(),
                 [&](Index p, int) { read_padded(Reader{*this}, out, p, 0, out.panel<T>(p)); });
    });
  }

  /// out = the rows of A for these variables, as columns, in double.
  void copy_rows_to(const Positions& variables, const Columns& out) const {
    out.set_zero();
    for (Index p = 0; p < out.panels(); ++p)
      for (Index j = 0; j < out.cols(); ++j)
        read(variables[j], out.panel_top(p), Out(out.panel<double>(p).row(j), out.panel_rows(p), 1, 1));
  }

  /// out = A scores. Each of these two is half a product with the operator.
  void times(ThreadPool& pool, const Columns& scores, const Columns& out, Accuracy accuracy) const {
    with_tiles(pool, out, accuracy, [&](auto tiles) { times_tiles(pool, tiles, scores, out); });
  }

  /// scores = A' block
  void cross(ThreadPool& pool, const Columns& block, const Columns& scores, Accuracy accuracy) const {
    with_tiles(pool, block, accuracy, [&](auto tiles) { cross_tiles(pool, tiles, block, scores); });
  }

  /// The squared length of each row of A - loadings scores', in double.
  Vector squared_residuals(ThreadPool& pool, const Columns& loadings, In scores) const {
    Vector squares = Vector::Zero(loadings.rows());
    const In factors = packed_factors<double>(pool, transpose(scores));
    each_panel(pool, loadings, scores.rows * (scores.cols + 8), [&](Index p, int thread) {
      const Index rows = loadings.panel_rows(p);
      for (Index begin = 0; begin < scores.rows; begin += kTileDepth<double>) {
        const Index count = std::min(kTileDepth<double>, scores.rows - begin);
        const Out tile = scratch_like<double>(pool, thread, loadings.panel<double>(p), count);
        read_padded(Reader{*this}, loadings, p, begin, tile);
        combine_panel<double>(loadings, p, factors.col_range(begin, begin + count), tile, Update::subtract);
        PanelVector<double> sums;
        FACTORFIT_KERNEL(lane_sums<double>(tile, tile, nullptr, sums.data));
        squares.segment(loadings.panel_top(p), rows).array() += sums.head(rows);
      }
    });
    return squares;
  }

 protected:
  ~DataMatrix() = default;

 private:
  struct Reader {
    template <class T>
    void operator()(Index variable, Index observation, View<T> tile) const {
      data.read(variable, observation, tile);
    }

    const DataMatrix& data;
  };

  template <class Body>
  void with_tiles(ThreadPool& pool, const Columns& like, Accuracy accuracy, Body&& body) const {
    if (accuracy == Accuracy::exact) return body(fresh_tiles<double>(pool, like, Reader{*this}));
    if (float_copy()) return body(StoredTiles<float>{*float_copy()});
    body(fresh_tiles<float>(pool, like, Reader{*this}));
  }
};

}  // namespace factorfit::detail
