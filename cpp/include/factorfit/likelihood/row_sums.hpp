// One task's part of a read of data with gaps.
#pragma once

#include "likelihood.hpp"
#include "mean_field.hpp"
#include "pattern_batch.hpp"

namespace factorfit::detail::gaps {

/// What all the tasks of a read share.
template <class T>
struct Reading {
  const Table& table;
  const Whitened<T>& model;
  /// A row for each row of the data, or none.
  const Block& covariates;
  /// What takes the table's rows to the model's units.
  const Vector &scale, &offset;
  /// What a sketch multiplies, in those units, a row for each probe.
  View<const T> probes;
};

/// What a task adds up.
struct RowSums {
  /// For each variable, a column: its derivatives in its loadings and coefficients, its squared residuals,
  /// its leverage and its sketch.
  template <class T>
  View<T> of_variables(const Reading<T>& reading) {
    const Index span = reading.model.k + 1 + reading.model.slopes.rows;
    return lanes<T>(memory, span + 2 + reading.probes.rows, reading.table.size());
  }

  Buffer memory;
  /// The packed inverses of the patterns' matrices.
  Vector inverses;
  /// The products of the expected factors with themselves and the regressors.
  Block moments;
  /// log|Sigma| - log|D| and the factors' squared length, or nothing if some Sigma is singular.
  std::optional<double> of_rows;
};

/// What a reader works in, in either precision.
struct RowMemory {
  Buffer slab, images, dots, given, solved, exact, values, weighted, by_row, moments, scores;
  BatchMemory batch;
};

/// Takes rows a slab at a time, with the variables along the vector lanes. What it holds for each row is a
/// column, so that rows too fill lanes.
template <class T>
class RowReader {
 public:
  RowReader(ThreadPool& pool, int thread, const Reading<T>& reading, RowMemory& memory, RowSums& sums)
      : pool_(pool),
        thread_(thread),
        reading_(reading),
        table_(reading.table),
        model_(reading.model),
        k_(model_.k),
        span_(k_ + 1 + model_.slopes.rows),
        memory_(memory),
        sums_(sums),
        of_variables_(sums.of_variables(reading)),
        slab_(lanes<T>(memory.slab, round_up(slab_height(table_.size()), kLine<T>), table_.size())) {
    of_variables_.eigen().setZero();
    slab_.col_range(table_.size(), slab_.cols).eigen().setZero();
    sums.moments.setZero(k_, span_);
    sums.of_rows.reset();
  }

  /// Sets the sums to those of the rows from `first` to `last`, and writes those rows' part of the result.
  void read(Index first, Index last, Evaluation& result) {
    PatternBatch<T> batch(table_, model_, memory_.batch);
    double of_rows = 0;
    const auto patterns = table_.pattern_of.begin();
    for (Index begin = first, end; begin < last; begin = end) {
      end =
          std::lower_bound(patterns + begin, patterns + last, patterns[begin] + batch.capacity()) - patterns;
      const std::optional<double> log_det = batch.enter(begin, end);
      if (!log_det) return;
      of_rows += *log_det;
      if (result.pattern_covariances.size() > 0)
        report_covariances(batch, begin, end, result.pattern_covariances);
      for (Index top = begin; top < end; top += slab_.rows) {
        const View<T> data = load(top, end);
        of_rows += add_slab(top, explain(batch, top, data), data, result.factors);
      }
    }
    add_uncertainty(batch.finish());
    sums_.inverses = batch.sum_of_inverses();
    sums_.of_rows = of_rows;
  }

  /// The same by a mean field, which the first task counts for all. The rows start from the factors `nearby`.
  void estimate(Index first, Index last, const MeanField<T>& field, View<const float> nearby,
                Evaluation& result) {
    RowRefiner<T> refiner(memory_.images, memory_.dots);
    double of_rows = first == 0 ? field.log_det : 0;
    for (Index top = first; top < last; top += slab_.rows) {
      const View<T> data = load(top, last), guess = lanes<T>(memory_.given, k_, data.rows),
                    solved = lanes<T>(memory_.solved, k_, data.rows);
      FACTORFIT_KERNEL(convert_transposed<float, T>(nearby.block(top, 0, data.rows, k_), guess));
      kernel::product<T>(as_is(View<const T>(model_.inverse_basis)), guess, solved, Update::assign);
      if (!refiner.refine(table_, model_, top, solved, data)) return;
      of_rows += add_slab(top, solved, data, result.factors);
    }
    if (first == 0) add_uncertainty(field.gains);
    sums_.inverses = (first == 0) * field.inverse;
    sums_.of_rows = of_rows;
  }

 private:
  /// A slab of the rows from `top` to at most `end`, less their means.
  View<T> load(Index top, Index end) {
    const View<T> data = slab_.row_range(0, std::min(slab_.rows, end - top));
    table_.read(pool_, thread_, top, reading_.scale, reading_.offset, data.col_range(0, table_.size()));
    values_ = cleared_lanes<double>(memory_.values, span_, data.rows);
    std::fill_n(values_.row(k_), data.rows, table_.data.center());
    if (span_ > k_ + 1) subtract_covariates(top, values_.row_range(k_ + 1, span_), data);
    return data;
  }

