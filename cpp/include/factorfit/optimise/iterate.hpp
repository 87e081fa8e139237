#pragma once

#include <optional>

#include "../result.hpp"
#include "monitor.hpp"

namespace factorfit::detail {

/// The loop of the paper's methods: the first projection, a test, and the second projection.
/// `evaluate()` gives the objective, or nothing if the model has become singular. With a `tol` of 0, only the
/// steps count.
template <class Evaluate, class Meets, class Advance>
StopReason iterate(Evaluate&& evaluate, Meets&& meets, Advance&& advance, double tol, Index max_steps,
                   Monitor& monitor) {
  while (const std::optional<double> objective = evaluate()) {
    monitor.record(*objective);
    if (tol > 0 && meets(tol)) return StopReason::converged;
    if (monitor.stopped()) return StopReason::callback;
    if (monitor.steps() >= max_steps) return StopReason::max_iter;
    advance();
  }
  return StopReason::stalled;
}

}  // namespace factorfit::detail
