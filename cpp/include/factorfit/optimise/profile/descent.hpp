// Minimises the profile likelihood over the noise (Joreskog, 1967, "Some contributions to maximum likelihood
// factor analysis"). Large problems interleave that with a subspace iteration for the loadings.
#pragma once

#include <functional>

#include "../../result.hpp"
#include "../monitor.hpp"
#include "noise_descent.hpp"
#include "safeguard.hpp"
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
/// the noise. Otherwise it is a round: a Newton step inside the basis, then one product to move it.
class Descent {
 public:
  /// Runs after each step, and returns true to abandon the descent.
  using Watch = std::function<bool()>;

  /// Without a `root`, the descent grows a subspace.
  Descent(ThreadPool& pool, const Problem& problem, const Root* root, const Start& start, std::uint64_t seed)
      : problem_(&problem),
        subspace_(problem.covariance, problem.block_width(), seed),
        inner_(problem, first_basis(pool, root, start)) {
    settle(pool, start.zeros, start.noise);
    has_directions_ = start.directions.cols() >= problem.k;
  }

  /// Goes on from `noise` in a copy of another descent's basis.
  Descent(ThreadPool& pool, const Problem& problem, const Descent& other, const Vector& noise)
      : problem_(&problem), subspace_(other.subspace_), inner_(problem, other.basis()) {
    subspace_.products = 0;
    move_to(pool, noise);
  }

  /// Moves to a problem with another number of factors. Zeros that `noise` does not have are released.
  void resize(ThreadPool& pool, const Problem& problem, const Vector& noise) {
    problem_ = &problem;
    move_to(pool, noise);
  }

  const Profile& at() const { return inner_.at; }
  const Basis& basis() const { return inner_.basis; }
  const Positions& zeros() const { return inner_.basis.zeros(); }
  Index products() const { return subspace_.products; }
  bool is_single() const { return subspace_.accuracy == Accuracy::single; }
  /// What the last step took off the objective.
  double gain() const { return gain_; }
  bool is_at_floor() const { return problem_->is_at_floor(at().noise); }

  bool has_broken_down() const { return safeguard_.has_broken_down(); }

  /// How far floats may have taken `at().objective` below a true bound.
  double rounding_error() const {
    if (!basis().is_single() && (basis().is_exact() || !is_single())) return at().rounding;
    return at().rounding +
           4 * tuning::kFloatEpsilon * at().weights.cwiseMin(tuning::kLargestMagnification).sum();
  }

  /// The residual below which rounding in the eigenvectors takes over.
  double attainable() const {
    return std::min(tuning::kWorstAttainable, tuning::kRoundingsInResidual * at().least_rounding);
  }

  /// Steps until the first-order conditions seem to hold. A `watch` that fires counts as a callback.
  StopReason run(ThreadPool& pool, double tol, Monitor& monitor, const Watch& watch = {}) {
    int setbacks = 0;
    for (bool finished = false, polished = false;;) {
      if (monitor.stopped()) return StopReason::callback;
      if (basis().is_single() && (finished || outgrows_floats(std::max(inner_.residual(), tol)))) {
        refine(pool);
        inner_.refresh(pool);
        finished = false;
      }
      const double residual = inner_.residual();
      const bool settled = finished || (residual <= tol && loadings_residual() <= tol);
      const bool may_step = monitor.steps() < problem_->max_steps;
      const double before = at().objective;
      if (may_step && (settled || residual < tuning::kNearlySettled) && inner_.release_zero(pool)) {
        finished = false;
        residuals_ = {};
      } else if (settled) {
        return residual <= std::max(tol, attainable()) ? StopReason::converged : StopReason::stalled;
      } else if (!may_step) {
        return StopReason::max_iter;
      } else if (needs_products() &&
                 (loadings_residual() > tol || residual > tuning::kCatchUpTolerances * tol ||
                  std::exchange(polished, true))) {
        // Once, the noise may catch up with settled loadings at no product.
        finished = !round(pool, tol);
      } else if (!inner_.improve(pool, forcing_term(residual, tol))) {
        finished = !needs_products();
        continue;
      }
      gain_ = before - at().objective;
      // A round may overshoot, and then the step lasts until that is made good.
      setbacks = safeguard_.is_recovering() ? setbacks + 1 : 0;
      if (setbacks > tuning::kMostRoundsToRecover) safeguard_.abandon_recovery();
      if (!safeguard_.is_recovering() || finished)
        monitor.record(std::min(at().objective + rounding_error(), monitor.last()));
      pool.poll();
      if (watch && watch()) return StopReason::callback;
    }
  }

