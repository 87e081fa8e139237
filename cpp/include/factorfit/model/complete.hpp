// Checks a model's parameters, and fills in those that were left out.
#pragma once

#include "../kernel/small.hpp"
#include "copies.hpp"
#include "description.hpp"

namespace factorfit::detail::model {

inline void check_entries(const std::string& name, const Vector& values, Index n) {
  if (values.size() != n)
    throw InputError(Fault::argument, name + " has " + std::to_string(values.size()) +
                                          " entries, but loadings has " + std::to_string(n) +
                                          " rows; give one for each variable");
  for (Index i = 0; i < n; ++i)
    if (!is_finite(values[i]))
      throw InputError(Fault::not_finite, name + " is not finite for variable " + std::to_string(i), i, -1,
                       values[i]);
}

inline void check_matrix(const std::string& name, const Eigen::MatrixXd& values, Index rows, Index cols) {
  if (values.rows() != rows || values.cols() != cols)
    throw InputError(Fault::argument,
                     name + " must be " + std::to_string(rows) + " x " + std::to_string(cols));
  for (Index i = 0; i < rows; ++i)
    for (Index j = 0; j < cols; ++j)
      if (!is_finite(values(i, j)))
        throw InputError(Fault::not_finite, entry_name(i, j) + " of " + name + " is not finite", i, j,
                         values(i, j));
}

/// Whether each row of `given` is that of `made`, beside the rounding of a row of length `lengths`.
inline bool rows_agree(const Block& given, const Block& made, const Vector& lengths) {
  for (Index i = 0; i < given.rows(); ++i)
    if (!((given.row(i) - made.row(i)).cwiseAbs().sum() <= tuning::kSameParameters * lengths[i]))
      return false;
  return true;
}

/// A root of phi, taken on the scale of correlations so that the factors' units do not matter.
inline Block root_of(const Eigen::MatrixXd& phi) {
  require((phi.diagonal().array() >= 0).all(), "phi has a negative variance");
  const Vector deviations = phi.diagonal().cwiseSqrt();
  const Vector units = deviations.unaryExpr([](double value) { return value > 0 ? 1 / value : 0.0; });
  const Block correlations = units.asDiagonal() * phi * units.asDiagonal();
  require(all_finite(correlations), "phi must be symmetric and positive semidefinite");
  SymmetricEigen eigen;
  eigen.compute(correlations);
  eigen.values = eigen.values.cwiseMax(0.0);
  return deviations.asDiagonal() * spectral_power(eigen, 0.5);
}

inline void complete_factors(ModelParameters& model) {
  const Index n = model.loadings.rows(), k = model.loadings.cols();
  const bool has_phi = model.phi.size() > 0, has_map = model.factor_map.size() > 0;
  if (has_phi) check_matrix("phi", model.phi, k, k);
  if (has_map) check_matrix("factor_map", model.factor_map, k, k);
  const Block map = has_map                               ? Block(model.factor_map)
                    : has_phi && !model.phi.isIdentity(0) ? root_of(model.phi)
                                                          : Block(Block::Identity(k, k));
  const Block phi = product(map, transpose(map));
  const Vector deviations = phi.diagonal().cwiseSqrt();
  require(all_finite(phi), "the factors' covariance is beyond a double; rescale the factors");
  if (!has_phi) model.phi = phi;
  require(rows_agree(model.phi, phi, deviations * deviations.sum()),
          has_map ? "phi must be factor_map times its transpose"
                  : "phi must be symmetric and positive semidefinite");
  model.factor_map = map;

  require(model.n_named >= 0 && model.n_named <= k, "n_named must lie between 0 and the number of factors");
  const Index named = model.n_named, free = k - named;
  const double leak = map.topRightCorner(named, free).norm() + map.bottomLeftCorner(free, named).norm();
  require(leak <= tuning::kSameParameters * map.norm(),
          "the named factors must not correlate with the free ones");

  const Block loadings = model.loadings, unrotated = map.isIdentity(0) ? loadings : product(loadings, map);
  if (model.unrotated.size() == 0) model.unrotated = unrotated;
  check_matrix("unrotated", model.unrotated, n, k);
  require(rows_agree(model.unrotated, unrotated, loadings.cwiseAbs().lazyProduct(deviations)),
          "unrotated must be loadings times factor_map");
}

/// The model's own standard deviations. A copy's follows from its slope, which is how a file keeps that.
inline Vector checked_deviations(const ModelParameters& model) {
  const Block unrotated = model.unrotated;
  Vector deviations(unrotated.rows());
  for (Index i = 0; i < deviations.size(); ++i) {
    const double noise = model.noise_variance[i], variance = unrotated.row(i).squaredNorm() + noise;
    if (noise < 0)
      throw InputError(Fault::negative_variance,
                       "noise_variance is negative for variable " + std::to_string(i), i, -1, noise);
    const bool is_constant = noise == 0 && unrotated.row(i).isZero(0);
    if (!is_finite(variance) || (!is_constant && variance < std::numeric_limits<double>::min()))
      throw InputError(Fault::out_of_range,
                       "the variance of variable " + std::to_string(i) + " is beyond a double; rescale it",
                       i);
    deviations[i] = std::sqrt(variance);
  }
  for (const auto& [copy, original, slope] : model.duplicates)
    deviations[copy] = std::abs(slope) * deviations[original];
  return deviations;
}

inline ModelParameters completed(ModelParameters model) {
  const Index n = model.loadings.rows();
  require(n > 0, "a model needs at least one variable");
  check_entries("noise_variance", model.noise_variance, n);
  if (model.mean.size() > 0) check_entries("mean", model.mean, n);
  check_matrix("loadings", model.loadings, n, model.loadings.cols());
  if (model.coefficients.size() == 0) model.coefficients.resize(n, 0);
  check_matrix("coefficients", model.coefficients, n, model.coefficients.cols());
  check_duplicates(model.duplicates, n);
  complete_factors(model);
  const Vector deviations = checked_deviations(model);
  if (model.scale.size() == 0) model.scale = deviations;
  check_entries("scale", model.scale, n);
  require((model.scale.array() >= 0).all(), "scale must not be negative");
  return model;
}

}  // namespace factorfit::detail::model
