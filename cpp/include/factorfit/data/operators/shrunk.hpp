#pragma once

#include "covariance.hpp"

namespace factorfit::detail {

/// (1 - shrinkage) S + shrinkage diag(S): the same variances, and weaker correlations.
class ShrunkCovariance final : public Covariance {
 public:
  ShrunkCovariance(const Covariance& source, double shrinkage)
      : Covariance(source), source_(source), shrinkage_(shrinkage) {
    signatures_ = {};
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    source_.multiply(pool, block, out, accuracy);
    for_panels(pool, size(), 8 * out.cols, [&](Index begin, Index end, int) {
      for (Index i = begin; i < end; ++i)
        out.eigen().row(i) =
            (1 - shrinkage_) * out.eigen().row(i) + shrinkage_ * diagonal_[i] * block.eigen().row(i);
    });
  }

  double product_cost() const override { return source_.product_cost(); }
  double forming_cost() const override { return source_.forming_cost(); }
  bool may_be_float() const override { return source_.may_be_float(); }
  bool has_float_product() const override { return source_.has_float_product(); }
  bool is_gram() const override { return source_.is_gram(); }
  bool is_stored() const override { return source_.is_stored(); }

  /// The matrix has full rank, so it offers a root only where the source's is n x n already.
  Index root_width() const override {
    return source_.root_width() < size() ? 0 : source_.root_width() + size();
  }

  Block root(ThreadPool& pool) const override {
    Block result = Block::Zero(size(), root_width());
    result.leftCols(source_.root_width()) = std::sqrt(1 - shrinkage_) * source_.root(pool);
    result.rightCols(size()).diagonal() = std::sqrt(shrinkage_) * diagonal_;
    return result;
  }

  Block columns(ThreadPool& pool, const Positions& which) const override {
    Block result = source_.columns(pool, which);
    result *= 1 - shrinkage_;
    for (Index j = 0; j < result.cols(); ++j) result(which[j], j) += shrinkage_ * diagonal_[which[j]];
    return result;
  }

  Block correlation(ThreadPool& pool) const override {
    Block result = source_.correlation(pool);
    result *= 1 - shrinkage_;
    result.diagonal() = diagonal_;
    return result;
  }

 private:
  const Covariance& source_;
  double shrinkage_;
};

}  // namespace factorfit::detail
