// The test that k factors account for ordinal answers.
//
// T is the least weighted sum of squares by which the pairs' mean products of level scores can miss the
// model's. Unlike polychoric correlations these are linear in the rows, so empty cells and an indefinite
// matrix do no harm. Under the model T is a weighted sum of chi-squares. It is scaled and shifted to the mean
// and variance of one chi-square (Asparouhov and Muthen, 2010), which come from the rows' influences on the
// residuals. The variance uses only products of different rows (Chen and Qin, 2010), so it holds with more
// pairs than rows.
#pragma once

#include "least_squares.hpp"
#include "level_scores.hpp"
#include "row_buckets.hpp"

namespace factorfit::detail {

class ScaledTest {
 public:
  /// Every column varies. The pairs in `unknown` are left out.
  ScaledTest(ThreadPool& pool, const ColumnReader& data, const std::vector<ColumnKind>& kinds,
             const Vector& weights, const Polychoric::Pairs& unknown)
      : pool_(pool),
        n_(data.cols),
        shares_(row_shares(weights, data.rows)),
        answers_(read_answers(pool, data, kinds, shares_)),
        buckets_(weights.size() ? weights : Vector::Ones(data.rows), bucket_count(n_)) {
    for (const AnswerColumn& column : answers_) {
      require(column.varies(), "a column of the test does not vary");
      columns_.emplace_back(column);
      first_estimate_.push_back(first_estimate_.back() + columns_.back().size());
    }
    observe(unknown);
  }

  /// The chi-square on `df` degrees of freedom, or NaN if the rows are too few to tell its spread.
  /// The free values of `factors` only start the search for the least T.
  double chi_square(FactorValues factors, Index df) const {
    constexpr double kTolerance = 1e-6, kJitter = 1e-3;
    require(factors.variables() == n_ && factors.free.rows() == factors.values.rows() &&
                factors.free.cols() == factors.count(),
            "the factors and the answers differ in size");
    Block jitter(n_, factors.count());  // An empty factor would never move.
    Random(0).fill_signed(jitter);
    factors.values.topRows(n_) += kJitter * jitter.cwiseProduct(factors.free.topRows(n_));
    const PairModel model = [&](const Block& implied) { return residuals(implied); };
    PairFit fit = fit_pairs(pool_, factors, model, kTolerance);
    fit.residuals.values.diagonal().setZero();
    fit.residuals.slopes.diagonal().setZero();

    Block products = influence_products(fit);
    // Residuals are too small by what the means and the factors took of them. For normal rows this is exact.
    const double spare_rows = respondents() - 2 - static_cast<double>(factors.count());
    const double trace = products.trace();
    products.diagonal().setZero();
    const double half_variance = products.squaredNorm() / buckets_.share_apart();
    if (!(half_variance > 0 && spare_rows > 0)) return std::numeric_limits<double>::quiet_NaN();
    const double excess = fit.residuals.values.squaredNorm() / 2 - trace * respondents() / spare_rows;
    const auto freedom = static_cast<double>(df);
    return std::max(0.0, freedom + excess * std::sqrt(freedom / half_variance));
  }

  double respondents() const { return buckets_.respondents; }

 private:
  using Entries = std::vector<RowBuckets::Entry>;

  /// With m buckets the mean of T is off by 1 / sqrt(m) of T's own standard deviation. Each costs n^2 k.
  static Index bucket_count(Index n) { return std::clamp<Index>((1 << 20) / (n * n + 1), 64, 512); }

  /// Over some rows, each times its factor: the products of scores, and of the signs that both are there.
  struct Sums {
    Block products, present;
  };

  Sums sums(const Entries& entries) const {
    const auto count = static_cast<Index>(entries.size());
    Block scores(count, n_), present(count, n_);
    Vector factors(count);
    for (Index place = 0; place < count; ++place) {
      const auto [row, factor] = entries[place];
      factors[place] = factor;
      for (Index j = 0; j < n_; ++j) {
        const bool has = columns_[j].has(row);
        present(place, j) = has;
        scores(place, j) = has ? columns_[j].score(row) : 0;
      }
    }
    const auto squares = [&](const Block& rows) {
      return cross_product(Block(factors.asDiagonal() * rows), rows);
    };
    return {squares(scores), present.all() ? Block::Constant(n_, n_, factors.sum()) : squares(present)};
  }

