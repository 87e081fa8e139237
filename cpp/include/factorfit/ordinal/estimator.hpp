#pragma once

#include "answers.hpp"
#include "bundle.hpp"
#include "pairs.hpp"

namespace factorfit::detail {

class PolychoricEstimator {
 public:
  PolychoricEstimator(ThreadPool& pool, Index rows, const Vector& weights) : pool_(pool) {
    weights_ = row_shares(weights, rows);
    // Weights that average less than 1 are no counts, and a row is then the unit.
    const auto counted = static_cast<double>((weights_.array() > 0).count());
    half_observation_ = 0.5 / std::max(counted, weights.sum());
  }

  Polychoric run(const ColumnReader& data, const std::vector<ColumnKind>& kinds) {
    take(read_answers(pool_, data, kinds, weights_));
    correlate_items();
    correlate_measurements();
    for (Polychoric::Pairs* pairs : {&result_.corrected, &result_.unknown})
      std::sort(pairs->begin(), pairs->end());
    return std::move(result_);
  }

 private:
  void take(std::vector<AnswerColumn> columns) {
    const auto n = static_cast<Index>(columns.size());
    result_.matrix.setZero(n, n);
    result_.levels.resize(n);
    result_.thresholds.resize(n);
    for (Index j = 0; j < n; ++j) {
      auto& [item, measurement] = columns[j];
      result_.kinds.push_back(item ? ColumnKind::ordinal : ColumnKind::continuous);
      if (item) result_.levels[j] = item->levels, result_.thresholds[j] = item->cuts;
      if (!columns[j].varies()) continue;
      result_.matrix(j, j) = 1;
      if (item)
        items_.push_back(std::move(*item));
      else
        measurements_.push_back(std::move(measurement));
    }
  }

  void correlate_items() {
    const std::vector<Bundle> bundles = bundle_items(items_, weights_.size());
    std::vector<Block> terms;
    for (const Item& item : items_) terms.push_back(hermite_terms(item.cuts));
    const auto count = static_cast<Index>(bundles.size());
    pool_.run(count, [&](Index task, int thread) {
      const Index down = count - 1 - task;  // The longest tasks go first.
      ThreadPool alone = pool_.solo(thread);
      CrossTables tables(items_, weights_);
      TableLikelihood likelihood;
      for (Index across = 0; across <= down; ++across, alone.poll())
        tables.each(bundles[down], bundles[across], [&](Index i, Index j, Block& table) {
          enter(items_[i].column, items_[j].column,
                polychoric_pair(table, {items_[i], terms[i]}, {items_[j], terms[j]}, half_observation_,
                                likelihood));
        });
    });
  }

  void correlate_measurements() {
    const auto count = static_cast<Index>(measurements_.size());
    if (count == 0) return;
    pool_.run(count * static_cast<Index>(items_.size()), [&](Index task, int) {
      const Item& item = items_[task / count];
      const Measurement& other = measurements_[task % count];
      enter(item.column, other.column, polyserial_pair(item, other));
    });
    pool_.run(count, [&](Index task, int) {
      const Measurement& last = measurements_[count - 1 - task];
      for (const Measurement* other = measurements_.data(); other != &last; ++other)
        enter(other->column, last.column, pearson_pair(*other, last));
    });
  }

  void enter(Index i, Index j, const PairEstimate& estimate) {
    result_.matrix(i, j) = result_.matrix(j, i) = estimate.correlation;
    if (estimate.known && !estimate.corrected) return;
    const std::lock_guard<std::mutex> lock(mutex_);
    (estimate.known ? result_.corrected : result_.unknown).emplace_back(std::min(i, j), std::max(i, j));
  }

  ThreadPool& pool_;
  Vector weights_;
  double half_observation_;
  std::vector<Item> items_;
  std::vector<Measurement> measurements_;
  Polychoric result_;
  std::mutex mutex_;
};

}  // namespace factorfit::detail
