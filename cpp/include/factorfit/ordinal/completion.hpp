// Pairs without a correlation are left out of a fit by giving them what k factors imply, as judged from all
// the other pairs. Then they have no say of their own.
#pragma once

#include "../errors.hpp"
#include "../random.hpp"
#include "least_squares.hpp"
#include "polychoric.hpp"

namespace factorfit::detail {

/// Near the leading eigenvectors, whose signs agree along a chain of overlapping forms.
inline Block leading_directions(const Block& correlations, Block start) {
  constexpr int kPowerSteps = 100;
  Block rows = start.transpose();
  for (int step = 0; step < kPowerSteps; ++step) rows = orthonormal_rows(product(rows, correlations) + rows);
  start.leftCols(rows.rows()) = rows.transpose();
  return start;
}

/// A variable with zero on the diagonal is constant, and keeps its zeros.
inline Block complete_correlations(ThreadPool& pool, Block correlations, const Polychoric::Pairs& unknown,
                                   Index k) {
  constexpr int kMostStarts = 6;
  constexpr double kTolerance = 1e-10, kSameLoss = 1e-6;
  const Index n = correlations.rows();
  if (unknown.empty() || k <= 0 || k >= n) return correlations;
  Block known = Block::Ones(n, n) - Block::Identity(n, n);
  for (const auto& [i, j] : unknown) {
    require(std::min(i, j) >= 0 && std::max(i, j) < n, "an unknown pair lies outside the matrix");
    known(i, j) = known(j, i) = correlations(i, j) = correlations(j, i) = 0;
  }
  const PairModel model = [&](const Block& implied) {
    return PairResiduals{known.cwiseProduct(correlations - implied), known};
  };

  Random random(0);
  const auto any_start = [&] {
    Block start(n, k);
    random.fill_signed(start);
    return Block(start / std::sqrt(static_cast<double>(k)));
  };
  const auto fit_from = [&](const Block& start) {
    return fit_pairs(pool, FactorValues::exploratory(start), model, kTolerance);
  };
  PairFit best = fit_from(leading_directions(correlations, any_start()));
  for (int start = 1; start < kMostStarts; ++start) {
    PairFit other = fit_from(any_start());
    if (std::abs(other.loss - best.loss) <= kSameLoss * (best.loss + kSameLoss)) break;
    if (other.loss < best.loss) best = std::move(other);
  }

  const Vector lengths = best.correlations.diagonal().cwiseMax(1.0).cwiseSqrt();
  for (const auto& [i, j] : unknown)
    correlations(i, j) = correlations(j, i) = best.correlations(i, j) / (lengths[i] * lengths[j]);
  return correlations;
}

}  // namespace factorfit::detail
