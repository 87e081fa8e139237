// The likelihood of what was observed, also called full information: Finkbeiner (1979), Psychometrika 44,
// 409-420. One read of the data gives the objective and its exact gradient. Only the factors are hidden, so a
// gap is simply absent from every sum.
#pragma once

#include <map>

#include "factor_moments.hpp"
#include "row_sums.hpp"

namespace factorfit::detail::gaps {

class GapLikelihood final : public Likelihood {
 public:
  /// `covariates` has a row for each row of the data, or none. With any, the table must have no stand-ins.
  GapLikelihood(ThreadPool& threads, const Table& rows, Block covariates = {})
      : pool(threads), table(rows), covariates_(std::move(covariates)) {
    is_fitted = table.is_fitted;
    mass = table.coverage;
    regressors = 1 + covariates_.cols();
    constant = table.left_out_objective();
    has_single_precision = true;
  }

  void evaluate(const Point& point, const Positions& low_noise, Accuracy accuracy,
                Evaluation& result) override {
    low_noise_ = low_noise;
    if (accuracy == Accuracy::single) evaluate_in<float>(point, result);
    if (accuracy == Accuracy::exact || result.is_singular()) evaluate_in<double>(point, result);
  }

  bool has_estimate(Index k) const override {
    return cost_of_patterns(k) > tuning::reads::kDearPatterns * cost_of_rows(k);
  }

  void estimate(const Point& point, const Evaluation& nearby, Accuracy accuracy,
                Evaluation& result) override {
    low_noise_.clear();
    accuracy == Accuracy::single ? estimate_in<float>(point, nearby, result)
                                 : estimate_in<double>(point, nearby, result);
  }

  void each_curvature(const Evaluation& at, const Positions& owners,
                      const CurvatureVisitor& visit) const override {
    const Index k = at.gradient.k(), count = static_cast<Index>(owners.size());
    const FactorMoments moments(table, at);
    const auto complete = [&](Index number, double coverage, Out matrix) {
      matrix.eigen() /= coverage;
      matrix.block(0, 0, k, k).eigen() += tuning::likelihood::kUncertaintyShare * at.factor_covariance;
      visit(number, coverage, matrix);
    };
    FactorMoments::Memory memory;
    complete(0, 1, moments.over(nullptr, memory));
    if (count == 0) return;
    const BitRows& having = table.rows_having();
    const Index share = tuning::reads::kOwnersTogether;
    pool.run(ceil_div(count, share), [&](Index task, int) {
      moments.each(having, owners, task * share, std::min(count, (task + 1) * share),
                   [&](Index j, Out matrix) { complete(j + 1, table.coverage[owners[j]], matrix); });
    });
  }

  Positions curvature_owners(Index k, const Evaluation* at) const override {
    return variables_with_own_moments(table, k + regressors, at);
  }

  double cost(Index k) const override {
    return cost_of_rows(k) + cost_of_patterns(k) +
           static_cast<double>(table.size() * 200 * padded<double>(k + regressors));
  }

  ThreadPool& pool;
  const Table& table;
  /// What a sketch multiplies. While it has no columns, there is none.
  Block probes;

 private:
  static constexpr Index kMostTasks = 16;

  /// The work on each entry and each row, as measured.
  double cost_of_rows(Index k) const {
    return static_cast<double>(table.rows() *
                               (table.size() * (3 * padded<double>(k + regressors) + 12) + 500));
  }

  /// And on each pattern: its sums over sets, by lists or by tables, and its inverse.
  double cost_of_patterns(Index k) const {
    const double additions = std::min({2 * table.gap_share(), 2 * (1 - table.gap_share()), 0.25}) *
                             static_cast<double>(table.size());
    return static_cast<double>(table.patterns().rows()) *
           (additions * static_cast<double>(2 * k * k + 40) + static_cast<double>(k * k * (k + 30) + 1500));
  }

  template <class T>
  Whitened<T> whiten(const Point& point, const Vector* coverage) {
    roots_ = table.is_fitted.array() / point.noise().array().max(1e-300).sqrt();
    for (const Index i : low_noise_) roots_[i] = 1;
    scale_ = roots_.cwiseProduct(table.data.inverse_scale());
    offset_ = table.data.center() * roots_.cwiseProduct(point.mean());
    return {point, roots_, low_noise_, coverage, model_memory_};
  }

  template <class T>
  void evaluate_in(const Point& point, Evaluation& result) {
    result.objective = Evaluation::kSingular;
    const Whitened<T> model = whiten<T>(point, nullptr);
    if (model.is_singular) return;
    read_rows(point, model, result,
              [&](RowReader<T>& reader, Index first, Index last) { reader.read(first, last, result); });
    if (std::is_same_v<T, float> && !result.is_singular()) correct_within_span(point, result);
  }

  template <class T>
  void estimate_in(const Point& point, const Evaluation& nearby, Evaluation& result) {
    result.objective = Evaluation::kSingular;
    const Whitened<T> model = whiten<T>(point, &table.coverage);
    if (model.is_singular) return;
    const MeanField<T> field(table, model, field_memory_);
    read_rows(point, model, result, [&](RowReader<T>& reader, Index first, Index last) {
      reader.estimate(first, last, field, nearby.factors, result);
    });
    if (!result.is_singular()) correct_within_span(point, result);
  }

