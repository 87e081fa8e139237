// The fits that take the general solver: data with gaps, and named factors.
#pragma once

#include "../optimise/gapped_data.hpp"
#include "../optimise/named.hpp"
#include "../optimise/profile/route.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Result fit_gapped_rows(ThreadPool& pool, const gaps::GappedRows& rows, Index k,
                                       const Options& options) {
  gaps::GappedData data(pool, rows);
  return fit_data(pool, data, k, options);
}

FACTORFIT_ENTRY std::unique_ptr<Structure> named_structure(const Variables& variables,
                                                           const Options& options) {
  return std::make_unique<NamedFactors>(variables, options);
}

FACTORFIT_ENTRY Estimate solve_named(Task& task, const Request& request) {
  NamedMoves moves(task, static_cast<const NamedFactors&>(task.structure), request);
  return solve_by_lbfgs(task, moves.factors(), request, moves);
}

FACTORFIT_ENTRY Estimate solve_named(ThreadPool& pool, const Covariance& covariance, const Request& request) {
  const NamedFactors& structure = static_cast<const NamedFactors&>(*request.structure);
  const Options& options = request.options;
  std::optional<Route> route;
  std::unique_ptr<Likelihood> likelihood;
  if (!structure.correlated && SparseLoadingsLikelihood::pays(covariance, structure.support, request.k)) {
    likelihood = std::make_unique<SparseLoadingsLikelihood>(pool, covariance, structure.support, request.k);
  } else {
    // It forms S where that pays, and checks a small one for negative eigenvalues.
    route.emplace(pool, covariance, structure.support.named + request.k, false);
    likelihood = std::make_unique<CompleteLikelihood>(pool, route->covariance());
  }
  Task task(pool, *likelihood, structure, request.forced_zeros, options.min_uniqueness);
  task.max_steps = options.max_iter.value_or(task.max_steps);
  return solve_named(task, request);
}

}  // namespace factorfit::detail
