// Leaving and entering Python, also while the interpreter exits.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <optional>
#include <thread>
#include <utility>

namespace factorfit::bindings {

namespace py = pybind11;

/// Runs a function of Python's C interface that may wait for the GIL.
///
/// Before 3.14, an exiting interpreter ends a daemon thread that does so by unwinding its stack, which
/// would abort in our destructors. The thread sleeps here instead, as it does from 3.14 on.
template <class Call>
PYBIND11_NOINLINE void sleep_if_exiting(Call&& call) {
  struct Trap {
    ~Trap() {
      while (!has_returned) std::this_thread::sleep_for(std::chrono::hours(1));
    }
    bool has_returned = false;
  } trap;
  call();
  trap.has_returned = true;
}

/// The state of this thread while it works without the GIL. Python's own record of it dies at exit.
inline thread_local PyThreadState* released_state = nullptr;

inline void release_gil() { released_state = PyEval_SaveThread(); }

inline void retake_gil() {
  sleep_if_exiting([] { PyEval_RestoreThread(std::exchange(released_state, nullptr)); });
}

struct WithoutGil {
  WithoutGil() { release_gil(); }
  WithoutGil(const WithoutGil&) = delete;
  ~WithoutGil() { retake_gil(); }
};

class WithGil {
 public:
  WithGil() {
    if (released_state)
      retake_gil();
    else
      elsewhere_.emplace();
  }
  WithGil(const WithGil&) = delete;
  ~WithGil() {
    if (!elsewhere_) release_gil();
  }

 private:
  // For a thread that did not leave Python through WithoutGil.
  std::optional<py::gil_scoped_acquire> elsewhere_;
};

/// Calls a Python function, under WithGil.
inline py::object call_python(py::handle function, const py::tuple& arguments) {
  PyObject* result = nullptr;
  sleep_if_exiting([&] { result = PyObject_CallObject(function.ptr(), arguments.ptr()); });
  if (!result) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

}  // namespace factorfit::bindings
