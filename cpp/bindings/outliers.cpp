#include "factorfit/data/outliers.hpp"

#include "factorfit/data/rounding.hpp"
#include "memory.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;
using namespace py::literals;

std::optional<Outliers> find_outliers(const py::array& data, const std::optional<Vector>& weights,
                                      const std::optional<Vector>& mean, const std::optional<Vector>& scale) {
  const Vector none, &row_weights = weights ? *weights : none;
  return with_memory(data, [&](auto memory, bool column_major, auto zero) {
    using Scalar = decltype(zero);
    require(!weights || weights->size() == data.shape(0), "weights must have one entry for each row");
    require(!scale || (mean && mean->size() == data.shape(1) && scale->size() == data.shape(1)),
            "the mean and the scale must have one entry for each variable");
    const WithoutGil released;
    const OutlierFinder<Scalar> finder(memory, column_major, row_weights);
    return scale ? finder.find(*mean, *scale) : finder.find();
  });
}

}  // namespace

void bind_outliers(py::module_& module) {
  py::class_<Outliers>(module, "Outliers", py::module_local())
      .def_readonly("rows", &Outliers::rows)
      .def_readonly("variables", &Outliers::variables)
      .def_readonly("values", &Outliers::values)
      .def_readonly("swamp", &Outliers::swamp);
  module.def("find_outliers", find_outliers, "data"_a, "weights"_a, "mean"_a, "scale"_a);
  module.def("without_rounding", without_rounding, "variances"_a, "mean"_a, "epsilon"_a);
}

}  // namespace factorfit::bindings
