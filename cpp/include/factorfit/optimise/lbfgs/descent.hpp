// The general descent: preconditioned L-BFGS, projected on the bounds of the noise, with a backtracking line
// search. See Bertsekas (1982), SIAM Journal on Control and Optimization 20, 221-246, for the projection.
//
// It moves all the parameters together, at one evaluation or estimate a step, and sees only a likelihood and
// a structure.
#pragma once

#include <numeric>

#include "../../errors.hpp"
#include "../../result.hpp"
#include "../monitor.hpp"
#include "shortcut.hpp"

namespace factorfit::detail {

class LbfgsDescent {
 public:
  /// Runs after each step, and returns true to abandon the descent.
  using Watch = std::function<bool()>;

  LbfgsDescent(Task& task, Point start) : task_(&task) {
    now_.point = std::move(start);
    task.admit(now_.point);
    task.structure.adopt(task.pool, now_.point);
    now_.evaluate(task, {}, Accuracy::single);
    if (now_.is_singular() && !is_exact()) now_.evaluate(task, {}, Accuracy::exact);
  }

  const State& state() const { return now_; }
  const Point& point() const { return now_.point; }
  double objective() const { return now_.at.objective; }
  /// No less than the objective, whatever floats or estimates did to it.
  double upper_bound() const {
    if (now_.is_estimate) return shortcut_.upper_bound();
    return objective() + (is_exact() ? 0 : now_.at.rounding_error);
  }
  Index steps() const { return static_cast<Index>(gains_.size()); }

  /// A generous guess at what more steps would gain.
  double gain_to_come() const {
    using namespace tuning::lbfgs;
    const std::size_t recent = kRecentSteps + gains_.size() / kStepsPerRecent;
    if (gains_.size() <= recent) return std::numeric_limits<double>::max();
    return kGainsToCome * std::accumulate(gains_.end() - recent, gains_.end(), 0.0);
  }

  /// Steps until the residual is within `tol`, in floats where they do. A `watch` that fires counts as a
  /// callback.
  StopReason run(double tol, Monitor& monitor, const Watch& watch = {}) {
    return descend(tol, false, monitor, watch);
  }

  /// The same, but the last evaluation is in double.
  StopReason finish(double tol, Monitor& monitor) {
    const StopReason reason = descend(tol, true, monitor, {});
    make_exact();
    return reason;
  }

  void make_exact() {
    if (now_.is_estimate) confirm(Accuracy::exact);
    if (!is_exact()) reevaluate(Accuracy::exact);
  }

  /// Goes on from a point nearby, or from the same one under floors that have moved.
  void move_to(Point point) {
    now_.point = std::move(point);
    task_->admit(now_.point);
    task_->structure.adopt(task_->pool, now_.point);
    reevaluate(now_.accuracy);
  }

  /// Frees the memory that only steps need.
  void rest() {
    lbfgs_ = {};
    next_ = {};
    preconditioner_.reset();
    direction_ = step_ = {};
  }

 private:
  /// Counts the steps since the objective or the residual last fell by more than rounding.
  struct Progress {
    explicit Progress(const State& state) : objective(state.at.objective), residual(state.residual) {}

    void note(const State& state) {
      ++idle_steps;
      if (state.at.objective < objective - 2 * state.at.rounding_error ||
          state.residual < tuning::lbfgs::kProgress * residual)
        *this = Progress(state);
    }
    bool has_ended() const { return idle_steps > tuning::lbfgs::kPatience; }

    double objective, residual;
    Index idle_steps = 0;
  };

  StopReason descend(double tol, bool ends_exact, Monitor& monitor, const Watch& watch) {
    using namespace tuning::lbfgs;
    for (Progress progress(now_); !now_.is_singular();) {
      if (monitor.stopped()) return StopReason::callback;
      const bool holds = now_.residual <= (now_.is_unbounded() ? std::max(tol, kUnboundedTolerance) : tol);
      const bool needs_double = (ends_exact && now_.residual < kLastStretch * tol) || floats_mislead();
      if (now_.is_estimate && (holds || (needs_double && !is_exact()) || shortcut_.is_stale(now_))) {
        confirm(needs_double ? Accuracy::exact : now_.accuracy);
        continue;
      }
      if (holds && (is_exact() || !ends_exact)) return StopReason::converged;
      if (!holds && monitor.steps() >= task_->max_steps) return StopReason::max_iter;
      if (!holds && task_->gives_up(now_.is_unbounded(), point().k())) return StopReason::unbounded;
      if (!holds && !progress.has_ended() && step(needs_double ? Accuracy::exact : now_.accuracy)) {
        progress.note(now_);
        monitor.record_best(upper_bound());
        if (watch && watch()) return StopReason::callback;
      } else if (now_.is_estimate) {
        confirm(now_.accuracy);
        shortcut_.close();
        progress = Progress(now_);
      } else if (is_exact()) {
        break;
      } else {
        make_exact();
        progress = Progress(now_);
      }
    }
    return StopReason::stalled;
  }

  bool is_exact() const { return now_.accuracy == Accuracy::exact; }

  void reevaluate(Accuracy accuracy) { now_.evaluate(*task_, Vector(now_.at.precision), accuracy); }

