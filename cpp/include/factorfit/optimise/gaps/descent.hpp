#pragma once

#include "../../likelihood/curvature.hpp"
#include "../lbfgs.hpp"
#include "rivals.hpp"

namespace factorfit::detail::gaps {

/// A point with its likelihood and its conditions.
struct State {
  /// `nearby` is the precision at a point close to this one, or empty.
  void evaluate(Task& task, const Vector& nearby, Accuracy wanted) {
    accuracy = wanted;
    task.likelihood.evaluate(point, nearby, accuracy, at);
    if (!is_singular()) conditions.compute(task, point, at);
  }

  bool is_singular() const { return at.objective == Evaluation::kSingular; }

  Point point;
  Evaluation at;
  Conditions conditions;
  Accuracy accuracy = Accuracy::single;
};

/// Quasi-Newton steps on the loadings, the mean and the noise together, one read of the data each.
///
/// A noise moves in the logarithm of its variable's unexplained variance. That is the logarithm of the noise
/// itself at low leverage, and at high leverage it reaches zero in a finite step.
///
/// Moves of all the loadings within their own span are far softer than any other: they are Algorithm 1's
/// symmetric root. They have k more rows in a direction, which multiply the loadings. So an old step of that
/// kind still lies in the span when the loadings have moved, and rounding cannot take it out.
class Descent {
 public:
  Descent(Task& task, Point start) : task_(&task) {
    now_.point = std::move(start);
    task.admit(now_.point);
    has_rivals_ = Rivals::factors_for(task, point().k()) > 0;
    listen(now_, has_rivals_);
    now_.evaluate(task, {}, Accuracy::single);
    if (now_.is_singular()) now_.evaluate(task, {}, Accuracy::exact);
    bound_ = now_.at.objective + now_.at.doubt;
  }

  const State& state() const { return now_; }
  const Point& point() const { return now_.point; }
  double objective() const { return now_.at.objective; }
  /// No less than the objective, whatever rounding did, and never rising.
  double bound() const { return bound_; }
  double residual() const { return now_.conditions.residual; }
  bool is_unbounded() const { return now_.conditions.is_unbounded(); }
  /// See `Rivals::softest`. It is 0 if unknown.
  double softest() const { return rivals_.softest(); }
  /// What each step gained.
  const std::vector<double>& gains() const { return gains_; }

  /// Steps until the residual is within `tol`. After each, `verdict()` may give a reason to stop.
  /// Only with `certifies` is the last evaluation sure to be exact.
  template <class Verdict>
  StopReason run(double tol, bool certifies, Verdict&& verdict) {
    if (now_.is_singular()) return StopReason::stalled;
    double least_residual = residual(), level = objective();
    for (Index idle = 0;;) {
      const bool holds = residual() <= (is_unbounded() ? std::max(tol, kUnboundedTol) : tol);
      if (holds && (is_exact() || !certifies)) return StopReason::converged;
      const bool is_last = certifies && residual() < 2 * tol;
      if (holds || idle > kPatience ||
          !step(is_last || residual() < roughness() ? Accuracy::exact : now_.accuracy)) {
        if (is_exact() && idle > kPatience) return StopReason::stalled;
        if (is_exact() && secants_.empty()) return StopReason::stalled;
        is_exact() ? secants_.clear() : make_exact();
        if (now_.is_singular()) return StopReason::stalled;
        level = objective();
        idle = is_exact() && !holds && idle <= kPatience ? idle + 1 : 0;
        continue;
      }
      const bool gained = objective() < level - 2 * now_.at.doubt || residual() < 0.9 * least_residual;
      idle = gained ? 0 : idle + 1;
      if (gained) level = objective(), least_residual = residual();
      if (const std::optional<StopReason> reason = verdict()) return *reason;
    }
  }

  void make_exact() {
    if (!is_exact()) reevaluate(Accuracy::exact);
  }

  /// After the floors have moved.
  void readmit() {
    task_->admit(now_.point);
    reevaluate(now_.accuracy);
  }