  /// Takes each row's expected u and its residuals. Returns the rows' sum of the factors' squared length.
  double add_slab(Index top, View<const T> solved, View<T> data, BlockOf<float>& factors) {
    const Out exact = lanes<double>(memory_.exact, k_, data.rows);
    FACTORFIT_KERNEL(convert<T, double>(solved.col_range(0, exact.cols), exact));
    kernel::times(model_.basis, exact, values_.row_range(0, k_));

    const In own = values_.col_range(0, data.rows);
    const View<const T> weighted = weigh(top, own, memory_.weighted);
    for (Index r = 0; r < data.rows; ++r)
      FACTORFIT_KERNEL(keep_and_square(data.row(r), table_.seen(top + r), data.cols,
                                       static_cast<T>(table_.shares[top + r]), of_variables_.row(span_)));
    kernel::product<T>(as_is(weighted), data, of_variables_.row_range(0, span_), Update::subtract);
    const View<T> by_row = lanes<T>(memory_.by_row, data.rows, span_),
                  moments = lanes<T>(memory_.moments, k_, span_);
    FACTORFIT_KERNEL(convert_transposed<double, T>(own, by_row));
    kernel::product<T>(as_is(weighted), by_row, moments, Update::assign);
    FACTORFIT_KERNEL(add_to_doubles<T>(moments.col_range(0, span_), sums_.moments));
    FACTORFIT_KERNEL(
        convert<T, float>(by_row.col_range(0, span_), View<float>(factors).row_range(top, top + data.rows)));
    if (reading_.probes.rows > 0) {
      const In scores = dots(reading_.probes, data).col_range(0, data.rows);
      kernel::product<T>(as_is(weigh(top, scores, memory_.scores)), data,
                         of_variables_.row_range(span_ + 2, of_variables_.rows), Update::add);
    }
    if (thread_ == 0) pool_.poll();
    return (own.row_range(0, k_).eigen().array().square().rowwise() * shares(top, data.rows)).sum();
  }

  auto shares(Index top, Index count) const {
    return Eigen::Map<const Eigen::Array<double, 1, Eigen::Dynamic>>(&table_.shares[top], count);
  }

  /// Each column times the share of its row.
  View<const T> weigh(Index top, In columns, Buffer& memory) const {
    const View<T> weighted = lanes<T>(memory, columns.rows, columns.cols).col_range(0, columns.cols);
    weighted.eigen() = (columns.eigen().array().rowwise() * shares(top, columns.cols)).template cast<T>();
    return weighted;
  }

  /// left data'
  In dots(View<const T> left, View<const T> data) {
    const Out result = cleared_lanes<double>(memory_.dots, left.rows, data.rows);
    FACTORFIT_KERNEL(add_dots<T>(left, data, result, false, nullptr));
    return result;
  }

  /// Returns each row's expected u, and leaves its residuals in `data`, with anything in the gaps. A
  /// low-noise variable's is its entry of inv(Sigma) x.
  View<const T> explain(PatternBatch<T>& batch, Index top, View<T> data) {
    const View<T> given = cleared_lanes<T>(memory_.given, model_.order, data.rows),
                  solved = lanes<T>(memory_.solved, model_.order, data.rows);
    FACTORFIT_KERNEL(convert<double, T>(dots(model_.loadings, data), given.row_range(0, k_)));
    for (Index a = k_; a < model_.order; ++a)
      for (Index r = 0; r < data.rows; ++r) given.row(a)[r] = data.row(r)[model_.low_noise[a - k_]];
    batch.solve(top, data.rows, given, solved);
    for (Index a = k_; a < model_.order; ++a)
      for (Index r = 0; r < data.rows; ++r) data.row(r)[model_.low_noise[a - k_]] = -solved.row(a)[r];
    kernel::product<T>(transposed(solved), model_.loadings, data, Update::subtract);
    return solved.row_range(0, k_);
  }

  /// Writes the covariates of the rows from `top` on to `values`, and takes their part off the rows.
  void subtract_covariates(Index top, Out values, View<T> data) {
    for (Index r = 0; r < data.rows; ++r)
      values.eigen().col(r) = reading_.covariates.row(table_.source(top + r)).transpose();
    const View<T> rounded = lanes<T>(memory_.given, values.rows, data.rows);
    FACTORFIT_KERNEL(convert<double, T>(values, rounded));
    kernel::product<T>(transposed(rounded), model_.slopes, data, Update::subtract);
    for (Index r = 0; r < data.rows; ++r)
      each_member(
          table_.patterns().words(), [&](Index w) { return table_.fitted()[w] & ~table_.seen(top + r)[w]; },
          [&](Index i) { data.row(r)[i] = 0; });
  }

  /// Adds what comes from the factors' covariance: the leverages, and a part of the derivatives.
  void add_uncertainty(View<const T> gains) {
    FACTORFIT_KERNEL(lane_sums<T>(gains, model_.loadings, nullptr, of_variables_.row(span_ + 1)));
    const BlockOf<T> basis = model_.basis.template cast<T>();
    kernel::product<T>(as_is(View<const T>(basis)), gains, of_variables_.row_range(0, k_), Update::add);
  }

  /// Of tasks that share a pattern, the one with its last row reports it.
  void report_covariances(const PatternBatch<T>& batch, Index top, Index end, Block& covariances) const {
    for (Index t = top; t < end; ++t) {
      const Index pattern = table_.pattern_of[t];
      if (t + 1 == table_.rows() || table_.pattern_of[t + 1] != pattern)
        copy(batch.covariance(pattern), Out(&covariances(pattern, 0), k_, k_, k_));
    }
  }

  ThreadPool& pool_;
  const int thread_;
  const Reading<T>& reading_;
  const Table& table_;
  const Whitened<T>& model_;
  const Index k_, span_;
  RowMemory& memory_;
  RowSums& sums_;
  const View<T> of_variables_, slab_;
  /// For each row of the slab: its expected factors, and then its regressors.
  Out values_{nullptr, 0, 0, 0};
};

}  // namespace factorfit::detail::gaps
