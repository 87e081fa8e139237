#pragma once

#include "../random.hpp"
#include "../result.hpp"
#include "problem.hpp"
#include "tuning.hpp"

namespace factorfit::detail {

/// A solver's answer, for the standardised variables.
struct Estimate {
  /// The columns that `zeros` pin come first.
  Block loadings;
  Vector noise;
  Positions zeros;
  /// What a structure made the loadings from, and 1 for each variable that was fitted. Empty for free
  /// factors.
  Block parameters;
  Vector is_fitted;
  /// The mean, and then the slopes on any other regressors. Empty if the solver leaves the mean as it is.
  Block coefficients;
  /// A noise at or below its floor is a Heywood case. Empty if there can be none.
  Vector floors;
  /// Linearly dependent variables: at this model if it `is_unbounded`, and otherwise where the search met
  /// them.
  Positions dependent;
  bool is_unbounded = false;
  /// Variables that made a descent unbounded, and that may be copies which nothing else has shown.
  Positions suspects;
  double objective = 0, residual = 0;
  /// The objective of maximum likelihood at this model, if the solver lowered the prior's.
  std::optional<double> plain_objective;
  StopReason stop_reason = StopReason::stalled;
  std::vector<double> history;
  Index products = 0, optima = 1;
};

/// No factors at all: every variance is noise.
inline Estimate independence(const Variables& variables, Index k, double objective) {
  Estimate estimate;
  estimate.loadings.setZero(variables.size(), k);
  estimate.noise = variables.diagonal();
  estimate.objective = objective;
  estimate.stop_reason = StopReason::converged;
  estimate.history = {objective};
  return estimate;
}

/// The pinned columns, the reduced problem's, then zero columns up to k.
inline Block join_loadings(const Block& pinned, Block reduced, Index k) {
  if (reduced.cols() == k) return reduced;
  Block loadings = Block::Zero(reduced.rows(), k);
  copy(pinned, loadings);
  copy(reduced, Out(loadings).col_range(pinned.cols(), k));
  return loadings;
}

/// A model that the user starts from, on the unit-diagonal scale.
struct WarmStart {
  Block loadings;
  Vector noise;
};

/// The forced zeros, then those of a warm start that the problem leaves room for.
inline Positions starting_zeros(const Problem& problem, const WarmStart* warm) {
  Positions zeros = problem.forced_zeros;
  for (Index i = 0; warm && problem.allows_zeros() && i < problem.size(); ++i)
    if (warm->noise[i] == 0 && problem.covariance.diagonal()[i] > 0 && !problem.is_forced(i) &&
        static_cast<Index>(zeros.size()) < problem.k)
      zeros.push_back(i);
  return zeros;
}

/// Noise for a random start, even in the logarithm.
inline Vector random_noise(Index size, Random& random) {
  Vector noise(size);
  for (Index i = 0; i < size; ++i) noise[i] = std::exp(-tuning::search::kRandomLogRange * random.uniform());
  return noise;
}

/// Whether one optimum is better than another. Any bounded one beats any that is not.
inline bool beats(double objective, bool unbounded, double other, bool other_unbounded, double margin) {
  return unbounded != other_unbounded ? other_unbounded : objective < other - margin;
}

/// The distinct optima that descents have reached, told apart by their objectives.
class OptimaMet {
 public:
  /// `uncertainty` is how far the descents may have stopped from their optima. Returns whether this one is
  /// new.
  bool add(double objective, double uncertainty = 0) {
    const double gap =
        tuning::search::kSameOptimum + tuning::search::kSameOptimumShare * std::abs(objective) + uncertainty;
    for (const double known : objectives_)
      if (std::abs(known - objective) < gap) return false;
    objectives_.push_back(objective);
    return true;
  }

  Index count() const { return std::max<Index>(1, static_cast<Index>(objectives_.size())); }

 private:
  std::vector<double> objectives_;
};

}  // namespace factorfit::detail
