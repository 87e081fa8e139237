// The kernels for tiles of a table's cells, which only the prior needs.
#pragma once

#include "gap_kernels.hpp"

namespace factorfit::detail {

#define FACTORFIT_LOOPS "cell_loops.inl"
#include "each_path.inl"

}  // namespace factorfit::detail
