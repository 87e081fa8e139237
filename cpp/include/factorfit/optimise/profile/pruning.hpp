// Backward elimination of factors, as of regressors (Efroymson, 1960). The method is this library's own:
// docs/reference/method.md derives its estimate of what a factor is worth.
#pragma once

#include "profile.hpp"

namespace factorfit::detail {

/// Drops the factors that a model can best do without, one at a time, and takes no product.
///
/// Eigenvalues rank factors at fixed noise. Once the noise takes up what a factor explained, one that
/// rests on few variables may be missed less than a weaker one, and it need not be an eigenvector.
class Pruning {
 public:
  /// Leaves `problem.k` of the factors of `from`. Its zeros compete with the other factors.
  Pruning(ThreadPool& pool, const Problem& problem, const Basis& basis, const Profile& from)
      : pool_(pool),
        factors_(factors_of(pool, basis, from)),
        basis_(Basis::of_columns(factors_, problem.covariance.diagonal())) {
    const double small =
        (from.noise.array() > 0).select(from.noise, 1).minCoeff() * tuning::kNoiseOfCompetingZero;
    at_.noise = from.noise;
    for (const Index zero : basis.zeros()) {
      if (problem.is_forced(zero)) {
        basis_.pin(pool, zero);
      } else {
        at_.noise[zero] = small;
      }
    }
    Problem rest = problem;
    rest.k = std::max(problem.k, factors_.cols());
    at_.evaluate(pool, basis_, rest);
    while (rest.k > problem.k) {
      const bool is_full = at_.active + basis_.pins() == rest.k--;
      if (is_full) drop_one(rest);
    }
    noise = at_.noise;
    Index room = problem.k - basis_.pins();
    for (const Index zero : basis.zeros())
      if (noise[zero] > 0 && at_.leverage[zero] > tuning::kLeverageOfZero && room-- > 0) noise[zero] = 0;
  }

  /// The components of a model, with those of its zeros first.
  static ColumnStore factors_of(ThreadPool& pool, const Basis& basis, const Profile& at) {
    ColumnStore factors(basis.rows(), basis.pins() + at.active, basis.accuracy());
    copy(pool, basis.pinned(), factors.range(0, basis.pins()));
    copy(pool, at.components().range(0, at.active), factors.range(basis.pins(), factors.cols()));
    return factors;
  }

  ColumnStore factors() const { return factors_of(pool_, basis_, at_); }

  /// It is 0 for the zeros that stay.
  Vector noise;

 private:
  Columns active() const { return at_.components().range(0, at_.active); }
  Vector inverse_values() const { return at_.eigen.values.head(at_.active).cwiseInverse(); }

  void drop_one(const Problem& rest) {
    Block directions = candidates();
    ColumnStore ratios;
    for (Index turn = 0; turn < tuning::kInverseIterations; ++turn) relax(directions);
    Vector rises = predict(directions, ratios);
    const Vector from = at_.noise;
    const double before = at_.objective;
    // A prediction is too low where leverage is high, so the next is tried while it could do better.
    double to_beat = HUGE_VAL;
    for (Index j, tried = 0; tried < tuning::kMostPruningTrials && rises.minCoeff(&j) < to_beat; ++tried) {
      trial_.noise =
          (from.array() > 0).select(from.cwiseProduct(ratios.column(j)).cwiseMin(1).cwiseMax(rest.floor), 0);
      trial_.evaluate(pool_, basis_, rest);
      if (tried == 0 || trial_.objective < at_.objective) std::swap(at_, trial_);
      to_beat = at_.objective - before - tuning::kLeastPruningSaving * std::abs(at_.objective - before);
      // Candidates often relax to one direction.
      const double rise = rises[j];
      rises = ((rises.array() - rise).abs() <= tuning::kSameRise * std::abs(rise)).select(HUGE_VAL, rises);
    }
  }