  /// Frees what only steps need.
  void rest() {
    secants_.clear();
    next_ = {};
    curvature_ = {};
    rivals_ = {};
    next_echo_ = 0;
    slopes_ = next_slopes_ = direction_ = step_ = change_ = {};
    next_update_ = 0;
  }

 private:
  static constexpr Index kPatience = 60;
  static constexpr double kUnboundedTol = 1e-3, kLongestNoiseStep = 1.5;

  bool is_exact() const { return now_.accuracy == Accuracy::exact; }

  void listen(State& state, bool listens) const {
    state.at.echo.resize(task_->size(), listens ? kProbes : 0);
  }

  void reevaluate(Accuracy accuracy) {
    now_.evaluate(*task_, Vector(now_.at.precision), accuracy);
    has_slopes_ = false;
  }

  /// The residual below which evaluations in float mislead. They always do if all the noise is slight.
  double roughness() const {
    if (now_.at.precision.sum() > 100 * task_->likelihood.mass.sum())
      return std::numeric_limits<double>::max();
    const double magnification =
        now_.at.precision.cwiseQuotient(task_->likelihood.mass.cwiseMax(1e-300)).maxCoeff();
    return 5 * std::numeric_limits<float>::epsilon() * std::sqrt(magnification);
  }

  void take_slopes(const State& state, Direction& slopes) const {
    const Index k = state.point.k();
    for (Index i = 0; i < task_->size(); ++i) {
      const double* const gradient = &state.at.gradient.all(i, 0);
      float* const row = slopes.row(i);
      for (Index j = 0; j < k + task_->center; ++j) row[j] = static_cast<float>(gradient[j]);
      row[k + 1] =
          static_cast<float>(gradient[k + 1] * state.conditions.unexplained[i] * state.conditions.moves[i]);
    }
    Block within(k, k + 1);
    cross(task_->pool, In(state.point.all).col_range(0, k), nullptr,
          In(state.at.gradient.all).col_range(0, k + 1), within);
    for (Index a = 0; a < k; ++a) {
      float* const row = slopes.row(task_->size() + a);
      for (Index b = 0; b < k; ++b) row[b] = static_cast<float>((within(a, b) + within(b, a)) / 2);
      row[k] = static_cast<float>(task_->center * within(a, k));
    }
  }

  void choose_direction() {
    const Index steps = static_cast<Index>(gains_.size());
    if (slopes_.flat.size() == 0) {
      slopes_ = next_slopes_ = direction_ = step_ = change_ =
          Direction(task_->size() + point().k(), point().k() + 2);
      has_slopes_ = false;
    }
    if (!std::exchange(has_slopes_, true)) take_slopes(now_, slopes_);
    if (steps >= next_update_) {
      curvature_.update(*task_, now_.at);
      next_update_ = steps + (residual() < 1e-2 ? 50 : 1 + std::min<Index>(steps / 2, 20));
    }
    if (now_.at.echo.cols() > 0) {
      rivals_.update(*task_, point(), now_.at, now_.conditions);
      listen(now_, false);
      next_echo_ = steps + (steps < 2 ? 1 : rivals_.softest() > 0.5 ? 30 : 3 + steps / 4);
    }
    listen(next_, has_rivals_ && steps + 1 >= next_echo_);
    change_.flat = slopes_.flat;
    secants_.apply(change_, direction_, [&](Direction& in, Direction& out) {
      const Index n = task_->size(), k = point().k();
      curvature_.apply(*task_, point(), now_.conditions, in.block().row_range(0, n),
                       out.block().row_range(0, n));
      rivals_.add_step(in.block().row_range(0, n), out.block().row_range(0, n));
      for (Index a = n; a < n + k; ++a)
        for (Index b = 0; b <= k + 1; ++b) out.row(a)[b] = b < k ? in.row(a)[b] / 2 : in.row(a)[b];
    });
  }

