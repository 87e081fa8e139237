#pragma once

#include "covariance.hpp"

namespace factorfit::detail {

/// (1 - shrinkage) S + shrinkage diag(S): the same variances, and weaker correlations.
class ShrunkCovariance final : public Covariance {
 public:
  ShrunkCovariance(const Covariance& source, double shrinkage)
      : Covariance(source), source_(source), shrinkage_(shrinkage) {
    signatures_ = {};
    // The matrix has full rank. So its root is wider than it is, and only shows that it may be formed.
    traits_.root_width = source.root_width() < size() ? 0 : source.root_width() + size();
  }

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    source_.multiply(pool, block, out, accuracy);
    for_panels(pool, size(), 8 * out.cols, [&](Index begin, Index end, int) {
      for (Index i = begin; i < end; ++i)
        out.eigen().row(i) =
            (1 - shrinkage_) * out.eigen().row(i) + shrinkage_ * diagonal_[i] * block.eigen().row(i);
    });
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
