#pragma once

#include "../../data/gaps/table.hpp"
#include "../../likelihood/whitened.hpp"
#include "../lbfgs/state.hpp"

namespace factorfit::detail::gaps {

/// The standardised table with its gaps filled, as an operator, so that the solver for complete data can
/// propose starts. It holds only what fills the gaps.
class Filled final : public Covariance {
 public:
  /// Fills each gap with its variable's mean.
  explicit Filled(const Table& table) : table_(table), offset_(Vector::Zero(table.size())) {
    prepare(table.coverage);
  }

  /// Fills each gap with what a model expects. Unless gaps are few, their variance joins the diagonal.
  Filled(ThreadPool& pool, const Table& table, const State& state)
      : table_(table), offset_(state.point.mean()) {
    const Index n = table.size(), k = state.point.k(), words = table.patterns().words();
    starts_.assign(table.rows() + 1, 0);
    const Index fitted = count_common(words, table.fitted(), table.fitted());
    for (Index t = 0; t < table.rows(); ++t)
      starts_[t + 1] = starts_[t] + fitted - table.patterns().count(table.pattern_of[t]);
    fills_.resize(starts_.back());
    const BlockOf<float> loadings = state.point.loadings().cast<float>();
    const Vector scale = table.is_fitted.cwiseProduct(table.data.inverse_scale());
    Block squares(1, round_up(n, 8));
    sum_panels(pool, table.rows(), 8 * n + 4 * k * starts_.back() / table.rows(), squares,
               [&](Index begin, Index end, int thread, Out sum) {
                 for (Index top = begin; top < end; top += kSlab) {
                   const Out slab = pool.scratch<double>(thread, std::min(kSlab, end - top), n);
                   for (Index t = top; t < top + slab.rows; ++t)
                     each_gap(t, [&](Index i, Index place) {
                       fills_[place] = loadings.row(i).dot(state.at.factors.row(t).head(k));
                     });
                   read(pool, thread, top, scale, offset_, Vector::Ones(n), slab);
                   kernel::scale_rows(slab, rooted_shares(top, slab.rows).data(), slab);
                   FACTORFIT_KERNEL(add_column_squares(slab, sum.data));
                 }
               });
    Vector variances = squares.row(0).head(n);
    if (table.gap_share() > tuning::gaps::kFewGaps) {
      const Block uncertain = product(In(state.point.all).col_range(0, k), state.at.factor_covariance);
      unknown_ = (state.point.noise() + uncertain.cwiseProduct(state.point.loadings()).rowwise().sum())
                     .cwiseProduct(table.is_fitted - table.coverage)
                     .cwiseMax(0);
      variances += unknown_;
      unknown_.array() /= variances.array().max(1e-300);
    }
    prepare(variances);
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    accuracy == Accuracy::single ? multiply_in<float>(pool, block, out)
                                 : multiply_in<double>(pool, block, out);
    for (Index i = 0; i < unknown_.size(); ++i) out.eigen().row(i) += unknown_[i] * block.eigen().row(i);
  }

  ColumnStore root(ThreadPool& pool) const override {
    Block result(size(), table_.rows());
    pool.run(ceil_div(table_.rows(), kSlab), [&](Index task, int thread) {
      const Index top = task * kSlab;
      const Out slab = read_rooted(pool, thread, top, std::min(kSlab, table_.rows() - top));
      result.middleCols(top, slab.rows) = slab.eigen().transpose();
    });
    return to_columns(pool, result, Accuracy::exact);
  }

  Block correlation(ThreadPool& pool) const override {
    const Index n = size();
    Block result(n, n);
    sum_panels(pool, table_.rows(), n * n / 2, result, [&](Index begin, Index end, int thread, Out sum) {
      const Out slab = read_rooted(pool, thread, begin, end - begin);
      kernel::add_lower_cross(slab, slab, sum);
    });
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < i; ++j) result(j, i) = result(i, j);
    result.diagonal() = diagonal_;
    return result;
  }

 private:
  static constexpr Index kSlab = tuning::likelihood::kSlab;

  static constexpr Index kMostTasks = 16, kLeastTaskCost = 400'000;
  /// A sum in float is carried on in double after this many slabs.
  static constexpr Index kSlabsInFloat = 16;

