// Views of the arrays that Python hands over.
#pragma once

#include "bindings.hpp"

namespace factorfit::bindings {

/// Calls action(Type{}) with whichever of two types the array holds.
template <class First, class Second, class Action>
auto with_type(const py::array& array, Action&& action) {
  detail::require((array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_) != 0, "the array is not aligned");
  if (py::isinstance<py::array_t<First>>(array)) return action(First{});
  detail::require(py::isinstance<py::array_t<Second>>(array),
                  "the array has a type that the core does not read");
  return action(Second{});
}

template <class Action>
auto with_memory(const py::array& matrix, Action&& action) {
  detail::require(matrix.ndim() == 2, "the array must have two axes");
  return with_type<double, float>(matrix, [&](auto zero) {
    using Scalar = decltype(zero);
    constexpr py::ssize_t kSize = sizeof(Scalar);
    const auto is_unit = [&](int axis) { return matrix.strides(axis) == kSize || matrix.shape(axis) <= 1; };
    const int inner = is_unit(1) ? 1 : 0, outer = 1 - inner;
    detail::require(is_unit(inner), "the array must have a unit stride");
    return action(detail::View<const Scalar>(static_cast<const Scalar*>(matrix.data()), matrix.shape(outer),
                                             matrix.shape(inner), matrix.strides(outer) / kSize),
                  inner == 0, zero);
  });
}

}  // namespace factorfit::bindings
