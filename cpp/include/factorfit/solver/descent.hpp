#pragma once

#include <functional>

#include "../result.hpp"
#include "monitor.hpp"
#include "noise_descent.hpp"
#include "subspace.hpp"

namespace factorfit::detail {

struct Start {
  Vector noise;
  /// The forced zeros come first.
  Positions zeros;
  /// Guesses at D^-1 H, for a subspace to start from. There may be none.
  Block directions;
};

/// One descent of the default solver, to a local optimum. On an exact root a step is a Newton step on
/// the noise. Otherwise it is a round: one product to grow the basis, then Newton steps inside it.
class Descent {
 public:
  /// Runs after each step, and returns true to abandon the descent.
  using Watch = std::function<bool()>;

  /// Without a `root`, the descent grows a subspace.
  Descent(Team& team, const Problem& problem, const Block* root, const Start& start, std::uint64_t seed)
      : problem_(&problem), subspace_(problem, seed), inner_(problem, first_basis(team, root, start)) {
    settle(team, start.zeros, start.noise);
  }

  const Profile& at() const { return inner_.at; }
  const Basis& basis() const { return inner_.basis; }
  const Positions& zeros() const { return inner_.basis.zeros(); }
  Index products() const { return subspace_.products; }
  /// What the last step took off the objective.
  double gain() const { return gain_; }
  bool is_unbounded() const { return problem_->is_unbounded(at().noise); }

  /// Whether rounding has spoilt the basis too often for more rounds to help.
  bool has_broken_down() const { return drifts_ >= kMostDrifts; }

  /// How far rough products may have taken `at().objective` below a true bound.
  double allowance() const {
    const bool rough = !basis().is_exact() && subspace_.accuracy == Accuracy::rough;
    return rough ? 4 * std::numeric_limits<float>::epsilon() * at().weights.sum() : 0;
  }

  /// Steps until the first-order conditions seem to hold. A `watch` that fires counts as a callback.
  StopReason run(Team& team, double tol, Monitor& monitor, const Watch& watch = {}) {
    for (bool finished = false;;) {
      if (monitor.stopped()) return StopReason::callback;
      const double residual = inner_.residual();
      const bool settled = finished || (residual <= tol && loadings_residual() <= tol);
      constexpr double kNearlySettled = 1e-2;
      const bool may_step = monitor.steps() < problem_->max_steps;
      const double before = at().objective;
      if (may_step && (settled || residual < kNearlySettled) && inner_.release_zero(team)) {
        finished = false;
        residuals_ = {};
      } else if (settled) {
        return residual <= std::max(tol, attainable()) ? StopReason::converged : StopReason::stalled;
      } else if (!may_step) {
        return StopReason::max_iter;
      } else if (needs_products()) {
        finished = !round(team, tol);
      } else if (!inner_.improve(team,
                                 std::min(0.1, std::max(0.3 * std::sqrt(residual), tol / residual / 4)))) {
        finished = true;
        continue;
      }
      gain_ = before - at().objective;
      monitor.record(at().objective + allowance());
      team.poll();
      if (watch && watch()) return StopReason::callback;
    }
  }

  /// Improves the loadings for the noise as it stands.
  void grow(Team& team) {
    if (!needs_products()) return;
    const double residual = subspace_.grow(team, inner_.basis, at());
    residuals_ = {residual, residuals_.last};
    inner_.refresh(team);
  }

  /// Starts the basis afresh from its leading directions. That removes whatever rounding has done to V.
  void rebuild(Team& team, Accuracy accuracy = Accuracy::exact) {
    const Block directions = subspace_.leading_directions(team, basis(), at());
    const Positions pinned = zeros();
    inner_.basis = Basis(problem_->covariance.diagonal());
    subspace_.accuracy = accuracy;
    inner_.basis = subspace_.open(team, pinned, directions, at().weights);
    settle(team, pinned, Vector(at().noise));
  }

