#pragma once

#include "../random.hpp"
#include "../result.hpp"
#include "problem.hpp"

namespace factorfit::detail {

/// A method's answer on the unit-diagonal scale.
struct Estimate {
  /// The columns that zeros pin come first.
  Block loadings;
  Vector noise;
  Positions zeros;
  /// Variables that the search found to make the objective unbounded elsewhere.
  Positions dependent;
  double objective = 0, residual = 0;
  StopReason stop_reason = StopReason::stalled;
  std::vector<double> history;
  Index products = 0, optima = 1;
};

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

/// Noise for a random start: between a twentieth of the variance and all of it, evenly in the logarithm.
inline Vector random_noise(Index size, Random& random) {
  Vector noise(size);
  for (Index i = 0; i < size; ++i) noise[i] = std::exp(-3 * random.uniform());
  return noise;
}

/// Whether one optimum is better than another. Any bounded one beats any that is not.
inline bool beats(double objective, bool unbounded, double other, bool other_unbounded, double margin) {
  return unbounded != other_unbounded ? other_unbounded : objective < other - margin;
}

/// The distinct optima that descents have reached, told apart by their objectives.
class OptimaMet {
 public:
  /// `doubt` is how far the descents may have stopped from their optima. Returns whether this one is new.
  bool add(double objective, double doubt = 0) {
    const double gap = 1e-6 + 1e-8 * std::abs(objective) + doubt;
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
