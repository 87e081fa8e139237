#include "bindings.hpp"
#include "factorfit/ordinal/estimator.hpp"

namespace factorfit::bindings {
namespace {

using Strided = Eigen::Ref<const Eigen::MatrixXd, 0, Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;

Polychoric estimate(const Strided& data, const std::optional<detail::Vector>& weights,
                    const std::vector<std::optional<bool>>& ordinal, int n_threads) {
  std::vector<ColumnKind> kinds;
  for (const std::optional<bool>& choice : ordinal)
    kinds.push_back(!choice ? ColumnKind::automatic : *choice ? ColumnKind::ordinal : ColumnKind::continuous);
  return with_pool(n_threads, [&](detail::ThreadPool& pool) {
    return detail::PolychoricEstimator(pool, data.rows(), weights.value_or(detail::Vector()))
        .run(detail::ColumnReader(data), kinds);
  });
}

std::vector<bool> which_are_ordinal(const Polychoric& result) {
  std::vector<bool> ordinal;
  for (const ColumnKind kind : result.kinds) ordinal.push_back(kind == ColumnKind::ordinal);
  return ordinal;
}

}  // namespace

void bind_ordinal(py::module_& module) {
  py::class_<Polychoric>(module, "Polychoric", py::module_local())
      .def_readonly("matrix", &Polychoric::matrix)
      .def_property_readonly("ordinal", which_are_ordinal)
      .def_readonly("thresholds", &Polychoric::thresholds)
      .def_readonly("corrected", &Polychoric::corrected)
      .def_readonly("unknown", &Polychoric::unknown);
  module.def("polychoric", estimate);
  module.attr("MOST_LEVELS") = PolychoricOptions::kMostLevels;
}

}  // namespace factorfit::bindings