  /// Evaluates a point that estimates have led to. If they misled, it goes back and does without them.
  void confirm(Accuracy accuracy) {
    reevaluate(accuracy);
    if (!now_.is_singular() && objective() <= shortcut_.upper_bound() + now_.at.rounding_error) return;
    shortcut_.close();
    lbfgs_.clear();
    now_.point = shortcut_.anchor();
    reevaluate(accuracy);
  }

  bool floats_mislead() const {
    const Vector& mass = task_->likelihood.mass;
    if (is_exact() || now_.at.precision.sum() > tuning::lbfgs::kMostMeanPrecision * mass.sum()) return true;
    const double magnification = now_.at.precision.cwiseQuotient(mass.cwiseMax(1e-300)).maxCoeff();
    return now_.residual <
           tuning::lbfgs::kFloatRoundings * std::numeric_limits<float>::epsilon() * std::sqrt(magnification);
  }

  /// Returns false if no length lowers the objective, even along the preconditioned gradient.
  bool step(Accuracy accuracy) {
    renew_preconditioner();
    if (search_line(accuracy)) return true;
    if (lbfgs_.empty()) return false;
    lbfgs_.clear();
    return search_line(accuracy);
  }

  void renew_preconditioner() {
    using namespace tuning::lbfgs;
    if (preconditioner_ && steps() < next_renewal_) return;
    if (!preconditioner_) {
      preconditioner_ = task_->structure.preconditioner(task_->pool, task_->likelihood, point());
      direction_.setZero(now_.gradient.size());
    }
    preconditioner_->update(point(), now_.at);
    next_renewal_ =
        steps() +
        (now_.residual < kNearOptimum ? kLateInterval : 1 + std::min(steps() / 2, kLongestEarlyInterval));
  }

  /// In the logarithm of its conditional variance, a noise has the curvature of half its mass.
  void precondition(const Direction& gradient, Direction& out) {
    const Index n = task_->size(), offset = now_.noise_entries();
    const Vector mass = task_->likelihood.mass.cwiseMax(1e-300);
    for (Index i = 0; i < n; ++i) out[i] = static_cast<float>(2 * now_.moves[i] * gradient[i] / mass[i]);
    preconditioner_->apply(point(), now_.conditional.cwiseQuotient(mass), gradient.data() + offset,
                           out.data() + offset);
  }

  bool search_line(Accuracy accuracy) {
    using namespace tuning::lbfgs;
    lbfgs_.apply(now_.gradient, direction_,
                 [&](const Direction& in, Direction& out) { precondition(in, out); });
    double length = 1;
    for (int trial = 0; trial < (lbfgs_.empty() ? kTrials : kTrialsWithPairs); ++trial) {
      const bool is_long = move(length);
      const double slope = dot(step_, now_.gradient);
      const bool descends = is_finite(slope) && slope < 0;
      if (descends && (accuracy != now_.accuracy || !shortcut_.estimate(*task_, now_, next_)))
        next_.evaluate(*task_, now_.at.precision, accuracy);
      if (!descends || next_.is_singular()) {
        length *= kBlindShrink;
        continue;
      }
      const double next_slope = dot(step_, next_.gradient), by_slopes = (slope + next_slope) / 2;
      double rise = next_.at.objective - objective();
      // Where rounding hides the change, the slopes at both ends still show it.
      if (std::abs(rise - by_slopes) <= now_.at.rounding_error + next_.at.rounding_error) rise = by_slopes;
      if (rise > kSufficientDecrease * slope) {
        length *= std::clamp(slope / (2 * (slope - rise)), kMostShrink, kLeastShrink);
        continue;
      }
      if (is_long || length < kShortStep) {
        lbfgs_.clear();
      } else {
        lbfgs_.add(step_, length, now_.gradient, slope, next_.gradient, next_slope);
      }
      std::swap(now_, next_);
      gains_.push_back(-rise);
      return true;
    }
    return false;
  }

  /// Sets the next point, and `step_` to the move that the bounds left. Returns whether the noise moved far.
  bool move(double length) {
    using namespace tuning::lbfgs;
    step_ = static_cast<float>(-length) * direction_;
    next_.point.resize_like(point());
    task_->structure.move(task_->pool, point(), step_.data() + now_.noise_entries(), next_.point);
    double squares = 0;
    for (Index i = 0; i < task_->size(); ++i) {
      const double from = point().noise()[i], unit = now_.conditional[i];
      const double lowest = now_.lowest[i] > 0 ? std::max(now_.lowest[i], from / kFastestNoiseFall) : 0;
      double taken = std::clamp(now_.moves[i] * step_[i], -kLongestNoiseStep, kLongestNoiseStep);
      double to =
          from + unit * (std::abs(taken) < kTinyNoiseStep ? taken * (1 + taken / 2) : std::expm1(taken));
      if (to < lowest) {
        to = lowest;
        taken = std::log1p((lowest - from) / unit);
      }
      next_.point.noise()[i] = to;
      step_[i] = static_cast<float>(taken);
      squares += taken * taken;
    }
    return squares > kLongNoiseStep * task_->likelihood.is_fitted.sum();
  }

  Task* task_;
  State now_, next_;
  Lbfgs lbfgs_;
  Shortcut shortcut_;
  std::unique_ptr<Preconditioner> preconditioner_;
  Index next_renewal_ = 0;
  Direction direction_, step_;
  std::vector<double> gains_;
};

}  // namespace factorfit::detail
