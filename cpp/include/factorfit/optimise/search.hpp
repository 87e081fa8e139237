// The search over local optima: an iterated local search (Lourenco, Martin and Stutzle 2003, Handbook of
// Metaheuristics, chapter 11) that abandons a trial as soon as it cannot win.
//
// It keeps the budget, runs the trials and judges them. Which trials to run is up to each descent's moves.
// What it needs to know of a descent comes from a landscape:
//
//     using Descent;                                  // movable, with rest() to free its working memory
//     Index max_steps();
//     double cost(Index steps);                       // in multiply-adds
//     Index batch_size();                             // trials that may run side by side
//     StopReason descend(pool, descent, monitor, watch);  // far enough to rank it
//     Standing standing(descent, steps);
//     bool is_near(variances, known_variances);
//     bool is_unbounded(descent);                     // for sure, which may cost products
//     void discard(descent);
//     Descent random_start(pool, number);
#pragma once

#include <optional>

#include "estimate.hpp"
#include "monitor.hpp"

namespace factorfit::detail {

/// Where a descent stands.
struct Standing {
  double objective;
  /// No less than the objective, whatever rounding did.
  double upper_bound;
  /// A generous guess at what more steps would gain.
  double gain_to_come;
  /// What another must beat it by, and how far from the objective its optimum may still be.
  double margin, uncertainty;
  /// Variances by which optima can be told apart.
  const Vector& variances;
  bool seems_unbounded, has_failed;
};

template <class Landscape>
class Search {
 public:
  using Descent = typename Landscape::Descent;
  /// Whether a trial has come back to an optimum that is known.
  using HasReturned = std::function<bool(const Descent&)>;

  /// A descent to go on with, if there is one. By default it has returned if it `is_known`.
  struct Trial {
    std::optional<Descent> descent;
    HasReturned has_returned = {};
    bool is_proven_bounded = false, finished = false, returned = false;
    Index steps = 0;
  };

  static constexpr double kUnlimited = std::numeric_limits<double>::max();

  /// Each trial that wins replaces `best`, and is one more step for the `monitor`.
  Search(ThreadPool& pool, Landscape& landscape, Descent& best, Monitor& monitor)
      : pool_(pool), landscape_(landscape), best_(best), monitor_(monitor) {}

  const Descent& best() const { return best_; }
  bool is_unbounded() const { return is_unbounded_; }
  Index count_optima() const { return optima_.count(); }

  bool may_go_on() const {
    return budget >= landscape_.cost(tuning::search::kUsualSteps) && !monitor_.stopped() &&
           monitor_.steps() < landscape_.max_steps();
  }

  /// Takes the first descent far enough to rank it. Returns `converged` if trials may follow.
  StopReason open(const std::function<bool()>& watch = {}) {
    const StopReason reason = landscape_.descend(pool_, best_, monitor_, watch);
    if (reason == StopReason::callback || reason == StopReason::max_iter) return reason;
    if (standing(best_).has_failed) return StopReason::stalled;
    remember(best_);
    is_unbounded_ = landscape_.is_unbounded(best_);
    return StopReason::converged;
  }

  /// Whether a descent is as near to a known optimum as its variances can tell.
  bool is_known(const Descent& descent) const {
    const Standing trial = standing(descent);
    const double margin = standing(best_).margin;
    return std::any_of(known_.begin(), known_.end(), [&](const Optimum& known) {
      return trial.objective > known.objective - margin &&
             landscape_.is_near(trial.variances, known.variances);
    });
  }

  /// Goes on with one descent. Returns whether it has won.
  bool try_descent(Descent descent, HasReturned has_returned = {}) {
    Trial trial{std::move(descent), std::move(has_returned)};
    descend(pool_, trial);
    return judge(trial);
  }

  /// Runs the trials make(pool, 0), make(pool, 1), ... side by side. Returns whether one has won.
  template <class Make>
  bool try_together(Index count, Make&& make) {
    std::vector<Trial> trials(count);
    const auto begin = [&](ThreadPool& pool, Index i) {
      trials[i] = make(pool, i);
      if (trials[i].descent) descend(pool, trials[i]);
    };
    if (count == 1) {
      begin(pool_, 0);
    } else {
      pool_.run(count, [&](Index i, int thread) {
        ThreadPool alone = pool_.solo(thread);
        begin(alone, i);
      });
    }
    bool improved = false;
    for (Trial& trial : trials) improved |= trial.descent && judge(trial);
    return improved;
  }

