// The fit of complete input, whatever its kind.
#pragma once

#include "../optimise/complete_data.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Result fit_covariance(ThreadPool& pool, const Covariance& input, Index k,
                                      const Options& options) {
  CompleteData data(pool, input);
  return fit_data(pool, data, k, options);
}

FACTORFIT_ENTRY double penalty_of(ThreadPool& pool, In loadings, const Vector& noise) {
  return shrinkage_penalty(pool, loadings, noise);
}

}  // namespace factorfit::detail
