// Steps with Nesterov's momentum, restarted where it fails (O'Donoghue and Candes, 2015).
#pragma once

#include "step.hpp"

namespace factorfit::detail::prior {

class Descent {
 public:
  /// Takes a first step, which gives `start` an objective.
  Descent(ThreadPool& pool, Factors& factors, Step& step, State start)
      : state(std::move(start)), pool_(&pool), factors_(&factors), step_(&step) {
    choose_accuracy();
    step.take(state, false);
  }

  /// Takes a step that lowers the objective. False if even a cautious one in double does not.
  bool advance() {
    if (choose_accuracy()) return take_afresh();
    State next = extrapolated();
    step_->take(next, false);
    if (!(next.objective < state.objective)) {
      run_ = 0;
      step_->take(next = state, true);
    }
    fall = state.objective - next.objective;
    is_fading = !(fall > 0) && next.detectable < state.detectable;
    if (is_fading) return false;
    if (!(fall > 0)) {
      if (std::exchange(factors_->accuracy, Accuracy::exact) == Accuracy::single) return take_afresh();
      return false;
    }
    remember_as_previous();
    state = std::move(next);
    ++run_;
    return true;
  }

  /// Whether the last step changed the objective by no more than tiny noise makes of the rounding of doubles.
  bool is_at_rounding() const {
    return std::abs(fall) <= kRoundingsInObjective * kEpsilon * factors_->design().say.dot(state.precision);
  }

  State state;
  /// How far the last step lowered the objective.
  double fall = std::numeric_limits<double>::infinity();
  /// Whether the last step was refused because it would have taken a factor down into the noise.
  bool is_fading = false;

 private:
  /// Leaves floats for good once their rounding would blur the objective's fall. True if it does so now.
  bool choose_accuracy() {
    const Design& design = factors_->design();
    const double n = design.say.sum();
    const double rounding = kFloatRounding * std::sqrt(design.say.dot(state.precision.cwiseAbs2()) * n);
    const bool is_blurred = rounding > std::min(fall, kGreatestRounding * n);
    return is_blurred && std::exchange(factors_->accuracy, Accuracy::exact) == Accuracy::single;
  }

  /// The objective in double differs from the last by rounding, so the two are not compared.
  bool take_afresh() {
    step_->take(state, true);
    fall = std::numeric_limits<double>::infinity();
    run_ = 0;
    return true;
  }

  /// Keeps the state from before the last step, in the basis that the step ended in.
  void remember_as_previous() {
    previous_ = std::move(state);
    if (step_->shift.size() > 0) shift_scores(previous_, step_->shift);
    transform(*pool_, previous_.loadings, step_->turn.of_loadings);
    if (factors_->is_iterative()) transform(*pool_, previous_.scores, step_->turn.of_scores);
  }

  State extrapolated() const {
    State ahead = state;
    if (run_ == 0) return ahead;
    const double momentum = static_cast<double>(run_) / (static_cast<double>(run_) + kMomentumDelay);
    ahead.loadings += momentum * (state.loadings - previous_.loadings);
    ahead.mean += momentum * (state.mean - previous_.mean);
    if (factors_->is_iterative()) ahead.scores += momentum * (state.scores - previous_.scores);
    // Nearly linear in the logarithm, and never negative.
    const Eigen::ArrayXd change = momentum * (state.precision - previous_.precision).array() /
                                  (state.precision + previous_.precision).array();
    ahead.precision.array() *= (1 + change) / (1 - change);
    return ahead;
  }

  ThreadPool* pool_;
  Factors* factors_;
  Step* step_;
  State previous_;
  Index run_ = 0;  // Steps since the last restart.
};

}  // namespace factorfit::detail::prior
