#pragma once

#include <map>

#include "../random.hpp"
#include "pattern_walk.hpp"
#include "shrinkage.hpp"

namespace factorfit::detail::gaps {

/// The objective and its exact derivatives, from one read of the data. Only the factors are hidden, so a gap
/// is simply absent from every sum.
class Likelihood {
 public:
  Likelihood(ThreadPool& threads, const Table& rows, double rho)
      : pool(threads), table(rows), shrinkage(rho), mass((1 - rho) * rows.coverage + rho * rows.is_fitted) {}

  /// `precision` is that of a point nearby, or empty. A single-precision evaluation multiplies in float.
  void evaluate(const Point& point, const Vector& precision, Accuracy accuracy, Evaluation& result) {
    pool.poll();
    ++evaluations;
    spent += cost(point.k());
    choose_low_noise(point, precision);
    accuracy == Accuracy::single ? evaluate_in<float>(point, result) : evaluate_in<double>(point, result);
    if (shrinkage > 0 && result.objective != Evaluation::kSingular)
      add_penalty(pool, point, table.is_fitted, low_noise_, shrinkage, result);
  }

  /// The objective of the model without factors.
  double baseline() const { return mass.sum() / 2 + table.left_out_objective(); }

  /// Multiply-adds of one evaluation, at the kernels' rate.
  double cost(Index k) const {
    const Index width = padded<double>(k + 1);
    return static_cast<double>(table.rows() * (table.size() * (3 * width + 12) + 500) +
                               table.changes() * (2 * width * width + 40) + table.size() * 200 * width +
                               table.patterns().rows() * (width * width * (width + 30) + 1500));
  }

  ThreadPool& pool;
  const Table& table;
  const double shrinkage;
  /// The share of the rows that have each variable, with those that shrinkage imagines.
  const Vector mass;
  /// What an echo multiplies. They are random at first.
  Block probes;
  Index evaluations = 0;
  double spent = 0;

 private:
  /// Residuals are made and used this many variables at a time, while they are in the cache.
  static constexpr Index kStrip = 256, kMostTasks = 16;

  /// What one task adds up, in double.
  struct Sums {
    Buffer memory, small;
    Out of_variables{nullptr, 0, 0, 0}, low_noise{nullptr, 0, 0, 0}, spread{nullptr, 0, 0, 0},
        moments{nullptr, 0, 0, 0};
    double of_rows = 0;
    bool is_singular = false;
  };

  struct PerThread {
    Buffer slab, moments, heard, echo, factors, weighted, products, squares;
    Walk<float>::Memory single;
    Walk<double>::Memory exact;
  };

  /// Dividing by the noise loses digits as it falls below what the other variables leave unknown.
  void choose_low_noise(const Point& point, const Vector& precision) {
    const auto noise = point.noise();
    low_noise_.clear();
    std::size_t zeros = 0;
    for (Index i = 0; i < point.size(); ++i) {
      if (table.coverage[i] == 0) continue;
      const bool dominates =
          precision.size() > 0 ? noise[i] * precision[i] < 1e-2 * mass[i] : noise[i] < 1e-4;
      if (dominates || noise[i] < 1e-8) low_noise_.push_back(i);
      zeros += noise[i] == 0;
    }
    const std::size_t most =
        std::max<std::size_t>(zeros, precision.size() > 0 ? 3 * point.k() + 8 : point.k());
    std::sort(low_noise_.begin(), low_noise_.end(),
              [&](Index a, Index b) { return std::pair(noise[a], a) < std::pair(noise[b], b); });
    low_noise_.resize(std::min(low_noise_.size(), most));
  }

  template <class T>
  void evaluate_in(const Point& point, Evaluation& result) {
    const Index n = table.size(), k = point.k(), rows = table.rows(), width = padded<T>(k);
    roots_ = table.is_fitted.array() / point.noise().array().max(1e-300).sqrt();
    for (const Index i : low_noise_) roots_[i] = 1;
    scale_ = roots_.cwiseProduct(table.margins.inverse_scale());
    offset_ = roots_.cwiseProduct(point.mean());
    const View<T> loadings = cleared<T>(loadings_, n, width),
                  information = cleared<T>(information_, k, width);
    const View<T> by_factor = by_factor_.view<T>(k, n, round_up(n, 32) + 16);
    for_panels(pool, n, 16 * k, [&](Index begin, Index end, int) {
      for (Index i = begin; i < end; ++i)
        for (Index j = 0; j < k; ++j)
          by_factor.row(j)[i] = loadings.row(i)[j] = static_cast<T>(point.all(i, j) * roots_[i]);
    });
    for (const Index i : low_noise_)
      for (Index j = 0; j < k; ++j) by_factor.row(j)[i] = loadings.row(i)[j] = 0;
    kernel::product<T>(transposed(loadings), loadings, information, Update::assign);
    for (Index j = 0; j < k; ++j) information.row(j)[j] += 1;
    const View<const T> probes = whitened_probes<T>(point, result.echo.cols());
    const Whitened<T> model{k, loadings, information, low_noise_, point.all};

    // A task's sums take as much memory as 4k rows.
    Index tasks = 1;
    while (tasks < kMostTasks && 6e5 * static_cast<double>(tasks) < cost(k) &&
           2 * tasks <= std::max<Index>(std::min<Index>(2, rows), rows / (16 * k + 48)))
      tasks *= 2;
    result.factors.resize(rows, k + 1);
    pool.run(tasks, [&](Index task, int thread) {
      add_rows<T>(model, by_factor, probes, rows * task / tasks, rows * (task + 1) / tasks, thread,
                  sums_[task], result);
    });
    conclude(point, tasks, std::numeric_limits<T>::epsilon(), result);
    if (std::is_same_v<T, float> && result.objective != Evaluation::kSingular) polish(point, result);
  }

