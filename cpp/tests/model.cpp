#include <tuple>

#include "models.hpp"

namespace model_tests {

using namespace support;
using factorfit::Fault;
using factorfit::Model;
using factorfit::Scores;

/// The inverse and the log-determinant of a positive definite matrix, by Gauss-Jordan elimination.
std::pair<MatrixXd, double> dense_inverse(const MatrixXd& matrix) {
  const Index n = matrix.rows();
  MatrixXd both(n, 2 * n);
  both.leftCols(n) = matrix;
  both.rightCols(n).setIdentity();
  double log_det = 0;
  for (Index p = 0; p < n; ++p) {
    log_det += std::log(both(p, p));
    both.row(p) /= double{both(p, p)};
    for (Index i = 0; i < n; ++i)
      if (i != p) both.row(i) -= double{both(i, p)} * both.row(p);
  }
  return {both.rightCols(n), log_det};
}

MatrixXd dense(const Model& model) {
  MatrixXd sigma = times(times(model.loadings(), model.phi()), model.loadings().transpose());
  sigma.diagonal() += model.noise_variance();
  return sigma;
}

template <class Call>
std::tuple<Fault, Index, Index> fault_of(Call&& call) {
  try {
    call();
  } catch (const factorfit::InputError& error) {
    return {error.fault, error.row, error.column};
  }
  FAIL("nothing was thrown");
  return {};
}

std::tuple<Fault, Index, Index> at(Fault fault, Index row = -1, Index column = -1) {
  return {fault, row, column};
}

TEST_CASE("a model multiplies and solves as its dense matrix does") {
  on_each_path([] {
    for (const auto& [k, zeros] : {std::pair<Index, Index>{0, 0}, {1, 0}, {5, 2}, {11, 0}, {11, 6}}) {
      const Model model = planted_model(29, k, zeros);
      const auto [inverse, log_det] = dense_inverse(dense(model));
      CHECK(std::abs(model.log_det() - log_det) < 1e-10);
      for (const Index columns : {0, 1, 3, 25}) {
        const MatrixXd block = random_block(29, columns);
        CHECK(agree(model.multiply(block), times(dense(model), block)));
        CHECK(agree(model.solve(block), times(inverse, block)));
      }
    }
  });
}

TEST_CASE("each row gets the dense formulas on the variables that it has") {
  on_each_path([] {
    for (const Index zeros : {0, 2}) {
      const Index n = 19, k = 4, rows = 40;
      const Model model = planted_model(n, k, zeros);
      MatrixXd data = random_block(rows, n, 8);
      const MatrixXd chance = random_block(rows, n, 9);
      for (Index r = 26; r < rows; ++r)
        for (Index i = 0; i < n; ++i)
          if (chance(r, i) > 0.5) data(r, i) = NAN;
      const MatrixXd densities = model.log_density(data), filled = model.impute(data),
                     means = model.scores(data), unbiased = model.scores(data, Scores::bartlett);
      for (Index r = 0; r < rows; ++r) {
        // A gap becomes a variable of its own, with unit variance and no loadings.
        MatrixXd loadings = model.loadings();
        VectorXd noise = model.noise_variance(), x = data.row(r).transpose() - model.mean();
        double seen = n;
        for (Index i = 0; i < n; ++i)
          if (std::isnan(x[i])) loadings.row(i).setZero(), noise[i] = 1, x[i] = 0, --seen;
        const auto [inverse, log_det] = dense_inverse(dense(Model(loadings, noise)));
        const VectorXd solved = times(inverse, x), mean = times(loadings.transpose(), solved);
        const MatrixXd explained = times(loadings.transpose(), times(inverse, loadings));
        const VectorXd expected = model.mean() + VectorXd(times(model.loadings(), mean));
        CHECK(std::abs(densities(r, 0) + (seen * std::log(8 * std::atan(1)) + log_det + x.dot(solved)) / 2) <
              1e-9);
        CHECK(agree(means.row(r), mean.transpose()));
        CHECK(agree(unbiased.row(r), times(dense_inverse(explained).first, mean).transpose()));
        for (Index i = 0; i < n; ++i)
          CHECK(std::abs(filled(r, i) - (std::isnan(data(r, i)) ? expected[i] : data(r, i))) < 1e-9);
      }
    }
  });
}

TEST_CASE("ten Berge's scores have the factors' covariance") {
  const Model planted = planted_model(12, 3, 1), model(planted.loadings(), planted.noise_variance());
  const MatrixXd weights = model.scores(MatrixXd::Identity(12, 12), Scores::ten_berge);
  CHECK(agree(times(weights.transpose(), times(dense(model), weights)), MatrixXd::Identity(3, 3)));
}

TEST_CASE("a model reads any layout and float, and its threads change no bit") {
  const Model model = planted_model(200, 6, 1);
  factorfit::BlockOf<float> narrow = random_block(400, 200).cast<float>();
  narrow(300, 7) = NAN;
  const MatrixXd data = narrow.cast<double>(), expected = model.with_threads(1).scores(data);
  CHECK(agree(model.with_threads(3).scores(narrow), expected, 0));
  CHECK(agree(model.scores(1.0 * data), expected, 0));
  CHECK(agree(model.scores(data.row(300)), expected.row(300)));
  CHECK(agree(model.solve(narrow.topRows(5).transpose()), model.solve(MatrixXd(data.topRows(5).transpose())),
              0));
}

TEST_CASE("a fitted model has the data's mean, and leaves a constant variable out") {
  MatrixXd data = planted_data(80, 7, 2).array() + 10;
  data.col(6).setConstant(4);
  const Model model(factorfit::fit(data, 2));
  const Model rest(model.loadings().topRows(6), model.noise_variance().head(6), model.mean().head(6));
  CHECK(agree(model.mean(), data.colwise().mean().transpose()));
  CHECK(agree(model.log_density(data), rest.log_density(data.leftCols(6))));
  CHECK(model.solve(VectorXd::Ones(7))(6, 0) == 0);
  data(0, 6) = NAN;
  CHECK(model.impute(data)(0, 6) == 4);
}

TEST_CASE("correlated factors, even with a singular phi, get the dense formulas") {
  factorfit::ModelParameters given = every_part();
  given.duplicates.clear();
  given.phi = times(given.factor_map, given.factor_map.transpose());
  given.factor_map.resize(0, 0);
  const MatrixXd data = random_block(3, 10);
  CHECK_THROWS_AS(Model(given).scores(data), factorfit::InputError);
  const Model model = Model(given).without_covariates();
  const MatrixXd structure = times(given.loadings, given.phi),
                 weights = times(dense_inverse(dense(model)).first, structure);
  CHECK(agree(model.scoring_matrix(), weights));
  CHECK(agree(model.posterior_covariance(), given.phi - times(structure.transpose(), weights)));
  CHECK(agree(model.scores(data), times(data.rowwise() - given.mean.transpose(), weights)));
  CHECK(are_same(Model(model.parameters()), model));

  given.phi(0, 1) = given.phi(1, 0) = 2;
  CHECK_THROWS_WITH(Model{given}, "phi must be symmetric and positive semidefinite");
}

TEST_CASE("a model names the place of bad input") {
  const MatrixXd ones = MatrixXd::Ones(3, 1);
  MatrixXd bad = MatrixXd::Ones(3, 3);
  bad(2, 1) = HUGE_VAL;
  CHECK(fault_of([&] { Model(bad, ones).log_det(); }) == at(Fault::not_finite, 2, 1));
  CHECK(fault_of([&] { Model(ones, bad.col(1)).log_det(); }) == at(Fault::not_finite, 2));
  CHECK(fault_of([&] { Model(ones, -ones).log_det(); }) == at(Fault::negative_variance, 0));
  CHECK(fault_of([&] { Model(1e200 * ones, ones).log_det(); }) == at(Fault::out_of_range, 0));
  CHECK(fault_of([&] { Model(ones, ones, VectorXd::Ones(2)).log_det(); }) == at(Fault::argument));

  const Model model(ones, ones), singular(ones, VectorXd::Zero(3));
  CHECK(fault_of([&] { model.solve(bad); }) == at(Fault::not_finite, 2, 1));
  CHECK(fault_of([&] { model.impute(bad); }) == at(Fault::not_finite, 2, 1));
  CHECK(fault_of([&] { model.scores(ones); }) == at(Fault::argument));
  CHECK(singular.log_det() == -HUGE_VAL);
  CHECK(std::get<Fault>(fault_of([&] { singular.solve(ones); })) == Fault::dependent_zeros);
}

}  // namespace model_tests
