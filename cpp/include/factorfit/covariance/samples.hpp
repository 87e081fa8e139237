#pragma once

#include "../kernel/stream.hpp"
#include "../random.hpp"
#include "covariance.hpp"
#include "weights.hpp"

namespace factorfit::detail {

/// The covariance of data in the caller's memory. Each tile is centred and scaled as it is read, so a
/// mean of 1e8 with a spread of 1 loses nothing, and no copy of the data is ever held.
template <class Scalar>
class Samples final : public Covariance {
 public:
  /// `memory` has a row for each observation, or with `column_major` one for each variable.
  Samples(Team& team, View<const Scalar> memory, bool column_major, const Vector& weights)
      : memory_(memory), column_major_(column_major), shares_(row_shares(weights, observations())) {
    require(variables() > 0, "the input has no variables");
    measure(team);
  }

  void multiply(Team& team, In block, Out out, Accuracy accuracy) const override {
    if (accuracy == Accuracy::rough) {
      multiply_in<float>(team, block, out);
    } else {
      multiply_in<double>(team, block, out);
    }
  }

  double product_cost() const override { return 2.0 * static_cast<double>(observations()) * static_cast<double>(size()); }
  double forming_cost() const override { return product_cost() * static_cast<double>(size() + kStrip) / 4; }
  bool has_rough_product() const override { return true; }
  bool is_gram() const override { return true; }
  Index root_width() const override { return observations(); }

  Block root(Team& team) const override {
    Block result(size(), observations());
    const Vector roots = shares_.cwiseSqrt();
    for_panels(team, size(), 16 * observations(), [&](Index begin, Index end, int seat) {
      const Out rows = Out(result).row_range(begin, end);
      read(team, seat, {0, begin}, rows, true);
      rows.eigen().array().rowwise() *= roots.transpose().array();
    });
    return result;
  }

  /// Observations are taken a slab at a time, packed in strips of variables, and the strips multiplied.
  Block correlation(Team& team) const override {
    const Index n = size(), strips = ceil_div(n, kStrip);
    const Index slab = std::min(observations(), kDepth * std::clamp<Index>(1024 / n, 2, 32));
    const bool threaded = forming_cost() > 1e6;
    const auto each = [&](Index tasks, auto&& body) {
      if (threaded) return team.run(tasks, body);
      for (Index task = 0; task < tasks; ++task) body(task, 0);
    };
    const Vector roots = shares_.cwiseSqrt();
    const Out packed = team.halfway.view<double>(strips * slab, kStrip);
    Block result = Block::Zero(n, n);
    for (Index top = 0; top < observations(); top += slab) {
      const Index depth = std::min(slab, observations() - top), pieces = ceil_div(depth, kDepth);
      const auto piece_of = [&](Index strip, Index piece) {
        return packed.block(strip * slab + piece * kDepth, 0, std::min(kDepth, depth - piece * kDepth),
                            std::min(kStrip, n - strip * kStrip));
      };
      each(pieces * strips, [&](Index task, int seat) {
        const Index piece = task / strips, strip = task % strips;
        const Out tile = piece_of(strip, piece);
        read(team, seat, {top + piece * kDepth, strip * kStrip}, tile, false);
        kernel::scale_rows(tile, roots.data() + top + piece * kDepth, tile);
      });
      each(strips * strips, [&](Index task, int) {
        const Index i = task / strips, j = task % strips;
        for (Index piece = 0; piece < pieces && j <= i; ++piece) {
          const In a = piece_of(i, piece), b = piece_of(j, piece);
          const Out tile = Out(result).block(i * kStrip, j * kStrip, a.cols, b.cols);
          i == j ? kernel::add_lower_cross(a, b, tile) : kernel::cross(a, b, tile, Update::add);
        }
      });
    }
    each(strips, [&](Index strip, int) {
      for (Index i = strip * kStrip; i < n; ++i)
        for (Index j = strip * kStrip; j < std::min(i, (strip + 1) * kStrip); ++j) result(j, i) = result(i, j);
    });
    result.diagonal() = diagonal_;
    return result;
  }

 private:
  static constexpr Index kStrip = 48, kDepth = 128;

  struct Place {
    Index observation, variable;
  };

  Index observations() const { return column_major_ ? memory_.cols : memory_.rows; }
  Index variables() const { return column_major_ ? memory_.rows : memory_.cols; }
  double at(Place place) const {
    return column_major_ ? memory_.row(place.variable)[place.observation] : memory_.row(place.observation)[place.variable];
  }

