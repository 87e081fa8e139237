#pragma once

#include "../kernel/kernels.hpp"
#include "../result.hpp"

namespace factorfit::detail::model {

/// H, D and the mean of x = mean + Hf + e, where f ~ N(0, I) and e ~ N(0, D). They are borrowed and trusted.
/// A variable with neither loadings nor noise is a constant, and is left out of everything.
struct Parameters {
  In loadings;
  const double* noise;
  /// Null for zero.
  const double* mean = nullptr;
  /// Copies, whose loadings and noise are given as zero. Null for none.
  const std::vector<Duplicate>* duplicates = nullptr;

  Index size() const { return loadings.rows; }
  Index factors() const { return loadings.cols; }

  /// The diagonal of HH' + D.
  Vector variances() const {
    Vector result = Vector::Zero(size());
    if (factors() > 0) kernel::row_dots(loadings, loadings, result.data());
    return result += Eigen::Map<const Vector>(noise, size());
  }
};

/// The factors that a model reports: g = map f, with the loadings `pattern`, so that H = pattern map.
/// The map need not be regular.
struct Factors {
  In pattern, map;
};

/// -2 times the log-density at the mean.
inline double normaliser(Index dimension, double log_det) {
  constexpr double kLogTwoPi = 1.8378770664093454836;
  return static_cast<double>(dimension) * kLogTwoPi + log_det;
}

inline double log_density_at(double squared_distance, double normaliser) {
  return (0 - normaliser - squared_distance) / 2;
}

}  // namespace factorfit::detail::model