  /// Tries the descents make(pool, 0), make(pool, 1), ... while the budget lasts. Returns whether one has
  /// won.
  template <class Make>
  bool try_each(Index count, bool until_better, Make&& make) {
    bool improved = false;
    for (Index next = 0; next < count && !(improved && until_better) && may_go_on();) {
      const double affordable = std::min(static_cast<double>(landscape_.batch_size()),
                                         budget / landscape_.cost(tuning::search::kUsualSteps));
      const Index batch = std::min(count - next, static_cast<Index>(affordable));
      improved |= try_together(batch, [&](ThreadPool& pool, Index i) { return Trial{make(pool, next + i)}; });
      next += batch;
    }
    return improved;
  }

  /// The landscape's random starts from number `first` on.
  bool try_random_starts(Index first, Index count) {
    return try_each(count, false,
                    [&](ThreadPool& pool, Index i) { return landscape_.random_start(pool, first + i); });
  }

  /// Frees the best descent's working memory, before a trial needs as much.
  void make_room() { best_.rest(); }

  /// What trials may still cost.
  double budget = 0;
  /// The most that a trial which went elsewhere has ended above or below the best.
  double stakes = 0;

 private:
  struct Optimum {
    Vector variances;
    double objective;
  };

  Standing standing(const Descent& descent, Index steps = 0) const {
    return landscape_.standing(descent, steps);
  }

  void descend(ThreadPool& pool, Trial& trial) const {
    Descent& descent = *trial.descent;
    const Standing best = standing(best_);
    Monitor log;
    log.record(standing(descent).objective);
    const StopReason reason = landscape_.descend(pool, descent, log, [&] {
      const Standing now = standing(descent, log.steps());
      if (now.seems_unbounded && !trial.is_proven_bounded && !best.seems_unbounded) return true;
      trial.returned = trial.has_returned ? trial.has_returned(descent) : is_known(descent);
      const bool is_hopeless = !is_unbounded_ && now.objective - best.objective > now.gain_to_come;
      return trial.returned || is_hopeless;
    });
    trial.finished =
        (reason == StopReason::converged || reason == StopReason::stalled) && !standing(descent).has_failed;
    trial.steps += log.steps();
  }

  bool judge(Trial& trial) {
    Descent& descent = *trial.descent;
    bool unbounded = landscape_.is_unbounded(descent);
    if (standing(descent).seems_unbounded && !unbounded && !trial.finished) {
      trial.is_proven_bounded = true;
      descend(pool_, trial);
      unbounded = landscape_.is_unbounded(descent);
    }
    budget -= landscape_.cost(trial.steps);
    const Standing now = standing(descent), best = standing(best_);
    if (!trial.returned) stakes = std::max(stakes, std::abs(now.objective - best.objective));
    if (trial.finished) remember(descent);
    const bool wins = trial.finished && !monitor_.stopped() && monitor_.steps() < landscape_.max_steps() &&
                      beats(now.objective, unbounded, best.objective, is_unbounded_, best.margin);
    if (wins) {
      std::swap(best_, descent);
      // A bounded optimum beats an unbounded one from above, and then the record starts anew.
      std::exchange(is_unbounded_, unbounded) ? monitor_.record(now.upper_bound)
                                              : monitor_.record_best(now.upper_bound);
    }
    landscape_.discard(descent);
    return wins;
  }

  void remember(const Descent& descent) {
    const Standing found = standing(descent);
    if (optima_.add(found.objective, std::max(standing(best_).margin, found.uncertainty)))
      known_.push_back({found.variances, found.objective});
  }

  ThreadPool& pool_;
  Landscape& landscape_;
  Descent& best_;
  Monitor& monitor_;
  OptimaMet optima_;
  std::vector<Optimum> known_;
  bool is_unbounded_ = false;
};

}  // namespace factorfit::detail
