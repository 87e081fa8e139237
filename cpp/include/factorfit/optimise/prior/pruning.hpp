// Which factors earn their place. One that does not would take hundreds of steps to shrink to nothing.
#pragma once

#include "noise_spectrum.hpp"

namespace factorfit::detail::prior {

/// Judges the factors of a state that a step has just left, along the axes of their information.
class Pruning {
 public:
  Pruning(ThreadPool& pool, const Design& design, const State& state)
      : pool_(pool), design_(design), state_(state), noise_(design) {
    const Index free = state.k() - state.named;
    eigen_.compute(state.information, &pool);
    axes_.setIdentity(state.k(), state.k());
    axes_.bottomRightCorner(free, free) = eigen_.vectors;
  }

  /// How many factors are left if the weakest go, up to the first that lowers the objective.
  Index supported() const {
    Index k = state_.detectable;
    while (k > state_.named && gain(k - 1) < 0) --k;
    return k;
  }

  /// The state with its k strongest factors.
  State strongest(Index k) const {
    const Block axes = axes_.leftCols(k);
    State result = state_;
    result.loadings = product(pool_, state_.loadings, axes);
    result.scores = product(pool_, state_.scores, axes);
    for (Block* matrix : {&result.uncertainty, &result.weighted_uncertainty, &result.factor_cov})
      *matrix = congruent(*matrix, axes);
    return result;
  }

  /// About how far the objective of all the rows would rise without factor j, once the noise had taken it up.
  double gain(Index j) const {
    const Block axis = axes_.col(j);
    const Vector squares = product(pool_, state_.loadings, axis).col(0).cwiseAbs2();
    const double total_say = design_.say.sum();
    const double variance =
        (design_.say.dot(squares) + congruent(state_.uncertainty, axis)(0, 0)) / total_say;
    double twice = -std::log1p(total_say);
    for (Index i = 0; i < design_.size(); ++i) {
      const double evidence = design_.n_obs * design_.coverage[i] * state_.precision[i];
      const double shrinkage = 1 / (1 + evidence * variance), ratio = squares[i] / variance;
      const double explained = 2 * ratio + evidence * (squares[i] - shrinkage * variance);
      const double freedom = 2 * state_.law.shape + design_.freedom[i];
      const double fit = explained > 0 ? freedom * std::log1p(explained / freedom) : explained;
      twice += design_.say[i] * (fit - (ratio + shrinkage - 1 - std::log(shrinkage)));
    }
    const double strength =
        std::max(0.0, eigen_.values[j - state_.named]) * congruent(state_.factor_cov, axis)(0, 0);
    return noise_.refund +
           (twice - design_.row_counts.dot((1 + strength * design_.row_coverage.array()).log().matrix())) / 2;
  }

 private:
  ThreadPool& pool_;
  const Design& design_;
  const State& state_;
  const NoiseSpectrum noise_;
  SymmetricEigen eigen_;
  /// Named factors keep their own axes.
  Block axes_;
};

}  // namespace factorfit::detail::prior
