// The correlations of ordinal items.
#pragma once

#include "../ordinal/completion.hpp"
#include "../ordinal/estimator.hpp"

namespace factorfit::detail {

FACTORFIT_ENTRY Polychoric estimate_polychoric(const ColumnReader& data, const PolychoricOptions& options,
                                               const Vector& weights) {
  require(options.n_threads >= 0, "n_threads must not be negative");
  ThreadPool pool(options.n_threads, options.interrupt);
  return PolychoricEstimator(pool, data.rows, weights).run(data, options.kinds);
}

FACTORFIT_ENTRY Eigen::MatrixXd without_unknown_pairs(const Polychoric& items, Index k,
                                                      const Options& options) {
  ThreadPool pool(1, options.interrupt);
  return complete_correlations(pool, items.matrix, items.unknown, k);
}

}  // namespace factorfit::detail
