// The course of a fit: it starts without factors, adds them in batches, and drops those that do not pay.
// A change of their number is tried aside, and becomes a step only if it lowers the objective.
#pragma once

#include "../../result.hpp"
#include "../monitor.hpp"
#include "descent.hpp"
#include "growth.hpp"
#include "pruning.hpp"

namespace factorfit::detail::prior {

struct Goal {
  /// The most factors, and whether that many are likely.
  Index k;
  bool expects_all;
  /// The bound on the objective's fall in a step, for each value.
  double tol;
  Index max_steps;
};

class Search {
 public:
  Search(ThreadPool& pool, Factors& factors, Step& step, const Goal& goal, std::uint64_t seed,
         Monitor& monitor, State start)
      : pool_(pool),
        factors_(factors),
        design_(factors.design()),
        goal_(goal),
        monitor_(monitor),
        values_(design_.say.dot(design_.coverage)),
        step_(step),
        growth_(pool, factors, seed),
        best_(descent_from(std::move(start))) {
    if (k() > goal.k) best_ = descent_from(Pruning(pool, design_, state()).strongest(goal.k));
    record();
  }

  StopReason run() {
    if (k() > 0) settle(kCoarseTolerance);
    for (Index batch = goal_.expects_all && k() == state().named ? goal_.k : kFirstBatch;
         k() < goal_.k && may_step();) {
      const Index before = k(), asked = std::min(batch, goal_.k - before);
      if (!grow(asked)) break;
      // While whole batches pay, the next is larger and need not wait.
      const bool is_whole = k() == before + asked;
      batch = is_whole ? std::max(k(), kFirstBatch) : std::max(kFirstBatch, (k() - before) / 2);
      if (!is_whole) settle(kCoarseTolerance);
      if (k() <= before) break;
    }
    const bool is_settled = settle(goal_.tol);
    monitor_.conclude(state().objective - credit_);
    for (double& objective : monitor_.history()) objective += credit_;
    if (monitor_.stopped()) return StopReason::callback;
    if (is_settled) return StopReason::converged;
    return may_step() ? StopReason::stalled : StopReason::max_iter;
  }

  /// They stay under the most factors, as that many tell that the search was cut short.
  Block faint_factors() { return growth_.faint_factors(state(), goal_.k - 1 - k()); }

  const State& state() const { return best_.state; }
  double residual() const { return std::abs(best_.fall) / values_; }

 private:
  Index k() const { return state().k(); }
  bool may_step() const { return !monitor_.stopped() && monitor_.steps() < goal_.max_steps; }
  Descent descent_from(State start) { return {pool_, factors_, step_, std::move(start)}; }

  /// The change from floats to doubles can raise the objective by their rounding.
  void record() {
    const double objective = state().objective - credit_;
    monitor_.steps() < 0 ? monitor_.record(objective) : monitor_.record_best(objective);
    pool_.poll();
  }

  bool adopt_if_lower(Descent& trial) {
    if (!(trial.state.objective < state().objective)) return false;
    best_ = std::move(trial);
    record();
    return true;
  }

  /// Descends until two steps in a row gain less than `tol`, and no factor can be dropped.
  bool settle(double tol) {
    Index calm = 0, interval = kTestInterval, until_test = interval;
    while (may_step()) {
      const bool has_moved = best_.advance();
      if (has_moved) record();
      if (best_.is_fading) {
        drop_weakest();
        calm = 0;
        continue;
      }
      calm = residual() <= tol ? calm + 1 : 0;
      const bool is_still = calm >= 2 || !has_moved;
      if ((is_still || --until_test == 0) && may_step()) {
        if (prune(is_still)) {
          calm = 0, until_test = interval = kTestInterval;
          continue;
        }
        until_test = interval += 2;
      }
      if (is_still) return calm > 0 || best_.is_at_rounding();
    }
    return false;
  }

  /// Drops the factors that seem not to pay. A `thorough` trial gives the others time to take over.
  bool prune(bool thorough) {
    const Pruning pruning(pool_, design_, state());
    const Index supported = pruning.supported();
    if (supported == k()) return false;
    for (const Index kept : {supported, k() - 1}) {
      Descent trial = descent_from(pruning.strongest(kept));
      if (catches_up(trial, thorough ? kTrialSteps : 0)) return adopt_if_lower(trial);
      if (!thorough || kept == k() - 1) break;
    }
    return false;
  }

  /// No fixed point has a factor that is fading. So it goes, even if it takes more refund with it than that
  /// gains.
  void drop_weakest() {
    Descent trial = descent_from(Pruning(pool_, design_, state()).strongest(state().detectable - 1));
    if (!catches_up(trial, kTrialSteps)) credit_ += NoiseSpectrum(design_).refund / design_.n_obs;
    best_ = std::move(trial);
    record();
  }

  /// Advances a trial until it is the lower, or at its pace would not be within `steps`.
  bool catches_up(Descent& trial, Index steps) {
    for (; steps > 0 && trial.state.objective >= state().objective; --steps) {
      if (trial.state.objective - static_cast<double>(steps) * trial.fall > state().objective) break;
      if (!trial.advance()) break;
      pool_.poll();
    }
    return trial.state.objective < state().objective;
  }

  bool grow(Index most) {
    State enlarged = growth_.enlarged(state(), most);
    if (enlarged.k() == k()) return false;
    Descent trial = descent_from(std::move(enlarged));
    // The noise has only now made room for the new factors.
    trial.advance();
    for (Index steps = 0;; steps = kTrialSteps) {
      catches_up(trial, steps);
      const Pruning pruning(pool_, design_, trial.state);
      const Index supported = std::max(pruning.supported(), k() + 1);
      if (supported < trial.state.k()) {
        trial = descent_from(pruning.strongest(supported));
      } else if (steps > 0 && trial.state.objective >= state().objective) {
        return false;
      }
      if (adopt_if_lower(trial)) return true;
    }
  }

  ThreadPool& pool_;
  Factors& factors_;
  const Design& design_;
  const Goal goal_;
  Monitor& monitor_;
  const double values_;  // In an average row.
  Step& step_;
  Growth growth_;
  Descent best_;
  /// The refunds of factors that have faded. The history keeps them, so that it falls, and repays them at the
  /// end.
  double credit_ = 0;
};

}  // namespace factorfit::detail::prior