  static void normalise(Block& directions) {
    scale_columns(directions, directions.colwise().norm().transpose().cwiseMax(1e-300).cwiseInverse());
  }

  /// Unit columns: the weakest eigenvectors, and the own factors of the variables with most leverage.
  Block candidates() const {
    const Index q = at_.active, each = std::min<Index>(q, tuning::kPruningCandidates);
    Block directions = Block::Zero(q, 2 * each);
    Vector leverage = at_.leverage;
    for (Index j = 0, i; j < each; ++j, leverage[i] = -1) {
      directions(q - 1 - j, j) = 1;
      leverage.maxCoeff(&i);
      for (Index l = 0; l < q; ++l) directions(l, each + j) = active()(i, l) / at_.eigen.values[l];
    }
    normalise(directions);
    return directions;
  }

  /// One step of inverse iteration, toward the weakest factor for the noise that each direction would leave.
  void relax(Block& directions) const {
    const Index q = directions.rows(), count = directions.cols();
    const Columns factors = active();
    Block sums(q + 1, round_up(count, 4));
    in_type(factors.accuracy(), [&](auto zero) {
      using T = decltype(zero);
      const View<const T> packed = packed_factors<T>(pool_, directions);
      sum_over_panels(pool_, factors, (2 * q + 40) * count, sums, [&](Index p, int thread, Out sum) {
        const View<T> loadings = scratch_like<T>(pool_, thread, factors.panel<T>(p), count);
        combine_panel<T>(factors, p, packed, loadings);
        for (Index j = 0; j < count; ++j)
          sum.row(q)[j] += FACTORFIT_KERNEL(weigh_loadings<T>(at_.arrays(p), loadings.row(j)));
        FACTORFIT_KERNEL(add_dots<T>(factors.panel<T>(p), loadings, sum, false, factors.after<T>(p)));
      });
    });
    scale_columns(directions, sums.row(q).transpose());
    directions += sums.topLeftCorner(q, count);
    kernel::scale_rows(directions, inverse_values().data(), directions);
    normalise(directions);
  }

  /// Without direction u, a variable keeps `room` = 1 - leverage, and its noise grows by a ratio x. Twice
  /// the objective rises by log(u' values^-1 u) + sum room log x.
  Vector predict(const Block& directions, ColumnStore& ratios) const {
    const Index count = directions.cols();
    Block both(directions.rows(), 2 * count), costs(1, count);
    const Out duals = Out(both).col_range(count, 2 * count);
    copy(directions, both);
    kernel::scale_rows(directions, inverse_values().data(), duals);
    const Vector inverse = cross_product(directions, duals).diagonal().cwiseMax(1e-300);
    scale_columns(duals, inverse.cwiseSqrt().cwiseInverse());
    const Columns factors = active();
    ratios.resize(factors.rows(), count, factors.accuracy());
    in_type(factors.accuracy(), [&](auto zero) {
      using T = decltype(zero);
      const View<const T> packed = packed_factors<T>(pool_, both);
      sum_over_panels(pool_, factors, both.size() + 60 * count, costs, [&](Index p, int thread, Out sum) {
        const View<T> images = scratch_like<T>(pool_, thread, factors.panel<T>(p), 2 * count);
        combine_panel<T>(factors, p, packed, images);
        for (Index j = 0; j < count; ++j)
          sum.row(0)[j] += FACTORFIT_KERNEL(
              grow_noise<T>(at_.arrays(p), images.row(j), images.row(count + j), ratios.panel<T>(p).row(j)));
      });
    });
    Vector rises(count);
    for (Index j = 0; j < count; ++j)
      rises[j] =
          inverse[j] > 1e-300 ? (costs(0, j) + std::log(inverse[j])) / 2 : std::numeric_limits<double>::max();
    return rises;
  }

  ThreadPool& pool_;
  ColumnStore factors_;
  Basis basis_;
  Profile at_, trial_;
};

}  // namespace factorfit::detail
