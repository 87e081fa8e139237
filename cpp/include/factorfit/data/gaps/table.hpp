#pragma once

#include "../operators/cholesky.hpp"
#include "patterns.hpp"

namespace factorfit::detail::gaps {

/// Rows that are read at a time, so that they stay in the cache between two products.
inline Index slab_height(Index variables) {
  return variables <= tuning::likelihood::kWideRows ? tuning::likelihood::kSlab
                                                    : tuning::likelihood::kSlab / 2;
}

/// The rows that a fit reads, standardised and grouped by pattern. Exact reads are of the caller's memory.
///
/// The likelihood sees only the mean and the covariance of a pattern's rows. Where those rows far outnumber
/// their variables, a few with the same moments stand in for them.
class Table {
 public:
  /// Constants are left out, and variables that fewer than `least_count` rows have.
  Table(ThreadPool& pool, const GappedRows& source, Index k, Index least_count, bool may_summarise = true)
      : data(source),
        is_fitted((data.counts().array() >= static_cast<double>(least_count)).select(data.diagonal(), 0)),
        coverage(is_fitted.cwiseProduct(data.coverage())),
        fitted_(as_set(is_fitted)),
        patterns_(data, fitted_[0]),
        zeros_(Vector::Zero(data.size())) {
    for (Index p = 0; p < patterns().rows(); ++p) {
      const Index* const own = &patterns_.rows[patterns_.starts[p]];
      const Index count = patterns_.starts[p + 1] - patterns_.starts[p];
      const Index width = count < tuning::gaps::kFewestToSummarise ? 0 : pattern_size(p);
      if (may_summarise && width > 0 && count >= tuning::gaps::kRowsPerStandIn * width &&
          width <= tuning::gaps::kMostVariablesPerParameter * (k + 2)) {
        summarise(pool, p, own, count);
      } else {
        for (Index r = 0; r < count; ++r) add_row(own[r], p, data.shares()[own[r]], 1);
      }
    }
    if (k > 0) keep_float_copy(pool);
  }

  Index rows() const { return static_cast<Index>(sources_.size()); }
  Index size() const { return data.size(); }
  const Word* fitted() const { return fitted_[0]; }
  const BitRows& patterns() const { return patterns_.sets; }
  Index count_fitted() const { return patterns_.variables; }
  /// How many variables pattern p has.
  Index pattern_size(Index p) const { return patterns_.widths[p]; }
  /// The rows of the data that have pattern p.
  Positions data_rows(Index p) const {
    return {patterns_.rows.begin() + patterns_.starts[p], patterns_.rows.begin() + patterns_.starts[p + 1]};
  }
  Index count_data_rows(Index p) const { return patterns_.starts[p + 1] - patterns_.starts[p]; }
  /// The row of the data that a row is, unless it is a stand-in.
  Index source(Index row) const { return sources_[row]; }
  Index changes() const { return patterns_.changes; }
  const Word* seen(Index row) const { return patterns()[pattern_of[row]]; }
  /// The share of the fitted variables' entries that are gaps.
  double gap_share() const { return 1 - coverage.sum() / std::max(1.0, is_fitted.sum()); }

  /// The part of the objective of the variables that are left out, each as its own noise.
  double left_out_objective() const { return data.coverage().dot(data.diagonal() - is_fitted) / 2; }

  /// For each variable, the rows that have it.
  const BitRows& rows_having() const {
    if (rows_having_.rows() == 0) rows_having_ = patterns().transposed(pattern_of);
    return rows_having_;
  }

  /// The rows from `top` on as (x - mean) scale - offset, with 0 in their gaps.
  template <class T>
  void read(ThreadPool& pool, int thread, Index top, const Vector& scale, const Vector& offset,
            View<T> out) const {
    if constexpr (std::is_same_v<T, float>) {
      if (floats_.rows > 0) return read_float_copy(pool, thread, top, scale, offset, out);
    }
    const auto put = [&](Index r, const auto* row, const Vector& centre) {
      FACTORFIT_KERNEL(
          read_seen(row, seen(top + r), centre.data(), scale.data(), offset.data(), size(), out.row(r)));
    };
    for (Index r = 0, end; r < out.rows; r = std::max(end, r + 1)) {
      for (end = r; end < out.rows && sources_[top + end] >= 0;) ++end;
      if (end == r) put(r, &stand_ins_[~sources_[top + r] * size()], zeros_);
      data.each_row(pool, thread, &sources_[top + r], end - r,
                    [&](Index i, const auto* row) { put(r + i, row, data.mean()); });
    }
  }

  const GappedRows& data;
  /// 1 or 0 for each variable, and that times the share of the rows that have it.
  const Vector is_fitted, coverage;
  /// For each row: its pattern, its share, and how many rows of the data it stands for.
  Positions pattern_of;
  std::vector<double> shares, multiplicities;

