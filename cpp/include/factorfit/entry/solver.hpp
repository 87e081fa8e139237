// The solver of complete input, whatever its kind.
#pragma once

#include "../optimise/fit_input.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Result fit_covariance(ThreadPool& pool, const Covariance& input, Index k,
                                      const Options& options) {
  return fit_input(pool, input, k, options);
}

FACTORFIT_ENTRY Result solve_covariance(ThreadPool& pool, const Covariance& input, Index k,
                                        const Options& options) {
  return solve(pool, input, k, options);
}

}  // namespace factorfit::detail
