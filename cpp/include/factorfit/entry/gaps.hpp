// The fit of data with gaps.
#pragma once

#include "../gaps/fit.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Result fit_margins(Team& team, const gaps::Margins& margins, Index k,
                                   const Options& options) {
  return gaps::fit(team, margins, k, options, solve_covariance);
}

}  // namespace factorfit::detail
