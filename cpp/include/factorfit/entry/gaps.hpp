// The fit of data with gaps.
#pragma once

#include "../gaps/fit.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

template <class Scalar>
Result fit_gaps(Team& team, View<const Scalar> memory, bool column_major, const Vector& weights, Index k,
                const Options& options) {
  const gaps::Margins margins(team, memory, column_major, weights, options.center);
  return gaps::fit(team, margins, k, options, solve_covariance);
}

#ifdef FACTORFIT_COMPILED
template Result fit_gaps(Team&, View<const float>, bool, const Vector&, Index, const Options&);
template Result fit_gaps(Team&, View<const double>, bool, const Vector&, Index, const Options&);
#endif

}  // namespace factorfit::detail