  /// Calls read(reader, first, last) in tasks that cover the rows, and completes the result from their sums.
  template <class T, class Read>
  void read_rows(const Point& point, const Whitened<T>& model, Evaluation& result, Read&& read) {
    const Index k = point.k(), rows = table.rows();
    result.sketch.resize(size(), probes.cols());
    const Reading<T> reading{table, model, covariates_, scale_, offset_, whitened_probes<T>()};

    // A task's sums take as much memory as k rows, and as much time as many more.
    Index tasks = 1;
    while (tasks < kMostTasks && tuning::likelihood::kLeastTaskCost * static_cast<double>(tasks) < cost(k) &&
           2 * tasks <= std::max<Index>(std::min<Index>(2, rows), rows / (8 * k + 160)))
      tasks *= 2;
    result.factors.resize(rows, point.width());
    pool.run(tasks, [&](Index task, int thread) {
      RowReader<T> reader(pool, thread, reading, memory_of(thread), sums_[task]);
      read(reader, rows * task / tasks, rows * (task + 1) / tasks);
    });

    RowSums& total = sums_[0];
    const Out of_variables = cleared_lanes<double>(of_variables_, total.of_variables(reading).rows, size());
    for (Index task = 0; task < tasks; ++task) {
      RowSums& own = sums_[task];
      if (!own.of_rows) return;
      FACTORFIT_KERNEL(add_to_doubles<T>(own.of_variables(reading).col_range(0, size()),
                                         of_variables.col_range(0, size())));
      if (task == 0) continue;
      *total.of_rows += *own.of_rows;
      total.inverses += own.inverses;
      total.moments += own.moments;
    }
    result.factor_covariance = model.covariance(total.inverses.data());
    conclude(point, model.basis, of_variables, std::numeric_limits<T>::epsilon(), result);
  }

  template <class T>
  View<const T> whitened_probes() {
    const View<T> whitened = cleared_lanes<T>(probes_, probes.cols(), size());
    if (probes.cols() > 0)
      whitened.col_range(0, size()).eigen() = (roots_.asDiagonal() * probes).transpose().template cast<T>();
    return whitened;
  }

  RowMemory& memory_of(int thread) {
    const std::lock_guard<std::mutex> lock(mutex_);
    return threads_[thread];
  }

  /// Takes the sums over all rows back to the units of the point.
  void conclude(const Point& point, const Block& basis, In of_variables, double epsilon, Evaluation& result) {
    const Index n = table.size(), k = point.k(), span = point.width();
    const auto row = [&](Index j) { return Eigen::Map<const Eigen::ArrayXd>(of_variables.row(j), n); };
    const auto squares = row(span), leverages = row(span + 1);
    const auto coverage = table.coverage.array();
    const auto scaled_back = [&](Index first, Out out) {
      FACTORFIT_KERNEL(convert_transposed<double, double>(of_variables.block(first, 0, out.cols, n), out));
      kernel::scale_rows(out, roots_.data(), out);
    };
    result.gradient.resize_like(point);
    scaled_back(0, Out(result.gradient.all).col_range(0, span));
    if (probes.cols() > 0) scaled_back(span + 2, result.sketch);
    result.precision =
        roots_.array().square() * (coverage - leverages).max(tuning::likelihood::kLeastPrecision * coverage);
    result.gradient.noise() = roots_.array().square() * (coverage - leverages - squares) / 2;
    terms_ = squares - 2 * coverage * roots_.array().max(1e-300).log();

    for (Index a = k; a < k + static_cast<Index>(low_noise_.size()); ++a) {
      const Index i = low_noise_[a - k];
      const double* const border = &sums_[0].inverses[packed_size(a)];
      for (Index j = 0; j < k; ++j)
        result.gradient.all(i, j) += basis.row(j).dot(Eigen::Map<const Vector>(border, k));
      result.precision[i] = -border[a];
      result.gradient.noise()[i] = (result.precision[i] - squares[i]) / 2;
      terms_[i] = point.noise()[i] * squares[i];
    }
    const double objective = (*sums_[0].of_rows + terms_.sum()) / 2 + constant;
    if (is_finite(objective) && is_finite(result.gradient.all.squaredNorm())) result.objective = objective;
    result.rounding_error = tuning::likelihood::kProductRoundings * epsilon *
                                (table.coverage.sum() + result.precision.maxCoeff()) +
                            tuning::likelihood::kSumRoundings * kEpsilon * terms_.cwiseAbs().sum();
  }

  /// Strong factors magnify an error of the gradient within their own span. There it is known another
  /// way, as H' times it is I less the factors' moments.
  void correct_within_span(const Point& point, Evaluation& result) {
    const Index n = table.size(), k = point.k(), span = point.width();
    const In loadings = In(point.all).col_range(0, k);
    const Out gradient = Out(result.gradient.all).col_range(0, span),
              weighted = weighted_.view<double>(n, k, k);
    Block excess(k, span), gram(k, k);
    cross(pool, loadings, nullptr, gradient, excess);
    excess += sums_[0].moments;
    excess.leftCols(k) += result.factor_covariance - Block::Identity(k, k);
    scale_rows(pool, loadings, result.precision.data(), weighted);
    cross(pool, loadings, nullptr, weighted, gram);
    gram.diagonal().array() += 1;
    for (Index p = 0; p < k; ++p) exchange(gram, p);
    times(pool, weighted, product(gram, excess), gradient, Update::subtract);
  }

  const Block covariates_;
  Positions low_noise_;
  Vector roots_, scale_, offset_, terms_;
  Buffer weighted_, probes_, of_variables_, field_memory_;
  WhitenedMemory model_memory_;
  RowSums sums_[kMostTasks];
  std::map<int, RowMemory> threads_;
  std::mutex mutex_;
};

}  // namespace factorfit::detail::gaps
