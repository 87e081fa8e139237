// Maximum likelihood with gaps: the likelihood, the task, and the solver that the method names.
#pragma once

#include "../../data/covariates.hpp"
#include "../../likelihood/shrinkage.hpp"
#include "alternating.hpp"
#include "moves.hpp"

namespace factorfit::detail::gaps {

inline Estimate solve_alternating(GapTask& task, Index k, const Request& request) {
  const Options& options = request.options;
  std::optional<Point> given = request.warm ? resized_start(task, *request.warm, k) : std::nullopt;
  State state;
  state.point = given ? std::move(*given) : mean_filled_start(task, k, tuning::gaps::kBeforePlainSteps);
  task.admit(state.point);
  Monitor monitor(request.callback);
  const StopReason reason = alternate(task, state, options.method, options.tol,
                                      options.max_iter.value_or(tuning::fit::kPlainSteps), monitor);
  Estimate estimate = to_estimate(task, state, request);
  estimate.stop_reason = reason;
  estimate.history = std::move(monitor.history());
  return estimate;
}

/// The coefficients are those on the constant and on `covariates`, which should be orthonormal.
inline Estimate solve_with_gaps(ThreadPool& pool, const Table& table, Block covariates,
                                const Request& request) {
  const Options& options = request.options;
  GapLikelihood observed(pool, table, std::move(covariates));
  std::optional<ShrunkLikelihood> shrunk;
  if (options.shrinkage > 0) shrunk.emplace(pool, observed, options.shrinkage);
  Likelihood& likelihood = shrunk ? static_cast<Likelihood&>(*shrunk) : observed;

  // Variables that are left out take no part, and may leave too few for k factors.
  const Index k = std::max<Index>(0, std::min(request.k, static_cast<Index>(table.is_fitted.sum()) - 1));
  const Index named = count_named(options);
  Positions zeros;
  for (const Index zero : request.forced_zeros)
    if (table.is_fitted[zero] > 0) zeros.push_back(zero);
  if (static_cast<Index>(zeros.size()) > k + named) throw_dependent_zero(zeros.back());
  if (k + named == 0) return independence(request.variables, request.k, likelihood.baseline());

  GapTask task({pool, likelihood, *request.structure, std::move(zeros), options.min_uniqueness}, table,
               options.shrinkage, options.seed);
  if (options.method != Method::automatic) return solve_alternating(task, k, request);
  bool has_scarce = false;
  for (Index i = 0; i < task.size(); ++i)
    has_scarce |= task.is_fitted(i) && table.data.is_scarce(i, request.structure->count_loadings(k));
  task.max_steps = options.max_iter.value_or(has_scarce ? tuning::fit::kStepsWithScarceVariables
                                                        : tuning::fit::kLbfgsSteps);
  // With variables left out the fit ends unbounded anyway, and the rest would crawl toward the scarce ones.
  task.is_hopeless = has_scarce && table.is_fitted.sum() < table.data.diagonal().sum();
  if (named > 0) return solve_named(task, request);
  GapMoves moves(task, observed, k, options.tol);
  return solve_by_lbfgs(task, k, request, moves);
}

inline Estimate solve_with_gaps(ThreadPool& pool, const Table& table, const Request& request) {
  const Eigen::MatrixXd& covariates = request.options.covariates;
  if (covariates.size() == 0) return solve_with_gaps(pool, table, {}, request);
  const Design design(table.data, covariates);
  Estimate estimate = solve_with_gaps(pool, table, design.regressors.rightCols(covariates.cols()), request);
  if (estimate.coefficients.size() == 0)
    estimate.coefficients.setZero(table.size(), design.regressors.cols());
  estimate.coefficients = design.to_given(estimate.coefficients);
  return estimate;
}

}  // namespace factorfit::detail::gaps
