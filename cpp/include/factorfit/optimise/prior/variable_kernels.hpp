// The work of a step on each variable. With few rows it would cost more than the products.
#pragma once

#include "../../kernel/kernels.hpp"

namespace factorfit::detail {

namespace prior {

/// The ridge regressions of all variables on white scores. The prior has an entry for each factor, and
/// the other arrays one for each variable.
struct Ridge {
  const double *prior_mean, *prior_variances;
  const double *say, *counts, *precision;
  In loadings, pull;
};

/// Sums over the variables that the noise's law needs. A variable's share is rate / (rate + errors / 2).
struct LawSums {
  /// Of say times -log(share), and times 1 - share.
  double logs, rests;
  /// Of say and the posterior shape times -log(share), times share, and times share (1 - share).
  double shaped_logs, shaped_shares, shaped_products;
};

}  // namespace prior

#define FACTORFIT_LOOPS "../optimise/prior/variable_loops.inl"
#include "../../kernel/each_path.inl"

}  // namespace factorfit::detail
