#pragma once

#include "../../kernel/stream.hpp"
#include "../../random.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// A covariance matrix in the caller's memory. It is symmetric, so either storage order reads as rows.
template <class Scalar>
class DenseCovariance final : public Covariance {
 public:
  /// Checks the matrix in one pass. `column_major` only decides how errors name an entry.
  DenseCovariance(ThreadPool& pool, View<const Scalar> matrix, bool column_major = false)
      : matrix_(matrix), column_major_(column_major) {
    require(matrix.rows == matrix.cols, "a covariance matrix must be square");
    set_variances(matrix.eigen().diagonal().template cast<double>());
    scan(pool);
    precision_ = std::max<double>(std::numeric_limits<Scalar>::epsilon(), asymmetry_);
    traits_.may_be_float = precision_ > kEpsilon;
    traits_.has_float_product = std::is_same_v<Scalar, float>;
    traits_.is_stored = true;
  }

  /// The largest gap between mirrored correlations, or 0 if it is mere rounding in double.
  double asymmetry() const { return asymmetry_; }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    if (accuracy == Accuracy::single) {
      multiply_in<Scalar>(pool, block, out);
    } else {
      multiply_in<double>(pool, block, out);
    }
  }

  Block columns(ThreadPool&, const Positions& which) const override {
    Block result(size(), static_cast<Index>(which.size()));
    for (Index i = 0; i < size(); ++i)
      for (Index j = 0; j < result.cols(); ++j) result(i, j) = entry(i, which[j]);
    return result;
  }

  /// The rows must agree too: a float cannot tell a correlation of 1 from one of 1 - 1e-8.
  bool are_copies(Index i, Index j, double sign) const override {
    if (std::abs(entry(i, j) - sign) > kCopyDistance * kCopyDistance / 2 + 4 * precision_) return false;
    for (Index other = 0; other < size(); ++other)
      if (std::abs(entry(i, other) - sign * entry(j, other)) > kCopyDistance) return false;
    return true;
  }

 private:
  static constexpr double kTolerance = 1e-6;

  double entry(Index i, Index j) const { return matrix_.row(i)[j] * inverse_scale_[i] * inverse_scale_[j]; }

  template <class T>
  void multiply_in(ThreadPool& pool, In block, Out out) const {
    const View<const T> right = pack_right<T>(pool, block, inverse_scale_.data());
    if constexpr (std::is_same_v<T, double> && std::is_same_v<Scalar, double>) {
      constexpr Index kFitsCache = 64;
      if (size() <= kFitsCache) {
        kernel::times(matrix_, right, out);
        return kernel::scale_rows(out, inverse_scale_.data(), out);
      }
    }
    stream_product(pool, matrix_, std::is_same_v<T, Scalar>, right, out,
                   [](View<const Scalar> tile, [[maybe_unused]] View<T> buffer) -> View<const T> {
                     if constexpr (std::is_same_v<T, Scalar>) {
                       return tile;
                     } else {
                       FACTORFIT_KERNEL(widen(tile, buffer));
                       return buffer;
                     }
                   });
    scale_rows(pool, out, inverse_scale_.data(), out);
  }

  /// Comparing mirrored entries would read the matrix across its rows. Instead it is multiplied by a
  /// probe from both sides, at the speed of memory, and only a mismatch pays for finding the place.
  void scan(ThreadPool& pool) {
    const Index n = size();
    const Vector weights = probe(n), row_weights = weights.cwiseProduct(inverse_scale_);
    Vector row_sums(n), largest(n), column_sums(n);
    sum_panels(pool, n, 4 * n, Out(column_sums.data(), 1, n, n), [&](Index begin, Index end, int, Out sums) {
      FACTORFIT_KERNEL(scan_rows(matrix_.row_range(begin, end), inverse_scale_.data(), weights.data(),
                                 row_weights.data() + begin, row_sums.data() + begin, largest.data() + begin,
                                 sums.data));
    });
    for (Index i = 0; i < n; ++i)
      if (!is_finite(row_sums[i])) find_not_finite(i);
    row_sums.array() *= inverse_scale_.array();
    fingerprint_ = row_sums.dot(weights);
    if (!is_finite(fingerprint_) || (row_sums - column_sums).cwiseAbs().maxCoeff() > 1e-11)
      measure_asymmetry(pool);
    Index worst;
    if (largest.cwiseProduct(inverse_scale_).maxCoeff(&worst) > 1 + kTolerance) throw_largest_in_row(worst);
    for (Index i = 0; i < n; ++i)
      if (diagonal_[i] == 0) check_constant(i);
    signatures_ = {std::move(row_sums), kCopyDistance * std::sqrt(std::abs(fingerprint_) + 1)};
  }

  void find_not_finite(Index i) const {
    for (Index j = 0; j < size(); ++j)
      if (!is_finite(matrix_.row(i)[j])) fail(Fault::not_finite, i, j, matrix_.row(i)[j], " is not finite");
  }

  void measure_asymmetry(ThreadPool& pool) {
    constexpr Index kTile = 32;
    Vector gaps = Vector::Zero(size());
    Positions partners(size());
    pool.run(ceil_div(size(), kTile), [&](Index band, int) {
      const Index top = band * kTile, bottom = std::min(size(), top + kTile);
      for (Index left = top; left < size(); left += kTile) {
        for (Index i = top; i < bottom; ++i) {
          for (Index j = left; j < std::min(size(), left + kTile); ++j) {
            const double gap = std::abs(entry(i, j) - entry(j, i));
            if (gap > gaps[i]) gaps[i] = gap, partners[i] = j;
          }
        }
      }
    });
    Index i;
    asymmetry_ = gaps.maxCoeff(&i);
    // The margin lets a table that was rounded to six places through.
    if (asymmetry_ > kTolerance * (1 + 1e-6))
      fail(Fault::asymmetric, i, partners[i], asymmetry_,
           " differs from its mirror image; symmetrise the matrix");
  }

  void throw_largest_in_row(Index i) const {
    Index worst = 0;
    for (Index j = 1; j < size(); ++j)
      if (std::abs(entry(i, j)) > std::abs(entry(i, worst))) worst = j;
    fail(Fault::correlation, i, worst, entry(i, worst), " implies a correlation beyond 1");
  }

  void check_constant(Index i) const {
    for (Index j = 0; j < size(); ++j) {
      const bool in_row = matrix_.row(i)[j] != 0;
      if (in_row || matrix_.row(j)[i] != 0)
        fail(Fault::correlation, in_row ? i : j, in_row ? j : i, HUGE_VAL,
             " is not 0, though one of its variances is");
    }
  }

  [[noreturn]] void fail(Fault fault, Index i, Index j, double value, const char* what) const {
    if (column_major_) std::swap(i, j);
    throw InputError(fault, entry_name(i, j) + what, i, j, value);
  }

  View<const Scalar> matrix_;
  bool column_major_;
  double asymmetry_ = 0;
};

}  // namespace factorfit::detail
