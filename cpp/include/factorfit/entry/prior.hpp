// The solver with the prior, for each kind of input.
#pragma once

#include "../data/cells/sparse.hpp"
#include "../data/operators/float_copy.hpp"
#include "../data/operators/mostly_constant.hpp"
#include "../data/weights.hpp"
#include "../optimise/prior/gapped_factors.hpp"
#include "../optimise/prior/matrix_factors.hpp"
#include "../optimise/prior/solve.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

namespace prior {

/// Null unless the rows are dense, count alike, and have few cells off their variables' commonest values.
inline std::unique_ptr<Covariance> sparse_copy(ThreadPool& pool, const Covariance& input) {
  const Vector& counts = input.row_counts();
  const auto guess = MostlyConstantCovariance::guess(input);
  if (!guess || counts.size() == 0 || counts.minCoeff() < counts.maxCoeff() ||
      static_cast<double>(guess->entries) > kSparseShare * static_cast<double>(counts.size() * input.size()))
    return nullptr;
  return MostlyConstantCovariance::of(pool, input, guess->common, FloatCopyCovariance::bytes(input));
}

}  // namespace prior

FACTORFIT_ENTRY Estimate solve_with_prior(ThreadPool& pool, const Covariance& given, const Request& request) {
  const std::unique_ptr<Covariance> copy = prior::sparse_copy(pool, given);
  const Covariance& input = copy ? *copy : given;
  const Options& options = request.options;
  const double n_obs = input.row_counts().size() > 0 ? input.row_counts().sum() : options.n_obs;
  prior::check_n_obs(n_obs);
  const auto solve = [&](prior::Factors&& factors) {
    Estimate estimate = prior::solve(pool, factors, request);
    estimate.plain_objective = prior::plain_objective(pool, input, estimate);
    ++estimate.products;
    return estimate;
  };
  const auto solve_rows = [&](const Cells& cells) {
    return solve(prior::CompleteFactors(pool, cells, input.diagonal(), n_obs, options.center));
  };
  if (std::optional<SparseData> sparse = input.sparse_data())
    return solve_rows(SparseCells(std::move(*sparse)));
  if (!input.data()) return solve(prior::MatrixFactors(pool, input, n_obs, options.center));
  const Vector shares = row_shares(input.row_counts(), input.root_width());
  const Vector over_roots = (shares.array() > 0).select(shares.array().rsqrt(), 0);
  const DenseCells cells(pool, shares, input.size(), [&](Index top, View<float> rows, int thread) {
    constexpr Index kSlab = 8;
    // A tile holds the roots of the shares, which a float may not.
    for (Index t = 0; t < rows.rows; t += kSlab) {
      const Out slab = pool.scratch<double>(thread, std::min(Index{kSlab}, rows.rows - t), rows.cols);
      input.data()->read(0, top + t, slab);
      FACTORFIT_KERNEL(scale_rows(slab, over_roots.data() + top + t, rows.row_range(t, t + slab.rows)));
    }
  });
  return solve_rows(cells);
}

FACTORFIT_ENTRY Estimate solve_with_prior(ThreadPool& pool, const gaps::GappedRows& input,
                                          const Request& request) {
  prior::check_n_obs(input.total_weight());
  DenseCells cells(pool, input);
  prior::GappedFactors factors(pool, cells, input);
  return prior::solve(pool, factors, request);
}

}  // namespace factorfit::detail
