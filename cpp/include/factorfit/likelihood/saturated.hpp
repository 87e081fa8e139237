// The likelihood of rows with gaps under a free mean and covariance, and its EM step.
//
// Dempster, Laird and Rubin (1977), "Maximum likelihood from incomplete data via the EM algorithm".
// With K the inverse of Sigma, a row that has the variables o and lacks g costs the smaller of two inverses:
//
//   few gaps     they have the covariance C = inv(K[g, g]) and the mean -C K[g, o] x
//   few values   with u = inv(Sigma[o, o]) x, the whole row has the mean Sigma u and the second moments
//                Sigma + Sigma (uu' - inv(Sigma[o, o])) Sigma
#pragma once

#include <optional>

#include "../data/gaps/patterns.hpp"
#include "../data/gaps/standardised.hpp"

namespace factorfit::detail::gaps {

/// A point is the mean and then the n rows of Sigma, for the variables standardised by their own values.
/// None may be constant.
class SaturatedLikelihood {
 public:
  explicit SaturatedLikelihood(const GappedRows& data)
      : data_(data), n_(data.size()), patterns_(data, every_variable(n_)[0]), information_(n_) {
    const double n = static_cast<double>(n_);
    cost_ = 4 * n * n * n;
    for (Index p = 0; p < patterns_.sets.rows(); ++p) {
      const Index values = patterns_.sets.count(p), count = patterns_.starts[p + 1] - patterns_.starts[p];
      Group& group = 2 * values >= n_ ? few_gaps_ : few_values_;
      const Index* const first = &patterns_.rows[patterns_.starts[p]];
      group.rows.insert(group.rows.end(), first, first + count);
      group.patterns.insert(group.patterns.end(), count, p);
      for (Index r = 0; r < count; ++r) group.share += data.shares()[first[r]];
      const double listed = static_cast<double>(std::min(values, n_ - values));
      cost_ += 3 * listed * listed * listed + 1.5 * n * n * static_cast<double>(count);
    }
  }

  /// About how many multiply-adds a step takes.
  double cost() const { return cost_; }

  /// The mean over rows of (log|Sigma| + x' inv(Sigma) x) / 2 at `point`; `image` becomes the next point.
  /// Empty if some variable has less than `least_pivot` of variance beyond what earlier ones explain.
  std::optional<double> step(ThreadPool& pool, const Vector& point, double least_pivot, Vector& image) {
    const In sigma(point.data() + n_, n_, n_, n_);
    precision_.setZero(n_, padded(n_));
    copy(sigma, precision_);
    Vector pivots(n_);
    FACTORFIT_KERNEL(invert_in_place(precision_, pivots.data()));
    if (!all_finite(pivots) || pivots.minCoeff() < least_pivot) return {};

    const Vector centre = data_.mean() + point.head(n_).cwiseProduct(data_.scale());
    const In precision = In(precision_).col_range(0, n_);
    Sums sums = sum_rows(pool, few_gaps_, centre, precision);
    double objective = few_gaps_.share * pivots.array().log().sum() + sums.objective;
    kernel::row_dots(product(precision, sums.inverses), precision, information_.data());
    information_ = few_gaps_.share * precision_.diagonal() - information_;
    sums.second += sums.inverses;
    if (!few_values_.rows.empty()) {
      Sums inner = sum_rows(pool, few_values_, centre, sigma);
      information_ += inner.inverses.diagonal();
      inner.second -= inner.inverses;
      kernel::times(sigma, product(inner.second, sigma), sums.second, Update::add);
      sums.second += few_values_.share * sigma.eigen();
      kernel::times(inner.first, sigma, sums.first, Update::add);
      objective += inner.objective;
    }
    information_.array() /= precision_.diagonal().array();
    if (!is_finite(objective)) return {};

    const Vector shift = sums.first.row(0) * (data_.center() ? 1.0 : 0.0);
    image.resize(point.size());
    image.head(n_) = point.head(n_) + shift;
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j <= i; ++j)
        image[(i + 1) * n_ + j] = image[(j + 1) * n_ + i] = sums.second(i, j) - shift[i] * shift[j];
    return objective / 2;
  }

  /// For each variable, what the last step's rows were worth to its regression on all the others. A row
  /// counts as the variance that all would leave, over the variance that its own leave.
  Vector effective_rows() const {
    return information_.cwiseProduct(data_.counts()).cwiseQuotient(data_.coverage());
  }

 private:
  /// Over a group's rows: their moments, the inverses of their patterns, and twice the objective.
  struct Sums {
    Block first, second, inverses;
    double objective;
  };

  /// Rows in the order of their patterns, the pattern of each, and their share of the weight.
  struct Group {
    Positions rows, patterns;
    double share = 0;
  };

  /// What one pattern inverts: the rows and columns `list` of a matrix.
  struct Submatrix {
    explicit Submatrix(Index n) : list(n), pivots(n), given(n), solved(padded(n)) {}