  /// Improves the loadings, for the noise as it stands or as it waits to be.
  void grow(ThreadPool& pool, bool momentum = false, double tol = HUGE_VAL) {
    if (!needs_products()) {
      if (inner_.is_waiting()) inner_.refresh(pool);
      return;
    }
    Vector weights;
    invert_noise(inner_.next_noise(), weights);
    const double residual = subspace_.advance(pool, inner_.basis, at(), *problem_, weights, momentum);
    residuals_ = {residual, residuals_.last};
    if (basis().is_single() && outgrows_floats(tol)) refine(pool);
    inner_.refresh(pool);
  }

  /// Starts the basis afresh from its leading directions. That removes whatever rounding has done to V.
  void rebuild(ThreadPool& pool, Accuracy accuracy = Accuracy::exact) {
    const Positions pinned = zeros();
    const Index width = problem_->block_width(basis().pins());
    const Block directions = at().directions(pool, width);
    inner_.basis = Basis(problem_->covariance.diagonal(), 0);
    subspace_.accuracy = accuracy;
    inner_.basis =
        subspace_.open(pool, pinned, directions, width, at().weights, false, subspace_.is_too_coarse(at()));
    settle(pool, pinned, Vector(at().noise));
  }

  /// The same at less cost, where only the rounding of products is at fault. Returns false if they were
  /// exact.
  bool correct_images(ThreadPool& pool) {
    if (!is_single()) return false;
    refine(pool);
    inner_.refresh(pool);
    return true;
  }

  /// Makes the basis hold `directions`, along which a fresh product has found a zero to be wrong.
  void learn(ThreadPool& pool, In directions) {
    subspace_.add(pool, inner_.basis, directions);
    inner_.refresh(pool);
  }

  void rest() { inner_.rest(); }
  void distrust_residuals() { residuals_ = {}; }

 private:
  struct Residuals {
    double last = HUGE_VAL, earlier = HUGE_VAL;
  };

  /// How far a Newton step should cut the gradient.
  static double forcing_term(double residual, double tol) {
    return std::min(tuning::kLoosestForcing, std::max(tuning::kForcingPerRootResidual * std::sqrt(residual),
                                                      tuning::kShareOfTolerance * tol / residual));
  }

  Basis first_basis(ThreadPool& pool, const Root* root, const Start& start) {
    const Vector& diagonal = problem_->covariance.diagonal();
    const bool may_be_single =
        start.zeros.empty() && start.noise.minCoeff() * tuning::kLargestMagnification > 1;
    if (root) return Basis::of_root(*root, diagonal, may_be_single);
    const Vector weights = diagonal.cwiseQuotient(start.noise.cwiseMax(tuning::kLeastStartNoise));
    return subspace_.open(pool, start.zeros, start.directions,
                          problem_->block_width(static_cast<Index>(start.zeros.size())), weights,
                          may_be_single);
  }

  /// Whether the next steps need a basis in double, because some variable is too ill-conditioned, or because
  /// the residuals, of which `residual` is one, near what floats resolve.
  bool outgrows_floats(double residual) const {
    const double error = at().float_error;
    return error > tuning::kLargestFloatError ||
           std::max(residual, loadings_residual()) < tuning::kResidualOverError * error;
  }

  /// The profile must be refreshed after this.
  void refine(ThreadPool& pool) {
    const Positions pinned = inner_.basis.unpin_all();
    inner_.basis.convert(pool, Accuracy::exact);
    if (!basis().is_exact()) subspace_.refine(pool, inner_.basis, at(), pinned);
    for (const Index zero : pinned) inner_.basis.pin(pool, zero);
    is_basis_new_ = true;
    safeguard_.restart();
  }

