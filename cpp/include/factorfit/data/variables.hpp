#pragma once

#include "../errors.hpp"

namespace factorfit::detail {

/// Two variables are copies if, standardised, they are no farther apart: 1 - |r| is at most 5e-12.
/// That forgives the rounding of data to floats.
constexpr double kCopyDistance = 3.2e-6;

/// A random projection of each standardised variable. Those of copies agree, up to sign, within `window`.
struct Signatures {
  Vector values;
  double window = 0;
};

/// Each variable's own moments, which every kind of input has. Solvers work on the standardised variables.
class Variables {
 public:
  Index size() const { return scale_.size(); }
  /// Standard deviations in the input's units.
  const Vector& scale() const { return scale_; }
  /// 1 / scale, and 0 for a constant variable.
  const Vector& inverse_scale() const { return inverse_scale_; }
  /// 1, and 0 for a constant variable.
  const Vector& diagonal() const { return diagonal_; }
  /// Empty unless the input was data.
  const Vector& mean() const { return mean_; }
  /// Empty unless the check of the input gave them.
  const Signatures& signatures() const { return signatures_; }

 protected:
  void set_variances(const Vector& variances) {
    require(variances.size() > 0, "the input has no variables");
    for (Index i = 0; i < variances.size(); ++i) {
      const double variance = variances[i];
      if (!is_finite(variance)) throw_not_finite(i, i, variance);
      if (variance < 0)
        throw InputError(Fault::negative_variance, "variance " + std::to_string(i) + " is negative", i, i,
                         variance);
      if (variance > 0 && variance < kSmallestVariance) throw_out_of_range(i);
    }
    scale_ = variances.cwiseSqrt();
    diagonal_ = (variances.array() > 0).cast<double>();
    inverse_scale_ = diagonal_.array() / (scale_.array() + (1 - diagonal_.array()));
  }

  [[noreturn]] static void throw_out_of_range(Index i) {
    throw InputError(Fault::out_of_range,
                     "the variance of variable " + std::to_string(i) + " does not fit a double; rescale it",
                     -1, i);
  }

  /// Leaves room for a noise variance that is a billionth of it.
  static constexpr double kSmallestVariance = 1e-290;

  Vector scale_, inverse_scale_, diagonal_, mean_;
  Signatures signatures_;
};

}  // namespace factorfit::detail
