// The templates that are slowest to compile, and that the other parts of a library share.
#pragma once

#include "../kernel/small.hpp"

namespace factorfit::detail {

FACTORFIT_PRODUCTS(template)
template bool invert_positive(Block&, Vector&);
template Block inverse(const Eigen::MatrixBase<Block>&);

}  // namespace factorfit::detail
