#pragma once

#include "../../kernel/cell_kernels.hpp"
#include "../../kernel/stream.hpp"
#include "../gaps/gapped_rows.hpp"
#include "cells.hpp"

namespace factorfit::detail {

/// A copy of the standardised data in float, with zeros in any gaps. Exact sums of it are taken in double.
class DenseCells final : public Cells {
 public:
  /// The table scores loadings', which is taken from the data where they are seen. Only data with gaps
  /// take one: without them, its sums follow from small matrices.
  struct Fitted {
    const Block &scores, &loadings;
    /// False takes it from zeros.
    bool from_data = true;
  };

  /// read(top, rows, thread) fills the rows from `top` on.
  template <class Read>
  DenseCells(ThreadPool& pool, const Vector& shares, Index variables, Read&& read)
      // An odd number of lines in a row spreads a column over the cache sets.
      : memory_(),
        values_(memory_.view<float>(shares.size(), variables, round_up(variables, kLanes) | kLanes)) {
    shares_ = shares;
    for_panels(pool, values_.rows, 8 * variables, [&](Index begin, Index end, int thread) {
      read(begin, values_.row_range(begin, end), thread);
      // The squares of a row without weight might overflow.
      for (Index t = begin; t < end; ++t)
        std::fill(values_.row(t) + (shares[t] > 0 ? variables : 0), values_.row(t) + values_.stride, 0.0f);
    });
  }

  /// `data` must outlive this.
  DenseCells(ThreadPool& pool, const gaps::GappedRows& data)
      : DenseCells(pool, data.shares(), data.size(), [&](Index top, View<float> rows, int thread) {
          const Vector zeros = Vector::Zero(rows.cols);
          Positions which(rows.rows);
          std::iota(which.begin(), which.end(), top);
          data.each_row(pool, thread, which.data(), rows.rows, [&](Index r, const auto* row) {
            FACTORFIT_KERNEL(read_seen(row, data.seen()[top + r], data.mean().data(),
                                       data.inverse_scale().data(), zeros.data(), rows.cols, rows.row(r)));
          });
        }) {
    seen_ = {data.seen()[0], values_.rows, data.seen().words(), data.seen().words()};
  }

  void divide_columns(ThreadPool& pool, const Vector& divisors) {
    const Eigen::RowVectorXf factors = divisors.cwiseInverse().transpose().cast<float>();
    for_panels(pool, values_.rows, 8 * values_.cols, [&](Index begin, Index end, int) {
      values_.row_range(begin, end).eigen().array().rowwise() *= factors.array();
    });
  }

  CellSums sums(ThreadPool& pool, Side side, const Vector& weights, const Block& block,
                Accuracy accuracy) const override {
    return residual_sums(pool, side, weights, block, nullptr, accuracy);
  }

  /// The same sums of the residuals from `fitted`.
  CellSums residual_sums(ThreadPool& pool, Side side, const Vector& weights, const Block& block,
                         const Fitted* fitted, Accuracy accuracy) const {
    const bool across = side == Side::rows;
    return accuracy == Accuracy::single ? Sweep<float>(*this, pool, across, weights, block, fitted).run()
                                        : Sweep<double>(*this, pool, across, weights, block, fitted).run();
  }

  Block powers(ThreadPool& pool, const Vector& weights) const override {
    Block sums(3, round_up(values_.cols, kLanes));
    sum_panels(pool, values_.rows, 8 * values_.cols, sums, [&](Index begin, Index end, int, Out sum) {
      FACTORFIT_KERNEL(add_powers(values_.row_range(begin, end), weights.data() + begin, sum));
    });
    return sums.leftCols(values_.cols);
  }

 private:
  /// The rows of the copy have room for a whole number of the widest vectors.
  static constexpr Index kLanes = 16;

  /// One read of the table in the arithmetic T. Each band of rows is summed `across`, or else each band of
  /// variables is summed down.
  template <class T>
  class Sweep {
   public:
    Sweep(const DenseCells& cells, ThreadPool& pool, bool across, const Vector& weights, const Block& block,
          const Fitted* fitted)
        : cells_(cells),
          pool_(pool),
          across_(across),
          fitted_(fitted),
          count_(across ? cells.values_.rows : cells.values_.cols),
          depth_(weights.size()),
          k_(block.cols()),
          band_(across ? 24 : 256),
          step_(across ? 512 : 48),
          weights_(VectorOf<T>::Zero(round_up(depth_, kLanes))),
          right_(pack_right<T>(pool, block, weights.data())) {
      weights_.head(depth_) = weights.cast<T>();
      if (!fitted) return;
      scores_ = fitted->scores.cast<T>();
      const Index n = cells.values_.cols, padded = round_up(n, kLanes);
      loadings_ = pool.halfway.view<T>(scores_.cols(), padded, padded | kLanes);
      loadings_.col_range(n, padded).eigen().setZero();
      for_panels(pool, n, 16 * scores_.cols(), [&](Index begin, Index end, int) {
        loadings_.col_range(begin, end).eigen() =
            fitted->loadings.middleRows(begin, end - begin).transpose().template cast<T>();
      });
    }

