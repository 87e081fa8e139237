// What a read needs of the factors, without a matrix for each pattern of gaps.
//
// Scattered gaps leave every row about the same information, which the model's basis makes the identity. So
// the log-determinant is nearly that of the mean row, and conjugate gradients (Hestenes and Stiefel 1952)
// find a row's expected factors in a step or two from those at a point nearby.
#pragma once

#include "../data/gaps/table.hpp"
#include "tuning.hpp"
#include "whitened.hpp"

namespace factorfit::detail::gaps {

/// The mean log-determinant, exact for the gaps of one variable at a time, and what follows from it.
template <class T>
struct MeanField {
  MeanField(const Table& table, const Whitened<T>& model, Buffer& memory)
      : gains(lanes<T>(memory, model.k, table.size())) {
    const Index n = table.size(), k = model.k;
    const View<const T> loadings = model.loadings;
    VectorOf<T> weights(loadings.cols);
    FACTORFIT_KERNEL(lane_sums<T>(loadings, loadings, nullptr, weights.data()));
    // The factors by which the determinant grows if a row has the variable, and falls if it lacks it.
    const auto coverage = table.coverage.array();
    const Eigen::ArrayXd own = weights.head(n).template cast<double>(), with = 1 + (1 - coverage) * own,
                         without = (1 - coverage * own).max(tuning::likelihood::kLeastPrecision);
    log_det = model.log_det + (coverage * with.log() + (1 - coverage) * without.log()).sum();

    const Eigen::ArrayXd slopes = coverage * (1 - coverage) * (1 / with - 1 / without);
    weights.head(n) = slopes.template cast<T>();
    FACTORFIT_KERNEL(scale_lanes<T>(loadings, weights.data(), nullptr, gains, Update::assign));
    Block sums = Block::Zero(k, round_up(k, 4));
    FACTORFIT_KERNEL(add_dots<T>(gains, loadings, sums, false, nullptr));
    const BlockOf<T> covariance = (Block::Identity(k, k) - sums.leftCols(k)).template cast<T>();
    kernel::product<T>(as_is(View<const T>(covariance)), loadings, gains, Update::assign);
    weights.head(n) = coverage.template cast<T>();
    FACTORFIT_KERNEL(scale_lanes<T>(gains, weights.data(), nullptr, gains, Update::assign));
    weights.head(n) = slopes.template cast<T>();
    FACTORFIT_KERNEL(scale_lanes<T>(loadings, weights.data(), nullptr, gains, Update::add));

    inverse.resize(packed_size(k));
    for (Index a = 0; a < k; ++a)
      for (Index b = 0; b <= a; ++b) inverse[packed_size(a) + b] = (a == b) - sums(a, b);
  }

  /// These stand for the sums of a `PatternBatch`.
  double log_det;
  Vector inverse;
  const View<T> gains;
};

/// Conjugate gradients for the expected factors of a slab of rows, all in step.
template <class T>
class RowRefiner {
 public:
  /// It works in these.
  RowRefiner(Buffer& images, Buffer& dots) : images_(images), dots_(dots) {}

  /// The columns of `solved` come with a guess at each row's u, and `data` with the rows from `top` on. They
  /// leave with better values and their residuals. False if the rows are too unlike the mean row for that.
  bool refine(const Table& table, const Whitened<T>& model, Index top, View<T> solved, View<T> data) {
    using namespace tuning::reads;
    const Index k = model.k, rows = data.rows;
    const View<T> images = lanes<T>(images_, rows, data.cols);
    const auto take_images = [&](View<const T> factors) {
      kernel::product<T>(transposed(factors), model.loadings, images, Update::assign);
      of_prior_.resize(k, solved.cols);
      kernel::product<T>(as_is(View<const T>(model.prior)), factors, of_prior_, Update::assign);
    };
    const auto subtract_image = [&](Index r, T length) {
      FACTORFIT_KERNEL(subtract_seen<T>(images.row(r), length, table.seen(top + r), data.cols, data.row(r)));
    };
    take_images(solved);
    for (Index r = 0; r < rows; ++r) subtract_image(r, 1);
    restraints_ = of_prior_;
    directions_.setZero(k, solved.cols);
    Row last_squares = Row::Ones(solved.cols);

    double aim = 0, last_total = 0;
    for (int step = 0; step < kMostRefinements; ++step) {
      const Out dots = cleared_lanes<double>(dots_, k, solved.cols);
      FACTORFIT_KERNEL(add_dots<T>(model.loadings, data, dots, false, nullptr));
      pulls_ = dots.eigen().template cast<T>() - restraints_;
      const Row squares = column_dots(pulls_, pulls_) + kNoPull;
      const double total = squares.head(rows).sum();
      if (step == 0) aim = std::max(kRefinement * total, kRoundingOfPull * static_cast<double>(k * rows));
      if (total <= aim) return true;

      directions_.array() = pulls_.array() + directions_.array().rowwise() * Row(squares / last_squares);
      take_images(directions_);
      Row lengths = column_dots(directions_, of_prior_) + kNoPull;
      for (Index r = 0; r < rows; ++r) {
        lengths[r] += FACTORFIT_KERNEL(sum_seen_squares<T>(images.row(r), table.seen(top + r), data.cols));
        lengths[r] = squares[r] / lengths[r];
        subtract_image(r, lengths[r]);
      }
      solved.eigen().array() += directions_.array().rowwise() * lengths;
      // The pull falls at a steady rate, so a product that would only confirm the last step is spared.
      if (total * total <= aim * last_total) return true;
      restraints_.array() += of_prior_.array().rowwise() * lengths;
      last_squares = squares, last_total = total;
    }
    return false;
  }

 private:
  using Row = Eigen::Array<T, 1, Eigen::Dynamic>;

  /// Keeps a row that is already solved from dividing by zero.
  static constexpr T kNoPull = static_cast<T>(1e-20);

  static Row column_dots(View<const T> a, View<const T> b) {
    Row sums(a.cols);
    FACTORFIT_KERNEL(lane_sums<T>(a, b, nullptr, sums.data()));
    return sums;
  }

  Buffer &images_, &dots_;
  /// For each row: minus the gradient in u, the prior's part of the gradient, the direction, and the prior's
  /// information times that.
  BlockOf<T> pulls_, restraints_, directions_, of_prior_;
};

}  // namespace factorfit::detail::gaps
