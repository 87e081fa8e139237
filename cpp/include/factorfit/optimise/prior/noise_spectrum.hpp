// Where a factor stands clear of the noise, by the theory of random matrices.
#pragma once

#include <optional>

#include "state.hpp"

namespace factorfit::detail::prior {

/// The eigenvalues of whitened noise. Uneven gaps make them those of a smaller table with even ones.
struct NoiseSpectrum {
  explicit NoiseSpectrum(const Design& design) {
    const Vector seen = design.say.cwiseProduct(design.coverage);
    rows = design.n_obs * design.n_obs / design.row_counts.dot(design.row_coverage.cwiseAbs2());
    variables = seen.sum() * seen.sum() / seen.squaredNorm();
    level = seen.sum() / variables;
    aspect = variables / rows;
    edge = level * std::pow(1 + std::sqrt(aspect), 2);
    least_strength = kFadingShare * std::sqrt(aspect);
    const double s = strength(edge * margin(rows, variables));
    const double cost = rows * (std::log1p(s) - s) + variables * std::log1p(s / aspect);
    refund = std::max(0.0, cost) / 2;
  }

  /// The h' D^-1 h of a factor whose eigenvalue this is (Baik, Ben Arous and Peche, 2005).
  double strength(double eigenvalue) const {
    const double excess = eigenvalue / level - 1 - aspect;
    return (excess + std::sqrt(std::max(0.0, excess * excess - 4 * aspect))) / 2;
  }

  /// The eigenvalues of the noise that k factors leave: their mean, weighted by size, and one that the
  /// largest seldom passes. The fit has taken up some noise, and k rows and variables. Nothing if it has
  /// taken all.
  struct Residual {
    double mean, bound;
  };
  std::optional<Residual> left_by(Index factors) const {
    const double k = static_cast<double>(factors), height = rows - 1 - k, width = variables - k;
    const double trace = level * variables - k * (1 + width / (rows - 1));
    if (!(std::min(height, width) > 1 && trace > 0)) return {};
    const double root = 1 / std::sqrt(height) + 1 / std::sqrt(width);
    return Residual{trace * (1 / height + 1 / width), trace * root * root * margin(height, width)};
  }

  /// The size of that table.
  double rows, variables;
  /// The mean eigenvalue, the variables for each row, and the largest eigenvalue.
  double level, aspect, edge;
  /// No fixed point has a factor that is weaker.
  double least_strength;
  /// Variational Bayes overcharges a factor, as it takes scores and loadings to be independent. Each factor
  /// above the least strength gets this back, so that one which noise would seldom give just breaks even.
  double refund;

 private:
  /// The factor by which the largest eigenvalue seldom passes the edge (Johnstone, 2001).
  static double margin(double height, double width) {
    const double a = std::sqrt(height), b = std::sqrt(width);
    return 1 + kTracyWidomQuantile * std::cbrt(1 / a + 1 / b) / (a + b);
  }
};

}  // namespace factorfit::detail::prior
