// Python's tests hold each method to R's results. These are of the C++ interface, and of the edges.
#include "models.hpp"

namespace rotation_tests {

using namespace support;
using factorfit::Model;
using factorfit::Rotation;
using factorfit::RotationOptions;

/// Three factors of four variables each, with nothing but zeros between them.
factorfit::ModelParameters simple_structure(double correlation) {
  auto model = factorfit::ModelParameters::of(MatrixXd::Zero(12, 3), VectorXd(12));
  for (Index i = 0; i < 12; ++i) {
    const double loading = model.loadings(i, i / 4) = 0.9 - 0.04 * static_cast<double>(i);
    model.noise_variance[i] = 1 - loading * loading;
  }
  model.phi.setConstant(3, 3, correlation).diagonal().setOnes();
  return model;
}

TEST_CASE("rotation finds a planted simple structure") {
  for (const Rotation method : {Rotation::varimax, Rotation::quartimax, Rotation::equamax, Rotation::promax,
                                Rotation::oblimin, Rotation::geomin, Rotation::target}) {
    const auto truth = simple_structure(method == Rotation::oblimin || method == Rotation::target ? 0.3 : 0);
    MatrixXd turn(3, 3);
    turn << 2, -1, 2, 2, 2, -1, -1, 2, 2;
    const Model model(times(Model(truth).unrotated_loadings(), turn / 3), truth.noise_variance);
    RotationOptions options;
    if (method == Rotation::target)
      options.target = (truth.loadings.array() == 0).select(truth.loadings, NAN);
    options.n_starts = 2;
    factorfit::RotationReport report;
    const Model rotated = model.rotate(method, options, &report);
    CHECK(report.converged);
    CHECK(rotated.rotation() == to_string(method));
    CHECK(agree(rotated.loadings(), truth.loadings, 1e-6));
    CHECK(agree(rotated.phi(), truth.phi, 1e-6));
    CHECK(rotated.log_det() == model.log_det());
  }
}

TEST_CASE("rotation leaves named factors alone") {
  const Model model(every_part()), rotated = model.rotate(Rotation::oblimin);
  CHECK(agree(rotated.loadings().leftCols(2), model.loadings().leftCols(2), 0));
  CHECK(agree(rotated.phi().topRows(2), model.phi().topRows(2), 0));
  CHECK(std::abs(rotated.phi()(2, 3)) > 1e-3);
  factorfit::ModelParameters changed = every_part();
  changed.scale = VectorXd::Ones(10);
  CHECK(agree(Model(changed).rotate(Rotation::oblimin).loadings(), rotated.loadings(), 0));
  changed.n_named = 4;
  CHECK_THROWS_AS(Model(changed).rotate(), factorfit::InputError);
  CHECK(agree(times(rotated.loadings(), rotated.parameters().factor_map), model.unrotated_loadings()));
}

TEST_CASE("rotation refuses options that do not apply") {
  const Model model(simple_structure(0));
  RotationOptions options;
  CHECK_THROWS_AS(model.rotate(Rotation::target), factorfit::InputError);
  CHECK_THROWS_AS(model.rotate(static_cast<Rotation>(8)), factorfit::InputError);
  options.power = 1;
  CHECK_THROWS_WITH(model.rotate(Rotation::varimax, options), "power applies to promax only");
  CHECK_THROWS_WITH(model.rotate(Rotation::promax, options), "power must be above 1");
}

}  // namespace rotation_tests
