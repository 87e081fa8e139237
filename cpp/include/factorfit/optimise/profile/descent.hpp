#pragma once

#include <functional>

#include "../../result.hpp"
#include "../monitor.hpp"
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
/// the noise. Otherwise it is a round: a Newton step inside the basis, then one product to move it.
class Descent {
 public:
  /// Runs after each step, and returns true to abandon the descent.
  using Watch = std::function<bool()>;

  /// Without a `root`, the descent grows a subspace.
  Descent(ThreadPool& pool, const Problem& problem, const Block* root, const Start& start, std::uint64_t seed)
      : problem_(&problem),
        subspace_(problem.covariance, problem.block_width(), seed),
        inner_(problem, first_basis(pool, root, start)) {
    settle(pool, start.zeros, start.noise);
    is_informed_ = start.directions.cols() >= problem.k;
  }

  /// Goes on from `noise` in a copy of another descent's basis.
  Descent(ThreadPool& pool, const Problem& problem, const Descent& other, const Vector& noise)
      : problem_(&problem), subspace_(other.subspace_), inner_(problem, other.basis()) {
    subspace_.products = 0;
    // Few such descents are kept, and a certificate would see to their rounding.
    inner_.basis.may_round |= is_single();
    move_to(pool, noise);
  }

  /// Moves to a problem with another number of factors. Zeros that `noise` does not have are released.
  void resize(ThreadPool& pool, const Problem& problem, const Vector& noise) {
    problem_ = &problem;
    inner_.basis.may_round = basis().is_exact();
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

  /// Whether rounding has spoilt the basis too often for more rounds to help.
  bool has_broken_down() const { return drifts_ >= kMostDrifts; }

  /// How far floats may have taken `at().objective` below a true bound.
  double rounding_error() const {
    if (!at().is_single() && (basis().is_exact() || !is_single())) return at().rounding;
    return at().rounding +
           4 * std::numeric_limits<float>::epsilon() * at().weights.cwiseMin(Subspace::kSingleLimit).sum();
  }

  /// The residual below which rounding in the eigenvectors takes over.
  double attainable() const { return std::min(1e-4, 100 * at().least_rounding); }

  /// Steps until the first-order conditions seem to hold. A `watch` that fires counts as a callback.
  StopReason run(ThreadPool& pool, double tol, Monitor& monitor, const Watch& watch = {}) {
    int setbacks = 0;
    for (bool finished = false, polished = false;;) {
      if (monitor.stopped()) return StopReason::callback;
      const double residual = inner_.residual();
      const bool settled = finished || (residual <= tol && loadings_residual() <= tol);
      constexpr double kNearlySettled = 1e-2;
      const bool may_step = monitor.steps() < problem_->max_steps;
      const double before = at().objective;
      if (may_step && (settled || residual < kNearlySettled) && inner_.release_zero(pool)) {
        finished = false;
        residuals_ = {};
      } else if (settled) {
        return residual <= std::max(tol, attainable()) ? StopReason::converged : StopReason::stalled;
      } else if (!may_step) {
        return StopReason::max_iter;
      } else if (needs_products() &&
                 (loadings_residual() > tol || residual > 10 * tol || std::exchange(polished, true))) {
        // Once, the noise may catch up with settled loadings at no product.
        finished = !round(pool, tol);
      } else if (!inner_.improve(pool,
                                 std::min(0.1, std::max(0.3 * std::sqrt(residual), tol / residual / 4)))) {
        finished = !needs_products();
        continue;
      }
      gain_ = before - at().objective;
      // A round may overshoot, and then the step lasts until that is made good. If a few more rounds do
      // not, the earlier low was one of rounding.
      setbacks = is_cautious_ ? setbacks + 1 : 0;
      if (setbacks > 4) is_cautious_ = false, ++drifts_;
      if (!is_cautious_ || finished)
        monitor.record(std::min(at().objective + rounding_error(), monitor.last()));
      pool.poll();
      if (watch && watch()) return StopReason::callback;
    }
  }

  /// Improves the loadings, for the noise as it stands or as it waits to be.
  void grow(ThreadPool& pool, bool momentum = false) {
    if (!needs_products()) {
      if (inner_.is_waiting()) inner_.refresh(pool);
      return;
    }
    Vector weights;
    invert_noise(inner_.next_noise(), weights);
    const double residual = subspace_.advance(pool, inner_.basis, at(), *problem_, weights, momentum);
    residuals_ = {residual, residuals_.last};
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
        subspace_.open(pool, pinned, directions, width, at().weights, subspace_.is_too_coarse(at()));
    settle(pool, pinned, Vector(at().noise));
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

  Basis first_basis(ThreadPool& pool, const Block* root, const Start& start) {
    const Vector& diagonal = problem_->covariance.diagonal();
    if (root) return Basis::of_columns(*root, diagonal, true);
    const Vector weights = diagonal.cwiseQuotient(start.noise.cwiseMax(1e-3));
    return subspace_.open(pool, start.zeros, start.directions,
                          problem_->block_width(static_cast<Index>(start.zeros.size())), weights);
  }

  void move_to(ThreadPool& pool, const Vector& noise) {
    for (Index slot = basis().pins() - 1; slot >= 0; --slot)
      if (noise[zeros()[slot]] > 0) inner_.basis.release(pool, slot);
    inner_.pose(*problem_);
    settle(pool, {}, noise);
    is_cautious_ = false;
    idle_rounds_ = 0;
    is_informed_ = true;
  }

  void settle(ThreadPool& pool, const Positions& pinned, Vector noise) {
    for (const Index zero : pinned) {
      if (basis().variances()[zero] > kSmallestPivot && basis().free().cols > 0 &&
          basis().pins() < problem_->k) {
        inner_.basis.pin(pool, zero);
      } else if (problem_->is_forced(zero)) {
        throw_dependent_zero(zero);
      }
    }
    inner_.start(pool, noise);
    is_new_ = true;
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

  /// Returns false if more rounds would be in vain.
  bool round(ThreadPool& pool, double tol) {
    const double before = at().objective, residual_before = at().residual;
    const Positions pinned = zeros();
    const bool magnifies = subspace_.magnifies(at().weights.cwiseQuotient(at().own_share), pinned);
    if (magnifies || subspace_.is_spoilt() || subspace_.is_too_coarse(at())) {
      rebuild(pool, magnifies ? Accuracy::exact : subspace_.accuracy);
    } else {
      const bool is_bold = !is_cautious_ && !is_circling_;
      // A basis that has only met random directions would mislead the noise.
      for (int step = 0; step < 2 && is_informed_ && !inner_.is_waiting(); ++step) {
        const double enough = std::max(tol / 4, step * 3 * std::min(1.0, loadings_residual()));
        if (inner_.residual() <= enough || !inner_.improve(pool, 0.1, is_bold)) break;
      }
      grow(pool, is_bold && is_informed_);
      is_informed_ = true;
      if (at().overshoot > 1e-2 && needs_products()) {
        ++drifts_;
        rebuild(pool);
      }
    }
    lowest_ = is_cautious_ ? lowest_ : before;
    is_cautious_ =
        at().objective > lowest_ + at().rounding + rounding_error() / 100 && pinned == zeros() && !is_new_;
    is_new_ = false;
    // An overshoot that rounding hides in the objective still shows in the residuals.
    is_circling_ = before - at().objective < at().rounding &&
                   (at().residual > residual_before || residuals_.last > residuals_.earlier);
    if (is_circling_) inner_.allows_floats = false;
    if (pinned != zeros()) residuals_ = {};
    // Within the reach of rounding, only a new low of the residuals is progress.
    const double worst = std::max(at().residual, residuals_.last);
    const bool advanced = worst < attainable() ? worst < 0.9 * least_residual_
                                               : before - at().objective > at().rounding ||
                                                     residuals_.last < 0.9 * residuals_.earlier;
    least_residual_ = worst < attainable() ? std::min(worst, least_residual_) : HUGE_VAL;
    idle_rounds_ = advanced ? 0 : idle_rounds_ + 1;
    return idle_rounds_ < 3 && !has_broken_down();
  }

  static constexpr int kMostDrifts = 3;

  const Problem* problem_;
  Subspace subspace_;
  NoiseDescent inner_;
  Residuals residuals_;
  double gain_ = 0, lowest_ = 0, least_residual_ = HUGE_VAL;
  bool is_informed_ = false, is_cautious_ = false, is_circling_ = false, is_new_ = true;
  int idle_rounds_ = 0, drifts_ = 0;
};

}  // namespace factorfit::detail
