#pragma once

#include "../../random.hpp"
#include "../rounding.hpp"
#include "../swamped.hpp"
#include "../weights.hpp"
#include "covariance.hpp"

namespace factorfit::detail {

/// The covariance of sparse data, centred implicitly.
class SparseSamples final : public Covariance {
 public:
  template <class Scalar, class Integer>
  SparseSamples(ThreadPool& pool, const CompressedData<Scalar, Integer>& data, const Vector& weights,
                bool center = true)
      : data_{{}, {}, {}, row_shares(weights, data.rows)},
        weighted_rows_((data_.shares.array() > 0).count()) {
    require(std::max(data.rows, data.cols) <= std::numeric_limits<std::int32_t>::max(),
            "sparse data may have at most 2^31 - 1 rows and variables");
    const Index inner = data.by_rows ? data.cols : data.rows;
    SparseRows& given = data.by_rows ? data_.by_observation : data_.by_variable;
    given = checked_copy(data, inner);
    pool.poll();
    (data.by_rows ? data_.by_variable : data_.by_observation) = transpose(given, inner);
    pool.poll();
    standardise(pool, data.cols, center, std::numeric_limits<Scalar>::epsilon());
    traits_.product_cost = SparseData::product_cost(data_.by_variable.starts.back(), data.rows, size());
    row_counts_ = counts_of_rows(weights, data.rows);
    traits_.is_gram = true;
    traits_.has_float_product = data_.suits_floats();
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    data_.multiply(pool, block, diagonal_, out, has_float_product() ? accuracy : Accuracy::exact);
  }

  void multiply_columns(ThreadPool& pool, const Columns& block, const Columns& out,
                        Accuracy accuracy) const override {
    data_.multiply(pool, block, out, has_float_product() ? accuracy : Accuracy::exact);
  }

  std::optional<SparseData> sparse_data() const override { return data_; }

  bool are_copies(Index i, Index j, double sign) const override {
    constexpr double kLimit = kCopyDistance * kCopyDistance;
    const Positions& starts = data_.by_variable.starts;
    const auto row_at = [&](Index entry, Index variable) {
      return entry < starts[variable + 1] ? Index{data_.by_variable.columns[entry]} : data_.shares.size();
    };
    const double offset = data_.offsets[i] - sign * data_.offsets[j];
    double squares = 0, stored_share = 0;
    Index stored_rows = 0;
    for (Index p = starts[i], q = starts[j]; p < starts[i + 1] || q < starts[j + 1];) {
      const Index row = std::min(row_at(p, i), row_at(q, j));
      double gap = -offset;
      if (row_at(p, i) == row) gap += data_.by_variable.values[p++];
      if (row_at(q, j) == row) gap -= sign * data_.by_variable.values[q++];
      if (data_.shares[row] == 0) continue;
      if ((squares += data_.shares[row] * gap * gap) > kLimit) return false;
      stored_share += data_.shares[row], ++stored_rows;
    }
    return stored_rows == weighted_rows_ || squares + (1 - stored_share) * offset * offset <= kLimit;
  }

  bool is_swamped(Index j) const override {
    const Index first = data_.by_variable.starts[j], count = data_.by_variable.starts[j + 1] - first;
    const auto value = [&](Index entry) {
      const bool counts = data_.shares[data_.by_variable.columns[first + entry]] > 0;
      return counts ? std::optional(data_.by_variable.values[first + entry]) : std::nullopt;
    };
    return is_swamped_about(2 * count > data_.shares.size() ? typical_value(count, value) : 0, 1, count,
                            value);
  }

  Tally tally(Index i) const override {
    Tally result;
    Index absent = weighted_rows_;
    for (Index p = data_.by_variable.starts[i]; p < data_.by_variable.starts[i + 1]; ++p)
      if (data_.shares[data_.by_variable.columns[p]] > 0) result.add(data_.by_variable.values[p]), --absent;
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

  /// A variable with no implicit zeros is centred in place: only such a one can have a mean far beyond
  /// its spread, which implicit centring would cancel.
  void standardise(ThreadPool& pool, Index n, bool center, double epsilon) {
    const Vector checks = probe(data_.shares.size());
    const double all_checks = data_.shares.dot(checks);
    Vector variances(n), shifts(n), checksums(n);
    mean_.resize(n);
    for_panels(
        pool, n, 16 * (data_.by_variable.starts.back() / std::max<Index>(n, 1) + 1),
        [&](Index begin, Index end, int) {
          for (Index j = begin; j < end; ++j) {
            const Index first = data_.by_variable.starts[j], last = data_.by_variable.starts[j + 1];
            double stored_share = 0, sum = 0, anchor = 0, squares = 0, stored_checks = 0;
            Index stored_rows = 0;
            for (Index p = first; p < last; ++p) {
              const double value = data_.by_variable.values[p],
                           share = data_.shares[data_.by_variable.columns[p]];
              if (!is_finite(value)) throw_not_finite(data_.by_variable.columns[p], j, value);
              stored_share += share;
              if (share > 0) ++stored_rows, anchor = value;
            }
            const bool full = stored_rows == weighted_rows_;
            if (!full) anchor = 0;
            for (Index p = first; p < last; ++p)
              sum += data_.shares[data_.by_variable.columns[p]] * (data_.by_variable.values[p] - anchor);
            mean_[j] = center ? anchor + sum : 0;
            checksums[j] = 0;
            for (Index p = first; p < last; ++p) {
              const Index i = data_.by_variable.columns[p];
              const double centred = data_.by_variable.values[p] - mean_[j];
              squares += data_.shares[i] * centred * centred;
              checksums[j] += data_.shares[i] * checks[i] * centred;
              stored_checks += data_.shares[i] * checks[i];
            }
            variances[j] = squares + (full ? 0 : std::max(0.0, 1 - stored_share) * mean_[j] * mean_[j]);
            if (!is_finite(variances[j]) || (variances[j] == 0 && checksums[j] != 0)) throw_out_of_range(j);
            if (!full) checksums[j] -= (all_checks - stored_checks) * mean_[j];
            shifts[j] = full ? mean_[j] : 0;
          }
        });
    set_variances(without_rounding(variances, mean_, epsilon));
    signatures_ = {checksums.cwiseProduct(inverse_scale_), signature_window(data_.shares, n)};
    fingerprint_ = signatures_.values.dot(probe(n));
    data_.offsets = (mean_ - shifts).cwiseProduct(inverse_scale_);
    const auto rescale = [&](double& value, Index j) { value = (value - shifts[j]) * inverse_scale_[j]; };
    for (Index j = 0; j < n; ++j)
      for (Index p = data_.by_variable.starts[j]; p < data_.by_variable.starts[j + 1]; ++p)
        rescale(data_.by_variable.values[p], j);
    for (Index p = 0; p < data_.by_observation.starts.back(); ++p)
      rescale(data_.by_observation.values[p], data_.by_observation.columns[p]);
  }

  SparseData data_;
  Index weighted_rows_;
};

}  // namespace factorfit::detail
