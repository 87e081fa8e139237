#pragma once

#include "../optimise/gaps/conditions.hpp"

namespace factorfit::detail::gaps {

/// Sums over rows of the products of their expected factors and a 1: the matrices of the paper's second
/// projection, less the factors' uncertainty.
class FactorMoments {
 public:
  FactorMoments(const Table& table, const Evaluation& at)
      : rooted_(cleared<float>(memory_, table.rows(), padded<float>(at.factors.cols()))),
        size_(at.factors.cols()) {
    for (Index t = 0; t < table.rows(); ++t) {
      const float root = static_cast<float>(std::sqrt(table.shares[t]));
      for (Index j = 0; j < size_; ++j) rooted_.row(t)[j] = root * at.factors(t, j);
    }
  }

  /// What one thread works in.
  struct Memory {
    Buffer gathered, partial, sum;
  };

  /// Over the rows in `which`, or over all if that is null. The result has room for whole vectors.
  Out over(const Word* which, Memory& memory) const {
    const Out sum = cleared<double>(memory.sum, size_, size_);
    const View<float> partial = cleared<float>(memory.partial, size_, rooted_.cols);
    const auto add = [&](View<const float> rows) {
      kernel::product<float>(transposed(rows), rows, partial, Update::assign);
      FACTORFIT_KERNEL(blend_rows(View<const float>(partial.col_range(0, size_)), 1, true, sum));
    };
    std::int32_t list[kRun];
    for (Index top = 0; top < rooted_.rows; top += kRun) {
      const Index end = std::min(top + kRun, rooted_.rows);
      if (!which) {
        add(rooted_.row_range(top, end));
      } else if (const Index count = list_members(
                     ceil_div(end - top, kWordBits), [&](Index w) { return which[top / kWordBits + w]; },
                     list)) {
        const View<float> rows = memory.gathered.view<float>(count, rooted_.cols);
        FACTORFIT_KERNEL(gather_rows<float>(rooted_.row_range(top, end), list, rows));
        add(rows);
      }
    }
    return sum;
  }

 private:
  static constexpr Index kRun = 4 * kWordBits;

  Buffer memory_;
  const View<float> rooted_;
  const Index size_;
};

/// An approximate inverse of the Hessian, which makes a gradient into something like the paper's step.
///
/// A variable's loadings and mean have the curvature of its regression on the factors. Its weight is that of
/// inv(Sigma) and not of inv(D), so a zero in D holds nothing still.
class Curvature {
 public:
  void update(const Task& task, const Evaluation& at) {
    const Table& table = task.table;
    const Index size = at.factors.cols(), width = padded<float>(size);
    if (inverses_.rows() == 0) {
      choose_own(table, size);
      inverses_.setZero((static_cast<Index>(owners_.size()) + 1) * size, width);
    }
    const FactorMoments moments(table, at);
    FactorMoments::Memory memory;
    store_inverse(task, at, moments.over(nullptr, memory), 1, 0);
    const Index count = static_cast<Index>(owners_.size());
    for_panels(task.pool, count, size * width * (table.rows() / 4 + size), [&](Index begin, Index end, int) {
      FactorMoments::Memory own;
      for (Index slot = begin; slot < end; ++slot)
        store_inverse(task, at, moments.over(table.rows_having()[owners_[slot]], own),
                      table.coverage[owners_[slot]], slot + 1);
    });
  }

  /// out = inverse(Hessian) slopes. Both have a point's columns, with the noise in units of what is
  /// unexplained.
  void apply(const Task& task, const Point& point, const Conditions& conditions, View<const float> slopes,
             View<float> out) {
    const Index n = task.size(), k = point.k();
    kernel::product<float>(as_is(slopes), inverse(0).col_range(0, k + 1), out.col_range(0, k + 1),
                           Update::assign);
    const View<float> own = own_.view<float>(1, k + 1);
    for (Index i = 0; i < n; ++i) {
      const double coverage = std::max(task.table.coverage[i], 1e-300);
      const float* direction = out.row(i);
      if (slots_[i] > 0) {
        FACTORFIT_KERNEL(combine_rows<float>(inverse(slots_[i]), slopes.row(i), own.data));
        direction = own.data;
      }
      const float weight =
          static_cast<float>(conditions.unexplained[i] / (coverage * (1 - task.likelihood.shrinkage)));
      for (Index j = 0; j <= k; ++j) out.row(i)[j] = weight * direction[j];
      out.row(i)[k + 1] = static_cast<float>(2 * conditions.moves[i] * slopes.row(i)[k + 1] /
                                             std::max(task.likelihood.mass[i], 1e-300));
    }
  }

 private:
  View<const float> inverse(Index slot) const {
    const Index size = inverses_.rows() / (static_cast<Index>(owners_.size()) + 1);
    return View<const float>(inverses_).row_range(slot * size, (slot + 1) * size);
  }

  /// The factors of a variable's rows differ from those of all rows if its rows are few, or come in runs.
  /// Such variables get their own matrix, rarest first, in up to half the memory of the data as floats.
  void choose_own(const Table& table, Index size) {
    const Index n = table.size();
    const Vector& counts = table.margins.counts();
    const double gaps = table.gap_share() * static_cast<double>(table.rows() * n);
    const bool has_runs = 8 * static_cast<double>(table.changes()) < gaps;
    for (Index i = 0; i < n; ++i) {
      const double lacking = 1 - table.coverage[i];
      if (table.coverage[i] > 0 &&
          (lacking * static_cast<double>(size) > 0.02 * counts[i] || (has_runs && lacking > 0.25)) &&
          lacking > 0.1)
        owners_.push_back(i);
    }
    std::stable_sort(owners_.begin(), owners_.end(), [&](Index a, Index b) { return counts[a] < counts[b]; });
    const Index room = std::max<Index>(1 << 20, table.rows() * n / 2) / (size * padded<float>(size));
    owners_.resize(std::min(owners_.size(), static_cast<std::size_t>(room)));
    slots_.assign(n, 0);
    for (std::size_t slot = 0; slot < owners_.size(); ++slot)
      slots_[owners_[slot]] = static_cast<Index>(slot) + 1;
    if (!owners_.empty()) table.rows_having();
  }

  void store_inverse(const Task& task, const Evaluation& at, Out moments, double coverage, Index slot) {
    const Index k = moments.rows - 1;
    const double odds = task.likelihood.shrinkage / (1 - task.likelihood.shrinkage) / coverage;
    for (Index a = 0; a <= k; ++a) {
      double* const row = moments.row(a);
      for (Index b = 0; b <= k; ++b) {
        row[b] /= coverage;
        if (a < k && b < k) row[b] += kSpreadShare * at.spread(a, b);
        if (a < k && b < k && odds > 0)
          row[b] += odds * (at.imagined_moments(a, b) + kSpreadShare * at.imagined_spread(a, b));
        if (!task.center && (a == k) != (b == k)) row[b] = 0;
      }
      row[a] += 1e-4 * (1 + row[a]);
    }
    Vector pivots(k + 1);
    FACTORFIT_KERNEL(invert_in_place(moments, pivots.data()));
    inverses_.block(slot * (k + 1), 0, k + 1, k + 1) = moments.eigen().cast<float>();
  }

  /// The matrix that most variables share, and then those of the owners.
  BlockOf<float> inverses_;
  Positions owners_, slots_;
  Buffer own_;
};

}  // namespace factorfit::detail::gaps
