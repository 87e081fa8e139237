// The correlations of ordinal items.
#pragma once

#include "../ordinal/estimator.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Polychoric estimate_polychoric(const ColumnReader& data, const PolychoricOptions& options,
                                               const Vector& weights) {
  require(options.n_threads >= 0, "n_threads must not be negative");
  ThreadPool pool(options.n_threads, options.interrupt);
  return PolychoricEstimator(pool, data.rows, weights).run(data, options.kinds);
}

}  // namespace factorfit::detail
