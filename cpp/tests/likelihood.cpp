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

/// The objective of rows with gaps, from each row's own covariance matrix.
double dense_objective(const Inputs& inputs, const Point& point) {
  const MatrixXd sigma =
      MatrixXd(point.loadings() * point.loadings().transpose()) + MatrixXd(point.noise().asDiagonal());
  double sum = 0;
  for (Index t = 0; t < inputs.holed.rows(); ++t) {
    const Positions seen = inputs.gapped.seen().members(t);
    const Vector all =
        (inputs.holed.row(t).transpose() - inputs.gapped.mean()).cwiseProduct(inputs.gapped.inverse_scale()) -
        point.mean();
    const Vector row = all(seen);
    const Eigen::LLT<MatrixXd> root(MatrixXd(sigma(seen, seen)));
    sum += root.matrixLLT().diagonal().array().log().sum() + row.dot(root.solve(row)) / 2;
  }
  return sum / static_cast<double>(inputs.holed.rows());
}

TEST_CASE("rows with gaps have the dense formula's likelihood, whichever way their sets are summed") {
  for (const double share : {0.03, 0.3, 0.5, 0.7}) {
    Inputs inputs(150, 70, 9, share);
    gaps::GapLikelihood observed(inputs.pool, inputs.table);
    Point point = some_point(70, 9, 1);
    point.noise()[66] = 0;
    const double expected = dense_objective(inputs, point);
    const Block direction = random_block(70, point.all.cols(), 3);
    const double slope = derivative([&](double change) {
      Point moved = point;
      moved.all += change * direction;
      return dense_objective(inputs, moved);
    });
    on_each_path([&] {
      const Evaluation exact = evaluated(observed, point, {66, 2}),
                       single = evaluated(observed, point, {66, 2}, Accuracy::single);
      CHECK(exact.objective == doctest::Approx(expected).epsilon(1e-12));
      CHECK(exact.gradient.all.cwiseProduct(direction).sum() == doctest::Approx(slope).epsilon(1e-5));
      CHECK(std::abs(single.objective - expected) < single.rounding_error);
      CHECK(gap(single.gradient.all, exact.gradient.all) < 1e-4 * exact.gradient.all.cwiseAbs().maxCoeff());
    });
  }
}

TEST_CASE("with scattered gaps, the estimate changes as the likelihood does") {
  Inputs inputs(300, 200, 20, 0.3);
  gaps::GapLikelihood observed(inputs.pool, inputs.table);
  REQUIRE(observed.has_estimate(20));
  const Point from = some_point(200, 20, 1);
  Point to = from;
  to.all += 0.01 * random_block(200, from.all.cols(), 3);
  const Evaluation before = evaluated(observed, from), after = evaluated(observed, to);
  const Block change = after.gradient.all - before.gradient.all;
  on_each_path([&] {
    for (const Accuracy accuracy : {Accuracy::single, Accuracy::exact}) {
      Evaluation first, second;
      observed.estimate(from, before, accuracy, first);
      observed.estimate(to, before, accuracy, second);
      CHECK(second.objective == doctest::Approx(after.objective).epsilon(1e-3));
      CHECK((second.gradient.all - first.gradient.all - change).norm() < 0.1 * change.norm());
    }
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
