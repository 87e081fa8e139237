// The moments of data with gaps that owe nothing to factors.
#include "factorfit/data/gaps/pairwise.hpp"
#include "factorfit/optimise/saturated.hpp"
#include "memory.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;
using gaps::GappedRows;
using gaps::Saturated;

GappedRows read(const py::array& data, const std::optional<Vector>& weights, bool center, int n_threads) {
  return with_memory(data, [&](auto memory, bool column_major, auto) {
    return with_pool(n_threads, [&](ThreadPool& pool) {
      return GappedRows(pool, memory, column_major, weights.value_or(Vector()), center);
    });
  });
}

py::tuple pairwise(const py::array& data, const std::optional<Vector>& weights, bool center, int n_threads) {
  const GappedRows rows = read(data, weights, center, n_threads);
  gaps::Pairwise result =
      with_pool(n_threads, [&](ThreadPool& pool) { return pairwise_moments(pool, rows); });
  py::object undefined = py::none();
  if (const auto& pair = result.undefined)
    undefined = py::make_tuple(pair->first, pair->second, pair->is_unseen);
  return py::make_tuple(std::move(result.covariance), Vector(rows.mean()), rows.total_weight(),
                        rows.counted_rows().size(), undefined);
}

Saturated saturated(const py::array& data, const std::optional<Vector>& weights, bool center, int n_threads,
                    const Vector& mean, const Block& loadings, const Vector& noise,
                    const std::vector<std::tuple<Index, Index, double>>& copies, double budget) {
  const GappedRows rows = read(data, weights, center, n_threads);
  std::vector<Duplicate> duplicates;
  for (const auto& [copy, original, slope] : copies) duplicates.push_back({copy, original, slope});
  return with_pool(n_threads, [&](ThreadPool& pool) {
    return fit_saturated(pool, rows, mean, loadings, noise, duplicates, budget);
  });
}

const char* outcome_of(const Saturated& result) {
  constexpr const char* kNames[] = {"converged", "singular", "overfitted", "max_iter", "over_budget"};
  return kNames[static_cast<int>(result.outcome)];
}

BlockOf<bool> unseen_of(const Saturated& result) {
  BlockOf<bool> mask = BlockOf<bool>::Zero(result.unseen.rows(), result.unseen.rows());
  for (Index i = 0; i < mask.rows(); ++i) result.unseen.each(i, [&](Index j) { mask(i, j) = true; });
  return mask;
}

}  // namespace

void bind_gap_moments(py::module_& module) {
  py::class_<Saturated>(module, "Saturated", py::module_local())
      .def_property_readonly("outcome", outcome_of)
      .def_readonly("steps", &Saturated::steps)
      .def_readonly("variables", &Saturated::variables)
      .def_readonly("log_likelihood", &Saturated::log_likelihood)
      .def_readonly("mean", &Saturated::mean)
      .def_readonly("covariance", &Saturated::covariance)
      .def_property_readonly("unseen", unseen_of);
  module.def("pairwise", pairwise);
  module.def("saturated", saturated);
}

}  // namespace factorfit::bindings
