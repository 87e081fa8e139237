#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <factorfit/missing/completion.hpp>

namespace py = pybind11;

namespace factorfit::bindings {
namespace {

using detail::Block;
using detail::Completion;
using detail::Patterns;
using detail::Team;
using detail::Vector;
using Integers = Eigen::Ref<const detail::VectorOf<Index>>;

detail::Positions positions(const Integers& values) { return {values.data(), values.data() + values.size()}; }

/// Runs `work(team)` without the GIL, and lets Ctrl-C stop it.
template <class Work>
auto released(Work&& work) {
  const py::gil_scoped_release release;
  Team team(1, [] {
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  return work(team);
}

}  // namespace

void bind_missing(py::module_& module) {
  py::class_<Patterns, std::shared_ptr<Patterns>>(module, "Patterns")
      .def(py::init(
          [](Index columns, const Integers& row_starts, const Integers& gap_starts, const Integers& gaps) {
            return Patterns(columns, positions(row_starts), positions(gap_starts), positions(gaps));
          }));

  py::class_<Completion>(module, "Completion")
      .def(py::init([](std::shared_ptr<Patterns> patterns, Eigen::Ref<Block> data, const Vector& shares,
                       const Vector& mean, const Block& loadings, const Vector& noise) {
        return released(
            [&](Team& team) { return Completion(patterns, data, shares, mean, loadings, noise, team); });
      }))
      .def_readonly("objective", &Completion::objective)
      .def_readonly("mean_gradient", &Completion::mean_gradient)
      .def_readonly("loadings_gradient", &Completion::loadings_gradient)
      .def_readonly("noise_gradient", &Completion::noise_gradient)
      .def_readonly("precisions", &Completion::precisions)
      .def_readonly("variances", &Completion::variances)
      .def("times",
           [](const Completion& self, const Block& block) {
             return released([&](Team& team) { return self.times(block, team); });
           })
      .def("dense",
           [](const Completion& self) { return released([&](Team& team) { return self.dense(team); }); });
}

}  // namespace factorfit::bindings
