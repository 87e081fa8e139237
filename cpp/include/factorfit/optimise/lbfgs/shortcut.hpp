// Steps on a likelihood's cheap estimate of itself, with the first-order correction of Alexandrov, Dennis,
// Lewis and Torczon (1998), Structural Optimization 15, 16-23.
//
// At an anchor, the estimate is given the true objective and gradient. Nearby it then errs only by its
// curvature. A descent ends only on a true evaluation, so its optima are the true ones.
#pragma once

#include "../../likelihood/tuning.hpp"
#include "state.hpp"

namespace factorfit::detail {

class Shortcut {
 public:
  /// Estimates `next`, which is a step from `now`, with the same accuracy. False if it must be evaluated
  /// instead.
  bool estimate(Task& task, const State& now, State& next) {
    const Likelihood& likelihood = task.likelihood;
    if (is_closed_ || !likelihood.has_estimate(now.point.k()) ||
        !low_noise_variables(now.point, likelihood.mass, now.at.precision).empty() ||
        !low_noise_variables(next.point, likelihood.mass, now.at.precision).empty())
      return false;
    if (!now.is_estimate) {
      if (!read(task, now.point, now, next.at)) return false;
      anchor_ = {now.point, now.at.gradient.all - next.at.gradient.all, now.at.objective - next.at.objective,
                 now.at.objective + now.at.rounding_error, now.residual};
      age_ = 0;
    }
    if (!read(task, next.point, now, next.at)) return false;
    next.at.objective +=
        anchor_.offset + anchor_.defect.cwiseProduct(next.point.all - anchor_.point.all).sum();
    next.at.gradient.all += anchor_.defect;
    next.take_estimate(task, now.accuracy);
    ++age_;
    return true;
  }

  /// Whether an estimated state has come too far from the anchor to go on.
  bool is_stale(const State& now) const {
    return age_ >= tuning::reads::kMostEstimates ||
           now.residual < tuning::reads::kTrustedFall * anchor_.residual;
  }

  /// The last point that was truly evaluated, and no less than its objective.
  const Point& anchor() const { return anchor_.point; }
  double upper_bound() const { return anchor_.upper_bound; }

  /// No more estimates, as they have failed.
  void close() { is_closed_ = true; }

 private:
  struct Anchor {
    Point point;
    /// What the estimate lacks there, in the gradient and in the objective.
    Block defect;
    double offset = 0, upper_bound = 0, residual = 0;
  };

  bool read(Task& task, const Point& point, const State& nearby, Evaluation& result) {
    task.count_read(point.k());
    task.likelihood.estimate(point, nearby.at, nearby.accuracy, result);
    if (result.is_singular()) close();
    return !is_closed_;
  }

  Anchor anchor_;
  Index age_ = 0;
  bool is_closed_ = false;
};

}  // namespace factorfit::detail
