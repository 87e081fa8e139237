#include "support.hpp"

namespace input_option_tests {

using namespace factorfit;
using namespace support;

/// The model of every kind of input.
std::vector<Result> fit_each_way(const MatrixXd& data, Index k, const Options& options) {
  const MatrixXd s = covariance(data);
  const Eigen::SparseMatrix<double> sparse = data.sparseView();
  return {fit_cov(s, k, options),
          fit(data, k, options),
          fit(sparse, k, options),
          fit(BlockOf<float>(data.cast<float>()), k, options),
          fit_operator(MatrixOperator<double>{s}, k, options),
          fit_operator(MatrixOperator<float>{s}, k, options)};
}

TEST_CASE("copies are merged, whatever their scale, offset and sign") {
  for (const auto& [rows, n] : {std::pair<Index, Index>{80, 9}, {15, 70}, {200, 90}}) {
    const MatrixXd distinct = planted_data(rows, n, 2);
    MatrixXd data(rows, n + 2);
    data << distinct, 5 - 3 * distinct.col(4).array(), distinct.col(1);
    Options options;
    options.n_starts = 1;
    const Result expected = fit(distinct, 2, options);
    CHECK(expected.duplicates.empty());
    for (const Result& model : fit_each_way(data, 2, options)) {
      REQUIRE(model.duplicates.size() == 2);
      CHECK(model.duplicates[0].copy == n);
      CHECK(model.duplicates[0].original == 4);
      CHECK(std::abs(model.duplicates[0].slope + 3) < 1e-5);
      CHECK(model.converged());
      CHECK(gap(model.loadings.topRows(n), expected.loadings) < 1e-4);
      CHECK(gap(model.loadings.row(n), -3 * expected.loadings.row(4)) < 1e-3);
      CHECK(std::abs(model.noise_variance[n] - 9 * expected.noise_variance[4]) < 1e-3);
    }
  }
}

/// The model of each kind of input that has rows.
std::vector<Result> fit_rows_each_way(const MatrixXd& data, const Options& options = {}) {
  const Eigen::SparseMatrix<double> sparse = data.sparseView();
  MatrixXd gapped = data;
  gapped(1, 0) = kGap;
  return {fit(data, 1, options), fit(sparse, 1, options), fit(gapped, 1, options)};
}

TEST_CASE("a wild row makes no copies") {
  MatrixXd data = planted_data(200, 12, 2);
  data.row(7).setConstant(1e9);
  Options options;
  options.max_iter = 2;
  for (const Result& model : fit_rows_each_way(data, options)) CHECK(model.duplicates.empty());
}

TEST_CASE("a variable that only rounding moves is a constant") {
  MatrixXd data = planted_data(80, 9, 1);
  for (Index t = 0; t < data.rows(); ++t) data(t, 4) = 1e-4 + 2e-16 * static_cast<double>(t % 3);
  for (const Result& model : fit_rows_each_way(data)) {
    CHECK(model.noise_variance[4] == 0);
    CHECK(model.loadings(4, 0) == 0);
  }
}

TEST_CASE("of a group without noise, only the pinned member has none") {
  MatrixXd data = planted_data(80, 9, 2);
  data.col(6) = 2 * data.col(3);
  Options options;
  options.zero_uniqueness = {6};
  const Result model = fit(data, 2, options);
  CHECK(model.converged());
  CHECK(model.noise_variance[6] == 0);
  CHECK(model.noise_variance[3] > 0);
  CHECK(model.heywood == std::vector<Index>{3, 6});
}

TEST_CASE("a model's law counts a group once, whichever member a row has") {
  const MatrixXd distinct = planted_data(60, 9, 2);
  MatrixXd data(60, 10);
  data << distinct, 5 - 3 * distinct.col(4).array();
  const Model model(fit(data, 2)), expected(fit(distinct, 2));
  MatrixXd gapped = data, fewer = distinct;
  const double nan = std::numeric_limits<double>::quiet_NaN();
  gapped(0, 4) = gapped(1, 9) = gapped(2, 4) = gapped(2, 9) = fewer(2, 4) = nan;
  CHECK(gap(model.log_density(gapped), expected.log_density(fewer)) < 1e-4);
  CHECK(gap(model.scores(gapped), expected.scores(fewer)) < 1e-4);
  const MatrixXd filled = model.impute(gapped);
  CHECK(gap(filled.leftCols(9), expected.impute(fewer)) < 1e-4);
  CHECK(gap(filled.col(9), 5 - 3 * filled.col(4).array()) < 1e-9);
  CHECK(gap(model.multiply(model.solve(data.transpose())), data.transpose()) < 1e-9);
  CHECK_THROWS_AS(Model(model.loadings(), model.noise_variance(), {}, {{1, 2, 1.0}, {2, 3, 1.0}}),
                  InputError);
}

TEST_CASE("shrinkage fits the shrunk matrix") {
  for (const auto& [rows, n] : {std::pair<Index, Index>{80, 9}, {15, 70}, {200, 90}}) {
    const MatrixXd data = planted_data(rows, n, 2);
    MatrixXd shrunk = 0.7 * covariance(data);
    shrunk.diagonal() /= 0.7;
    const Result expected = fit_cov(shrunk, 2);
    Options options;
    options.shrinkage = 0.3;
    options.n_starts = 1;
    for (const Result& model : fit_each_way(data, 2, options)) {
      CHECK(gap(model.loadings, expected.loadings) < 1e-4);
      CHECK(std::abs(model.objective - objective(shrunk, model)) < 1e-4);
    }
    options.shrinkage = 1;
    CHECK_THROWS_AS(fit(data, 2, options), InputError);
  }
}

TEST_CASE("without centring, the fit is that of the second moments") {
  const MatrixXd data = (planted_data(80, 9, 2).array() + 0.5).max(0);
  const Result expected = fit_cov(times(data.transpose(), data) / 80, 2);
  Options options;
  options.center = false;
  const Eigen::SparseMatrix<double> sparse = data.sparseView();
  for (const Result& model : {fit(data, 2, options), fit(sparse, 2, options)}) {
    CHECK(gap(model.loadings, expected.loadings) < 1e-6);
    CHECK(model.mean.isZero(0));
  }
}

}  // namespace input_option_tests
