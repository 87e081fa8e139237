// Whether a search could pay. Local optima differ in their weakest factors, and another is near if such a
// factor turns at little cost toward a direction that the model only just left out.
//
// Those directions are the leading eigenvectors of the residuals. They come from sketches that the reads of
// the first descent take along: Nystrom's method, as in Halko, Martinsson and Tropp (2011), SIAM Review 53,
// section 5.4. With eigenvalue l, and a factor whose variance given a row is p, a turn has the curvature 1 -
// lp.
#pragma once

#include "../lbfgs/descent.hpp"
#include "task.hpp"

namespace factorfit::detail::gaps {

class Competitors {
 public:
  /// Asks `likelihood` for sketches from its next evaluation on, which will be near `start`.
  Competitors(const GapTask& task, GapLikelihood& likelihood, const Point& start)
      : task_(task), likelihood_(likelihood), weak_(count_weak_factors(start.k())) {
    if (weak_ == 0) return;
    probes_.resize(task.size(), kProbes);
    Random(0x5eed).fill_signed(probes_);
    scale_rows(task.pool, probes_, Vector(start.noise().cwiseSqrt()).data(), probes_);
    likelihood_.probes = probes_;
  }

  Competitors(const Competitors&) = delete;
  ~Competitors() { likelihood_.probes.resize(0, 0); }

  /// Uses the sketch of the last step if there is one, and says whether the next step should have one.
  void observe(const LbfgsDescent& descent) {
    using namespace tuning::gaps;
    const Index steps = descent.steps();
    if (weak_ == 0) return;
    if (descent.state().at.sketch.cols() > 0) {
      least_curvature_ = least_curvature(descent.state(), refine_probes(descent.state().at));
      const Index interval = are_clear() ? kClearInterval : kSketchInterval + steps / kStepsPerInterval;
      next_sketch_ = steps + (steps <= kFirstSketches ? 1 : interval);
    }
    const bool is_sound = is_finite(probes_.squaredNorm()) && probes_.squaredNorm() > 0;
    likelihood_.probes = is_sound && steps + 1 >= next_sketch_ ? probes_ : Block();
  }

  /// Whether every factor is known to stand well clear of its competitors.
  bool are_clear() const { return least_curvature_ > tuning::gaps::kClearCurvature; }

 private:
  static constexpr Index kProbes = tuning::gaps::kProbes;

  /// As many as can be tested in half the time of an evaluation.
  Index count_weak_factors(Index k) const {
    if (task_.count_fitted() < 2 * (k + kProbes)) return 0;
    const auto cost = [&](Index moves) {
      return static_cast<double>(moves * moves * (task_.size() + 40 * moves));
    };
    Index factors = std::min(k, kProbes);
    while (factors > 0 && 2 * cost(factors * kProbes) > task_.likelihood.cost(k)) --factors;
    return factors;
  }

  /// Turns the probes into eigenvectors. Returns their eigenvalues, which never overstate.
  Vector refine_probes(const Evaluation& at) {
    SymmetricEigen eigen;
    const auto whitener = [&](const Block& gram) {
      eigen.compute(gram);
      const double least = std::max(tuning::gaps::kLeastSketched * eigen.values[0], 1e-200);
      return Block(eigen.vectors * eigen.values.cwiseMax(least).cwiseSqrt().cwiseInverse().asDiagonal());
    };
    const Block root = product(at.sketch, whitener(cross_product(probes_, at.sketch)));
    const Vector variances = task_.table.is_fitted.array() / at.precision.array().max(1e-300);
    const Block solved = variances.asDiagonal() * root;
    probes_ = product(solved, whitener(cross_product(root, solved)));
    return eigen.values.cwiseMax(0);
  }

  /// The least eigenvalue of the Hessian among the turns, once the noise has followed them, as a share of
  /// what the paper's step assumes.
  double least_curvature(const State& state, const Vector& strengths) const {
    const Index n = task_.size(), moves = weak_ * kProbes;
    SymmetricEigen eigen;
    eigen.compute(state.at.factor_covariance);
    const Vector variances = eigen.values.head(weak_);
    const Block gains = product(In(state.point.all).col_range(0, state.point.k()),
                                Block(eigen.vectors.leftCols(weak_) * variances.asDiagonal()));

    // Row i of `coupling` is how each turn pulls on noise i, whose own curvature is half its mass.
    Block hessian(moves, moves);
    sum_panels(task_.pool, n, moves * moves, hessian, [&](Index begin, Index end, int thread, Out sum) {
      const Out coupling = task_.pool.scratch<double>(thread, end - begin, moves);
      for (Index i = begin; i < end; ++i) {
        const double pull =
            std::sqrt(2 * task_.likelihood.mass[i]) * state.moves[i] / std::max(state.conditional[i], 1e-300);
        for (Index j = 0; j < weak_; ++j)
          for (Index m = 0; m < kProbes; ++m)
            coupling.row(i - begin)[j * kProbes + m] = pull * gains(i, j) * probes_(i, m) * strengths[m];
      }
      kernel::add_lower_cross(coupling, coupling, sum);
    });
    Vector units(moves);
    for (Index a = 0; a < moves; ++a) {
      const double variance = variances[a / kProbes];
      hessian(a, a) -= 1 - strengths[a % kProbes] * variance;
      units[a] = 1 / std::sqrt(1 - (1 - tuning::likelihood::kUncertaintyShare) * variance);
      for (Index b = 0; b <= a; ++b) hessian(a, b) *= -units[a] * units[b];
    }
    eigen.compute(hessian);
    return eigen.values[moves - 1];
  }

  const GapTask& task_;
  GapLikelihood& likelihood_;
  const Index weak_;
  Block probes_;
  Index next_sketch_ = 0;
  double least_curvature_ = 0;
};

}  // namespace factorfit::detail::gaps