  void prepare(const Vector& variances) {
    set_variances(variances);
    traits_ = Traits::of_data(table_.rows(), size());
    if (unknown_.size() > 0) traits_.root_width = 0;
    reading_scale_ = inverse_scale_.cwiseProduct(table_.data.inverse_scale());
    reading_offset_ = inverse_scale_.cwiseProduct(offset_);
  }

  template <class Visit>
  void each_gap(Index t, Visit&& visit) const {
    const Word *const seen = table_.seen(t), *const fitted = table_.fitted();
    Index place = starts_[t];
    each_member(
        table_.patterns().words(), [&](Index w) { return fitted[w] & ~seen[w]; },
        [&](Index i) { visit(i, place++); });
  }

  template <class T>
  void read(ThreadPool& pool, int thread, Index top, const Vector& scale, const Vector& offset,
            const Vector& fill_scale, View<T> slab) const {
    table_.read(pool, thread, top, scale, offset, slab);
    for (Index r = 0; r < slab.rows && !fills_.empty(); ++r)
      each_gap(top + r, [&, row = slab.row(r)](Index i, Index place) {
        row[i] = static_cast<T>(fills_[place] * fill_scale[i]);
      });
  }

  Vector rooted_shares(Index top, Index count) const {
    return Eigen::Map<const Vector>(&table_.shares[top], count).cwiseSqrt();
  }

  Out read_rooted(ThreadPool& pool, int thread, Index top, Index count) const {
    const Out slab = pool.scratch<double>(thread, count, round_up(size(), 8) | 8).col_range(0, size());
    read(pool, thread, top, reading_scale_, reading_offset_, inverse_scale_, slab);
    kernel::scale_rows(slab, rooted_shares(top, count).data(), slab);
    return slab;
  }

  template <class T>
  void multiply_in(ThreadPool& pool, In block, Out out) const {
    const Index n = size(), rows = table_.rows(), width = block.cols, height = slab_height(n);
    const View<T> right = lanes<T>(pool.right_factor, width, n);
    FACTORFIT_KERNEL(convert_transposed<double, T>(block, right));
    // Each task has a sum of its own, which enough rows and work must repay.
    Index tasks = 1;
    while (tasks < kMostTasks && 2 * tasks <= std::max<Index>(2, rows / (8 * width + 160)) &&
           kLeastTaskCost * tasks < rows * n * width)
      tasks *= 2;
    Block total(width, n);
    sum_tasks(pool, tasks, total, [&](Index task, int thread, Out sum) {
      const Index last = rows * (task + 1) / tasks;
      T* const memory = pool.scratch<T>(thread, height + width, right.stride).data;
      const View<T> whole(memory, height + width, right.cols, right.stride),
          sums = whole.row_range(height, whole.rows);
      whole.col_range(n, whole.cols).eigen().setZero();
      Block dots(width, height);
      BlockOf<T> scores;
      for (Index top = rows * task / tasks, run = 0; top < last; top += height) {
        const View<T> slab = whole.row_range(0, std::min(height, last - top));
        read(pool, thread, top, reading_scale_, reading_offset_, inverse_scale_, slab.col_range(0, n));
        dots.setZero();
        FACTORFIT_KERNEL(add_dots<T>(right, slab, dots, false, nullptr));
        const Eigen::Map<const Vector> shares(&table_.shares[top], slab.rows);
        scores = (dots.leftCols(slab.rows) * shares.asDiagonal()).template cast<T>();
        kernel::product<T>(as_is(View<const T>(scores)), slab, sums, run == 0 ? Update::assign : Update::add);
        if (++run == kSlabsInFloat || top + height >= last) {
          FACTORFIT_KERNEL(add_to_doubles<T>(sums.col_range(0, n), sum));
          run = 0;
        }
      }
    });
    FACTORFIT_KERNEL(convert_transposed<double, double>(total, out));
  }

  const Table& table_;
  const Vector offset_;
  /// The gaps' share of each variance.
  Vector unknown_;
  Vector reading_scale_, reading_offset_;
  /// Row t's gaps are filled from fills_[starts_[t]] on.
  Positions starts_;
  std::vector<float> fills_;
};

}  // namespace factorfit::detail::gaps
