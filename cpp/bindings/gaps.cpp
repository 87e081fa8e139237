#include "factorfit/data/covariates.hpp"
#include "factorfit/entry/declarations.hpp"
#include "memory.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;
using namespace py::literals;

/// Rows with gaps, and the array whose memory they read.
struct GappedInput {
  py::object owner;
  gaps::GappedRows rows;
};

GappedInput gapped_rows(const py::array& data, const std::optional<Vector>& weights, int n_threads,
                        bool center) {
  return {data, with_memory(data, [&](auto memory, bool column_major, auto) {
            return with_pool(n_threads, [&](ThreadPool& pool) {
              return gaps::GappedRows(pool, memory, column_major, weights.value_or(Vector()), center);
            });
          })};
}

Result solve_with_gaps(const GappedInput& input, const py::object& given) {
  const Options options = read_options(given);
  const Index k = given.attr("k").cast<Index>();
  return with_pool(options.n_threads,
                   [&](ThreadPool& pool) { return fit_gapped_rows(pool, input.rows, k, options); });
}

py::tuple regress(const py::array& data, const Eigen::MatrixXd& covariates,
                  const std::optional<Vector>& weights, bool center, int n_threads) {
  const GappedInput input = gapped_rows(data, weights, n_threads, center);
  Regression found =
      with_pool(n_threads, [&](ThreadPool& pool) { return regress_out(pool, input.rows, covariates); });
  return py::make_tuple(std::move(found.residuals), std::move(found.intercept),
                        std::move(found.coefficients));
}

}  // namespace

void bind_gaps(py::module_& module) {
  py::class_<Result::Gaps>(module, "Gaps", py::module_local())
      .def_readonly("counts", &Result::Gaps::counts)
      .def_readonly("left_out", &Result::Gaps::left_out)
      .def_readonly("scarce", &Result::Gaps::scarce)
      .def_readonly("unlinked", &Result::Gaps::unlinked)
      .def_readonly("unseen_pairs", &Result::Gaps::unseen_pairs)
      .def_readonly("first_unseen", &Result::Gaps::first_unseen);
  py::class_<GappedInput>(module, "GappedRows", py::module_local())
      .def(py::init(&gapped_rows), "data"_a, "weights"_a, "n_threads"_a, "center"_a)
      .def_property_readonly("scale", [](const GappedInput& input) { return Vector(input.rows.scale()); })
      .def_property_readonly("total_weight",
                             [](const GappedInput& input) { return input.rows.total_weight(); })
      .def_property_readonly("n_rows",
                             [](const GappedInput& input) { return input.rows.counted_rows().size(); });
  module.def("regress_out", regress);
  module.def("solve", solve_with_gaps, "input"_a, "options"_a);
}

}  // namespace factorfit::bindings
