// Everything that makes a model, as plain values.
#pragma once

#include <memory>

#include "../result.hpp"

namespace factorfit {

namespace detail {
struct Provenance;
}

/// x = mean + coefficients z + loadings g + e, where z has the covariates, g ~ N(0, phi) and e ~ N(0, D).
///
/// Only `loadings` and `noise_variance` are required. `Model::parameters` fills in the rest, and a model that
/// is made from its result is the same, bit for bit.
struct ModelParameters {
  static ModelParameters of(const Eigen::MatrixXd& loadings, const Eigen::VectorXd& noise_variance,
                            const Eigen::VectorXd& mean = {}, const std::vector<Duplicate>& duplicates = {}) {
    ModelParameters model;
    model.loadings = loadings;
    model.noise_variance = noise_variance;
    model.mean = mean;
    model.duplicates = duplicates;
    return model;
  }

  static ModelParameters of(const Result& result) {
    ModelParameters model = of(result.loadings, result.noise_variance, result.mean, result.duplicates);
    model.coefficients = result.coefficients;
    if (result.n_named == 0) return model;
    model.unrotated = result.loadings;
    model.loadings = result.structured_loadings;
    model.phi = result.phi;
    model.factor_map = result.factor_map;
    model.n_named = result.n_named;
    return model;
  }

  /// L, after any rotation, and the diagonal of D.
  Eigen::MatrixXd loadings;
  Eigen::VectorXd noise_variance;
  /// Empty for zero.
  Eigen::VectorXd mean;
  std::vector<Duplicate> duplicates;

  /// The factors' covariance, which may be singular. By default FF', or else the identity.
  Eigen::MatrixXd phi;
  /// F, with g = F f for uncorrelated factors f of unit variance. By default the symmetric root of phi.
  Eigen::MatrixXd factor_map;
  /// H = LF, so that the covariance is HH' + D.
  Eigen::MatrixXd unrotated;
  /// The standard deviations by which `rotate` standardises the loadings. By default, and beside named
  /// factors, the model's own.
  Eigen::VectorXd scale;

  /// This many factors come first, are uncorrelated with the rest, and are left alone by `rotate`.
  Index n_named = 0;
  /// A row for each variable, and a column for each covariate.
  Eigen::MatrixXd coefficients;

  /// What a model's file has beside these, such as labels and the record of its fit. `save` writes it back.
  /// Reset it if you change the numbers.
  std::shared_ptr<const detail::Provenance> provenance;
};

}  // namespace factorfit
