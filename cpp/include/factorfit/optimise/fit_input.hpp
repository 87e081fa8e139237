// The options that change what is fitted: duplicates are merged, the rest is shrunk, and that is solved.
#pragma once

#include "../data/duplicates.hpp"
#include "../data/operators/shrunk.hpp"
#include "../data/reduction.hpp"
#include "solve.hpp"

namespace factorfit::detail {

inline Result solve_shrunk(ThreadPool& pool, const Covariance& input, Index k, const Options& options) {
  if (options.shrinkage == 0) return solve(pool, input, k, options);
  return solve(pool, ShrunkCovariance(input, options.shrinkage), k, options);
}

inline Result solve_merged(ThreadPool& pool, const Covariance& input, std::vector<Duplicate> duplicates,
                           Index k, const Options& options) {
  // With no more distinct variables than factors, there would be nothing to fit.
  if (duplicates.empty() || input.diagonal().sum() <= static_cast<double>(duplicates.size() + k))
    return solve_shrunk(pool, input, k, options);
  check_options(input, k, options);
  const Merge merge(input.size(), std::move(duplicates));
  Result result = merge.around(options, [&](const Options& reduced) {
    return solve_shrunk(pool, SubsetCovariance(input, merge.kept()), k, reduced);
  });
  result.mean = input.mean();
  return result;
}

inline Result fit_input(ThreadPool& pool, const Covariance& input, Index k, const Options& options) {
  check_input_options(options);
  if (options.duplicates == Duplicates::keep) return solve_shrunk(pool, input, k, options);
  if (input.signatures().values.size() > 0)
    return solve_merged(pool, input, duplicates_by_signatures(input), k, options);
  Index products = 0;
  // Without factors the solver takes no product to read.
  if (k != 0) {
    try {
      return solve_shrunk(pool, Lookout(input), k, options);
    } catch (const Lookout::Suspicion&) {
      ++products;
    }
  }
  Result result = solve_merged(pool, input, duplicates_by_products(pool, input, products), k, options);
  result.n_products += products;
  return result;
}

}  // namespace factorfit::detail