  template <class T>
  View<const T> whitened_probes(const Point& point, Index count) {
    const View<T> whitened = probes_.view<T>(table.size(), count);
    if (count == 0) return whitened;
    if (!(probes.size() > 0 && probes.squaredNorm() > 0 && is_finite(probes.squaredNorm()))) {
      probes.resize(table.size(), count);
      Random(0x5eed).fill_signed(probes);
      scale_rows(pool, probes, Vector(point.noise().cwiseSqrt()).data(), probes);
    }
    whitened.eigen() = (roots_.asDiagonal() * probes).template cast<T>();
    return whitened;
  }

  PerThread& memory_of(int thread) {
    const std::lock_guard<std::mutex> lock(mutex_);
    return threads_[thread];
  }

  template <class T>
  void add_rows(const Whitened<T>& model, View<const T> by_factor, View<const T> probes, Index first,
                Index last, int thread, Sums& sums, Evaluation& result) {
    const Index n = table.size(), k = model.k, width = padded<T>(k + 1), height = n <= 1024 ? 48 : 24;
    const Index low_noise = static_cast<Index>(low_noise_.size());
    PerThread& own = memory_of(thread);
    const Out small = cleared<double>(sums.small, low_noise + 2 * k, k + 1);
    sums.low_noise = small.row_range(0, low_noise);
    sums.spread = small.block(low_noise, 0, k, k);
    sums.moments = small.row_range(low_noise + k, low_noise + 2 * k);
    sums.of_rows = 0;
    sums.is_singular = true;
    Walk<T> walk(
        table, model,
        [&]() -> auto& {
          if constexpr (std::is_same_v<T, float>)
            return own.single;
          else
            return own.exact;
        }(),
        sums.low_noise, sums.spread);
    // The extra line keeps rows a power of two apart out of one cache set.
    const View<T> slab = own.slab.view<T>(height, n, round_up(n, 32) + 16);
    const View<T> factors = cleared<T>(own.factors, height, width),
                  weighted = cleared<T>(own.weighted, height, width);
    const View<T> products = cleared<T>(own.products, n, width);
    const View<T> heard = cleared<T>(own.heard, height, probes.cols),
                  echo = cleared<T>(own.echo, n, probes.cols);
    const View<T> moments = cleared<T>(own.moments, k, width);
    T* const squares = cleared<T>(own.squares, 1, round_up(n, 16)).data;

    double of_rows = 0, share = 0;
    for (Index top = first; top < last; top += height) {
      const View<T> data = slab.row_range(0, std::min(height, last - top));
      table.read(pool, thread, top, scale_, offset_, data);
      kernel::product<T>(as_is(data), model.loadings, factors.block(0, 0, data.rows, model.loadings.cols),
                         Update::assign);
      for (Index r = 0, t = top; r < data.rows; ++r, ++t) {
        const Index pattern = table.pattern_of[t];
        if (share == 0 && !walk.enter(table.seen(t))) return;
        T* const expected = factors.row(r);
        of_rows += table.shares[t] * walk.explain(data.row(r), expected);
        expected[k] = 1;
        for (Index j = 0; j <= k; ++j) {
          weighted.row(r)[j] = static_cast<T>(table.shares[t]) * expected[j];
          result.factors(t, j) = static_cast<float>(expected[j]);
        }
        share += table.shares[t];
        const bool ends = t + 1 == table.rows() || table.pattern_of[t + 1] != pattern;
        if (ends || t + 1 == last) of_rows += walk.count(std::exchange(share, 0));
        if (ends && result.pattern_spreads.size() > 0)
          copy(walk.spread(), Out(&result.pattern_spreads(pattern, 0), k, k, k));
      }
      for (Index begin = 0; begin < n; begin += kStrip) {
        const Index end = std::min(n, begin + kStrip);
        const View<T> residuals = data.col_range(begin, end);
        kernel::product<T>(as_is(factors), by_factor.col_range(begin, end), residuals, Update::subtract);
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
        FACTORFIT_KERNEL(add_to_doubles<T>(moments.col_range(0, k + 1), sums.moments));
      }
      if (probes.cols > 0) {
        const View<T> scores = heard.row_range(0, data.rows);
        kernel::product<T>(as_is(data), probes, scores, Update::assign);
        for (Index r = 0; r < data.rows; ++r) scores.eigen().row(r) *= static_cast<T>(table.shares[top + r]);
        kernel::product<T>(transposed(data), scores, echo, Update::add);
      }
      if (thread == 0) pool.poll();
    }
    walk.finish();

    // Each variable's derivatives in its loadings and mean, its squared residuals, its leverage and its echo.
    sums.of_variables = sums.memory.view<double>(n, k + 3 + probes.cols, k + 3 + probes.cols);
    for (Index i = 0; i < n; ++i) {
      const T *const spread = walk.spreads.row(i), *const product = products.row(i);
      double *const out = sums.of_variables.row(i), leverage = 0;
      for (Index j = 0; j < k; ++j) {
        out[j] = spread[j] - product[j];
        leverage += spread[j] * model.loadings.row(i)[j];
      }
      out[k] = -product[k], out[k + 1] = squares[i], out[k + 2] = leverage;
      std::copy_n(echo.row(i), echo.cols, out + k + 3);
    }
    sums.of_rows = of_rows;
    sums.is_singular = false;
  }

