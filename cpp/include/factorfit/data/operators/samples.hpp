#pragma once

#include <optional>

#include "../../kernel/float_bits.hpp"
#include "../../kernel/stream.hpp"
#include "../../random.hpp"
#include "../rounding.hpp"
#include "../swamped.hpp"
#include "../weights.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// The covariance of data in the caller's memory. Each tile is centred and scaled as it is read, so a
/// mean of 1e8 with a spread of 1 loses nothing, and no copy of the data is ever held.
template <class Scalar>
class Samples final : public Covariance, public DataMatrix {
 public:
  struct Place {
    Index observation, variable;
  };

  /// `memory` has a row for each observation, or with `column_major` one for each variable.
  Samples(ThreadPool& pool, View<const Scalar> memory, bool column_major, const Vector& weights,
          bool center = true)
      : memory_(memory), column_major_(column_major), shares_(row_shares(weights, observations())) {
    require(variables() > 0, "the input has no variables");
    center ? measure(pool) : measure_about_zero(pool);
    traits_ = Traits::of_data(observations(), size());
    row_counts_ = counts_of_rows(weights, observations());
    if (shares_.minCoeff() < shares_.maxCoeff()) uneven_roots_ = shares_.cwiseSqrt();
    tile_scale_ = inverse_scale_ * (uneven_roots_.size() > 0 ? 1 : std::sqrt(shares_[0]));
  }