  void move_to(ThreadPool& pool, const Vector& noise) {
    for (Index slot = basis().pins() - 1; slot >= 0; --slot)
      if (noise[zeros()[slot]] > 0) inner_.basis.release(pool, slot);
    inner_.pose(*problem_);
    settle(pool, {}, noise);
    safeguard_.restart();
    has_directions_ = true;
  }

  void settle(ThreadPool& pool, const Positions& pinned, Vector noise) {
    for (const Index zero : pinned) {
      if (basis().variances()[zero] > kSmallestPivot && basis().free().cols() > 0 &&
          basis().pins() < problem_->k) {
        inner_.basis.pin(pool, zero);
      } else if (problem_->is_forced(zero)) {
        throw_dependent_zero(zero);
      }
    }
    inner_.start(pool, noise);
    is_basis_new_ = true;
    residuals_ = {};
  }

  bool needs_products() const { return !basis().is_exact() && basis().pins() < problem_->k; }

  /// A product shows the residual of the round before it, so the present one is extrapolated.
  double loadings_residual() const {
    if (!needs_products()) return 0;
    if (residuals_.earlier >= HUGE_VAL || residuals_.last >= residuals_.earlier) return residuals_.last;
    return residuals_.last *
           std::clamp(tuning::kSlowerFall * residuals_.last / residuals_.earlier, tuning::kFastestFall, 1.0);
  }

  /// Returns false if more rounds would be in vain.
  bool round(ThreadPool& pool, double tol) {
    const double objective = at().objective, residual = at().residual;
    const Positions pinned = zeros();
    if (!mend_basis(pool)) {
      const bool is_bold = safeguard_.allows_bold_round();
      if (has_directions_) step_noise(pool, tol, is_bold);
      grow(pool, is_bold && has_directions_, tol);
      has_directions_ = true;
      if (at().overshoot > tuning::kLargestDrift && needs_products()) {
        safeguard_.count_drift();
        rebuild(pool);
      }
    }
    RoundReport report{{objective, at().objective},
                       {residual, at().residual},
                       {residuals_.earlier, residuals_.last},
                       at().rounding,
                       tuning::kChangeOfRounding * rounding_error(),
                       attainable(),
                       !std::exchange(is_basis_new_, false) && pinned == zeros()};
    safeguard_.judge(report);
    if (pinned != zeros()) {
      residuals_ = {};
      report.loading_residual = {HUGE_VAL, HUGE_VAL};
    }
    safeguard_.count_progress(report);
    return !safeguard_.is_stalled();
  }

  /// Rebuilds the basis if rounding has spoilt it or is about to. Returns whether it did.
  bool mend_basis(ThreadPool& pool) {
    const bool needs_exact = (at().magnification > tuning::kLargestMagnification || !zeros().empty()) &&
                             subspace_.magnifies(at().weights.cwiseQuotient(at().own_share), zeros());
    if (!needs_exact && !subspace_.is_spoilt() && !subspace_.is_too_coarse(at())) return false;
    rebuild(pool, needs_exact ? Accuracy::exact : subspace_.accuracy);
    return true;
  }

  /// One step, and a second if the noise still lags the loadings.
  void step_noise(ThreadPool& pool, double tol, bool may_wait) {
    for (int step = 0; step < 2 && !inner_.is_waiting(); ++step) {
      const double lag = step * tuning::kNoiseLag * std::min(1.0, loadings_residual());
      if (inner_.residual() <= std::max(tuning::kShareOfTolerance * tol, lag)) return;
      if (!inner_.improve(pool, tuning::kLoosestForcing, may_wait)) return;
    }
  }

  const Problem* problem_;
  Subspace subspace_;
  NoiseDescent inner_;
  Residuals residuals_;
  Safeguard safeguard_;
  double gain_ = 0;
  /// A basis that has only met random directions would mislead the noise, so its first round leaves that.
  bool has_directions_ = false;
  /// Until a round has ended on it.
  bool is_basis_new_ = true;
};

}  // namespace factorfit::detail
