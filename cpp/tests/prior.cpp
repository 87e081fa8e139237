#include "support.hpp"

namespace prior_tests {

using namespace support;

TEST_CASE("without k, each kind of input finds the planted factors") {
  const MatrixXd data = planted_data(80, 200, 3);
  const factorfit::Result model = factorfit::fit(data);
  CHECK(model.prior);
  CHECK(model.converged());
  CHECK(model.loadings.cols() == 3);
  CHECK(std::is_sorted(model.history.rbegin(), model.history.rend()));
  CHECK(factorfit::fit(with_gaps(data, 0.3)).loadings.cols() == 3);
  const Eigen::SparseMatrix<double> sparse = data.sparseView();
  CHECK(gap(factorfit::fit(sparse).noise_variance, model.noise_variance) < 1e-2);

  factorfit::Options options;
  CHECK_THROWS_AS(factorfit::fit_cov(covariance(data), options), factorfit::InputError);
  options.n_obs = 80;
  CHECK(factorfit::fit_cov(covariance(data), options).loadings.cols() == 3);
}

TEST_CASE("with k, the prior leaves the surplus empty, and refuses the likelihood's options") {
  const MatrixXd data = planted_data(80, 200, 3);
  factorfit::Options options;
  CHECK_THROWS_AS(factorfit::fit(data, -1, options), factorfit::InputError);
  options.prior = true;
  const MatrixXd loadings = factorfit::fit(data, 5, options).loadings;
  CHECK(loadings.col(2).norm() > 0);
  CHECK(loadings.rightCols(2).norm() == 0);
  options.shrinkage = 0.1;
  CHECK_THROWS_AS(factorfit::fit(data, 5, options), factorfit::InputError);
}

}  // namespace prior_tests