  /// Makes the basis hold `directions`, along which a fresh product has found a zero to be wrong.
  void learn(Team& team, In directions) {
    subspace_.add(team, inner_.basis, directions);
    inner_.refresh(team);
  }

  void rest() { inner_.rest(); }
  void distrust_residuals() { residuals_ = {}; }

 private:
  struct Residuals {
    double last = HUGE_VAL, earlier = HUGE_VAL;
  };

  Basis first_basis(Team& team, const Block* root, const Start& start) {
    const Vector& diagonal = problem_->covariance.diagonal();
    if (root) return Basis::of_root(*root, diagonal);
    const Vector weights = diagonal.cwiseQuotient(start.noise.cwiseMax(1e-3));
    if (start.noise.minCoeff() < 1 / kRoughLimit) subspace_.accuracy = Accuracy::exact;
    return subspace_.open(team, start.zeros, start.directions, weights);
  }

  void settle(Team& team, const Positions& pinned, Vector noise) {
    for (const Index zero : pinned) {
      if (basis().variances()[zero] > kSmallestPivot && basis().free().cols > 0 &&
          basis().pins() < problem_->k) {
        inner_.basis.pin(team, zero);
      } else if (problem_->is_forced(zero)) {
        throw_dependent_zero(zero);
      }
    }
    inner_.start(team, noise);
    residuals_ = {};
  }

  bool needs_products() const { return !basis().is_exact() && basis().pins() < problem_->k; }

  /// A product shows the residual of the round before it, so the present one is extrapolated.
  double loadings_residual() const {
    if (!needs_products()) return 0;
    if (residuals_.earlier >= HUGE_VAL || residuals_.last >= residuals_.earlier) return residuals_.last;
    // The fall from a random start is never repeated, and a certificate that fails costs more than a round.
    constexpr double kFastestFall = 0.01;
    return residuals_.last * std::clamp(2 * residuals_.last / residuals_.earlier, kFastestFall, 1.0);
  }

  /// The residual below which rounding in the eigenvectors takes over.
  double attainable() const { return std::min(1e-4, 100 * at().rounding); }

  /// Returns false if more rounds would be in vain.
  bool round(Team& team, double tol) {
    const double before = at().objective;
    if (subspace_.accuracy == Accuracy::rough &&
        at().weights.cwiseQuotient(at().own_share).maxCoeff() > kRoughLimit) {
      rebuild(team);
    } else if (subspace_.is_swollen()) {
      rebuild(team, subspace_.accuracy);
    } else {
      grow(team);
      constexpr double kHarmlessOvershoot = 1e-2;
      if (basis().overshoot(team, at().weights) > kHarmlessOvershoot) {
        ++drifts_;
        rebuild(team);
      }
    }
    const Positions pinned = zeros();
    for (int step = 0;
         step < 2 && inner_.residual() > std::max(tol / 4, step * 3 * std::min(1.0, loadings_residual())) &&
         inner_.improve(team, 0.1);
         ++step) {
    }
    if (pinned != zeros()) residuals_ = {};
    const bool advanced =
        before - at().objective > at().rounding || residuals_.last < 0.9 * residuals_.earlier;
    idle_rounds_ = advanced ? 0 : idle_rounds_ + 1;
    constexpr double kRoughResidual = 3e-5;
    if (subspace_.accuracy == Accuracy::rough && residuals_.last < kRoughResidual &&
        residuals_.last > 0.7 * residuals_.earlier)
      return false;
    return idle_rounds_ < 3 && !has_broken_down();
  }

  static constexpr int kMostDrifts = 3;
  /// How much a float's rounding may be magnified before products must be exact.
  static constexpr double kRoughLimit = 300;

  const Problem* problem_;
  Subspace subspace_;
  NoiseDescent inner_;
  Residuals residuals_;
  double gain_ = 0;
  int idle_rounds_ = 0, drifts_ = 0;
};

}  // namespace factorfit::detail
