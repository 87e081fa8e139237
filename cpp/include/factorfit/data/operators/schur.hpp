#pragma once

#include <utility>

#include "covariance.hpp"

namespace factorfit::detail {

/// A zero needs at least this share of its variance left by the other zeros.
constexpr double kSmallestPivot = 1e-10;

[[noreturn]] inline void throw_dependent_zero(Index variable) {
  throw InputError(Fault::dependent_zeros,
                   "variable " + std::to_string(variable) +
                       " cannot have zero noise: the other variables with zero noise determine it",
                   -1, variable);
}

/// The covariance of the other variables given those with zero noise: S - WW', never formed. The zeros
/// keep their places, as variables of no variance. W holds the loadings of the factors that they pin.
class SchurComplement {
 public:
  SchurComplement(ThreadPool& pool, const Covariance& covariance, Positions zeros)
      : covariance_(covariance),
        zeros_(std::move(zeros)),
        pinned_(covariance.columns(pool, zeros_)),
        variances_(covariance.diagonal()),
        free_(covariance.diagonal()) {
    for (Index j = 0; j < pinned_.cols(); ++j) {
      const Index zero = zeros_[j];
      for (Index earlier = 0; earlier < j; ++earlier)
        pinned_.col(j) -= pinned_(zero, earlier) * pinned_.col(earlier);
      const double pivot = pinned_(zero, j);
      if (pivot < kSmallestPivot / 2) throw_dependent_zero(zero);
      pinned_.col(j).array() *= free_.array() / std::sqrt(pivot);
      pinned_objective_ += (std::log(pivot) + 1) / 2;
      free_[zero] = 0;
      variances_ = (variances_ - pinned_.col(j).cwiseAbs2()).cwiseProduct(free_);
    }
  }

  Index size() const { return covariance_.size(); }
  const Covariance& whole() const { return covariance_; }
  const Positions& zeros() const { return zeros_; }
  const Block& pinned() const { return pinned_; }
  const Vector& variances() const { return variances_; }
  /// 1 for a variable of the reduced problem, 0 for a zero or a constant.
  const Vector& free() const { return free_; }
  /// What the zeros add to the objective of the reduced problem.
  double pinned_objective() const { return pinned_objective_; }

  void multiply(ThreadPool& pool, In block, Out out) const {
    covariance_.multiply(pool, block, out, Accuracy::exact);
    if (zeros_.empty()) return;
    Block overlap(pinned_.cols(), block.cols);
    cross(pool, pinned_, nullptr, block, overlap);
    times(pool, pinned_, overlap, out, Update::subtract);
    for (const Index zero : zeros_) std::fill_n(out.row(zero), out.cols, 0.0);
  }

  /// The coefficients of each variable's regression on the zeros.
  Block regressions() const { return product(pinned_, inverse(rows_at(pinned_, zeros_))); }

 private:
  const Covariance& covariance_;
  Positions zeros_;
  Block pinned_;
  Vector variances_, free_;
  double pinned_objective_ = 0;
};

}  // namespace factorfit::detail