  void conclude(const Point& point, Index tasks, double epsilon, Evaluation& result) {
    const Index n = table.size(), k = point.k();
    result.objective = Evaluation::kSingular;
    for (Index task = 0; task < tasks; ++task)
      if (sums_[task].is_singular) return;
    Sums& total = sums_[0];
    for (Index task = 1; task < tasks; ++task) {
      total.of_rows += sums_[task].of_rows;
      FACTORFIT_KERNEL(add_to_doubles<double>(sums_[task].low_noise, total.low_noise));
      FACTORFIT_KERNEL(add_to_doubles<double>(sums_[task].spread, total.spread));
      FACTORFIT_KERNEL(add_to_doubles<double>(sums_[task].moments, total.moments));
    }
    result.spread = total.spread.eigen();
    result.gradient.all.resize(n, k + 2);
    result.precision.resize(n);
    terms_.resize(n);
    for_panels(pool, n, 8 * (k + 3) * tasks + 200, [&](Index begin, Index end, int) {
      for (Index task = 1; task < tasks; ++task)
        FACTORFIT_KERNEL(add_to_doubles<double>(sums_[task].of_variables.row_range(begin, end),
                                                total.of_variables.row_range(begin, end)));
      for (Index i = begin; i < end; ++i) {
        const double *const sums = total.of_variables.row(i), root = roots_[i], coverage = table.coverage[i];
        for (Index j = 0; j <= k; ++j) result.gradient.all(i, j) = root * sums[j];
        for (Index j = 0; j < result.echo.cols(); ++j)
          result.echo(i, j) = (1 - shrinkage) * root * sums[k + 3 + j];
        result.precision[i] = root * root * std::max(coverage - sums[k + 2], 1e-6 * coverage);
        result.gradient.all(i, k + 1) = root * root * (coverage - sums[k + 2] - sums[k + 1]) / 2;
        terms_[i] = coverage > 0 ? sums[k + 1] - 2 * coverage * std::log(root) : 0;
      }
    });
    for (Index s = 0; s < total.low_noise.rows; ++s) {
      const Index i = low_noise_[s];
      const double squares = total.of_variables.row(i)[k + 1];
      for (Index j = 0; j < k; ++j) result.gradient.all(i, j) += total.low_noise.row(s)[j];
      result.precision[i] = total.low_noise.row(s)[k];
      result.gradient.noise()[i] = (result.precision[i] - squares) / 2;
      terms_[i] = point.noise()[i] * squares;
    }
    const double objective = (total.of_rows + terms_.sum()) / 2 + table.left_out_objective();
    if (is_finite(objective) && is_finite(result.gradient.all.squaredNorm())) result.objective = objective;
    result.doubt = 4 * epsilon * (table.coverage.sum() + result.precision.maxCoeff()) +
                   16 * kEpsilon * terms_.cwiseAbs().sum();
  }

  /// Strong factors magnify the rounding of the gradient within their own span. There it is known another
  /// way, as H' times it is I less the factors' moments.
  void polish(const Point& point, Evaluation& result) {
    const Index n = table.size(), k = point.k();
    const In loadings = In(point.all).col_range(0, k);
    const Out gradient = Out(result.gradient.all).col_range(0, k + 1),
              weighted = weighted_.view<double>(n, k, k);
    Block excess(k, k + 1), gram(k, k);
    cross(pool, loadings, nullptr, gradient, excess);
    excess += sums_[0].moments.eigen();
    excess.leftCols(k) += result.spread - Block::Identity(k, k);
    scale_rows(pool, loadings, result.precision.data(), weighted);
    cross(pool, loadings, nullptr, weighted, gram);
    gram.diagonal().array() += 1;
    for (Index p = 0; p < k; ++p) exchange(gram, p);
    times(pool, weighted, product(gram, excess), gradient, Update::subtract);
  }

  Positions low_noise_;
  Vector roots_, scale_, offset_, terms_;
  Buffer weighted_, probes_, loadings_, by_factor_, information_;
  Sums sums_[kMostTasks];
  std::map<int, PerThread> threads_;
  std::mutex mutex_;
};

}  // namespace factorfit::detail::gaps
