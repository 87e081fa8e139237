// What the files of the extension share. They convert, release the GIL and decide nothing.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>

#include "factorfit/data/operators/covariance.hpp"
#include "factorfit/options.hpp"
#include "factorfit/result.hpp"
#include "gil.hpp"

namespace factorfit::bindings {

/// An operator, with the Python objects whose memory it reads.
struct Input {
  py::object owner;
  std::unique_ptr<const detail::Covariance> covariance;
  double asymmetry = 0;
};

inline void raise_on_interrupt() {
  const WithGil gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

/// Runs work(pool) without the GIL. Ctrl-C ends it with KeyboardInterrupt.
template <class Work>
auto with_pool(int n_threads, Work&& work) {
  const WithoutGil released;
  detail::ThreadPool pool(n_threads, raise_on_interrupt);
  return work(pool);
}

/// From the `Options` of the Python side, which must outlive the result.
Options read_options(const py::object& given);

void bind_covariances(py::module_& module);
void bind_ordinal(py::module_& module);
void bind_solvers(py::module_& module);
void bind_gaps(py::module_& module);
void bind_gap_moments(py::module_& module);
void bind_model(py::module_& module);
void bind_rotation(py::module_& module);
void bind_outliers(py::module_& module);

}  // namespace factorfit::bindings
