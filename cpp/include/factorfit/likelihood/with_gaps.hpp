// The likelihood of what was observed, also called full information: Finkbeiner (1979), Psychometrika 44,
// 409-420. One read of the data gives the objective and its exact gradient. Only the factors are hidden, so a
// gap is simply absent from every sum.
#pragma once

#include <map>

#include "factor_moments.hpp"
#include "pattern_walk.hpp"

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
    result.sketch.resize(size(), probes.cols());
    accuracy == Accuracy::single ? evaluate_in<float>(point, result) : evaluate_in<double>(point, result);
  }

  void each_curvature(const Evaluation& at, const Positions& owners,
                      const CurvatureVisitor& visit) const override {
    const Index k = at.gradient.k(), width = at.gradient.width(), count = static_cast<Index>(owners.size());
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
    const Index cost = width * padded<float>(width) * (table.rows() / 4 + width);
    for_panels(pool, count, cost, [&](Index begin, Index end, int) {
      FactorMoments::Memory own;
      for (Index j = begin; j < end; ++j)
        complete(j + 1, table.coverage[owners[j]], moments.over(having[owners[j]], own));
    });
  }

  Positions curvature_owners(Index k, const Evaluation* at) const override {
    return variables_with_own_moments(table, k + regressors, at);
  }

  /// The work on each entry, each change of pattern, each variable and each pattern, as measured.
  double cost(Index k) const override {
    const Index width = padded<double>(k + regressors);
    return static_cast<double>(table.rows() * (table.size() * (3 * width + 12) + 500) +
                               table.changes() * (2 * width * width + 40) + table.size() * 200 * width +
                               table.patterns().rows() * (width * width * (width + 30) + 1500));
  }

  ThreadPool& pool;
  const Table& table;
  /// What a sketch multiplies. While it has no columns, there is none.
  Block probes;

 private:
  static constexpr Index kMostTasks = 16;

  /// What one task adds up, in double.
  struct Sums {
    Buffer memory, small;
    Out of_variables{nullptr, 0, 0, 0}, low_noise{nullptr, 0, 0, 0}, covariance{nullptr, 0, 0, 0},
        moments{nullptr, 0, 0, 0};
    double of_rows = 0;
    bool is_singular = false;
  };

  struct PerThread {
    Buffer slab, moments, probed, sketch, factors, weighted, products, squares;
    PatternWalk<float>::Memory single;
    PatternWalk<double>::Memory exact;
  };

  template <class T>
  void evaluate_in(const Point& point, Evaluation& result) {
    const Index n = table.size(), k = point.k(), rows = table.rows(), width = padded<T>(k);
    roots_ = table.is_fitted.array() / point.noise().array().max(1e-300).sqrt();
    for (const Index i : low_noise_) roots_[i] = 1;
    scale_ = roots_.cwiseProduct(table.data.inverse_scale());
    offset_ = table.data.center() * roots_.cwiseProduct(point.mean());
    const View<T> loadings = cleared<T>(loadings_, n, width),
                  information = cleared<T>(information_, k, width);
    const View<T> by_factor = by_factor_.view<T>(point.width(), n, round_up(n, 32) + 16);
    for_panels(pool, n, 16 * k, [&](Index begin, Index end, int) {
      for (Index i = begin; i < end; ++i)
        for (Index j = 0; j < k; ++j)
          by_factor.row(j)[i] = loadings.row(i)[j] = static_cast<T>(point.all(i, j) * roots_[i]);
    });
    for (Index j = k + 1; j < point.width(); ++j)
      for (Index i = 0; i < n; ++i) by_factor.row(j)[i] = static_cast<T>(point.all(i, j) * roots_[i]);
    for (const Index i : low_noise_)
      for (Index j = 0; j < k; ++j) by_factor.row(j)[i] = loadings.row(i)[j] = 0;
    kernel::product<T>(transposed(loadings), loadings, information, Update::assign);
    for (Index j = 0; j < k; ++j) information.row(j)[j] += 1;
    const View<const T> probes = whitened_probes<T>();
    const Whitened<T> model{k, loadings, information, low_noise_, point};

    // A task's sums take as much memory as 4k rows.
    Index tasks = 1;
    while (tasks < kMostTasks && tuning::likelihood::kLeastTaskCost * static_cast<double>(tasks) < cost(k) &&
           2 * tasks <= std::max<Index>(std::min<Index>(2, rows), rows / (16 * k + 48)))
      tasks *= 2;
    result.factors.resize(rows, point.width());
    pool.run(tasks, [&](Index task, int thread) {
      add_rows<T>(model, by_factor, probes, rows * task / tasks, rows * (task + 1) / tasks, thread,
                  sums_[task], result);
    });
    conclude(point, tasks, std::numeric_limits<T>::epsilon(), result);
    if (std::is_same_v<T, float> && !result.is_singular()) correct_within_span(point, result);
  }

  template <class T>
  View<const T> whitened_probes() {
    const View<T> whitened = probes_.view<T>(table.size(), probes.cols());
    if (probes.cols() > 0) whitened.eigen() = (roots_.asDiagonal() * probes).template cast<T>();
    return whitened;
  }

  PerThread& memory_of(int thread) {
    const std::lock_guard<std::mutex> lock(mutex_);
    return threads_[thread];
  }

  template <class T>
  void add_rows(const Whitened<T>& model, View<const T> by_factor, View<const T> probes, Index first,
                Index last, int thread, Sums& sums, Evaluation& result) {
    const Index n = table.size(), k = model.k, span = k + regressors, width = padded<T>(span);
    const Index height = slab_height(n);
    const Index low_noise = static_cast<Index>(low_noise_.size());
    PerThread& own = memory_of(thread);
    const Out small = cleared<double>(sums.small, low_noise + 2 * k, span);
    sums.low_noise = small.row_range(0, low_noise);
    sums.covariance = small.block(low_noise, 0, k, k);
    sums.moments = small.row_range(low_noise + k, low_noise + 2 * k);
    sums.of_rows = 0;
    sums.is_singular = true;
    PatternWalk<T> walk(
        table, model,
        [&]() -> auto& {
          if constexpr (std::is_same_v<T, float>)
            return own.single;
          else
            return own.exact;
        }(),
        sums.low_noise, sums.covariance);
    // The extra line keeps rows a power of two apart out of one cache set.
    const View<T> slab = own.slab.view<T>(height, n, round_up(n, 32) + 16);
    const View<T> factors = cleared<T>(own.factors, height, width),
                  weighted = cleared<T>(own.weighted, height, width);
    const View<T> products = cleared<T>(own.products, n, width);
    const View<T> probed = cleared<T>(own.probed, height, probes.cols),
                  sketch = cleared<T>(own.sketch, n, probes.cols);
    const View<T> moments = cleared<T>(own.moments, k, width);
    T* const squares = cleared<T>(own.squares, 1, round_up(n, 16)).data;

    double of_rows = 0, share = 0;
    for (Index top = first; top < last; top += height) {
      const View<T> data = slab.row_range(0, std::min(height, last - top));
      table.read(pool, thread, top, scale_, offset_, data);
      if (regressors > 1)
        subtract_covariates<T>(top, by_factor.row_range(k + 1, span),
                               factors.block(0, k + 1, data.rows, regressors - 1), data);
      kernel::product<T>(as_is(data), model.loadings, factors.block(0, 0, data.rows, model.loadings.cols),
                         Update::assign);
      for (Index r = 0, t = top; r < data.rows; ++r, ++t) {
        const Index pattern = table.pattern_of[t];
        if (share == 0 && !walk.enter(table.seen(t))) return;
        T* const expected = factors.row(r);
        of_rows += table.shares[t] * walk.explain(data.row(r), expected);
        expected[k] = table.data.center();
        for (Index j = 1; j < regressors; ++j)
          expected[k + j] = static_cast<T>(covariates_(table.source(t), j - 1));
        for (Index j = 0; j < span; ++j) {
          weighted.row(r)[j] = static_cast<T>(table.shares[t]) * expected[j];
          result.factors(t, j) = static_cast<float>(expected[j]);
        }
        share += table.shares[t];
        const bool ends = t + 1 == table.rows() || table.pattern_of[t + 1] != pattern;
        if (ends || t + 1 == last) of_rows += walk.count(std::exchange(share, 0));
        if (ends && result.pattern_covariances.size() > 0)
          copy(walk.covariance(), Out(&result.pattern_covariances(pattern, 0), k, k, k));
      }
      for (Index begin = 0; begin < n; begin += tuning::likelihood::kStrip) {
        const Index end = std::min(n, begin + tuning::likelihood::kStrip);
        const View<T> residuals = data.col_range(begin, end);
        kernel::product<T>(as_is(factors), by_factor.block(0, begin, k, end - begin), residuals,
                           Update::subtract);
        for (Index r = 0; r < data.rows; ++r)
          FACTORFIT_KERNEL(keep_and_square(residuals.row(r), table.seen(top + r) + begin / kWordBits,
                                           end - begin, static_cast<T>(table.shares[top + r]),
                                           squares + begin));
        kernel::product<T>(transposed(residuals), weighted.row_range(0, data.rows),
                           products.row_range(begin, end), Update::add);
      }
      if constexpr (std::is_same_v<T, float>) {
        kernel::product<T>(transposed(factors.block(0, 0, data.rows, k)), weighted.row_range(0, data.rows),
                           moments, Update::assign);
        FACTORFIT_KERNEL(add_to_doubles<T>(moments.col_range(0, span), sums.moments));
      }
      if (probes.cols > 0) {
        const View<T> scores = probed.row_range(0, data.rows);
        kernel::product<T>(as_is(data), probes, scores, Update::assign);
        for (Index r = 0; r < data.rows; ++r) scores.eigen().row(r) *= static_cast<T>(table.shares[top + r]);
        kernel::product<T>(transposed(data), scores, sketch, Update::add);
      }
      if (thread == 0) pool.poll();
    }
    walk.finish();

    // Each variable's derivatives in its loadings and coefficients, its squared residuals, its leverage and
    // its sketch.
    sums.of_variables = sums.memory.view<double>(n, span + 2 + probes.cols, span + 2 + probes.cols);
    for (Index i = 0; i < n; ++i) {
      const T *const gain = walk.gain_sums.row(i), *const product = products.row(i);
      double *const out = sums.of_variables.row(i), leverage = 0;
      for (Index j = 0; j < k; ++j) {
        out[j] = gain[j] - product[j];
        leverage += gain[j] * model.loadings.row(i)[j];
      }
      for (Index j = k; j < span; ++j) out[j] = -product[j];
      out[span] = squares[i], out[span + 1] = leverage;
      std::copy_n(sketch.row(i), sketch.cols, out + span + 2);
    }
    sums.of_rows = of_rows;
    sums.is_singular = false;
  }

  /// Takes the covariates' part off the rows from `top` on. `values` is room for those rows' covariates.
  template <class T>
  void subtract_covariates(Index top, View<const T> slopes, View<T> values, View<T> data) const {
    for (Index r = 0; r < data.rows; ++r)
      values.eigen().row(r) = covariates_.row(table.source(top + r)).template cast<T>();
    kernel::product<T>(as_is(values), slopes, data, Update::subtract);
    for (Index r = 0; r < data.rows; ++r)
      each_member(
          table.patterns().words(), [&](Index w) { return table.fitted()[w] & ~table.seen(top + r)[w]; },
          [&](Index i) { data.row(r)[i] = 0; });
  }

  void conclude(const Point& point, Index tasks, double epsilon, Evaluation& result) {
    const Index n = table.size(), k = point.k(), span = point.width();
    result.objective = Evaluation::kSingular;
    for (Index task = 0; task < tasks; ++task)
      if (sums_[task].is_singular) return;
    Sums& total = sums_[0];
    for (Index task = 1; task < tasks; ++task) {
      total.of_rows += sums_[task].of_rows;
      FACTORFIT_KERNEL(add_to_doubles<double>(sums_[task].low_noise, total.low_noise));
      FACTORFIT_KERNEL(add_to_doubles<double>(sums_[task].covariance, total.covariance));
      FACTORFIT_KERNEL(add_to_doubles<double>(sums_[task].moments, total.moments));
    }
    result.factor_covariance = total.covariance.eigen();
    result.gradient.resize_like(point);
    result.precision.resize(n);
    terms_.resize(n);
    for_panels(pool, n, 8 * (span + 2) * tasks + 200, [&](Index begin, Index end, int) {
      for (Index task = 1; task < tasks; ++task)
        FACTORFIT_KERNEL(add_to_doubles<double>(sums_[task].of_variables.row_range(begin, end),
                                                total.of_variables.row_range(begin, end)));
      for (Index i = begin; i < end; ++i) {
        const double *const sums = total.of_variables.row(i), root = roots_[i], coverage = table.coverage[i];
        for (Index j = 0; j < span; ++j) result.gradient.all(i, j) = root * sums[j];
        for (Index j = 0; j < result.sketch.cols(); ++j) result.sketch(i, j) = root * sums[span + 2 + j];
        result.precision[i] =
            root * root * std::max(coverage - sums[span + 1], tuning::likelihood::kLeastPrecision * coverage);
        result.gradient.all(i, span) = root * root * (coverage - sums[span + 1] - sums[span]) / 2;
        terms_[i] = coverage > 0 ? sums[span] - 2 * coverage * std::log(root) : 0;
      }
    });
    for (Index s = 0; s < total.low_noise.rows; ++s) {
      const Index i = low_noise_[s];
      const double squares = total.of_variables.row(i)[span];
      for (Index j = 0; j < k; ++j) result.gradient.all(i, j) += total.low_noise.row(s)[j];
      result.precision[i] = total.low_noise.row(s)[k];
      result.gradient.noise()[i] = (result.precision[i] - squares) / 2;
      terms_[i] = point.noise()[i] * squares;
    }
    const double objective = (total.of_rows + terms_.sum()) / 2 + constant;
    if (is_finite(objective) && is_finite(result.gradient.all.squaredNorm())) result.objective = objective;
    result.rounding_error = tuning::likelihood::kProductRoundings * epsilon *
                                (table.coverage.sum() + result.precision.maxCoeff()) +
                            tuning::likelihood::kSumRoundings * kEpsilon * terms_.cwiseAbs().sum();
  }

  /// Strong factors magnify the rounding of the gradient within their own span. There it is known another
  /// way, as H' times it is I less the factors' moments.
  void correct_within_span(const Point& point, Evaluation& result) {
    const Index n = table.size(), k = point.k(), span = point.width();
    const In loadings = In(point.all).col_range(0, k);
    const Out gradient = Out(result.gradient.all).col_range(0, span),
              weighted = weighted_.view<double>(n, k, k);
    Block excess(k, span), gram(k, k);
    cross(pool, loadings, nullptr, gradient, excess);
    excess += sums_[0].moments.eigen();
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
  Buffer weighted_, probes_, loadings_, by_factor_, information_;
  Sums sums_[kMostTasks];
  std::map<int, PerThread> threads_;
  std::mutex mutex_;
};

}  // namespace factorfit::detail::gaps