    CellSums run() const {
      const Index bands = ceil_div(count_, band_), steps = ceil_div(depth_, step_);
      const Index work = count_ * depth_ * (k_ + scores_.cols() + 4);
      const Index wanted = std::clamp<Index>(work / 400'000, 1, 1024);
      // Where bands are few, tasks also split the depth, and their sums are added in order.
      const Index groups = std::min(bands, wanted);
      const Index splits = std::clamp<Index>(std::min<Index>(wanted, 16) / groups, 1, steps);
      std::vector<CellSums> parts(splits);
      for (CellSums& part : parts) part = {Block(count_, k_), Vector(count_)};
      pool_.run(groups * splits, [&](Index task, int thread) {
        const Index group = task % groups, split = task / groups;
        for (Index band = bands * group / groups; band < bands * (group + 1) / groups; ++band)
          sum_band(thread, band * band_, steps * split / splits, steps * (split + 1) / splits, parts[split]);
      });
      for (Index split = 1; split < splits; ++split) {
        parts[0].products += parts[split].products;
        parts[0].squares += parts[split].squares;
      }
      return std::move(parts[0]);
    }

   private:
    void sum_band(int thread, Index first, Index first_step, Index last_step, CellSums& total) const {
      const Index count = std::min(band_, count_ - first);
      const Out products = Out(total.products).row_range(first, first + count);
      const Out squares(total.squares.data() + first, 1, count, count);
      products.eigen().setZero();
      squares.eigen().setZero();
      const View<T> pending = pool_.second_scratch<T>(thread, count, right_.cols);
      // Sums in T are cut after about a thousand terms and carried on in double.
      for (Index run = 1024 / step_, begin = first_step; begin < last_step; begin += run) {
        T pending_squares[256] = {};
        for (Index step = begin; step < std::min(begin + run, last_step); ++step) {
          const Index top = step * step_, length = std::min(step_, depth_ - top);
          const View<const T> tile =
              across_ ? read(thread, first, top, count, length) : read(thread, top, first, length, count);
          // The product comes first, as it has work to do while the tile arrives from memory.
          if (k_ > 0)
            kernel::product<T>(across_ ? as_is(tile) : transposed(tile), right_.row_range(top, top + length),
                               pending, step == begin ? Update::assign : Update::add);
          if (across_) {
            FACTORFIT_KERNEL(add_squares_across<T>(tile, weights_.data() + top, pending_squares));
          } else {
            FACTORFIT_KERNEL(add_squares_down<T>(tile, weights_.data() + top, pending_squares));
          }
        }
        FACTORFIT_KERNEL(add_to_doubles<T>(pending.col_range(0, k_), products));
        FACTORFIT_KERNEL(add_to_doubles<T>(View<const T>(pending_squares, 1, count, count), squares));
      }
    }

    /// The tile at (i, j), filled up with zeros to whole vectors.
    View<const T> read(int thread, Index i, Index j, Index rows, Index cols) const {
      cols = round_up(cols, kLanes);
      const View<const float> data = cells_.values_.block(i, j, rows, cols);
      if constexpr (std::is_same_v<T, float>) {
        if (!fitted_) return data;
      }
      const View<T> tile = pool_.scratch<T>(thread, rows, cols | kLanes).col_range(0, cols);
      if constexpr (std::is_same_v<T, double>) {
        if (!fitted_) return FACTORFIT_KERNEL(widen(data, tile)), tile;
      }
      kernel::product<T>(as_is(View<const T>(scores_).row_range(i, i + rows)),
                         loadings_.col_range(j, j + cols), tile, Update::assign);
      FACTORFIT_KERNEL(subtract_where_seen<T>(data.row_range(0, fitted_->from_data ? rows : 0),
                                              cells_.seen_.block(i, j / kWordBits, rows, 1), tile));
      return tile;
    }

    const DenseCells& cells_;
    ThreadPool& pool_;
    const bool across_;
    const Fitted* const fitted_;
    const Index count_, depth_, k_, band_, step_;
    VectorOf<T> weights_;
    const View<const T> right_;
    BlockOf<T> scores_;
    View<T> loadings_{nullptr, 0, 0, 0};  // Transposed.
  };

  Buffer memory_;
  View<float> values_;
  View<const Word> seen_{nullptr, 0, 0, 0};
};

}  // namespace factorfit::detail
