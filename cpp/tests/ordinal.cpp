#include <random>

#include "support.hpp"

namespace ordinal_tests {

using factorfit::ColumnKind;
using factorfit::Index;

TEST_CASE("a tetrachoric correlation with even margins follows Sheppard's formula") {
  Eigen::MatrixXd cells(4, 2);
  cells << 0, 0, 0, 1, 1, 0, 1, 1;
  for (const double agree : {0.02, 0.3, 0.6, 0.95}) {
    const Eigen::Vector4d weights(agree, 1 - agree, 1 - agree, agree);
    const factorfit::Polychoric items = factorfit::polychoric(cells, {}, weights);
    CHECK(items.matrix(0, 1) == doctest::Approx(-std::cos(std::acos(-1.0) * agree)).epsilon(1e-9));
    CHECK(std::abs(items.thresholds[0][0]) < 1e-12);
  }
}

TEST_CASE("polychoric takes gaps, constants and continuous columns, and a fit takes its matrix") {
  constexpr Index kRows = 3000;
  constexpr double kGap = std::numeric_limits<double>::quiet_NaN();
  std::mt19937 engine(1);
  std::normal_distribution<double> normal;
  Eigen::MatrixXd data = Eigen::MatrixXd::Constant(kRows, 7, 4);
  for (Index row = 0; row < kRows; ++row) {
    const double trait = normal(engine);
    for (Index j = 0; j < 6; ++j) {
      const double value = 0.8 * trait + 0.6 * normal(engine);
      data(row, j) = j < 2 ? value : std::clamp(std::floor(value), -1.0, static_cast<double>(j - 2));
    }
    data(row, 2 + row % 2) = kGap;
  }
  factorfit::PolychoricOptions options;
  options.n_threads = 2;
  const factorfit::Polychoric items = factorfit::polychoric(data, options);
  CHECK(items.kinds[1] == ColumnKind::continuous);
  CHECK(items.levels[3].size() == 3);
  CHECK(items.unknown == factorfit::Polychoric::Pairs{{2, 3}});
  CHECK(items.matrix.row(6).isZero());
  for (const Index j : {1, 2, 3, 4, 5}) CHECK(std::abs(items.matrix(0, j) - 0.64) < 0.07);

  const factorfit::Result model = factorfit::fit_cov(items, 1);
  CHECK((model.loadings.topRows(6).array() - 0.8).abs().maxCoeff() < 0.05);
  CHECK(model.degrees_of_freedom == 8);

  options.kinds.assign(7, ColumnKind::ordinal);
  CHECK_THROWS_AS(factorfit::polychoric(data, options), factorfit::InputError);
  data(5, 4) = std::numeric_limits<double>::infinity();
  CHECK_THROWS_AS(factorfit::polychoric(data), factorfit::InputError);
}

}  // namespace ordinal_tests