  template <class T>
  void standardise(View<const Scalar> tile, Index variable, View<T> out) const {
    FACTORFIT_KERNEL(standardise(tile, {mean_.data() + variable, inverse_scale_.data() + variable, !column_major_}, out));
  }

  /// Standardised data from `corner` on, with a row of `out` for each variable or for each observation.
  void read(Team& team, int seat, Place corner, Out out, bool row_per_variable) const {
    const Index i = column_major_ ? corner.variable : corner.observation;
    const Index j = column_major_ ? corner.observation : corner.variable;
    if (row_per_variable == column_major_) return standardise(memory_.block(i, j, out.rows, out.cols), corner.variable, out);
    const Out tile = team.scratch<double>(seat, out.cols, out.rows);
    standardise(memory_.block(i, j, out.cols, out.rows), corner.variable, tile);
    out.eigen() = tile.eigen().transpose();
  }

  template <class T>
  void multiply_in(Team& team, In block, Out out) const {
    const auto prepare = [&](View<const Scalar> tile, Index i, Index j, View<T> buffer) -> View<const T> {
      standardise(tile, column_major_ ? i : j, buffer);
      return buffer;
    };
    const Out scores = team.halfway.view<double>(observations(), block.cols);
    stream_product(team, memory_, column_major_, pack_right<T>(team, block, diagonal_.data()), scores, prepare);
    stream_product(team, memory_, !column_major_, pack_right<T>(team, scores, shares_.data()), out, prepare);
  }

  /// One pass, about the heaviest row. A second is needed only if that row is a far outlier.
  void measure(Team& team) {
    const Index n = variables();
    Index heaviest;
    shares_.maxCoeff(&heaviest);
    mean_.resize(n);
    for (Index j = 0; j < n; ++j) mean_[j] = at({heaviest, j});
    Vector variances(n);
    for (int pass = 0; pass < 2; ++pass) {
      const Block sums = moment_sums(team);
      bool cancelled = false;
      for (Index j = 0; j < n; ++j) {
        const double first = sums(0, j), second = sums(1, j), shift = mean_[j];
        if (!is_finite(second)) throw_bad_variable(j);
        if (second < kSmallestVariance && (second > 0 || sums(2, j) != 0)) throw_out_of_range(j);
        mean_[j] += first;
        // The variance is about the mean as it was rounded, because that is what the tiles subtract.
        const double rounding = (mean_[j] - shift) - first;
        variances[j] = std::max(0.0, second - first * first) + rounding * rounding;
        cancelled |= second > 1e3 * variances[j];
      }
      if (!cancelled || pass == 1) {
        set_variances(variances);
        fingerprint_ = sums.row(2).transpose().cwiseProduct(inverse_scale_).dot(probe(n));
        return;
      }
    }
  }

  Block moment_sums(Team& team) const {
    const Index n = variables(), rows = observations();
    const Vector checks = probe(rows);
    Block sums = Block::Zero(3, n);
    const auto from = [](Out all, Index j) { return MomentSums{all.row(0) + j, all.row(1) + j, all.row(2) + j}; };
    constexpr Index kLongRun = 512;
    if (column_major_) {
      for_panels(team, n, 4 * rows, [&](Index begin, Index end, int) {
        FACTORFIT_KERNEL(add_variables(memory_.row_range(begin, end), mean_.data() + begin, shares_.data(),
                                       checks.data(), from(sums, begin)));
      });
    } else if (n >= 4 * kLongRun && n > rows) {
      team.run(ceil_div(n, kLongRun), [&](Index task, int) {
        const Index begin = task * kLongRun;
        FACTORFIT_KERNEL(add_observations(memory_.col_range(begin, std::min(n, begin + kLongRun)), mean_.data() + begin,
                                          shares_.data(), checks.data(), from(sums, begin)));
      });
    } else {
      sum_panels(team, rows, 4 * n, sums, [&](Index begin, Index end, int, Out partial) {
        FACTORFIT_KERNEL(add_observations(memory_.row_range(begin, end), mean_.data(), shares_.data() + begin,
                                          checks.data() + begin, from(partial, 0)));
      });
    }
    return sums;
  }

  [[noreturn]] void throw_bad_variable(Index j) const {
    for (Index i = 0; i < observations(); ++i)
      if (!is_finite(at({i, j}))) throw_not_finite(i, j, at({i, j}));
    throw_out_of_range(j);
  }

  View<const Scalar> memory_;
  bool column_major_;
  Vector shares_;
};

}  // namespace factorfit::detail
