// Each likelihood against the dense formula and against finite differences.
#include <factorfit/optimise/profile/newton.hpp>

#include "engine.hpp"

namespace likelihood_tests {

using namespace engine;

void check_gradient(Likelihood& likelihood, const Point& point, const Positions& low_noise) {
  const Evaluation at = evaluated(likelihood, point, low_noise);
  REQUIRE(!at.is_singular());
  Block expected(point.all.rows(), point.all.cols());
  for (Index entry = 0; entry < expected.size(); ++entry) {
    expected.data()[entry] = derivative([&](double change) {
      Point moved = point;
      moved.all.data()[entry] += change;
      return evaluated(likelihood, moved, low_noise).objective;
    });
  }
  CHECK(gap(at.gradient.all, expected) < 1e-6 * expected.cwiseAbs().maxCoeff());
}

void check_with_and_without_a_zero(Likelihood& likelihood) {
  Point point = some_point(likelihood.size(), 2, likelihood.regressors);
  check_gradient(likelihood, point, {});
  CHECK(gap(evaluated(likelihood, point, {1, 4}).gradient.all, evaluated(likelihood, point).gradient.all) <
        1e-12);
  point.noise()[1] = 0;
  check_gradient(likelihood, point, {1});
}

TEST_CASE("the likelihood of complete data is the dense formula's") {
  Inputs inputs(40, 7, 2, 0);
  Point point = some_point(7, 2, 0);
  point.noise()[3] = 0;
  factorfit::Result model;
  model.loadings = inputs.matrix.scale().asDiagonal() * point.loadings();
  model.noise_variance = point.noise().cwiseProduct(inputs.matrix.scale().cwiseAbs2());
  CompleteLikelihood likelihood(inputs.pool, inputs.matrix);
  CHECK(evaluated(likelihood, point, {3}).objective ==
        doctest::Approx(objective(inputs.s, model)).epsilon(1e-12));
}

TEST_CASE("gradients agree with finite differences") {
  for (const bool center : {true, false}) {
    Inputs inputs(30, 6, 2, 0.25, center);
    CompleteLikelihood complete(inputs.pool, inputs.matrix);
    gaps::GapLikelihood observed(inputs.pool, inputs.table);
    for (Likelihood* const likelihood : std::vector<Likelihood*>{&complete, &observed}) {
      ShrunkLikelihood shrunk(inputs.pool, *likelihood, 0.3);
      check_with_and_without_a_zero(*likelihood);
      check_with_and_without_a_zero(shrunk);
    }
  }
}

TEST_CASE("rows without gaps have the likelihood of their covariance, and floats stay within their bound") {
  Inputs inputs(200, 9, 3, 0);
  CompleteLikelihood complete(inputs.pool, inputs.matrix);
  gaps::GapLikelihood observed(inputs.pool, inputs.table);
  Point point = some_point(9, 3, 1);
  point.mean().setZero();
  const Evaluation expected = evaluated(complete, point);
  on_each_path([&] {
    const Evaluation exact = evaluated(observed, point),
                     single = evaluated(observed, point, {}, Accuracy::single);
    CHECK(exact.objective == doctest::Approx(expected.objective).epsilon(1e-12));
    CHECK(gap(exact.gradient.all, expected.gradient.all) < 1e-11);
    CHECK(gap(exact.precision, expected.precision) < 1e-11);
    CHECK(std::abs(single.objective - exact.objective) < single.rounding_error);
    CHECK(gap(single.gradient.all, exact.gradient.all) < 1e-4);
  });
}

TEST_CASE("a model with more zeros than factors is singular") {
  Inputs inputs(30, 6, 2, 0.1);
  CompleteLikelihood complete(inputs.pool, inputs.matrix);
  gaps::GapLikelihood observed(inputs.pool, inputs.table);
  Point point = some_point(6, 2, 1);
  point.noise().head(3).setZero();
  CHECK(evaluated(complete, point, {0, 1, 2}).is_singular());
  CHECK(evaluated(observed, point, {0, 1, 2}).is_singular());
}

TEST_CASE("the profile's gradient and Hessian products agree with finite differences") {
  Inputs inputs(60, 10, 3, 0);
  const Problem problem{inputs.matrix, 3, {}, kLowestNoise, 0, 0};
  const Root root(inputs.pool, to_columns(inputs.pool, cholesky_root(inputs.pool, inputs.matrix, false).root,
                                          Accuracy::exact));
  const Basis basis = Basis::of_root(root, inputs.matrix.diagonal(), false);
  const Vector noise = some_point(10, 0, 0).noise(), x = random_block(10, 1, 8).col(0);
  const auto moved = [&](double change) {
    Profile profile;
    profile.noise = noise.array() * (change * x.array()).exp();
    profile.evaluate(inputs.pool, basis, problem);
    return profile;
  };
  const Profile at = moved(0);
  // The gradient is twice that in log d.
  CHECK(at.gradient.dot(x) ==
        doctest::Approx(2 * derivative([&](double t) { return moved(t).objective; })).epsilon(1e-7));

  const Vector expected = (moved(1e-5).gradient - moved(-1e-5).gradient) / 2e-5;
  Couplings couplings;
  couplings.prepare(at);
  Vector image;
  couplings.multiply(inputs.pool, basis, at, x, image);
  image += x.cwiseProduct((1 - at.gradient.array()).matrix());
  CHECK(gap(image, expected) < 1e-7);
}

}  // namespace likelihood_tests
