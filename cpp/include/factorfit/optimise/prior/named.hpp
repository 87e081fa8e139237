// Named factors under the prior: their first state, and their parameters in an estimate.
#pragma once

#include "../../structure/named.hpp"
#include "../request.hpp"
#include "growth.hpp"
#include "named_step.hpp"

namespace factorfit::detail::prior {

/// Adds the named factors to a state without any. A warm start gives those loadings of the pattern that it
/// has.
inline State with_named_factors(const Design& design, State state, const NamedFactors& structure,
                                const Request& request) {
  const Index m = structure.support.named, e = structure.support.exposures;
  Block start(design.size(), m);
  Random(request.options.seed).fill_signed(start);
  start = tuning::named::kStartJitter * (1 + tuning::named::kStartJitter * start.array());
  for (Index j = 0; request.warm && request.warm->loadings.cols() >= m && j < m; ++j)
    if (!request.warm->loadings.col(j).isZero(0)) start.col(j) = request.warm->loadings.col(j);
  const Block parameters = structure.parameters_from(start, Block::Identity(m, m));
  const Block loadings = design.units.cwiseInverse().asDiagonal() * structure.loadings_of(parameters).eigen();
  state = with_factors(design, std::move(state), loadings, Vector::Zero(m));
  state.factor_cov.diagonal().head(e).setConstant(structure.plain_variance());
  state.named = m;
  return state;
}

/// `loadings` are the standardised ones of the state, and `root` is that of their factors' covariance.
inline void set_named_parameters(const Design& design, const NamedFactors& structure, const Block& loadings,
                                 const Block& root, Estimate& estimate) {
  const Index m = structure.support.named;
  estimate.parameters = structure.parameters_from(loadings, root.topLeftCorner(m, m));
  estimate.is_fitted = design.say.cwiseSign();
}

}  // namespace factorfit::detail::prior
