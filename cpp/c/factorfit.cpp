// The C interface: it converts arguments, and turns exceptions into status codes. This is its one source
// file.
// clang-format off
#include "isolation.hpp"
// clang-format on

#include "factorfit/factorfit.h"

#include "status.hpp"

struct factorfit_model {
  explicit factorfit_model(const factorfit::Model& made) : model(made), of_rest(made.without_covariates()) {}

  /// The model, and that of its rows less their covariates' part.
  factorfit::Model model, of_rest;
};

struct factorfit_workspace {
  factorfit::Workspace memory;
};

namespace factorfit::c {

inline const factorfit_model& use(const factorfit_model* handle) {
  require(handle, "the model must not be null");
  return *handle;
}

}  // namespace factorfit::c

int32_t factorfit_version(void) { return FACTORFIT_VERSION; }

#include "fits.inl"
#include "models.inl"
#include "operations.inl"
