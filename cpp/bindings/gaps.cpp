#include "factorfit/data/gaps/gapped_rows.hpp"
#include "factorfit/entry/declarations.hpp"
#include "memory.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;
using namespace py::literals;

Input margins(const py::array& data, const std::optional<Vector>& weights, int n_threads, bool center) {
  return with_memory(data, [&](auto memory, bool column_major, auto) {
    auto made = with_pool(n_threads, [&](ThreadPool& pool) {
      return std::make_unique<gaps::GappedRows>(pool, memory, column_major, weights.value_or(Vector()),
                                                center);
    });
    return Input{data, std::move(made), 0, true};
  });
}

const gaps::GappedRows& margins_of(const Input& input) {
  require(input.has_gaps, "the input is not data with gaps");
  return static_cast<const gaps::GappedRows&>(*input.covariance);
}

std::tuple<Vector, double, Index> coverage(const Input& input) {
  const gaps::GappedRows& data = margins_of(input);
  return {data.coverage(), data.total_weight(), (data.shares().array() > 0).count()};
}

}  // namespace

Result solve_with_gaps(ThreadPool& pool, const Input& input, Index k, const Options& options) {
  return fit_margins(pool, margins_of(input), k, options);
}

void bind_gaps(py::module_& module) {
  py::class_<Result::Gaps>(module, "Gaps", py::module_local())
      .def_readonly("counts", &Result::Gaps::counts)
      .def_readonly("left_out", &Result::Gaps::left_out)
      .def_readonly("scarce", &Result::Gaps::scarce)
      .def_readonly("unlinked", &Result::Gaps::unlinked)
      .def_readonly("unseen_pairs", &Result::Gaps::unseen_pairs);
  module.def("margins", margins, "data"_a, "weights"_a = py::none(), "n_threads"_a = 0, "center"_a = true);
  module.def("coverage", coverage, "margins"_a);
}

}  // namespace factorfit::bindings