  /// Sets the next point, and `step_` to the move that the bounds left. Returns whether they cut it much.
  bool move(double length) {
    const Index k = point().k();
    const Conditions& conditions = now_.conditions;
    next_.point.all.resize(task_->size(), k + 2);
    step_.flat = static_cast<float>(-length) * direction_.flat;
    double cut = 0;
    for (Index i = 0; i < task_->size(); ++i) {
      const double* const from = &point().all(i, 0);
      double* const to = &next_.point.all(i, 0);
      float* const step = step_.row(i);
      for (Index j = 0; j <= k; ++j) to[j] = from[j] + step[j];
      const double wanted = conditions.moves[i] * step[k + 1], unit = conditions.unexplained[i];
      double taken = std::clamp(wanted, -kLongestNoiseStep, kLongestNoiseStep);
      to[k + 1] = from[k + 1] + unit * (std::abs(taken) < 0.01 ? taken * (1 + taken / 2) : std::expm1(taken));
      const double lowest = conditions.lowest[i] > 0 ? std::max(conditions.lowest[i], from[k + 1] / 50) : 0;
      if (to[k + 1] < lowest) {
        to[k + 1] = lowest;
        taken = std::log1p((lowest - from[k + 1]) / unit);
      }
      step[k + 1] = static_cast<float>(taken);
      cut += taken * taken;
    }
    const Block within = step_.block().block(task_->size(), 0, k, k + 1).eigen().cast<double>();
    const Block loadings = next_.point.loadings();
    times(task_->pool, loadings, within, Out(next_.point.all).col_range(0, k + 1), Update::add);
    return cut > 0.25 * task_->table.is_fitted.sum();
  }

  bool step(Accuracy accuracy) {
    choose_direction();
    double length = 1;
    for (int tries = 0; tries < (secants_.empty() ? 25 : 4); ++tries) {
      const bool is_long = move(length);
      const double slope = step_.dot(slopes_);
      if (!(slope < 0) || !is_finite(slope)) {
        length /= 4;
        continue;
      }
      next_.evaluate(*task_, now_.at.precision, accuracy);
      if (next_.is_singular()) {
        length /= 4;
        continue;
      }
      take_slopes(next_, next_slopes_);
      const double next_slope = step_.dot(next_slopes_), doubt = now_.at.doubt + next_.at.doubt;
      double rise = next_.at.objective - objective();
      // Where rounding hides the change, the slopes at both ends still show it.
      if (std::abs(rise - (slope + next_slope) / 2) <= doubt) rise = (slope + next_slope) / 2;
      if (rise <= 1e-4 * slope) {
        is_long || length < 0.05 ? secants_.clear() : remember(length, slope, next_slope);
        accept(-rise);
        return true;
      }
      length *= std::clamp(slope / (2 * (slope - rise)), 0.1, 0.5);
    }
    if (secants_.empty()) return false;
    secants_.clear();
    return step(accuracy);
  }

  /// Where the objective is flatter than the model said, or concave, Powell's damping lengthens the next
  /// step.
  void remember(double length, double slope, double next_slope) {
    const double expected = -length * slope, met = next_slope - slope, least = 0.2 * expected;
    const double trust = met >= least ? 1 : (expected - least) / (expected - met);
    change_.flat = static_cast<float>(trust) * (next_slopes_.flat - slopes_.flat) -
                   static_cast<float>((1 - trust) * length) * slopes_.flat;
    secants_.add(step_, change_, std::max(met, least));
  }

  void accept(double gain) {
    std::swap(now_, next_);
    std::swap(slopes_, next_slopes_);
    gains_.push_back(gain);
    bound_ = std::min(bound_, objective() + (is_exact() ? 0 : now_.at.doubt));
  }

  Task* task_;
  State now_, next_;
  Curvature curvature_;
  Rivals rivals_;
  Secants secants_;
  Direction slopes_, next_slopes_, direction_, step_, change_;
  bool has_slopes_ = false, has_rivals_;
  Index next_update_ = 0, next_echo_ = 0;
  double bound_;
  std::vector<double> gains_;
};

}  // namespace factorfit::detail::gaps
