#pragma once

#include "../../random.hpp"
#include "../rounding.hpp"
#include "../swamped.hpp"
#include "../weights.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// The covariance of sparse data, centred implicitly. The entries are held twice, by observation and by
/// variable, so that both halves of a product gather, and threads never write to one place.
class SparseSamples final : public Covariance {
 public:
  template <class Scalar, class Integer>
  SparseSamples(ThreadPool& pool, const CompressedData<Scalar, Integer>& data, const Vector& weights,
                bool center = true)
      : shares_(row_shares(weights, data.rows)), weighted_rows_((shares_.array() > 0).count()) {
    require(std::max(data.rows, data.cols) <= std::numeric_limits<std::int32_t>::max(),
            "sparse data may have at most 2^31 - 1 rows and variables");
    const Index inner = data.by_rows ? data.cols : data.rows;
    SparseRows& given = data.by_rows ? by_observation_ : by_variable_;
    given = checked_copy(data, inner);
    pool.poll();
    (data.by_rows ? by_variable_ : by_observation_) = transpose(given, inner);
    pool.poll();
    standardise(pool, data.cols, center, std::numeric_limits<Scalar>::epsilon());
    traits_.product_cost = 8.0 * static_cast<double>(by_variable_.starts.back() + shares_.size() + size());
    traits_.is_gram = true;
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy) const override {
    const Index width = round_up(block.cols, 8), rows = shares_.size(), n = size();
    const Index entries = by_variable_.starts.back();
    const Out right = pool.right_factor.view<double>(n, width),
              scores = pool.halfway.view<double>(rows, width);
    Block shift(1, width), total(1, width);
    sum_panels(pool, n, 8 * width, shift, [&](Index begin, Index end, int, Out sum) {
      const Out part = right.row_range(begin, end);
      part.col_range(block.cols, width).eigen().setZero();
      kernel::scale_rows(block.row_range(begin, end), diagonal_.data() + begin,
                         part.col_range(0, block.cols));
      kernel::cross(In(offsets_.data() + begin, end - begin, 1, 1), part, sum, Update::add);
    });
    sum_panels(pool, rows, 4 * width * (entries / rows + 2), total,
               [&](Index begin, Index end, int, Out sum) {
                 const Out part = scores.row_range(begin, end);
                 FACTORFIT_KERNEL(sparse_product(by_observation_, begin, right, part));
                 part.eigen().rowwise() -= shift.row(0);
                 kernel::scale_rows(part, shares_.data() + begin, part);
                 sum.eigen() += part.eigen().colwise().sum();
               });
    for_panels(pool, n, 4 * width * (entries / n + 2), [&](Index begin, Index end, int thread) {
      const Out part = pool.scratch<double>(thread, end - begin, width);
      FACTORFIT_KERNEL(sparse_product(by_variable_, begin, scores, part));
      kernel::times(In(offsets_.data() + begin, end - begin, 1, 1), total, part, Update::subtract);
      out.row_range(begin, end).eigen() = part.col_range(0, block.cols).eigen();
    });
  }

  bool are_copies(Index i, Index j, double sign) const override {
    constexpr double kLimit = kCopyDistance * kCopyDistance;
    const Positions& starts = by_variable_.starts;
    const auto row_at = [&](Index entry, Index variable) {
      return entry < starts[variable + 1] ? Index{by_variable_.columns[entry]} : shares_.size();
    };
    const double offset = offsets_[i] - sign * offsets_[j];
    double squares = 0, stored_share = 0;
    Index stored_rows = 0;
    for (Index p = starts[i], q = starts[j]; p < starts[i + 1] || q < starts[j + 1];) {
      const Index row = std::min(row_at(p, i), row_at(q, j));
      double gap = -offset;
      if (row_at(p, i) == row) gap += by_variable_.values[p++];
      if (row_at(q, j) == row) gap -= sign * by_variable_.values[q++];
      if (shares_[row] == 0) continue;
      if ((squares += shares_[row] * gap * gap) > kLimit) return false;
      stored_share += shares_[row], ++stored_rows;
    }
    return stored_rows == weighted_rows_ || squares + (1 - stored_share) * offset * offset <= kLimit;
  }

  bool is_swamped(Index j) const override {
    const Index first = by_variable_.starts[j], count = by_variable_.starts[j + 1] - first;
    const auto value = [&](Index entry) {
      const bool counts = shares_[by_variable_.columns[first + entry]] > 0;
      return counts ? std::optional(by_variable_.values[first + entry]) : std::nullopt;
    };
    return is_swamped_about(2 * count > shares_.size() ? typical_value(count, value) : 0, 1, count, value);
  }

  Tally tally(Index i) const override {
    Tally result;
    Index absent = weighted_rows_;
    for (Index p = by_variable_.starts[i]; p < by_variable_.starts[i + 1]; ++p)
      if (shares_[by_variable_.columns[p]] > 0) result.add(by_variable_.values[p]), --absent;
    if (absent > 0) result.add(0, absent);
    return result;
  }

