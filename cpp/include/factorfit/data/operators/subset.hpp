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

  void multiply_root(ThreadPool& pool, In block, Out out, bool transposed, Accuracy accuracy) const override {
    if (transposed) return source_.data()->multiply_root(pool, padded(block), out, true, accuracy);
    Block whole(source_.size(), block.cols);
    source_.data()->multiply_root(pool, block, whole, false, accuracy);
    pick(whole, out);
  }

  FloatData float_data(ThreadPool& pool) const override {
    FloatData all = source_.data()->float_data(pool);
    const bool by_rows = all.row_per_variable;
    FloatData data(by_rows ? size() : root_width(), by_rows ? root_width() : size(), by_rows, all.roots);
    const View<float> from = all.values(), to = data.values();
    for (Index i = 0; i < to.rows; ++i)
      for (Index j = 0; j < to.cols; ++j)
        to.row(i)[j] = by_rows ? from.row(kept_[i])[j] : from.row(i)[kept_[j]];
    return data;
  }

  Block root(ThreadPool& pool) const override { return rows_at(source_.root(pool), kept_); }

  Block root_rows(const Positions& variables) const override {
    return source_.data()->root_rows(in_source(variables));
  }

  Block columns(ThreadPool& pool, const Positions& which) const override {
    return rows_at(source_.columns(pool, in_source(which)), kept_);
  }

  Block correlation(ThreadPool& pool) const override {
    if (source_.is_stored() || !is_most()) return Covariance::correlation(pool);
    return columns_at(rows_at(source_.correlation(pool), kept_), kept_);
  }

 private:
  Positions in_source(Positions variables) const {
    for (Index& variable : variables) variable = kept_[variable];
    return variables;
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
