// Where a factor stands clear of the noise, by the theory of random matrices.
#pragma once

#include "state.hpp"

namespace factorfit::detail::prior {

/// The eigenvalues of whitened noise. Uneven gaps make them those of a smaller table with even ones.
struct NoiseSpectrum {
  explicit NoiseSpectrum(const Design& design) {
    const Vector seen = design.say.cwiseProduct(design.coverage);
    const double rows = design.n_obs * design.n_obs / design.row_counts.dot(design.row_coverage.cwiseAbs2());
    const double variables = seen.sum() * seen.sum() / seen.squaredNorm();
    level = seen.sum() / variables;
    aspect = variables / rows;
    edge = level * std::pow(1 + std::sqrt(aspect), 2);
    least_strength = kFadingShare * std::sqrt(aspect);
    // The scale of the largest eigenvalue's spread (Johnstone, 2001).
    const double spread = level * (1 + std::sqrt(aspect)) *
                          std::cbrt(1 / std::sqrt(rows) + 1 / std::sqrt(variables)) / std::sqrt(rows);
    const double s = strength(edge + kTracyWidomQuantile * spread);
    const double cost = rows * (std::log1p(s) - s) + variables * std::log1p(s / aspect);
    refund = std::max(0.0, cost) / 2;
  }

  /// The h' D^-1 h of a factor whose eigenvalue this is (Baik, Ben Arous and Peche, 2005).
  double strength(double eigenvalue) const {
    const double excess = eigenvalue / level - 1 - aspect;
    return (excess + std::sqrt(std::max(0.0, excess * excess - 4 * aspect))) / 2;
  }

  /// The mean eigenvalue, the variables for each row, and the largest eigenvalue.
  double level, aspect, edge;
  /// No fixed point has a factor that is weaker.
  double least_strength;
  /// Variational Bayes overcharges a factor, as it takes scores and loadings to be independent. Each factor
  /// above the least strength gets this back, so that one which noise would seldom give just breaks even.
  double refund;
};

}  // namespace factorfit::detail::prior
