// Fits a matrix in the caller's memory, and a covariance too large to store, and checks both.
// Then solves and scores with the large model.
#include <factorfit/factorfit.hpp>

#include <cmath>
#include <iostream>

namespace {

/// A market factor and a sector factor over many assets, known only by its products.
struct RiskModel {
  using Scalar = double;
  using Block = factorfit::BlockOf<double>;

  explicit RiskModel(Eigen::Index assets) : exposures(assets, 2), specific(assets) {
    for (Eigen::Index i = 0; i < assets; ++i) {
      const double place = static_cast<double>(i);
      exposures.row(i) << 1 + 0.3 * std::sin(place), i % 3 == 0 ? 0.8 : -0.2;
      specific[i] = 1 + 0.5 * std::cos(2 * place);
    }
  }

  Eigen::VectorXd diagonal() const { return exposures.rowwise().squaredNorm() + specific; }

  void multiply(const Block& block, Block& product) const {
    const Eigen::MatrixXd factors = exposures.transpose().lazyProduct(block);
    product = exposures.lazyProduct(factors) + specific.asDiagonal() * block;
  }

  Eigen::MatrixXd exposures;
  Eigen::VectorXd specific;
};

bool recovers(const char* name, const factorfit::Result& model, const RiskModel& truth) {
  const double error = (model.noise_variance - truth.specific).cwiseAbs().maxCoeff();
  std::cout << name << ": " << to_string(model.stop_reason) << " after " << model.n_products
            << " products, noise within " << error << '\n';
  return model.converged() && error < 1e-4;
}

/// The portfolio of least variance, and the factors behind a day's returns.
bool solves_and_scores(const factorfit::Model& model, const RiskModel& truth) {
  const Eigen::VectorXd ones = Eigen::VectorXd::Ones(truth.specific.size());
  const Eigen::VectorXd solved = model.solve(ones), weights = solved / solved.sum();
  std::cout << "least variance: " << weights.dot(model.multiply(weights).col(0)) << '\n';

  // One observation is a row, and NaN is a gap.
  Eigen::RowVectorXd returns = (0.02 * truth.exposures.col(0) - 0.01 * truth.exposures.col(1)).transpose();
  const double lost = returns[7];
  returns[7] = NAN;
  const Eigen::RowVectorXd scores = model.scores(returns);
  const double filled = model.impute(returns)(0, 7);
  std::cout << "scores: " << scores[0] << ", " << scores[1] << "; filled " << filled << " for " << lost
            << '\n';

  const double error = (model.multiply(solved) - ones).cwiseAbs().maxCoeff();
  return error < 1e-8 && std::abs(scores.norm() - std::hypot(0.02, 0.01)) < 1e-4 &&
         std::abs(filled - lost) < 1e-4;
}

}  // namespace

int main() {
  const RiskModel small(30), large(20'000);
  Eigen::MatrixXd covariance = small.exposures.lazyProduct(small.exposures.transpose());
  covariance.diagonal() += small.specific;

  bool good = recovers("matrix", factorfit::fit_cov(covariance, 2), small);
  const factorfit::Result fitted = factorfit::fit_operator(large, 2);
  good &= recovers("operator", fitted, large);
  good &= solves_and_scores(factorfit::Model(fitted), large);

  try {
    covariance(3, 4) += 0.5;
    factorfit::fit_cov(covariance, 2);
    good = false;
  } catch (const factorfit::InputError& error) {
    std::cout << "refused: " << error.what() << '\n';
  }
  return good ? 0 : 1;
}