 private:
  template <class Scalar, class Integer>
  static SparseRows checked_copy(const CompressedData<Scalar, Integer>& data, Index inner) {
    const Index outer = data.by_rows ? data.rows : data.cols;
    SparseRows copy;
    copy.starts.assign(data.starts, data.starts + outer + 1);
    require(copy.starts[0] == 0 && std::is_sorted(copy.starts.begin(), copy.starts.end()) &&
                copy.starts.back() <= data.entries,
            "the index pointers of the sparse matrix are damaged");
    const Index count = copy.starts.back();
    require(std::all_of(data.indices, data.indices + count, [&](Integer j) { return j >= 0 && j < inner; }),
            "an index of the sparse matrix is out of range");
    copy.columns.assign(data.indices, data.indices + count);
    copy.values.assign(data.values, data.values + count);
    return copy;
  }

  static SparseRows transpose(const SparseRows& matrix, Index inner) {
    SparseRows result{Positions(inner + 1), std::vector<std::int32_t>(matrix.columns.size()),
                      std::vector<double>(matrix.values.size())};
    for (const std::int32_t j : matrix.columns) ++result.starts[j + 1];
    for (Index j = 0; j < inner; ++j) result.starts[j + 1] += result.starts[j];
    Positions next = result.starts;
    for (Index i = 0; i + 1 < static_cast<Index>(matrix.starts.size()); ++i) {
      for (Index p = matrix.starts[i]; p < matrix.starts[i + 1]; ++p) {
        const Index slot = next[matrix.columns[p]]++;
        result.columns[slot] = static_cast<std::int32_t>(i);
        result.values[slot] = matrix.values[p];
      }
    }
    return result;
  }

  /// A variable with no implicit zeros is centred in place: only such a one can have a mean far beyond
  /// its spread, which implicit centring would cancel.
  void standardise(ThreadPool& pool, Index n, bool center, double epsilon) {
    const Vector checks = probe(shares_.size());
    const double all_checks = shares_.dot(checks);
    Vector variances(n), shifts(n), checksums(n);
    mean_.resize(n);
    for_panels(pool, n, 16 * (by_variable_.starts.back() / std::max<Index>(n, 1) + 1),
               [&](Index begin, Index end, int) {
                 for (Index j = begin; j < end; ++j) {
                   const Index first = by_variable_.starts[j], last = by_variable_.starts[j + 1];
                   double stored_share = 0, sum = 0, anchor = 0, squares = 0, stored_checks = 0;
                   Index stored_rows = 0;
                   for (Index p = first; p < last; ++p) {
                     const double value = by_variable_.values[p], share = shares_[by_variable_.columns[p]];
                     if (!is_finite(value)) throw_not_finite(by_variable_.columns[p], j, value);
                     stored_share += share;
                     if (share > 0) ++stored_rows, anchor = value;
                   }
                   const bool full = stored_rows == weighted_rows_;
                   if (!full) anchor = 0;
                   for (Index p = first; p < last; ++p)
                     sum += shares_[by_variable_.columns[p]] * (by_variable_.values[p] - anchor);
                   mean_[j] = center ? anchor + sum : 0;
                   checksums[j] = 0;
                   for (Index p = first; p < last; ++p) {
                     const Index i = by_variable_.columns[p];
                     const double centred = by_variable_.values[p] - mean_[j];
                     squares += shares_[i] * centred * centred;
                     checksums[j] += shares_[i] * checks[i] * centred;
                     stored_checks += shares_[i] * checks[i];
                   }
                   variances[j] =
                       squares + (full ? 0 : std::max(0.0, 1 - stored_share) * mean_[j] * mean_[j]);
                   if (!is_finite(variances[j]) || (variances[j] == 0 && checksums[j] != 0))
                     throw_out_of_range(j);
                   if (!full) checksums[j] -= (all_checks - stored_checks) * mean_[j];
                   shifts[j] = full ? mean_[j] : 0;
                 }
               });
    set_variances(without_rounding(variances, mean_, epsilon));
    signatures_ = {checksums.cwiseProduct(inverse_scale_), signature_window(shares_, n)};
    fingerprint_ = signatures_.values.dot(probe(n));
    offsets_ = (mean_ - shifts).cwiseProduct(inverse_scale_);
    const auto rescale = [&](double& value, Index j) { value = (value - shifts[j]) * inverse_scale_[j]; };
    for (Index j = 0; j < n; ++j)
      for (Index p = by_variable_.starts[j]; p < by_variable_.starts[j + 1]; ++p)
        rescale(by_variable_.values[p], j);
    for (Index p = 0; p < by_observation_.starts.back(); ++p)
      rescale(by_observation_.values[p], by_observation_.columns[p]);
  }

  Vector shares_;
  Index weighted_rows_;
  SparseRows by_observation_, by_variable_;
  /// The means that remain in the stored entries.
  Vector offsets_;
};

}  // namespace factorfit::detail