  /// Where the data have a NaN, if they do. They then have no covariance, and nothing else may be called.
  const std::optional<Place>& gap() const { return gap_; }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    if (accuracy == Accuracy::single) {
      multiply_in<float>(pool, block, out);
    } else {
      multiply_in<double>(pool, block, out);
    }
  }

  const DataMatrix* data() const override { return this; }

  void read(Index variable, Index observation, View<float> tile) const override {
    read_tile({observation, variable}, tile);
  }
  void read(Index variable, Index observation, Out tile) const override {
    read_tile({observation, variable}, tile);
  }

  bool are_copies(Index i, Index j, double sign) const override {
    double squares = 0;
    for (Index row = 0; row < observations(); ++row) {
      if (shares_[row] == 0) continue;
      const double gap = standardised({row, i}) - sign * standardised({row, j});
      if ((squares += shares_[row] * gap * gap) > kCopyDistance * kCopyDistance) return false;
    }
    return true;
  }

  bool is_swamped(Index j) const override {
    const auto value = [&](Index row) {
      return shares_[row] > 0 ? std::optional(at({row, j})) : std::nullopt;
    };
    return is_swamped_about(typical_value(observations(), value), scale_[j], observations(), value);
  }

  Tally tally(Index i) const override {
    Tally result;
    for (Index row = 0; row < observations() && !result.is_varied(); ++row)
      if (shares_[row] > 0) result.add(at({row, i}));
    return result;
  }

 private:
  static constexpr Index kSlab = 48;

  Index observations() const { return column_major_ ? memory_.cols : memory_.rows; }
  Index variables() const { return column_major_ ? memory_.rows : memory_.cols; }
  double at(Place place) const {
    return column_major_ ? memory_.row(place.variable)[place.observation]
                         : memory_.row(place.observation)[place.variable];
  }
  double standardised(Place place) const {
    return (at(place) - mean_[place.variable]) * inverse_scale_[place.variable];
  }

  /// `part` is of the memory, from this variable on.
  template <class T>
  void standardise(View<const Scalar> part, Index variable, const Vector& scale, View<T> out) const {
    FACTORFIT_KERNEL(
        standardise(part, {mean_.data() + variable, scale.data() + variable, !column_major_}, out));
  }

  template <class T>
  void read_tile(Place corner, View<T> tile) const {
    if (column_major_) {
      read_across(corner, tile);
    } else {
      standardise(memory_.block(corner.observation, corner.variable, tile.rows, tile.cols), corner.variable,
                  tile_scale_, tile);
    }
    if (uneven_roots_.size() > 0)
      FACTORFIT_KERNEL(scale_rows<T>(tile, uneven_roots_.data() + corner.observation, tile));
  }

  /// A few variables at a time are standardised as they lie, and then transposed.
  template <class T>
  void read_across(Place corner, View<T> tile) const {
    constexpr Index kVariables = 16, kObservations = 96;
    alignas(64) double memory[kVariables * kObservations];
    for (Index i = 0; i < tile.cols; i += kVariables) {
      for (Index j = 0; j < tile.rows; j += kObservations) {
        const Out part(memory, std::min(kVariables, tile.cols - i), std::min(kObservations, tile.rows - j),
                       kObservations);
        standardise(memory_.block(corner.variable + i, corner.observation + j, part.rows, part.cols),
                    corner.variable + i, tile_scale_, part);
        FACTORFIT_KERNEL(convert_transposed<double, T>(part, tile.block(j, i, part.cols, part.rows)));
      }
    }
  }

  /// Each task holds a partial product. One that does not fit the cache takes more slabs to repay.
  Index slabs_in_a_task() const { return size() <= 8192 ? 2 : 8; }

  template <class T>
  void multiply_in(ThreadPool& pool, In block, Out out) const {
    constexpr Index kWidestSlab = (1 << 17) / sizeof(T);
    if (observations() >= 4 * slabs_in_a_task() * kSlab && size() <= kWidestSlab)
      return multiply_by_slabs<T>(pool, block, out);
    const ColumnStore columns = to_columns(pool, block, kAccuracyOf<T>),
                      scores(observations(), block.cols, kAccuracyOf<T>);
    cross(pool, columns, scores, kAccuracyOf<T>);
    times(pool, scores, columns, kAccuracyOf<T>);
    copy(pool, columns, out);
  }

  /// Both halves of X'(XV) from one read: a slab of observations stays in cache between them.
  template <class T>
  void multiply_by_slabs(ThreadPool& pool, In block, Out out) const {
    // In float, sums are cut after this many terms and carried on in double.
    constexpr Index kLongestSum = 1024;
    const View<const T> right = pack_right<T>(pool, block, diagonal_.data());
    const Index n = size(), width = right.cols, slabs = ceil_div(observations(), kSlab);
    const auto slab_at = [&](Index slab) {
      const Index top = slab * kSlab, bottom = std::min(top + kSlab, observations());
      return column_major_ ? memory_.col_range(top, bottom) : memory_.row_range(top, bottom);
    };
    Index tasks = 1;
    while (tasks < 32 && 2 * slabs_in_a_task() * tasks <= slabs &&
           tasks * 400'000 < observations() * n * width)
      tasks *= 2;
    sum_tasks(pool, tasks, out, [&](Index task, int thread, Out sum) {
      // The extra line keeps rows a power of two apart out of one cache set.
      const View<T> packed = column_major_ ? pool.scratch<T>(thread, n, kSlab)
                                           : pool.scratch<T>(thread, kSlab, round_up(n, 32) + 16);
      const View<T> sums = pool.second_scratch<T>(thread, n + kSlab, width);
      const Index first = slabs * task / tasks, last = slabs * (task + 1) / tasks;
      for (Index slab = first, run = 0; slab < last; ++slab) {
        const View<const Scalar> raw = slab_at(slab);
        const View<T> data = packed.block(0, 0, raw.rows, raw.cols);
        const View<T> scores = sums.row_range(n, n + (column_major_ ? raw.cols : raw.rows));
        standardise(raw, 0, inverse_scale_, data);
        for (Index j = 0; j < n; j += kLongestSum) {
          const Index end = std::min(n, j + kLongestSum);
          kernel::product<T>(
              column_major_ ? transposed(data.row_range(j, end)) : as_is(data.col_range(j, end)),
              right.row_range(j, end), scores, j == 0 ? Update::assign : Update::add);
        }
        for (Index i = 0; i < scores.rows; ++i)
          scores.eigen().row(i) *= static_cast<T>(shares_[slab * kSlab + i]);
        kernel::product<T>(column_major_ ? as_is(data) : transposed(data), scores, sums.row_range(0, n),
                           run == 0 ? Update::assign : Update::add);
        if (++run == 16 || slab + 1 == last) {
          FACTORFIT_KERNEL(add_to_doubles<T>(sums.block(0, 0, n, sum.cols), sum));
          run = 0;
        }
      }
    });
  }

  /// One pass, about the mean of a few rows. A second is needed only if that is far from the mean of all.
  void measure(ThreadPool& pool) {
    constexpr Index kFewRows = 12;
    const Index n = variables();
    Index heaviest;
    shares_.maxCoeff(&heaviest);
    mean_.resize(n);
    for (Index j = 0; j < n; ++j) mean_[j] = at({heaviest, j});
    const Index few = std::min(kFewRows, observations());
    if (const double share = shares_.head(few).sum(); share > kEpsilon)
      mean_ += moment_sums(pool, few).row(0).transpose() / share;
    Vector variances(n);
    for (int pass = 0; pass < 2; ++pass) {
      const Block sums = moment_sums(pool, observations());
      if (!check_sums(sums)) return;
      bool cancelled = false;
      for (Index j = 0; j < n; ++j) {
        const double first = sums(0, j), second = sums(1, j), shift = mean_[j];
        mean_[j] += first;
        // The variance is about the mean as it was rounded, because that is what the tiles subtract.
        const double rounding = (mean_[j] - shift) - first;
        variances[j] = std::max(0.0, second - first * first) + rounding * rounding;
        cancelled |= second > 20 * variances[j];
      }
      if (!cancelled || pass == 1) {
        set_variances(without_rounding(variances, mean_, std::numeric_limits<Scalar>::epsilon()));
        return set_signatures(sums.row(2) - shares_.dot(probe(observations())) * sums.row(0));
      }
    }
  }

  void measure_about_zero(ThreadPool& pool) {
    mean_.setZero(variables());
    const Block sums = moment_sums(pool, observations());
    if (!check_sums(sums)) return;
    set_variances(sums.row(1));
    set_signatures(sums.row(2));
  }

  /// Returns false at a gap, and throws at anything else that is not in range.
  bool check_sums(const Block& sums) {
    for (Index j = 0; j < variables(); ++j) {
      const double second = sums(1, j);
      if (is_finite(second)) {
        if (second < kSmallestVariance && (second > 0 || sums(2, j) != 0)) throw_out_of_range(j);
        continue;
      }
      const Place place = first_not_finite(j);
      if (!is_gap(at(place))) throw_not_finite(place.observation, j, at(place));
      gap_ = place;
      return false;
    }
    return true;
  }

  /// `checksums` are those of the centred variables.
  void set_signatures(const Vector& checksums) {
    signatures_ = {checksums.cwiseProduct(inverse_scale_), signature_window(shares_, size())};
    fingerprint_ = signatures_.values.dot(probe(size()));
  }

  /// Sums about `mean_` over the first `rows` observations.
  Block moment_sums(ThreadPool& pool, Index rows) const {
    const Index n = variables();
    const View<const Scalar> memory = column_major_ ? memory_.col_range(0, rows) : memory_.row_range(0, rows);
    const Vector checks = probe(rows);
    Block sums = Block::Zero(3, n);
    const auto from = [](Out all, Index j) {
      return MomentSums{all.row(0) + j, all.row(1) + j, all.row(2) + j};
    };
    constexpr Index kLongRun = 512;
    if (column_major_) {
      for_panels(pool, n, 4 * rows, [&](Index begin, Index end, int) {
        FACTORFIT_KERNEL(add_variables(memory.row_range(begin, end), mean_.data() + begin, shares_.data(),
                                       checks.data(), from(sums, begin)));
      });
    } else if (n >= 4 * kLongRun && n > rows) {
      pool.run(ceil_div(n, kLongRun), [&](Index task, int) {
        const Index begin = task * kLongRun;
        FACTORFIT_KERNEL(add_observations(memory.col_range(begin, std::min(n, begin + kLongRun)),
                                          mean_.data() + begin, shares_.data(), checks.data(),
                                          from(sums, begin)));
      });
    } else {
      sum_panels(pool, rows, 4 * n, sums, [&](Index begin, Index end, int, Out partial) {
        FACTORFIT_KERNEL(add_observations(memory.row_range(begin, end), mean_.data(), shares_.data() + begin,
                                          checks.data() + begin, from(partial, 0)));
      });
    }
    return sums;
  }

  /// If all its entries are finite, the variable has overflowed.
  Place first_not_finite(Index j) const {
    for (Index i = 0; i < observations(); ++i)
      if (!is_finite(at({i, j}))) return {i, j};
    throw_out_of_range(j);
  }

  View<const Scalar> memory_;
  bool column_major_;
  Vector shares_;
  std::optional<Place> gap_;
  /// A tile holds the roots of the shares too: by `tile_scale_` if they are equal, or else by
  /// `uneven_roots_`.
  Vector tile_scale_, uneven_roots_;
};

}  // namespace factorfit::detail
