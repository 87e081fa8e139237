// The solver of complete input, whatever its kind.
#pragma once

#include "../solver/fit_input.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Result fit_covariance(Team& team, const Covariance& input, Index k, const Options& options) {
  return fit_input(team, input, k, options);
}

FACTORFIT_ENTRY Result solve_covariance(Team& team, const Covariance& input, Index k,
                                        const Options& options) {
  return solve(team, input, k, options);
}

}  // namespace factorfit::detail
