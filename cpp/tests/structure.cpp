// Named factors and covariates: gradients against finite differences, and fits against planted models.
#include <factorfit/factorfit.h>

#include <factorfit/data/covariates.hpp>
#include <factorfit/data/operators/samples.hpp>
#include <factorfit/likelihood/sparse_loadings.hpp>

#include "engine.hpp"

namespace structure_tests {

using namespace engine;
using factorfit::Options;
using factorfit::Result;
using Mask = Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic>;

/// Factor j has the variables i with i % groups == j.
Mask groups_of(Index n, Index groups) {
  return Mask::NullaryExpr(n, groups, [=](Index i, Index j) { return i % groups == j; });
}

/// Two exposures, and a pattern whose last factor holds the first one's variables and more.
Options mixed_options(Index n, bool correlated) {
  Options options;
  options.exposures = random_block(n, 2, 11);
  options.exposures.col(1).array() *= groups_of(n, 4).col(0).cast<double>().array();
  options.pattern.resize(n, 3);
  options.pattern << groups_of(n, 4).leftCols(2), groups_of(n, 2).col(0);
  options.correlated = correlated;
  return options;
}

TEST_CASE("a structure's gradient is that of the objective along its moves") {
  Inputs inputs(60, 16, 3, 0.2);
  gaps::GapLikelihood likelihood(inputs.pool, inputs.table);
  std::vector<std::unique_ptr<Structure>> structures;
  structures.push_back(std::make_unique<FreeFactors>());
  for (const bool correlated : {false, true})
    structures.push_back(factorfit::detail::named_structure(inputs.gapped, mixed_options(16, correlated)));
  for (const auto& structure : structures) {
    Point point = some_point(16, 6, 1);
    structure->adopt(inputs.pool, point);
    const Index size = structure->direction_size(point);
    VectorOf<float> gradient(size), step(size);
    const Evaluation at = evaluated(likelihood, point);
    structure->pull_back(inputs.pool, point, at.gradient, Vector::Ones(16), gradient.data());
    // Moves that the structure does not allow have no gradient, and so no step.
    const VectorOf<float> direction = gradient.cwiseProduct(random_block(size, 1, 3).col(0).cast<float>());
    const double slope = derivative([&](double length) {
      Point moved = point;
      step = static_cast<float>(length) * direction;
      structure->move(inputs.pool, point, step.data(), moved);
      return evaluated(likelihood, moved).objective;
    });
    CHECK(slope == doctest::Approx(gradient.dot(direction)).epsilon(1e-5));

    const auto preconditioner = structure->preconditioner(inputs.pool, likelihood, point);
    preconditioner->update(point, at);
    preconditioner->apply(point, Vector::Ones(16), gradient.data(), step.data());
    CHECK(step.dot(gradient) > 0);
  }
}

TEST_CASE("sparse loadings have the dense likelihood, and its gradient where they are not zero") {
  ThreadPool pool;
  const Block data = planted_data(12, 16, 3);
  const Samples<double> samples(pool, In(data), false, {});
  const Options options = mixed_options(16, false);
  Point point = some_point(16, 6, 0);
  factorfit::detail::named_structure(samples, options)->adopt(pool, point);
  point.noise()[4] = 0;
  const Support support(samples, options);
  CompleteLikelihood dense(pool, samples);
  SparseLoadingsLikelihood sparse(pool, samples, support, 1);
  const Evaluation expected = evaluated(dense, point, {4, 7}), found = evaluated(sparse, point, {4, 7});
  CHECK(found.objective == doctest::Approx(expected.objective).epsilon(1e-12));
  CHECK(gap(found.gradient.loadings(),
            (point.loadings().array() != 0).select(expected.gradient.loadings(), 0)) < 1e-10);
  CHECK(gap(found.gradient.noise(), expected.gradient.noise()) < 1e-10);
  CHECK(gap(found.precision, expected.precision) < 1e-10);
  CHECK(gap(found.factor_moments, expected.factor_moments) < 1e-10);
}

MatrixXd covariance_of(const MatrixXd& loadings, const MatrixXd& phi, const Vector& noise) {
  return times(times(loadings, phi), loadings.transpose()) + MatrixXd(noise.asDiagonal());
}

TEST_CASE("a model with named factors is found again, with its zero and its singular phi") {
  const Index n = 24;
  Options options;
  options.tol = 1e-8;
  options.exposures = 50 * random_block(n, 1, 11);
  options.pattern = groups_of(n, 3);
  MatrixXd loadings(n, 5), root = MatrixXd::Identity(5, 5);
  loadings << options.exposures, options.pattern.select(MatrixXd(random_block(n, 3, 12)).array() / 4 + 1, 0),
      random_block(n, 1, 13);
  root.topLeftCorner(4, 4) << 0.02, 0, 0, 0, 0.6, 0.8, 0, 0, 0, 0.6, 0.8, 0, 0, 0, 0.6, 0.8;
  const Vector noise = some_point(n, 0, 0).noise();
  const MatrixXd phi = times(root, root.transpose());
  MatrixXd s = covariance_of(loadings, phi, noise);
  const Result model = factorfit::fit_cov(s, 1, options);
  CHECK(model.converged());
  CHECK(gap(model.structured_loadings.leftCols(4), loadings.leftCols(4)) < 1e-5);
  CHECK(gap(model.phi, phi) < 1e-5);
  CHECK(gap(times(model.structured_loadings, model.factor_map), model.loadings) < 1e-12);
  CHECK(model.n_parameters == 3 * n + 7);
  CHECK((!model.singular_phi && model.unidentified.empty() && model.heywood.empty()));

  Options warm = options;
  warm.init_loadings = model.structured_loadings, warm.init_noise = model.noise_variance,
  warm.init_phi = model.phi;
  CHECK(factorfit::fit_cov(s, 1, warm).n_iter() <= 1);

  // The exact model of this matrix has a negative noise, and a correlation beyond 1.
  MatrixXd beyond = MatrixXd::Constant(3, 3, 0.3);
  beyond.diagonal().setOnes();
  beyond(0, 1) = beyond(1, 0) = 1.04;
  Vector some_negative = noise;
  some_negative[2] = -0.01;
  s = covariance_of(loadings.middleCols(1, 3), beyond, some_negative);
  options.exposures = {};
  const Result bounded = factorfit::fit_cov(s, 0, options);
  CHECK((bounded.converged() && bounded.singular_phi));
  CHECK(bounded.phi(0, 1) > 0.999);
  CHECK(std::abs(Eigen::Matrix3d(bounded.phi).determinant()) < 1e-14);
  CHECK((bounded.heywood == Positions{2} && bounded.noise_variance[2] == 0));
  CHECK(bounded.objective == doctest::Approx(objective(s, bounded)).epsilon(1e-10));
}

TEST_CASE("what a structure cannot identify is named, and not counted") {
  const Index n = 12;
  const MatrixXd data = planted_data(100, n, 3);
  Options sectors, market;
  sectors.exposures = groups_of(n, 3).cast<double>();
  market.exposures.resize(n, 4);
  market.exposures << sectors.exposures, Vector::Ones(n);
  const Result plain = factorfit::fit(data, 1, sectors), collinear = factorfit::fit(data, 1, market);
  CHECK(collinear.objective == doctest::Approx(plain.objective).epsilon(1e-9));
  CHECK(collinear.degrees_of_freedom == plain.degrees_of_freedom);
  CHECK(collinear.unidentified == Positions{0, 1, 2, 3});

  // A pattern without zeros is free factors by another name.
  for (const bool correlated : {false, true}) {
    Options full;
    full.pattern = Mask::Constant(n, 2, true);
    full.correlated = correlated;
    const Result named = factorfit::fit(data, 1, full), free = factorfit::fit(data, 3);
    CHECK(named.objective == doctest::Approx(free.objective).epsilon(1e-9));
    CHECK(named.degrees_of_freedom == free.degrees_of_freedom);
    CHECK(named.unidentified == Positions{0, 1});
  }
  sectors.exposures.col(1).setZero();
  CHECK_THROWS_WITH_AS(factorfit::fit(data, 1, sectors), "named factor 1 loads on no variable that varies",
                       factorfit::InputError);
}

TEST_CASE("a copy is merged only if it has its original's named factors") {
  MatrixXd data = planted_data(100, 12, 2);
  data.col(9) = 2 * data.col(0);
  data.col(11).setOnes();
  Options options;
  options.pattern = groups_of(12, 3);
  const Result merged = factorfit::fit(data, 0, options);
  CHECK(merged.duplicates.size() == 1);
  CHECK(gap(merged.structured_loadings.row(9), 2 * merged.structured_loadings.row(0)) < 1e-12);
  CHECK(merged.structured_loadings.row(11).isZero(0));
  options.pattern = groups_of(12, 2);
  CHECK(factorfit::fit(data, 0, options).duplicates.empty());
}

TEST_CASE("covariates with gaps reach the maximum of the joint likelihood") {
  const Index rows = 150, n = 8;
  Options options;
  options.covariates = 3 + random_block(rows, 2, 21).array();
  const MatrixXd full = planted_data(rows, n, 2) + times(options.covariates, 2 * random_block(2, n, 22));
  for (const double share : {0.0, 0.3}) {
    const MatrixXd data = with_gaps(full, share);
    const Result model = factorfit::fit(data, 2, options);
    CHECK(model.converged());
    // Given variables without noise, the others follow a regression on them: the paper's singular D.
    MatrixXd joined(rows, n + 2);
    joined << options.covariates, data;
    Options pinned;
    pinned.zero_uniqueness = {0, 1};
    const Result joint = factorfit::fit(joined, 4, pinned);
    const MatrixXd slopes =
        times(joint.loadings.bottomLeftCorner(n, 2), inverse(Block(joint.loadings.topLeftCorner(2, 2))));
    CHECK(gap(model.coefficients, slopes) < 1e-4);
    CHECK(gap(model.mean, joint.mean.tail(n) - times(slopes, joint.mean.head(2))) < 1e-3);
    CHECK(gap(model.noise_variance, joint.noise_variance.tail(n)) < 1e-4);
  }
  options.covariates.col(1) = 1 - 2 * options.covariates.col(0).array();
  CHECK_THROWS_WITH_AS(factorfit::fit(full, 2, options),
                       "covariate 1 is constant, or a combination of earlier ones", factorfit::InputError);
  CHECK_THROWS_AS(factorfit::fit_cov(covariance(full), 2, options), factorfit::InputError);
}

TEST_CASE("with the prior, named factors keep their structure, and the free ones are counted") {
  const Index rows = 80, n = 240;
  Options options;
  options.prior = true;
  options.exposures = groups_of(n, 3).cast<double>();
  options.pattern = groups_of(n, 4).leftCols(2);
  MatrixXd loadings(n, 7);
  loadings << options.exposures, options.pattern.select(MatrixXd(random_block(n, 2, 12)).array() + 1, 0),
      random_block(n, 2, 13);
  const MatrixXd full = times(random_block(rows, 7, 14), loadings.transpose()) + random_block(rows, n, 15);
  const auto error = [&](const Result& model) {
    return (times(model.loadings, model.loadings.transpose()) - times(loadings, loadings.transpose()) / 3)
        .norm();
  };
  for (const double share : {0.0, 0.3}) {
    for (const bool correlated : {false, true}) {
      options.correlated = correlated;
      const MatrixXd data = with_gaps(full, share);
      const Result model = factorfit::fit(data, options);
      CHECK(model.converged());
      REQUIRE(model.loadings.cols() == 7);
      CHECK(gap(model.structured_loadings.leftCols(3), options.exposures) == 0);
      CHECK(options.pattern.select(0, model.structured_loadings.middleCols(3, 2)).isZero(0));
      CHECK(model.phi.topRightCorner(5, 2).isZero(0));
      CHECK(model.phi.isDiagonal(0) == !correlated);
      CHECK(gap(times(model.structured_loadings, model.factor_map), model.loadings) < 1e-12);
      CHECK(error(model) < error(factorfit::fit(data)));
    }
  }
}

TEST_CASE("C takes named factors and covariates, and its model is that of C++") {
  const Index rows = 120, n = 16;
  Options options = mixed_options(n, false);
  options.covariates = random_block(rows, 2, 21);
  const MatrixXd data = planted_data(rows, n, 4);
  const Result expected = factorfit::fit(data, 1, options);
  const Eigen::Matrix<std::uint8_t, Eigen::Dynamic, Eigen::Dynamic> pattern =
      options.pattern.cast<std::uint8_t>();
  MatrixXd loadings(n, 6), phi(6, 6), coefficients(n, 2);
  Vector noise(n);
  factorfit_extras extras;
  factorfit_default_extras(&extras, sizeof extras);
  extras.exposures = options.exposures.data(), extras.n_exposures = 2;
  extras.pattern = pattern.data(), extras.n_pattern = 3;
  extras.covariates = options.covariates.data(), extras.n_covariates = 2;
  extras.uncorrelated = 1;
  extras.phi = phi.data(), extras.coefficients = coefficients.data();
  REQUIRE(factorfit_fit_with(rows, n, data.data(), rows, 1, nullptr, &extras, loadings.data(), noise.data(),
                             nullptr) == FACTORFIT_OK);
  CHECK(gap(loadings, expected.loadings) < 1e-9);
  CHECK(gap(phi, expected.phi) < 1e-9);
  CHECK(gap(coefficients, expected.coefficients) < 1e-9);

  const factorfit::ModelParameters model = factorfit::Model(expected).parameters();
  CHECK(model.n_named == 5);
  CHECK(gap(model.loadings.leftCols(2), options.exposures) == 0);
  CHECK(gap(model.unrotated, expected.loadings) == 0);
}

}  // namespace structure_tests
