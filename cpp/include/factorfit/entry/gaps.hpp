// The fit of data with gaps.
#pragma once

#include "../optimise/gapped_data.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Result fit_gapped_rows(ThreadPool& pool, const gaps::GappedRows& rows, Index k,
                                       const Options& options) {
  gaps::GappedData data(pool, rows);
  return fit_data(pool, data, k, options);
}

}  // namespace factorfit::detail
