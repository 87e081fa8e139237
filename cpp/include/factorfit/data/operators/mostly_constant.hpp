#pragma once

#include <memory>

#include "covariance.hpp"

namespace factorfit::detail {

/// Dense data in which most entries of each variable have one value, as counts and indicators do even after
/// they are standardised. The other entries are copied out, and multiplied as sparse data.
class MostlyConstantCovariance final : public Covariance {
 public:
  /// What a few rows suggest.
  struct Guess {
    Vector common;
    Index entries;
  };

  /// Each variable's commonest value, by the majority vote of Boyer and Moore (1991). Nothing if the data are
  /// plainly not of this kind, which two rows show.
  static std::optional<Guess> guess(const Covariance& source) {
    constexpr Index kRows = 32;
    const Index n = source.size(), observations = source.root_width();
    if (!source.data() || source.is_stored() || observations < 4 * kRows) return {};
    Block rows(kRows, n);
    for (Index i = 0; i < kRows; ++i) {
      source.data()->read(0, (2 * i + 1) * observations / (2 * kRows), Out(rows).row_range(i, i + 1));
      if (i == 1 && 2 * (rows.row(0).array() == rows.row(1).array()).count() < n) return {};
    }
    Guess guess{Vector(n), 0};
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0, lead = 0; i < kRows; ++i) {
        if (lead == 0) guess.common[j] = rows(i, j);
        lead += rows(i, j) == guess.common[j] ? 1 : -1;
      }
      // A value far from the mean is never a common one, and would cost the products their digits.
      if (!SparseData::is_small_offset(guess.common[j], static_cast<double>(observations)))
        guess.common[j] = 0;
      guess.entries += (rows.col(j).array() != guess.common[j]).count();
    }
    guess.entries = guess.entries * observations / kRows;
    return guess;
  }

  /// Null if the entries would take more than `bytes`.
  static std::unique_ptr<Covariance> of(ThreadPool& pool, const Covariance& source, const Vector& common,
                                        Index bytes) {
    constexpr Index kBytesOfEntry = 24, kMostTasks = 16;
    const Index observations = source.root_width(),
                tasks = task_count(observations, 16 * observations * source.size(), kMostTasks);
    if (std::max(observations, source.size()) > std::numeric_limits<std::int32_t>::max()) return nullptr;
    std::vector<SparseRows> parts(tasks);
    std::atomic<Index> room{bytes / kBytesOfEntry};
    pool.run(tasks, [&](Index task, int thread) {
      parts[task] = uncommon_entries(pool, thread, *source.data(), common, observations * task / tasks,
                                     observations * (task + 1) / tasks, room);
    });
    if (room < 0) return nullptr;
    SparseData data{{{0}, {}, {}}, {}, -common, Vector::Ones(observations)};
    for (SparseRows& part : parts) {
      data.by_observation.append_rows(part, 0, static_cast<Index>(part.starts.size()) - 1);
      part = {};
    }
    data.by_variable = transpose(data.by_observation, source.size());
    return std::make_unique<MostlyConstantCovariance>(source, std::move(data));
  }

  MostlyConstantCovariance(const Covariance& source, SparseData data)
      : Covariance(source), source_(source), data_(std::move(data)) {
    traits_.product_cost = SparseData::product_cost(data_.by_variable.starts.back(), root_width(), size());
    traits_.has_float_product = data_.suits_floats();
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    data_.multiply(pool, block, diagonal_, out, has_float_product() ? accuracy : Accuracy::exact);
  }

  void multiply_columns(ThreadPool& pool, const Columns& block, const Columns& out,
                        Accuracy accuracy) const override {
    data_.multiply(pool, block, out, has_float_product() ? accuracy : Accuracy::exact);
  }

  const DataMatrix* data() const override { return source_.data(); }

  /// The roots of the rows' shares are in the entries.
  std::optional<SparseData> sparse_data() const override { return data_; }

 private:
  /// Takes their number off `room`, and gives up once that is negative.
  static SparseRows uncommon_entries(ThreadPool& pool, int thread, const DataMatrix& data,
                                     const Vector& common, Index first, Index last,
                                     std::atomic<Index>& room) {
    constexpr Index kSlab = 8;
    const Index n = common.size();
    SparseRows result{{0}, {}, {}};
    std::vector<std::int32_t> found(n);
    for (Index top = first; top < last && room >= 0; top += kSlab) {
      const Out slab = pool.scratch<double>(thread, std::min(kSlab, last - top), n);
      data.read(0, top, slab);
      for (Index i = 0; i < slab.rows; ++i) {
        const double* const row = slab.row(i);
        // A branch here would be mispredicted at every entry.
        Index count = 0;
        for (Index j = 0; j < n; ++j) {
          found[count] = static_cast<std::int32_t>(j);
          count += std::abs(row[j] - common[j]) > 0;
        }
        result.columns.insert(result.columns.end(), found.begin(), found.begin() + count);
        for (Index place = 0; place < count; ++place)
          result.values.push_back(row[found[place]] - common[found[place]]);
        result.starts.push_back(result.starts.back() + count);
      }
      room -= result.starts.back() - result.starts[top - first];
    }
    return result;
  }

  const Covariance& source_;
  SparseData data_;
};

}  // namespace factorfit::detail
