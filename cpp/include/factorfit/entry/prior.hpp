// The solver with the prior, for each kind of input.
#pragma once

#include "../optimise/prior/gapped_factors.hpp"
#include "../optimise/prior/matrix_factors.hpp"
#include "../optimise/prior/solve.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Estimate solve_with_prior(ThreadPool& pool, const Covariance& input, const Request& request) {
  const Options& options = request.options;
  prior::check_n_obs(options.n_obs);
  const auto solve = [&](prior::Factors&& factors) {
    Estimate estimate = prior::solve(pool, factors, request);
    estimate.plain_objective = prior::plain_objective(pool, input, estimate);
    ++estimate.products;
    return estimate;
  };
  if (!input.data()) return solve(prior::MatrixFactors(pool, input, options.n_obs, options.center));
  const DenseCells cells = [&] {
    FloatData data = input.data()->float_data(pool);
    return DenseCells(pool, data.roots.cwiseAbs2(), input.size(), [&](Index top, View<float> rows, int) {
      if (data.row_per_variable) {
        rows.eigen() = data.values().col_range(top, top + rows.rows).eigen().transpose();
      } else {
        rows.eigen() = data.values().row_range(top, top + rows.rows).eigen();
      }
    });
  }();
  return solve(prior::CompleteFactors(pool, cells, input.diagonal(), options.n_obs, options.center));
}

FACTORFIT_ENTRY Estimate solve_with_prior(ThreadPool& pool, const gaps::GappedRows& input,
                                          const Request& request) {
  prior::check_n_obs(input.total_weight());
  DenseCells cells(pool, input);
  prior::GappedFactors factors(pool, cells, input);
  return prior::solve(pool, factors, request);
}

}  // namespace factorfit::detail