 private:
  /// Most reads need only floats. A copy saves them half the traffic, and any gathering.
  void keep_float_copy(ThreadPool& pool) {
    if (data.has_float_rows() || rows() * size() > tuning::gaps::kMostCopiedEntries) return;
    const View<float> copy = float_memory_.view<float>(rows(), size(), size());
    for_panels(pool, rows(), 8 * size(), [&](Index begin, Index end, int thread) {
      read(pool, thread, begin, data.inverse_scale(), zeros_, copy.row_range(begin, end));
    });
    floats_ = copy;
  }

  void read_float_copy(ThreadPool& pool, int thread, Index top, const Vector& scale, const Vector& offset,
                       View<float> out) const {
    const View<float> line = pool.second_scratch<float>(thread, 2, size());
    for (Index i = 0; i < size(); ++i) {
      line.row(0)[i] = static_cast<float>(scale[i] * data.scale()[i]);
      line.row(1)[i] = static_cast<float>(offset[i]);
    }
    for (Index r = 0; r < out.rows; ++r)
      FACTORFIT_KERNEL(
          rescale_seen(floats_.row(top + r), seen(top + r), line.row(0), line.row(1), size(), out.row(r)));
  }

  static BitRows as_set(const Vector& flags) {
    BitRows set(1, flags.size());
    for (Index i = 0; i < flags.size(); ++i)
      if (flags[i] > 0) insert(set[0], i);
    return set;
  }

  void add_row(Index source, Index pattern, double share, double multiplicity) {
    sources_.push_back(source);
    pattern_of.push_back(pattern);
    shares.push_back(share);
    multiplicities.push_back(multiplicity);
  }

  /// The weighted products of the variables `which` and a constant 1, over some rows of pattern p.
  Block moments(ThreadPool& pool, Index p, const Positions& which, const Index* own, Index count) const {
    const Index width = static_cast<Index>(which.size()), n = size();
    Block sums(width + 1, width + 1);
    sum_panels(
        pool, count, width * width * 2 / 3 + 4 * n, sums, [&](Index begin, Index end, int thread, Out sum) {
          const Out rows =
              pool.scratch<double>(thread, end - begin, round_up(n + 1, 8) | 8).col_range(0, width + 1);
          double roots[kPanel];
          data.each_row(pool, thread, own + begin, end - begin, [&](Index r, const auto* row) {
            double* const out = rows.row(r);
            FACTORFIT_KERNEL(read_seen(row, patterns()[p], data.mean().data(), data.inverse_scale().data(),
                                       zeros_.data(), n, out));
            for (Index j = 0; j < width && width < n; ++j) out[j] = out[which[j]];
            out[width] = 1;
            roots[r] = std::sqrt(data.shares()[own[begin + r]]);
          });
          kernel::scale_rows(rows, roots, rows);
          kernel::add_lower_cross(rows, rows, sum);
        });
    return sums;
  }

  /// The stand-ins are the corners of a regular simplex, mapped by a root of the covariance.
  void summarise(ThreadPool& pool, Index p, const Index* own, Index count) {
    const Positions which = patterns().members(p);
    const Index width = static_cast<Index>(which.size());
    const Block sums = moments(pool, p, which, own, count);
    const double share = sums(width, width);
    const Vector mean = sums.row(width).head(width) / share;
    Block covariance(width, width);
    for (Index i = 0; i < width; ++i)
      for (Index j = 0; j <= i; ++j)
        covariance(i, j) = covariance(j, i) = sums(i, j) / share - mean[i] * mean[j];
    Block root = covariance;
    if (!plain_cholesky(root)) root = pivoted_cholesky(covariance, 4 * static_cast<double>(width) * kEpsilon);

    const double corners = static_cast<double>(root.rows() + 1), stretch = std::sqrt(corners);
    const Vector total = root.colwise().sum();
    for (Index r = 0; r <= root.rows(); ++r) {
      const Index place = static_cast<Index>(stand_ins_.size());
      stand_ins_.resize(place + size());
      for (Index j = 0; j < width; ++j) {
        const double away = r < root.rows() ? stretch * root(r, j) - total[j] / (stretch + 1) : -total[j];
        stand_ins_[place + which[j]] = (mean[j] + away) * data.scale()[which[j]];
      }
      add_row(~(place / size()), p, share / corners, static_cast<double>(count) / corners);
    }
  }

  BitRows fitted_;
  Patterns patterns_;
  Vector zeros_;
  /// A row of the data, or the complement of a stand-in's number.
  Positions sources_;
  std::vector<double> stand_ins_;  // Less the mean.
  Buffer float_memory_;
  View<float> floats_{nullptr, 0, 0, 0};  // The standardised rows, if they have been copied.
  mutable BitRows rows_having_;
};

}  // namespace factorfit::detail::gaps
