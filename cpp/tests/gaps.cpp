#include <factorfit/factorfit.h>

#include "support.hpp"

namespace gap_tests {

using namespace support;

TEST_CASE("an empty row takes the way of gaps, and changes nothing") {
  const MatrixXd data = planted_data(80, 9, 2);
  MatrixXd padded(81, 9);
  padded << data, MatrixXd::Constant(1, 9, kGap);
  factorfit::Options options;
  for (const double shrinkage : {0.0, 0.2}) {
    options.shrinkage = shrinkage;
    options.center = shrinkage == 0;
    const factorfit::Result model = factorfit::fit(padded, 2, options),
                            expected = factorfit::fit(data, 2, options);
    CHECK(model.converged());
    CHECK(model.objective == doctest::Approx(expected.objective).epsilon(1e-9));
    CHECK(gap(model.loadings, expected.loadings) < 1e-4);
    CHECK(model.gaps.counts == std::vector<Index>(9, 80));
  }
}

TEST_CASE("C takes gaps, and a copy is merged across them") {
  MatrixXd full = planted_data(300, 60, 3), loadings(60, 3);
  full.col(59) = -2 * full.col(1);
  const MatrixXd data = with_gaps(full, 0.1);
  const factorfit::Result expected = factorfit::fit(data, 3);
  REQUIRE(expected.duplicates.size() == 1);
  CHECK(expected.duplicates[0].slope == doctest::Approx(-2));
  CHECK(expected.converged());
  Eigen::VectorXd noise(60);
  factorfit_report report;
  CHECK(factorfit_fit(300, 60, data.data(), 300, 3, nullptr, loadings.data(), noise.data(), &report) ==
        FACTORFIT_OK);
  CHECK(gap(loadings, expected.loadings) < 1e-9);
}

TEST_CASE("infinity is no gap, and a variable needs a value") {
  MatrixXd data = with_gaps(planted_data(50, 6, 1), 0.1);
  data(40, 5) = std::numeric_limits<double>::infinity();
  CHECK_THROWS_WITH_AS(factorfit::fit(data, 1), "entry (40, 5) is not finite", factorfit::InputError);
  data.col(5).setConstant(kGap);
  CHECK_THROWS_WITH_AS(factorfit::fit(data, 1), "variable 5 has no value at all", factorfit::InputError);
}

}  // namespace gap_tests
