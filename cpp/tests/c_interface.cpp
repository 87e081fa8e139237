#include <factorfit/factorfit.h>

#include "models.hpp"

extern "C" int caller_of_release_1(void);
extern "C" int caller_of_release_2(void);

namespace c_tests {

using namespace support;

int multiply(void* context, int64_t n, int64_t columns, const double* block, double* product) {
  if (!context) return 7;
  Eigen::Map<MatrixXd>(product, n, columns) =
      times(*static_cast<MatrixXd*>(context), Eigen::Map<const MatrixXd>(block, n, columns));
  return 0;
}

TEST_CASE("the C functions give the results of the C++ ones") {
  const MatrixXd data = planted_data(70, 9, 2);
  MatrixXd s = covariance(data.topRows(60)), loadings(9, 2);
  const Eigen::VectorXd diagonal = s.diagonal();
  Eigen::VectorXd noise(9);
  const int64_t zero = 4;
  factorfit_options options;
  factorfit_default_options(&options);
  options.n_zeros = 1;
  options.zero_uniqueness = &zero;
  factorfit::Options same;
  same.zero_uniqueness = {zero};
  const factorfit::Result expected = factorfit::fit_cov(s, 2, same);
  factorfit_report report;
  const auto check = [&](int status) {
    CHECK(status == FACTORFIT_OK);
    CHECK(report.stop_reason == FACTORFIT_CONVERGED);
    CHECK(report.n_heywood == static_cast<int64_t>(expected.heywood.size()));
    CHECK(gap(loadings, expected.loadings) < 1e-6);
    loadings.setZero();
  };
  check(factorfit_fit_cov(9, s.data(), 9, 2, &options, loadings.data(), noise.data(), &report));
  check(factorfit_fit(60, 9, data.data(), 70, 2, &options, loadings.data(), noise.data(), &report));
  check(factorfit_fit_operator(9, multiply, &s, diagonal.data(), 2, &options, loadings.data(), noise.data(),
                               &report));
}

TEST_CASE("the C functions return a status and a message, and leave the output alone") {
  const MatrixXd s = covariance(planted_data(30, 4, 1));
  const Eigen::VectorXd diagonal = s.diagonal();
  double loadings[4] = {}, noise[4] = {};
  factorfit_report report;
  CHECK(factorfit_fit_cov(4, s.data(), 3, 1, nullptr, loadings, noise, &report) == FACTORFIT_BAD_INPUT);
  CHECK(std::string(report.message).find("leading dimension") != std::string::npos);
  CHECK(factorfit_fit_cov(4, nullptr, 4, 1, nullptr, loadings, noise, nullptr) == FACTORFIT_BAD_INPUT);
  CHECK(factorfit_fit_cov(4, s.data(), 4, 1, nullptr, nullptr, noise, &report) == FACTORFIT_BAD_INPUT);
  CHECK(factorfit_fit_operator(4, multiply, nullptr, diagonal.data(), 1, nullptr, loadings, noise, &report) ==
        FACTORFIT_OPERATOR_FAILED);
  CHECK(std::string(report.message) == "the operator returned 7");
  CHECK(std::count(noise, noise + 4, 0.0) == 4);
}

TEST_CASE("the C extras reach the fit, and bring back the mean and the groups") {
  MatrixXd data = planted_data(70, 9, 2), loadings(9, 2);
  data.col(7) = -2 * data.col(2);
  Eigen::VectorXd noise(9), mean(9), slopes(9);
  int64_t originals[9];
  factorfit_extras extras;
  factorfit_default_extras(&extras, sizeof extras);
  extras.mean = mean.data(), extras.originals = originals, extras.slopes = slopes.data();
  const auto fit = [&] {
    return factorfit_fit_with(70, 9, data.data(), 70, 2, nullptr, &extras, loadings.data(), noise.data(),
                              nullptr);
  };
  REQUIRE(fit() == FACTORFIT_OK);
  CHECK(originals[7] == 2);
  CHECK(originals[8] == 8);
  CHECK(std::abs(slopes[7] + 2) < 1e-12);
  CHECK(std::abs(mean[3] - data.col(3).mean()) < 1e-12);

  factorfit::Options same;
  same.shrinkage = extras.shrinkage = 0.2;
  same.center = false, extras.center = 0;
  same.duplicates = factorfit::Duplicates::keep, extras.duplicates = FACTORFIT_KEEP;
  REQUIRE(fit() == FACTORFIT_OK);
  CHECK(gap(loadings, factorfit::fit(data, 2, same).loadings) < 1e-9);
  CHECK(originals[7] == 7);
  CHECK(mean.isZero(0));

  extras.duplicates = 5;
  CHECK(fit() == FACTORFIT_BAD_INPUT);
  extras = {};
  CHECK(fit() == FACTORFIT_BAD_INPUT);
}

TEST_CASE("callers that were compiled against a released header still work") {
  CHECK(caller_of_release_1() == 0);
  CHECK(caller_of_release_2() == 0);
}

TEST_CASE("the C extras may be shorter or longer than the library's") {
  const MatrixXd data = planted_data(70, 9, 2).array() + 3;
  MatrixXd loadings(9, 2), noise(9, 1);
  factorfit_report report;
  const auto fit = [&](const void* extras) {
    return factorfit_fit_with(70, 9, data.data(), 70, 2, nullptr,
                              static_cast<const factorfit_extras*>(extras), loadings.data(), noise.data(),
                              &report);
  };
  factorfit::Options same;
  same.shrinkage = 0.2;
  const MatrixXd expected = factorfit::fit(data, 2, same).loadings;

  struct {
    size_t size;
    double shrinkage;
  } shorter;
  factorfit_default_extras(static_cast<factorfit_extras*>(static_cast<void*>(&shorter)), sizeof shorter);
  shorter.shrinkage = 0.2;
  REQUIRE(fit(&shorter) == FACTORFIT_OK);
  CHECK(gap(loadings, expected) == 0);

  struct {
    factorfit_extras known;
    double future;
  } longer = {{}, 7};
  factorfit_default_extras(&longer.known, sizeof longer);
  longer.known.shrinkage = 0.2;
  loadings.setZero();
  REQUIRE(fit(&longer) == FACTORFIT_OK);
  CHECK(gap(loadings, expected) == 0);
  longer.future = 1;
  CHECK(fit(&longer) == FACTORFIT_BAD_INPUT);
  CHECK(std::string(report.message).find("newer") != std::string::npos);
}

TEST_CASE("a C model gives the results of the C++ one") {
  MatrixXd data = planted_data(70, 9, 2).array() + 3;
  const factorfit::Model expected(factorfit::fit(data.topRows(60), 2));
  factorfit_model *fitted = nullptr, *model = nullptr;
  factorfit_report report;
  REQUIRE(factorfit_fit_model(60, 9, data.data(), 70, 2, nullptr, nullptr, &fitted, &report) == FACTORFIT_OK);
  MatrixXd loadings(9, 2), noise(9, 1), mean(9, 1);
  REQUIRE(!factorfit_model_parameters(fitted, loadings.data(), noise.data(), mean.data(), &report));
  factorfit_model_destroy(fitted);
  REQUIRE(!factorfit_model_create(9, 2, loadings.data(), noise.data(), mean.data(), 1, &model, &report));

  const MatrixXd block = random_block(11, 3);
  MatrixXd result(9, 3), densities(60, 1), scores(60, 2);
  CHECK(!factorfit_model_multiply(model, 3, block.data(), 11, result.data(), &report));
  CHECK(gap(result, expected.multiply(block.topRows(9))) == 0);
  CHECK(!factorfit_model_solve(model, 3, result.data(), 9, result.data(), &report));
  CHECK(gap(result, block.topRows(9)) < 1e-12);
  double log_det = 0;
  CHECK(!factorfit_model_log_det(model, &log_det, &report));
  CHECK(log_det == expected.log_det());

  data(3, 4) = data(65, 0) = NAN;
  CHECK(!factorfit_model_log_density(model, 60, data.data(), 70, densities.data(), &report));
  CHECK(gap(densities, expected.log_density(data.topRows(60))) == 0);
  CHECK(!factorfit_model_scores(model, 60, data.data(), 70, FACTORFIT_BARTLETT, scores.data(), &report));
  CHECK(gap(scores, expected.scores(data.topRows(60), factorfit::Scores::bartlett)) == 0);
  const MatrixXd filled = expected.impute(data.topRows(60));
  CHECK(!factorfit_model_impute(model, 60, data.data(), 70, &report));
  CHECK(gap(data.topRows(60), filled) == 0);
  CHECK(std::isnan(data(65, 0)));
  CHECK(report.n_products > 0);
  factorfit_model_destroy(model);
}

factorfit_extras default_extras() {
  factorfit_extras extras;
  factorfit_default_extras(&extras, sizeof extras);
  return extras;
}

TEST_CASE("a C fit takes weights and float rows, and tells of Heywood cases and the place of an error") {
  factorfit::BlockOf<float> data = planted_data(40, 6, 2).cast<float>();
  const VectorXd weights = random_block(40, 1).array().abs();
  const int64_t zero = 3;
  int64_t heywood[5] = {}, place[2] = {}, freedom = 0, n = 0, k = 0;
  factorfit_options options;
  factorfit_default_options(&options);
  options.n_zeros = 1, options.zero_uniqueness = &zero;
  factorfit_model* model = nullptr;
  factorfit_extras extras = default_extras();
  extras.float_data = data.data(), extras.row_major = 1, extras.weights = weights.data();
  extras.heywood = heywood, extras.error_place = place, extras.degrees_of_freedom = &freedom,
  extras.model = &model;
  MatrixXd loadings(5, 3);
  factorfit_report report;
  const auto fit = [&] {
    return factorfit_fit_with(40, 5, nullptr, 6, 3, &options, &extras, loadings.data(), nullptr, &report);
  };
  REQUIRE(fit() == FACTORFIT_OK);
  factorfit::Options same;
  same.zero_uniqueness = {zero};
  const factorfit::Result expected = factorfit::fit(data.leftCols(5), 3, same, weights);
  CHECK(agree(loadings, expected.loadings, 0));
  CHECK(std::vector<Index>(heywood, heywood + report.n_heywood) == expected.heywood);
  CHECK((freedom < 0 && freedom == expected.degrees_of_freedom));
  CHECK(!factorfit_model_sizes(model, &n, &k, nullptr, &report));
  CHECK((n == 5 && k == 3 && place[0] == -1));
  factorfit_model_destroy(model);

  data(7, 2) = HUGE_VALF;
  CHECK(fit() == FACTORFIT_BAD_INPUT);
  CHECK((place[0] == 7 && place[1] == 2));
  CHECK(factorfit_version() == FACTORFIT_VERSION);
}

TEST_CASE("a C fit with the prior finds k, and gives a model") {
  const MatrixXd data = planted_data(80, 12, 2);
  factorfit_model* model = nullptr;
  factorfit_extras extras = default_extras();
  extras.prior = 1;
  double room[12];
  int64_t k = 0;
  CHECK(factorfit_fit_with(80, 12, data.data(), 80, FACTORFIT_FIND_K, nullptr, &extras, room, room,
                           nullptr) == FACTORFIT_BAD_INPUT);
  REQUIRE(!factorfit_fit_model(80, 12, data.data(), 80, FACTORFIT_FIND_K, nullptr, &extras, &model, nullptr));
  CHECK(!factorfit_model_sizes(model, nullptr, &k, nullptr, nullptr));
  CHECK(k == 2);
  factorfit_model_destroy(model);
}

TEST_CASE("a C fit can be stopped or cancelled") {
  const MatrixXd s = covariance(planted_data(70, 9, 2));
  MatrixXd loadings(9, 2), noise(9, 1);
  factorfit_options options;
  factorfit_default_options(&options);
  options.method = FACTORFIT_EM, options.tol = 0, options.max_iter = 100'000'000;
  factorfit_extras extras = default_extras();
  factorfit_report report;
  const auto fit = [&] {
    return factorfit_fit_cov_with(9, s.data(), 9, 2, &options, &extras, loadings.data(), noise.data(),
                                  &report);
  };
  int64_t last = 3;
  extras.context = &last;
  extras.callback = [](void* context, int64_t step, double) -> int {
    return step == *static_cast<int64_t*>(context);
  };
  CHECK(fit() == FACTORFIT_OK);
  CHECK((report.stop_reason == FACTORFIT_CALLBACK && report.n_iter == 3));
  extras.callback = nullptr;
  extras.interrupt = [](void*) { return 1; };
  CHECK(fit() == FACTORFIT_CANCELLED);
}

TEST_CASE("a C model is loaded, rotated, taken apart, made again and saved without a loss") {
  const TemporaryFolder folder;
  const std::string path = (folder.path / "model").string();
  const factorfit::Model source(every_part());
  factorfit::save(source, path);
  factorfit_model *loaded = nullptr, *rotated = nullptr, *again = nullptr;
  factorfit_report report;
  factorfit_extras extras = default_extras();
  REQUIRE(!factorfit_model_load(path.c_str(), 1, &loaded, &report));
  extras.gamma = -0.5;
  REQUIRE(!factorfit_model_rotate(loaded, FACTORFIT_OBLIMIN, &extras, &rotated, &report));
  factorfit::RotationOptions options;
  options.gamma = -0.5;
  const factorfit::Model expected = source.rotate(factorfit::Rotation::oblimin, options);

  MatrixXd loadings(10, 4);
  double noise[10], mean[10], slopes[10], scale[10], coefficients[10], phi[16], map[16], unrotated[40];
  int64_t originals[10];
  REQUIRE(!factorfit_model_parameters(rotated, loadings.data(), noise, mean, &report));
  CHECK(agree(loadings, expected.unrotated_loadings(), 0));
  extras.originals = originals, extras.slopes = slopes, extras.scale = scale, extras.phi = phi;
  extras.factor_map = map, extras.unrotated = unrotated, extras.coefficients = coefficients;
  REQUIRE(!factorfit_model_parameters_with(rotated, loadings.data(), noise, mean, &extras, &report));
  REQUIRE(!factorfit_model_create_with(10, 4, loadings.data(), noise, mean, 1, &extras, &again, &report));
  REQUIRE(!factorfit_model_save(again, path.c_str(), &report));
  CHECK(are_same(factorfit::load(path), expected));

  const factorfit::BlockOf<double> rows = random_block(3, 10), covariates = random_block(3, 1, 2);
  factorfit::BlockOf<double> scores(3, 4);
  const auto score = [&] {
    return factorfit_model_apply(again, FACTORFIT_REGRESSION, 3, rows.data(), 10, &extras, scores.data(),
                                 &report);
  };
  extras.row_major = 1;
  CHECK(score() == FACTORFIT_BAD_INPUT);
  extras.covariates = covariates.data();
  CHECK(score() == FACTORFIT_OK);
  const MatrixXd rest = MatrixXd(rows) - times(covariates, expected.coefficients().transpose());
  CHECK(agree(scores, expected.without_covariates().scores(rest)));
  for (factorfit_model* model : {loaded, rotated, again}) factorfit_model_destroy(model);
}

TEST_CASE("a C model refuses bad input, and leaves the output alone") {
  const double loadings[2] = {1, 2}, noise[2] = {1, 1}, negative[2] = {1, -1}, infinite[2] = {0, HUGE_VAL};
  double out[2] = {};
  factorfit_model* model = nullptr;
  factorfit_report report;
  const auto refused = [&](int status, const char* cause) {
    return status == FACTORFIT_BAD_INPUT && std::string(report.message).find(cause) != std::string::npos;
  };
  CHECK(refused(factorfit_model_create(2, 1, loadings, negative, nullptr, 0, &model, &report), "variable 1"));
  CHECK(refused(factorfit_model_create(2, -1, loadings, noise, nullptr, 0, &model, &report), "negative"));
  CHECK(refused(factorfit_model_solve(model, 1, noise, 2, out, &report), "null"));
  REQUIRE(!factorfit_model_create(2, 1, loadings, noise, nullptr, 0, &model, &report));
  CHECK(report.message[0] == 0);
  CHECK(refused(factorfit_model_solve(model, 1, infinite, 2, out, &report), "entry (1, 0)"));
  CHECK(refused(factorfit_model_solve(model, 1, noise, 1, out, &report), "leading dimension"));
  CHECK(refused(factorfit_model_solve(model, 1, noise, 2, nullptr, &report), "null"));
  CHECK(refused(factorfit_model_scores(model, 1, noise, 1, 3, out, &report), "method"));
  CHECK(!factorfit_model_log_density(model, 0, nullptr, 0, nullptr, nullptr));
  CHECK(std::count(out, out + 2, 0.0) == 2);
  factorfit_model_destroy(model);
  factorfit_model_destroy(nullptr);
}

}  // namespace c_tests