    /// Returns the log-determinant.
    double invert(In matrix) {
      inverse = memory.view<double>(size, size, padded(size));
      for (Index a = 0; a < size; ++a) {
        for (Index b = 0; b < size; ++b) inverse.row(a)[b] = matrix.row(list[a])[list[b]];
        std::fill(inverse.row(a) + size, inverse.row(a + 1), 0.0);
      }
      FACTORFIT_KERNEL(invert_in_place(inverse, pivots.data()));
      return pivots.head(size).array().log().sum();
    }

    /// Sets `solved` to the inverse times the listed entries of `row`, and returns its product with them.
    double solve(const double* row) {
      for (Index a = 0; a < size; ++a) given[a] = row[list[a]];
      FACTORFIT_KERNEL(combine_rows<double>(inverse, given.data(), solved.data()));
      return given.head(size).dot(solved.head(size));
    }

    void add_to_lower(double factor, Out sum) const {
      for (Index a = 0; a < size; ++a)
        for (Index b = 0; b <= a; ++b) sum.row(list[a])[list[b]] += factor * inverse.row(a)[b];
    }

    List list;
    Index size = 0;
    Vector pivots, given, solved;
    Buffer memory;
    Out inverse{nullptr, 0, 0, 0};
  };

  /// Each task sums into n x n matrices of its own.
  static constexpr Index kMostTasks = 8;

  static Index padded(Index size) { return round_up(size, 8); }

  static BitRows every_variable(Index n) {
    BitRows all(1, n);
    for (Index i = 0; i < n; ++i) insert(all[0], i);
    return all;
  }

  /// The tasks stack their sums: the second moments, the first, a row for the objective, and the inverses.
  Sums sum_rows(ThreadPool& pool, const Group& group, const Vector& centre, In matrix) const {
    Block sums(2 * n_ + 2, n_);
    const RowChunks chunks(static_cast<Index>(group.rows.size()), 2 * n_ * n_, kMostTasks, 256 * n_ * n_);
    sum_tasks(pool, chunks.count(), sums, [&](Index chunk, int thread, Out sum) {
      Submatrix part(n_);
      chunks.each_panel(chunk, [&](Index begin, Index end) {
        const Out memory = pool.scratch<double>(thread, 2 * (end - begin), n_);
        const Out rows = memory.row_range(0, end - begin), work = memory.row_range(end - begin, memory.rows);
        read_standardised(pool, thread, data_, &group.rows[begin], centre, rows);
        add_panel(group, begin, matrix, part, rows, work, sum);
        if (thread == 0) pool.poll();
      });
    });
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j < i; ++j) sums(j, i) = sums(i, j), sums(n_ + 2 + j, i) = sums(n_ + 2 + i, j);
    return {sums.row(n_), sums.topRows(n_), sums.bottomRows(n_), sums(n_ + 1, 0)};
  }

  /// With few gaps, `matrix` is K and the rows get their gaps filled. Otherwise it is Sigma, and they become
  /// u.
  void add_panel(const Group& group, Index begin, In matrix, Submatrix& part, Out rows, Out work,
                 Out sum) const {
    const bool fills = &group == &few_gaps_;
    double shares[kPanel], squares[kPanel] = {};
    for (Index r = 0; r < rows.rows; ++r) shares[r] = data_.shares()[group.rows[begin + r]];
    if (fills) {
      kernel::times(rows, matrix, work);
      kernel::row_dots(rows, work, squares);
    }
    const double sign = fills ? -1 : 1;
    for (Index r = 0; r < rows.rows;) {
      const Index pattern = group.patterns[begin + r];
      list_variables(pattern, fills, part);
      const double log_det = part.invert(matrix);
      double share = 0;
      for (; r < rows.rows && group.patterns[begin + r] == pattern; share += shares[r++]) {
        const double square = squares[r] + sign * part.solve(fills ? work.row(r) : rows.row(r));
        sum.row(n_ + 1)[0] += shares[r] * (log_det + square);
        for (Index a = 0; a < part.size; ++a) rows.row(r)[part.list[a]] = sign * part.solved[a];
      }
      part.add_to_lower(share, sum.row_range(n_ + 2, sum.rows));
    }
    kernel::scale_rows(rows, shares, work);
    kernel::add_lower_cross(work, rows, sum.row_range(0, n_));
    kernel::times(In(shares, 1, rows.rows, kPanel), rows, sum.row_range(n_, n_ + 1), Update::add);
  }

  void list_variables(Index pattern, bool gaps, Submatrix& part) const {
    const Word* const seen = patterns_.sets[pattern];
    const auto word_at = [&](Index w) {
      const Index beyond = std::max<Index>(0, (w + 1) * kWordBits - n_);
      return gaps ? ~seen[w] & ~Word{0} >> beyond : seen[w];
    };
    part.size = list_members(patterns_.sets.words(), word_at, part.list.data());
  }

  const GappedRows& data_;
  const Index n_;
  const Patterns patterns_;
  Group few_gaps_, few_values_;
  Block precision_;
  Vector information_;
  double cost_;
};

}  // namespace factorfit::detail::gaps
