#include "support.hpp"

namespace fit_tests {

using namespace factorfit;
using namespace support;

template <class Action>
std::optional<Fault> fault_of(Action&& action) {
  try {
    action();
  } catch (const InputError& error) {
    return error.fault;
  }
  return {};
}

TEST_CASE("every kind of input gives the same model, whose objective is the textbook's") {
  for (const auto& [rows, n] : {std::pair<Index, Index>{80, 9}, {15, 70}, {400, 110}}) {
    const MatrixXd data = planted_data(rows, n, 2), s = covariance(data);
    Options options;
    options.n_starts = 1;
    const Result expected = fit_cov(s, 2, options);
    REQUIRE(expected.converged());
    CHECK(std::abs(expected.objective - objective(s, expected)) < 1e-9);

    MatrixXd padded = MatrixXd::Constant(n + 3, n + 1, NAN);
    padded.block(2, 1, n, n) = s;
    const Eigen::Ref<const MatrixXd> inside = padded.block(2, 1, n, n);
    const Eigen::SparseMatrix<double> sparse = data.sparseView();
    for (const Result& model : {fit_cov(inside, 2, options), fit(data, 2, options), fit(sparse, 2, options),
                                fit(Eigen::Map<const MatrixXd>(data.data(), rows, n), 2, options),
                                fit(BlockOf<float>(data.cast<float>()), 2, options),
                                fit_operator(MatrixOperator<double>{s}, 2, options),
                                fit_operator(MatrixOperator<float>{s}, 2, options)}) {
      CHECK(model.converged());
      CHECK(gap(model.loadings, expected.loadings) < 1e-4);
    }
  }
}

TEST_CASE("a float matrix gives the model of a double one") {
  const MatrixXd s = covariance(planted_data(300, 120, 2));
  CHECK(gap(fit_cov(Eigen::MatrixXf(s.cast<float>()), 2).noise_variance, fit_cov(s, 2).noise_variance) <
        1e-4);
}

TEST_CASE("each method reaches the optimum on each path, with and without a pinned zero") {
  const MatrixXd s = covariance(planted_data(200, 8, 2));
  on_each_path([&] {
    for (const std::vector<Index>& zeros : {std::vector<Index>{}, {3}, {3, 5}}) {
      Options options;
      options.zero_uniqueness = zeros;
      options.tol = 1e-4;
      const Result best = fit_cov(s, 2, options);
      for (const Method method : {Method::aml, Method::em, Method::lpd}) {
        options.method = method;
        const Result model = fit_cov(s, 2, options);
        CHECK(model.heywood == zeros);
        CHECK(std::abs(model.objective - objective(s, model)) < 1e-10);
        CHECK(std::abs(model.objective - best.objective) < 1e-5);
      }
    }
  });
}

TEST_CASE("three variables that no positive noise can fit get an exact zero") {
  Eigen::Matrix3d s;
  s << 1, .8, .8, .8, 1, .5, .8, .5, 1;
  const Result model = fit_cov(s, 1);
  CHECK(model.noise_variance[0] == 0);
  CHECK(gap(model.loadings, s.col(0)) < 1e-12);
}

TEST_CASE("duplicates, constants, wide searches and warm starts of another k") {
  for (const Index n : {12, 90}) {
    MatrixXd data = planted_data(150, n, 2);
    data.col(1) = data.col(0);
    data.col(2).setConstant(7);
    Options options;
    options.zero_uniqueness = {0};
    options.n_starts = 2;
    options.n_threads = 3;
    options.duplicates = Duplicates::keep;
    const Result model = fit(data, 3, options);
    CHECK(model.stop_reason == StopReason::unbounded);
    CHECK(model.dependent == std::vector<Index>{0, 1});
    CHECK(model.noise_variance[2] == 0);
    options.init_loadings = model.loadings;
    options.init_noise = model.noise_variance;
    options.n_starts = 1;
    options.max_iter = 10;
    for (const Method method : {Method::automatic, Method::aml}) {
      options.method = method;
      CHECK(fit(data, 4, options).objective < model.objective + 1e-3);
      CHECK(fit(data, 2, options).objective > model.objective);
    }
  }
}

TEST_CASE("integer weights equal repeated rows") {
  const MatrixXd data = planted_data(60, 7, 1);
  MatrixXd repeated(80, 7);
  repeated << data, data.topRows(20);
  Eigen::VectorXd weights = Eigen::VectorXd::Ones(60);
  weights.head(20).setConstant(2);
  CHECK(gap(fit(data, 1, {}, weights).loadings, fit(repeated, 1).loadings) < 1e-8);
}

TEST_CASE("bad input throws, and says what kind it is") {
  const MatrixXd good = covariance(planted_data(50, 5, 1));
  const auto changed = [&](Index i, Index j, double value, bool mirrored) {
    MatrixXd s = good;
    s(i, j) = value;
    if (mirrored) s(j, i) = value;
    return fault_of([&] { fit_cov(s, 1); });
  };
  CHECK(changed(1, 3, NAN, false) == Fault::not_finite);
  CHECK(changed(2, 2, -1, false) == Fault::negative_variance);
  CHECK(changed(1, 3, good(1, 3) + 0.01, false) == Fault::asymmetric);
  CHECK(changed(1, 3, 50, true) == Fault::correlation);
  Eigen::Matrix3d indefinite;
  indefinite << 1, .9, -.9, .9, 1, .9, -.9, .9, 1;
  CHECK(fault_of([&] { fit_cov(indefinite, 1); }) == Fault::indefinite);
  CHECK(fault_of([&] { fit_cov(good, 5); }) == Fault::argument);
  CHECK(fault_of([&] { fit_cov(good.leftCols(4), 1); }) == Fault::argument);
  CHECK(fault_of([&] { fit_cov(MatrixXd(), 0); }) == Fault::argument);
  CHECK(fault_of([&] { fit(MatrixXd(0, 3), 1); }) == Fault::argument);
  CHECK(fault_of([&] { fit(good, 1, {}, Eigen::VectorXd::Ones(2)); }) == Fault::argument);
  Options options;
  options.zero_uniqueness = {9};
  CHECK(fault_of([&] { fit_cov(good, 1, options); }) == Fault::argument);
}

TEST_CASE("the caller's exception arrives intact, and a callback can stop the fit") {
  const MatrixXd s = covariance(planted_data(50, 8, 2));
  CHECK_THROWS_WITH_AS(fit_operator(MatrixOperator<double>{s, true}, 1), "the caller's own",
                       std::domain_error);
  Options options;
  options.callback = [](Index step, double) { return step == 2; };
  const Result model = fit_cov(s, 2, options);
  CHECK(model.stop_reason == StopReason::callback);
  CHECK(model.n_iter() == 2);
}

}  // namespace fit_tests
