#pragma once

#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>

#include "types.hpp"

namespace factorfit {

/// What is wrong with an input.
enum class Fault {
  argument,           ///< A size or an option is outside its range.
  not_finite,         ///< An entry is NaN or infinite.
  negative_variance,  ///< A diagonal entry is negative.
  out_of_range,       ///< A variance is too large or too small for a double.
  asymmetric,         ///< Mirrored entries differ by more than 1e-6 on the correlation scale.
  correlation,        ///< An entry implies a correlation beyond 1.
  indefinite,         ///< The matrix has a negative eigenvalue.
  dependent_zeros,    ///< Variables whose noise is held at zero are linearly dependent.
};

/// Bad input. `row` and `column` are -1 where the fault has no such place.
class InputError : public std::invalid_argument {
 public:
  InputError(Fault kind, const std::string& message, Index at_row = -1, Index at_column = -1, double size = 0)
      : std::invalid_argument(message), fault(kind), row(at_row), column(at_column), value(size) {}

  Fault fault;
  Index row, column;
  double value;
};

namespace detail {

inline void require(bool holds, const char* message) {
  if (!holds) throw InputError(Fault::argument, message);
}

inline std::string entry_name(Index row, Index column) {
  return "entry (" + std::to_string(row) + ", " + std::to_string(column) + ")";
}

/// Reads the exponent bits through a volatile, so that a caller's -ffast-math cannot fold the test away.
inline bool is_finite(double value) {
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  const volatile std::uint64_t opaque = bits;
  return (opaque >> 52 & 0x7ff) != 0x7ff;
}

template <class Derived>
bool all_finite(const Eigen::DenseBase<Derived>& values) {
  for (Index j = 0; j < values.cols(); ++j)
    for (Index i = 0; i < values.rows(); ++i)
      if (!is_finite(values(i, j))) return false;
  return true;
}

[[noreturn]] inline void throw_not_finite(Index row, Index column, double value) {
  throw InputError(Fault::not_finite, entry_name(row, column) + " is not finite", row, column, value);
}

[[noreturn]] inline void throw_indefinite() {
  throw InputError(Fault::indefinite, "the covariance has a negative eigenvalue; make it semidefinite first");
}

}  // namespace detail
}  // namespace factorfit
