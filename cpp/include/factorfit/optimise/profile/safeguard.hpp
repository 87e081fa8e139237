// A round's momentum and unchecked steps may raise the objective. This is a watchdog (Chamberlain, Powell,
// Lemarechal and Pedersen, 1982): after a rise, rounds are careful until the objective is back.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "tuning.hpp"

namespace factorfit::detail {

/// What one round did.
struct RoundReport {
  struct Change {
    double before, after;
  };

  Change objective, noise_residual, loading_residual;
  /// The rounding error of one evaluation of the objective, and what products add to it between rounds.
  double rounding, product_rounding;
  /// The residual below which rounding takes over.
  double attainable;
  /// False if the zeros or the basis are new, so that a rise is not the round's fault.
  bool is_comparable;
};

/// Follows the rounds of one descent, and says how bold the next may be and whether it is worth taking.
class Safeguard {
 public:
  /// Whether the next round may use momentum, and leave its step on the noise unchecked.
  bool allows_bold_round() const { return !is_recovering() && !is_circling_; }
  /// Whether the objective is still above where it stood before an overshoot.
  bool is_recovering() const { return objective_to_regain_.has_value(); }
  /// Whether rounding has spoilt the basis too often for more rounds to help.
  bool has_broken_down() const { return drifts_ >= tuning::kMostDrifts; }
  bool is_stalled() const { return idle_rounds_ >= tuning::kMostIdleRounds || has_broken_down(); }

  void judge(const RoundReport& round) {
    const double low = objective_to_regain_.value_or(round.objective.before);
    objective_to_regain_.reset();
    if (round.is_comparable && round.objective.after > low + round.rounding + round.product_rounding)
      objective_to_regain_ = low;
    is_circling_ = round.objective.before - round.objective.after < round.rounding &&
                   (round.noise_residual.after > round.noise_residual.before ||
                    round.loading_residual.after > round.loading_residual.before);
  }

  /// Within the reach of rounding, only a new low of the residuals is progress.
  void count_progress(const RoundReport& round) {
    const double worst = std::max(round.noise_residual.after, round.loading_residual.after);
    const bool is_at_rounding = worst < round.attainable;
    const bool advanced = is_at_rounding ? worst < tuning::kResidualProgress * least_residual_
                                         : round.objective.before - round.objective.after > round.rounding ||
                                               round.loading_residual.after <
                                                   tuning::kResidualProgress * round.loading_residual.before;
    least_residual_ = is_at_rounding ? std::min(worst, least_residual_) : HUGE_VAL;
    idle_rounds_ = advanced ? 0 : idle_rounds_ + 1;
  }

  void count_drift() { ++drifts_; }

  /// For an overshoot that several rounds have not made good: the earlier low was one of rounding.
  void abandon_recovery() {
    objective_to_regain_.reset();
    count_drift();
  }

  /// The descent has moved to another problem, or other noise.
  void restart() {
    objective_to_regain_.reset();
    idle_rounds_ = 0;
  }

 private:
  std::optional<double> objective_to_regain_;
  /// Whether the last round overshot by less than rounding, which only shows in the residuals.
  bool is_circling_ = false;
  double least_residual_ = HUGE_VAL;
  int idle_rounds_ = 0, drifts_ = 0;
};

}  // namespace factorfit::detail
