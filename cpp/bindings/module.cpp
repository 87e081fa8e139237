#include <array>

#include "bindings.hpp"

namespace factorfit::bindings {

void bind_information(py::module_& module);

namespace {

using detail::Path;

constexpr std::array<const char*, 3> kPathNames = {"avx512", "avx2", "portable"};
constexpr std::array<const char*, 8> kFaultNames = {"argument",     "not_finite",     "negative_variance",
                                                    "out_of_range", "asymmetric",     "correlation",
                                                    "indefinite",   "dependent_zeros"};

void bind_errors(py::module_& module) {
  // Never released: a translator may run until the interpreter ends.
  static const py::handle type = py::exception<InputError>(module, "InputError", PyExc_ValueError).release();
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      std::rethrow_exception(thrown);
    } catch (const InputError& error) {
      py::set_error(type, py::make_tuple(error.what(), kFaultNames[static_cast<int>(error.fault)], error.row,
                                         error.column, error.value));
    } catch (const std::bad_alloc&) {
      py::set_error(PyExc_MemoryError,
                    "factorfit ran out of memory. Free some, or take fewer variables, rows or factors.");
    }
  });
}

using Numpy = py::detail::npy_api;

/// Puts one of the numpy functions that pybind11 calls under `sleep_if_exiting`. The table is this module's.
template <auto kMember, class Value, class... Arguments>
void guard(Value (*function)(Arguments...)) {
  static const auto original = function;
  Numpy::get().*kMember = [](Arguments... arguments) {
    Value value{};
    sleep_if_exiting([&] { value = original(arguments...); });
    return value;
  };
}

/// numpy lets go of the GIL while it copies, so each conversion of an argument or a result may wait for it.
void guard_numpy_copies() {
  guard<&Numpy::PyArray_CopyInto_>(Numpy::get().PyArray_CopyInto_);
  guard<&Numpy::PyArray_NewCopy_>(Numpy::get().PyArray_NewCopy_);
  guard<&Numpy::PyArray_FromAny_>(Numpy::get().PyArray_FromAny_);
}

std::vector<std::string> kernel_paths() {
  std::vector<std::string> names;
  for (int path = 0; path < static_cast<int>(kPathNames.size()); ++path)
    if (detail::cpu_supports(static_cast<Path>(path))) names.emplace_back(kPathNames[path]);
  return names;
}

void set_kernel_path(const std::string& name) {
  const auto path =
      static_cast<Path>(std::find(kPathNames.begin(), kPathNames.end(), name) - kPathNames.begin());
  detail::require(detail::cpu_supports(path), "this CPU has no kernel path of that name");
  detail::active_path() = path;
}

/// threadpoolctl undoes a limit by setting the count that it found, which must not stay as a cap.
void limit_threads(int count) {
  detail::host_thread_limit = count > 0 && count < detail::allowed_threads() ? count : detail::kNoLimit;
}

}  // namespace
}  // namespace factorfit::bindings

// threadpoolctl tells a library by a symbol that it exports.
extern "C" PYBIND11_EXPORT void factorfit_extension() {}

// All the work runs without the GIL anyway, and no bound object changes once it is made.
PYBIND11_MODULE(_core, module, pybind11::mod_gil_not_used()) {
  using namespace factorfit;
  detail::environment_limit();  // It is read at the import.
  bindings::guard_numpy_copies();
  bindings::bind_errors(module);
  bindings::bind_covariances(module);
  bindings::bind_ordinal(module);
  bindings::bind_solvers(module);
  bindings::bind_gaps(module);
  bindings::bind_gap_moments(module);
  bindings::bind_information(module);
  bindings::bind_model(module);
  bindings::bind_rotation(module);
  bindings::bind_outliers(module);
  module.def("kernel_paths", bindings::kernel_paths);
  module.def("kernel_path",
             [] { return bindings::kPathNames[static_cast<int>(detail::active_path().load())]; });
  module.def("set_kernel_path", bindings::set_kernel_path);
  module.def("default_threads", detail::default_threads);
  module.def("limit_threads", bindings::limit_threads);
  module.def("cpu_quota", detail::cpu_quota);
  module.def("control_groups", detail::control_groups);
}
