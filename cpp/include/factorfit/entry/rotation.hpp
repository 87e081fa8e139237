// The rotation of loadings.
#pragma once

#include "../rotation/rotate.hpp"

namespace factorfit::detail::rotation {

FACTORFIT_ENTRY Rotated rotate_loadings(ThreadPool& pool, In loadings, const double* scale, Rotation method,
                                        const RotationOptions& options) {
  const Problem problem(loadings, scale, method, options);
  return rotate(pool, problem);
}

}  // namespace factorfit::detail::rotation
