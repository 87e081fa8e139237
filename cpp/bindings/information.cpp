// Standard errors from the information matrix.
#include "bindings.hpp"
#include "factorfit/structure/standard_errors.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;

/// Residuals with gaps, their weights, and the regressors of the mean.
using RowsWithGaps = std::tuple<Block, Vector, Block>;

std::tuple<Block, Block, Block> standard_errors(const Block& loadings, const Block& phi, const Vector& noise,
                                                const BlockOf<bool>& free_loadings,
                                                const BlockOf<bool>& free_phi,
                                                const VectorOf<bool>& free_noise, double n_obs,
                                                const std::optional<RowsWithGaps>& rows, int n_threads) {
  const StructuredModel model{loadings, phi, noise, free_loadings, free_phi, free_noise};
  const Standardised result = with_pool(n_threads, [&](ThreadPool& pool) {
    const StandardErrors errors(pool, model, n_obs);
    if (!rows) return errors.expected();
    const auto& [residuals, weights, regressors] = *rows;
    return errors.observed(residuals, weights, regressors);
  });
  return {result.loadings, result.uniquenesses, result.phi};
}

}  // namespace

void bind_information(py::module_& module) { module.def("standard_errors", standard_errors); }

}  // namespace factorfit::bindings
