// Models for the tests, and ways to compare them.
#pragma once

#include <chrono>

#include "support.hpp"

namespace support {

using Eigen::VectorXd;

/// `gap` cannot be trusted to see a NaN.
inline bool agree(const MatrixXd& a, const MatrixXd& b, double tolerance = 1e-9) {
  return a.rows() == b.rows() && a.cols() == b.cols() && ((a - b).array().abs() <= tolerance).all();
}

/// With as many zeros in D as asked for, and after them one tiny variance.
inline factorfit::Model planted_model(Index n, Index k, Index zeros) {
  VectorXd noise = random_block(n, 1, 5).array().abs() + 0.3;
  noise.head(zeros).setZero();
  if (zeros > 0) noise[zeros] = 1e-7;
  return factorfit::Model(random_block(n, k, 6), noise, random_block(n, 1, 7));
}

/// Ten variables of which one is a copy, two named factors with a singular phi, two free ones, and a
/// covariate.
inline factorfit::ModelParameters every_part() {
  factorfit::ModelParameters model =
      factorfit::ModelParameters::of(random_block(10, 4), VectorXd::Ones(10), random_block(10, 1, 2));
  model.loadings.row(8) = -2 * model.loadings.row(3);
  model.noise_variance[8] = 4;
  model.duplicates = {{8, 3, -2}};
  model.n_named = 2;
  model.factor_map.setIdentity(4, 4);
  model.factor_map.topLeftCorner(2, 2) << 0.5, 0, -3, 0;
  model.coefficients = random_block(10, 1, 3);
  return model;
}

inline bool are_same(const factorfit::Model& one, const factorfit::Model& other) {
  const factorfit::ModelParameters a = one.parameters(), b = other.parameters();
  const auto is_same_copy = [](const factorfit::Duplicate& x, const factorfit::Duplicate& y) {
    return x.copy == y.copy && x.original == y.original && x.slope == y.slope;
  };
  return agree(a.loadings, b.loadings, 0) && agree(a.noise_variance, b.noise_variance, 0) &&
         agree(one.mean(), other.mean(), 0) && agree(a.phi, b.phi, 0) &&
         agree(a.factor_map, b.factor_map, 0) && agree(a.unrotated, b.unrotated, 0) &&
         agree(a.scale, b.scale, 0) && a.n_named == b.n_named && agree(a.coefficients, b.coefficients, 0) &&
         std::equal(a.duplicates.begin(), a.duplicates.end(), b.duplicates.begin(), b.duplicates.end(),
                    is_same_copy);
}

struct TemporaryFolder {
  TemporaryFolder() { std::filesystem::create_directory(path); }
  ~TemporaryFolder() { std::filesystem::remove_all(path); }

  const std::filesystem::path path =
      std::filesystem::temp_directory_path() /
      ("factorfit-" + std::to_string(std::chrono::system_clock::now().time_since_epoch().count()));
};

}  // namespace support
