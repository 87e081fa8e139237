#include "bindings.hpp"
#include "factorfit/missing/completion.hpp"

namespace factorfit::bindings {
namespace {

using detail::Block;
using detail::Completion;
using detail::Patterns;
using detail::Team;
using detail::Vector;
using Integers = Eigen::Ref<const detail::VectorOf<Index>>;

detail::Positions positions(const Integers& values) { return {values.data(), values.data() + values.size()}; }

}  // namespace

void bind_missing(py::module_& module) {
  py::class_<Patterns, std::shared_ptr<Patterns>>(module, "Patterns", py::module_local())
      .def(py::init(
          [](Index columns, const Integers& row_starts, const Integers& gap_starts, const Integers& gaps) {
            return Patterns(columns, positions(row_starts), positions(gap_starts), positions(gaps));
          }));

  py::class_<Completion>(module, "Completion", py::module_local())
      .def(py::init([](std::shared_ptr<Patterns> patterns, Eigen::Ref<Block> data, const Vector& shares,
                       const Vector& mean, const Block& loadings, const Vector& noise) {
        return with_team(
            1, [&](Team& team) { return Completion(patterns, data, shares, mean, loadings, noise, team); });
      }))
      .def_readonly("objective", &Completion::objective)
      .def_readonly("mean_gradient", &Completion::mean_gradient)
      .def_readonly("loadings_gradient", &Completion::loadings_gradient)
      .def_readonly("noise_gradient", &Completion::noise_gradient)
      .def_readonly("precisions", &Completion::precisions)
      .def_readonly("variances", &Completion::variances)
      .def("times",
           [](const Completion& self, const Block& block) {
             return with_team(1, [&](Team& team) { return self.times(block, team); });
           })
      .def("dense",
           [](const Completion& self) { return with_team(1, [&](Team& team) { return self.dense(team); }); });
}

}  // namespace factorfit::bindings
