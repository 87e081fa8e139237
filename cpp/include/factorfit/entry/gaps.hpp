// The fit of data with gaps.
#pragma once

#include "../optimise/gaps/fit.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Result fit_margins(ThreadPool& pool, const gaps::GappedRows& margins, Index k,
                                   const Options& options) {
  return gaps::fit(pool, margins, k, options, solve_covariance);
}

}  // namespace factorfit::detail