  void observe(const Polychoric::Pairs& unknown) {
    constexpr Index kRowsAtOnce = 512;
    constexpr double kStrongest = 0.8;  // No pair may outweigh all the others.
    observed_ = together_ = Block::Zero(n_, n_);
    for (Index top = 0; top < shares_.size(); top += kRowsAtOnce, pool_.poll()) {
      Entries entries;
      for (Index row = top; row < std::min(top + kRowsAtOnce, shares_.size()); ++row)
        entries.push_back({row, shares_[row]});
      const Sums part = sums(entries);
      observed_ += part.products;
      together_ += part.present;
    }
    roots_ = together_.cwiseSqrt();
    together_ = (together_.array() > 0).select(together_, 1.0);
    observed_.array() /= together_.array();
    // The weights are those of normal theory. Each table's own would favour the pairs with empty cells.
    roots_.array() /= 1 - observed_.array().square().min(kStrongest * kStrongest);
    roots_.diagonal().setZero();
    for (const auto& [i, j] : unknown) {
      require(std::min(i, j) >= 0 && std::max(i, j) < n_, "an unknown pair lies outside the matrix");
      roots_(i, j) = roots_(j, i) = 0;
    }
  }

  PairResiduals residuals(const Block& correlations) const {
    PairResiduals result{Block::Zero(n_, n_), Block::Zero(n_, n_)};
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j < i; ++j) {
        const MeanProduct implied = columns_[i].mean_product(columns_[j], correlations(i, j));
        result.values(i, j) = result.values(j, i) = roots_(i, j) * (observed_(i, j) - implied.value);
        result.slopes(i, j) = result.slopes(j, i) = roots_(i, j) * implied.slope;
      }
    return result;
  }

  /// A row for each estimate of a single column, such as a threshold: its effect on that column's pairs.
  Block sensitivities(const Block& correlations) const {
    Block result(first_estimate_.back(), n_);
    pool_.run(n_, [&](Index i, int) {
      for (Index a = 0; a < columns_[i].size(); ++a)
        for (Index j = 0; j < n_; ++j)
          result(first_estimate_[i] + a, j) = columns_[i].sensitivity(a, columns_[j], correlations(i, j));
    });
    return result;
  }

  /// What a bucket adds to the weighted residuals: by its own products, and through the thresholds.
  Block influence(const Entries& bucket, const Block& effects) const {
    Vector errors = Vector::Zero(first_estimate_.back());
    Block through_margins = Block::Zero(n_, n_);
    for (Index i = 0; i < n_; ++i) {
      for (const auto& [row, factor] : bucket)
        if (columns_[i].has(row))
          columns_[i].add_errors(row, factor / together_(i, i), errors.data() + first_estimate_[i]);
      for (Index a = first_estimate_[i]; a < first_estimate_[i + 1]; ++a)
        through_margins.row(i) += errors[a] * effects.row(a);
    }
    const Sums own = sums(bucket);
    const Block direct = (own.products - observed_.cwiseProduct(own.present)).cwiseQuotient(together_);
    return roots_.cwiseProduct(direct - through_margins - through_margins.transpose());
  }

  /// The inner products of the buckets' influences, less what the factors' parameters take up.
  Block influence_products(const PairFit& fit) const {
    const auto count = static_cast<Index>(buckets_.entries.size());
    const Tangent tangent(fit.factors, fit.residuals.slopes);
    // Without factors this is mostly the baseline of an index, and then the items do correlate.
    const Block effects = sensitivities(fit.factors.count() > 0 ? fit.correlations : observed_);
    Block by_pair(n_ * (n_ - 1) / 2, count);
    pool_.run(count, [&](Index bucket, int) {
      Block left = influence(buckets_.entries[bucket], effects);
      tangent.project_out(left);
      for (Index i = 0, pair = 0; i < n_; ++i)
        for (Index j = 0; j < i; ++j) by_pair(pair++, bucket) = left(i, j);
    });
    return cross_product(by_pair, by_pair);
  }

  ThreadPool& pool_;
  Index n_;
  Vector shares_;
  std::vector<AnswerColumn> answers_;
  RowBuckets buckets_;
  std::vector<LevelScores> columns_;
  Positions first_estimate_{0};
  /// For each pair: the mean product; the share of the rows that have both; and the root of its weight in T.
  Block observed_, together_, roots_;
};

}  // namespace factorfit::detail
