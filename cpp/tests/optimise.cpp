// The general optimiser, on its own and through the seam, and the search on a landscape that is known.
#include <factorfit/optimise/anderson.hpp>
#include <factorfit/optimise/lbfgs/solve.hpp>

#include "engine.hpp"

namespace optimise_tests {

using namespace engine;
using factorfit::StopReason;

const auto kIdentity = [](const Direction& in, Direction& out) { out = in; };

TEST_CASE("Anderson's method solves a slow linear iteration in a step for each of its rates") {
  Vector rates(12), point = Vector::Zero(12), guess;
  for (Index i = 0; i < 12; ++i) rates[i] = 0.99 - 0.3 * static_cast<double>(i % 3);
  const Vector fixed = random_block(12, 1).col(0);
  const auto step = [&](const Vector& x) { return Vector(fixed + rates.cwiseProduct(x - fixed)); };
  Anderson anderson(5);
  for (int steps = 0; steps < 4; ++steps) {
    const Vector image = step(point);
    const bool has_guess = anderson.propose(point, image, guess);
    CHECK(has_guess == (steps > 0));
    point = has_guess ? guess : image;
  }
  CHECK((point - fixed).norm() < 1e-7);
  anderson.forget();
  CHECK(!anderson.propose(point, step(point), guess));
}

TEST_CASE("L-BFGS takes the last change of the gradient to the last step") {
  const Vector curvatures = Vector::LinSpaced(kDirectionUnit, 1, 3);
  const auto gradient_at = [&](const Direction& x) {
    return Direction(x.cwiseProduct(curvatures.cast<float>()));
  };
  Direction x = random_block(kDirectionUnit, 1).col(0).cast<float>(), step(kDirectionUnit),
            solved(kDirectionUnit);
  const float first = x.norm();
  Lbfgs lbfgs;
  for (int steps = 0; steps < 12; ++steps) {
    const Direction gradient = gradient_at(x);
    lbfgs.apply(gradient, step, [](const Direction& in, Direction& out) { out = in / 2; });
    x += step *= -1;
    const Direction next = gradient_at(x);
    lbfgs.add(step, 1, gradient, step.dot(gradient), next, step.dot(next));
    lbfgs.apply(next - gradient, solved, kIdentity);
    CHECK((solved - step).norm() < 1e-4 * step.norm());
  }
  // Plain steps would leave a 4096th.
  CHECK(x.norm() < 1e-5 * first);
}

TEST_CASE("L-BFGS still descends after a step through a concave stretch") {
  Direction gradient = Direction::Ones(kDirectionUnit), step = -gradient, next = 2 * gradient,
            out(kDirectionUnit);
  Lbfgs lbfgs;
  lbfgs.add(step, 1, gradient, step.dot(gradient), next, step.dot(next));
  lbfgs.apply(next, out, kIdentity);
  CHECK(out.dot(next) > next.squaredNorm());
}

/// Half the squared distance from a target, which knows nothing of data.
struct Bowl final : Likelihood {
  explicit Bowl(Point lowest) : target(std::move(lowest)) { is_fitted = mass = Vector::Ones(target.size()); }

  void evaluate(const Point& point, const Positions&, Accuracy, Evaluation& result) override {
    result.gradient = point;
    result.gradient.all -= target.all;
    result.objective = result.gradient.all.squaredNorm() / 2;
    result.precision = mass;
    result.rounding_error = 1e-15;
  }
  void each_curvature(const Evaluation&, const Positions&, const CurvatureVisitor& visit) const override {
    Buffer memory;
    const Out matrix = cleared<double>(memory, target.k(), target.k());
    matrix.eigen().setIdentity();
    visit(0, 1, matrix);
  }
  double cost(Index) const override { return 1; }

  Point target;
};

TEST_CASE("the descent finds the nearest point within the bounds, and says why it stops") {
  ThreadPool pool;
  const FreeFactors structure;
  Point target = some_point(12, 2, 0, 1);
  target.noise()[0] = -1;
  target.noise()[1] = 0.05;
  Bowl bowl(target);
  for (const double floor : {0.0, 0.1}) {
    Task task(pool, bowl, structure, {2}, floor);
    LbfgsDescent descent(task, some_point(12, 2, 0, 2));
    Monitor monitor;
    monitor.record(descent.objective());
    CHECK(descent.run(1e-8, monitor, [] { return true; }) == StopReason::callback);
    task.max_steps = 2;
    CHECK(descent.run(1e-8, monitor) == StopReason::max_iter);
    CHECK(descent.steps() == 2);
    task.max_steps = 200;
    CHECK(descent.finish(1e-8, monitor) == StopReason::converged);
    Point expected = target;
    expected.noise() = expected.noise().cwiseMax(floor);
    expected.noise()[2] = 0;
    CHECK(gap(descent.point().all, expected.all) < 1e-7);
    CHECK(descent.point().noise()[0] == floor);
  }
}

TEST_CASE("each step of the descent lowers the true objective") {
  Inputs inputs(80, 14, 3, 0.3);
  const FreeFactors structure;
  gaps::GapLikelihood likelihood(inputs.pool, inputs.table);
  Task task(inputs.pool, likelihood, structure, {}, 0);
  LbfgsDescent descent(task, random_point(task, 3, 1, 0));
  const auto exact = [&] {
    return evaluated(likelihood, descent.point(), low_noise_variables(descent.point(), likelihood.mass, {}))
        .objective;
  };
  Monitor monitor;
  monitor.record(descent.upper_bound());
  double last = exact();
  const StopReason reason = descent.run(1e-3, monitor, [&] {
    CHECK(exact() < std::exchange(last, exact()));
    CHECK(last <= monitor.last() + 1e-12);
    return false;
  });
  CHECK(reason == StopReason::converged);
  CHECK(descent.steps() > 5);
}

struct RandomMoves final : LbfgsMoves {
  RandomMoves(Task& given, Index factors) : task(given), k(factors) {}
  Point first_start(bool) override { return random_point(task, k, 7, 0); }
  std::optional<Point> given_start(const WarmStart&) override { return {}; }

