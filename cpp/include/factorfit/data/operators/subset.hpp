#pragma once

#include <utility>

#include "covariance.hpp"

namespace factorfit::detail {

inline Vector entries_at(const Vector& values, const Positions& which) {
  Vector result(static_cast<Index>(which.size()));
  for (Index i = 0; i < result.size(); ++i) result[i] = values[which[i]];
  return result;
}

/// Some of another operator's variables.
class SubsetCovariance final : public Covariance, public DataMatrix {
 public:
  SubsetCovariance(const Covariance& source, Positions kept) : source_(source), kept_(std::move(kept)) {
    scale_ = entries_at(source.scale(), kept_);
    inverse_scale_ = entries_at(source.inverse_scale(), kept_);
    diagonal_ = entries_at(source.diagonal(), kept_);
    if (source.mean().size() > 0) mean_ = entries_at(source.mean(), kept_);
    fingerprint_ = source.fingerprint();
    precision_ = source.precision();
    row_counts_ = source.row_counts();
    traits_ = source.traits();
    traits_.product_cost = source.product_cost();
    traits_.forming_cost = is_most() ? std::optional(source.forming_cost()) : std::nullopt;
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    Block whole(source_.size(), block.cols);
    source_.multiply(pool, padded(block), whole, accuracy);
    pick(whole, out);
  }

  const DataMatrix* data() const override { return source_.data() ? this : nullptr; }

  void read(Index variable, Index observation, View<float> tile) const override {
    read_runs(variable, observation, tile);
  }
  void read(Index variable, Index observation, Out tile) const override {
    read_runs(variable, observation, tile);
  }

  std::optional<SparseData> sparse_data() const override {
    const std::optional<SparseData> whole = source_.sparse_data();
    return whole ? std::optional(whole->subset(kept_)) : std::nullopt;
  }

  Block columns(ThreadPool& pool, const Positions& which) const override {
    return rows_at(source_.columns(pool, in_source(which)), kept_);
  }

  Block correlation(ThreadPool& pool) const override {
    if (data() || source_.is_stored() || !is_most()) return Covariance::correlation(pool);
    return columns_at(rows_at(source_.correlation(pool), kept_), kept_);
  }

 private:
  Positions in_source(Positions variables) const {
    for (Index& variable : variables) variable = kept_[variable];
    return variables;
  }

  /// Each run of variables that are neighbours in the source too is one read.
  template <class T>
  void read_runs(Index variable, Index observation, View<T> tile) const {
    const Index* const kept = kept_.data() + variable;
    for (Index begin = 0, end = 1; begin < tile.cols; begin = end++) {
      while (end < tile.cols && kept[end] == kept[end - 1] + 1) ++end;
      source_.data()->read(kept[begin], observation, tile.col_range(begin, end));
    }
  }

  Block padded(In block) const {
    Block whole = Block::Zero(source_.size(), block.cols);
    for (Index i = 0; i < size(); ++i) std::copy_n(block.row(i), block.cols, Out(whole).row(kept_[i]));
    return whole;
  }

  void pick(In whole, Out out) const {
    for (Index i = 0; i < size(); ++i) std::copy_n(whole.row(kept_[i]), out.cols, out.row(i));
  }

  /// Whether the source's whole matrix is not much larger than this one.
  bool is_most() const { return 2 * size() >= source_.size(); }

  const Covariance& source_;
  Positions kept_;
};

}  // namespace factorfit::detail
