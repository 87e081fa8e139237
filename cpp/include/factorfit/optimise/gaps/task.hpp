#pragma once

#include "../../likelihood/with_gaps.hpp"
#include "../estimate.hpp"
#include "../lbfgs/state.hpp"

namespace factorfit::detail::gaps {

/// A task with what its starts and the paper's steps need too. The descent sees none of that.
struct GapTask : Task {
  GapTask(Task task, const Table& rows, double rho, std::uint64_t random_seed)
      : Task(std::move(task)), table(rows), shrinkage(rho), seed(random_seed) {}

  const Table& table;
  const double shrinkage;
  const std::uint64_t seed;
};

}  // namespace factorfit::detail::gaps