  Task& task;
  Index k;
};

TEST_CASE("complete data reach the profile solver's optimum through the general optimiser") {
  const Inputs plain(120, 15, 3, 0);
  // Three variables whose correlations need a loading above 1, so that the optimum has a zero.
  const Block heywood =
      (Block(4, 4) << 1, .8, .8, .5, .8, 1, .5, .3, .8, .5, 1, .3, .5, .3, .3, 1).finished();
  for (const auto& [s, k] : {std::pair(plain.s, Index{3}), std::pair(heywood, Index{1})}) {
    for (const double shrinkage : {0.0, 0.02}) {
      ThreadPool pool;
      factorfit::Options options;
      options.shrinkage = shrinkage;
      const factorfit::Result expected = factorfit::fit_cov(s, k, options);
      const DenseCovariance<double> covariance(pool, In(s));
      const Request request(covariance, k, options);
      CompleteLikelihood complete(pool, covariance);
      ShrunkLikelihood shrunk(pool, complete, shrinkage);
      Task task(pool, shrunk, *request.structure, {}, 0);
      RandomMoves moves(task, k);
      Estimate estimate = solve_by_lbfgs(task, k, request, moves);
      make_canonical(pool, request, estimate);
      CHECK(estimate.stop_reason == StopReason::converged);
      CHECK(estimate.objective == doctest::Approx(expected.objective).epsilon(1e-10));
      CHECK(gap(covariance.scale().asDiagonal() * estimate.loadings, expected.loadings) < 1e-4);
      CHECK(estimate.zeros == expected.heywood);
      CHECK(expected.heywood.size() == (k == 1));
    }
  }
}

/// Descent i halves its distance from the optimum `levels[i]` at each step, from 1 above it.
struct Valleys {
  struct Descent {
    void rest() {}
    Vector place;
    double level, height = 1;
  };

  Index max_steps() const { return 100; }
  double cost(Index count) const { return static_cast<double>(count); }
  Index batch_size() const { return 1; }
  StopReason descend(ThreadPool&, Descent& descent, Monitor& monitor, const std::function<bool()>& watch) {
    while (descent.height > 1e-3) {
      ++steps;
      monitor.record_best(descent.level + (descent.height /= 2));
      if (watch && watch()) return StopReason::callback;
    }
    return StopReason::converged;
  }
  Standing standing(const Descent& descent, Index) const {
    const double value = descent.level + descent.height;
    return {value, value, 2 * descent.height, 1e-6, 1e-2, descent.place, is_unbounded(descent), false};
  }
  bool is_near(const Vector& a, const Vector& b) const { return a == b; }
  bool is_unbounded(const Descent& descent) const { return descent.level < -100; }
  void discard(const Descent&) const {}
  Descent random_start(ThreadPool&, Index i) const { return {Vector::Constant(1, levels[i]), levels[i]}; }

  std::vector<double> levels;
  Index steps = 0;
};

TEST_CASE("the search keeps the best bounded optimum, and abandons trials that cannot win") {
  ThreadPool pool;
  Valleys valleys{{5, 9, 5, -1000, 3, 1}};
  Valleys::Descent best = valleys.random_start(pool, 0);
  Monitor monitor;
  monitor.record(6);
  Search<Valleys> search(pool, valleys, best, monitor);
  REQUIRE(search.open() == StopReason::converged);
  CHECK(!search.try_random_starts(1, 5));
  CHECK(valleys.steps == 10);

  // One is hopeless, one has returned, and one has no optimum.
  search.budget = 8;
  CHECK(!search.try_random_starts(1, 3));
  CHECK(valleys.steps == 13);
  // The budget runs out before the last.
  CHECK(search.try_random_starts(4, 2));
  CHECK(best.level == 3);
  CHECK(search.count_optima() == 2);
  CHECK(monitor.last() == best.level + best.height);
}

}  // namespace optimise_tests
