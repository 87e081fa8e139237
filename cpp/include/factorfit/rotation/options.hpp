// What a rotation takes and gives. The manual's page on analysis has the conventions.
#pragma once

#include <cstdint>
#include <optional>

#include "../entry/declarations.hpp"

namespace factorfit {

enum class Rotation { varimax, quartimax, equamax, promax, oblimin, geomin, bifactor, target };

inline const char* to_string(Rotation method) {
  constexpr const char* kNames[] = {"varimax", "quartimax", "equamax",  "promax",
                                    "oblimin", "geomin",    "bifactor", "target"};
  return kNames[static_cast<int>(method)];
}

/// Kaiser's normalisation, which scales each variable's loadings to unit length while they are rotated.
enum class Normalize {
  automatic,   ///< As in R: on for varimax and promax only.
  off,         ///< The standardised loadings as they are.
  on,          ///< For promax, in its varimax step only.
  throughout,  ///< For promax, in its oblique step too.
};

/// A method refuses the options of the others. One that is left empty has its default.
struct RotationOptions {
  Normalize normalize = Normalize::automatic;
  /// Whether the factors may correlate: by default yes for geomin and target, and no for bifactor.
  std::optional<bool> oblique;
  /// The parameters of promax (4), oblimin (0) and geomin (0.01).
  std::optional<double> power, gamma, delta;
  /// The standardised loadings that `Rotation::target` aims for, with NaN for a free entry.
  Eigen::MatrixXd target;
  /// Starts, against local optima. By default 10 or 30, and fewer for a large model.
  std::optional<Index> n_starts;
  std::uint64_t seed = 0;
};

/// How a model was rotated.
struct RotationReport {
  Rotation method = Rotation::varimax;
  /// With every default of the method filled in.
  RotationOptions options;
  /// Distinct local optima that the starts met.
  Index n_optima = 1;
  bool converged = true;
};

namespace detail::rotation {

/// The rotated loadings are H matrix, and their factors are `factor_map` times those of H.
struct Rotated {
  Block matrix, factor_map, phi;
  RotationReport report;
};

/// `scale` has the variables' standard deviations, and 0 for a constant. Defined in entry/rotation.hpp.
FACTORFIT_ENTRY Rotated rotate_loadings(ThreadPool& pool, In loadings, const double* scale, Rotation method,
                                        const RotationOptions& options);

}  // namespace detail::rotation
}  // namespace factorfit
