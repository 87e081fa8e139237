#pragma once

#include "../problem.hpp"
#include "../tuning.hpp"

namespace factorfit::detail {

/// The variables at or below the lowest floor that are linear combinations of at most k such variables,
/// to within rounding, with those that they combine. They make the objective unbounded. There may be
/// none, if the noise is only smaller than the floor. Adds the products that it takes to `products`.
inline Positions dependent_variables(ThreadPool& pool, const Problem& problem, const Vector& noise,
                                     Index& products) {
  using namespace tuning::dependence;
  if (!problem.is_at_floor(noise)) return {};
  const Covariance& covariance = problem.covariance;
  Positions low, pivots;
  for (const bool zeros : {true, false})
    for (Index i = 0; i < noise.size(); ++i)
      if (covariance.diagonal()[i] > 0 && noise[i] <= kLowestNoise && (noise[i] == 0) == zeros)
        low.push_back(i);

  // A Cholesky factor of their correlations, for which only the columns of likely pivots are fetched.
  const Index count = static_cast<Index>(low.size());
  Block root = Block::Zero(count, problem.k);
  Vector left = Vector::Ones(count);
  const double least_pivot = kClearance * std::max(kLowestNoise, covariance.precision());
  for (Index rank = 0; rank < problem.k && left.maxCoeff() > least_pivot;) {
    Positions slots, variables;
    for (Index slot = 0; slot < count && static_cast<Index>(slots.size()) < 2 * problem.k; ++slot)
      if (left[slot] > least_pivot) slots.push_back(slot), variables.push_back(low[slot]);
    const Block columns = rows_at(covariance.columns(pool, variables), low);
    products += !covariance.is_stored();
    for (Index next; rank < problem.k; ++rank) {
      if (rows_at(In(left.data(), count, 1, 1), slots).col(0).maxCoeff(&next) <= least_pivot) break;
      const Index pivot = slots[next];
      root.col(rank) = columns.col(next);
      for (Index j = 0; j < rank; ++j) root.col(rank) -= root(pivot, j) * root.col(j);
      root.col(rank) /= std::sqrt(left[pivot]);
      left -= root.col(rank).cwiseAbs2();
      left[pivot] = 0;
      pivots.push_back(pivot);
    }
  }

  const In filled = In(root).col_range(0, static_cast<Index>(pivots.size()));
  const Block regressions = product(filled, inverse(rows_at(filled, pivots)));
  const double rounding = covariance.may_be_float() ? std::numeric_limits<float>::epsilon() : kEpsilon;
  std::vector<bool> involved(low.size());
  for (Index slot = 0; slot < count; ++slot) {
    if (std::find(pivots.begin(), pivots.end(), slot) != pivots.end()) continue;
    if (left[slot] > kClearance * rounding * (1 + regressions.row(slot).squaredNorm())) continue;
    involved[slot] = true;
    for (Index j = 0; j < filled.cols; ++j)
      if (std::abs(regressions(slot, j)) > kLeastCoefficient) involved[pivots[j]] = true;
  }
  Positions dependent;
  for (Index slot = 0; slot < count; ++slot)
    if (involved[slot]) dependent.push_back(low[slot]);
  std::sort(dependent.begin(), dependent.end());
  return dependent;
}

}  // namespace factorfit::detail
