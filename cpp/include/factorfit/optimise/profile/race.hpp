#pragma once

#include "../estimate.hpp"
#include "dependence.hpp"
#include "detour.hpp"
#include "route.hpp"

namespace factorfit::detail {

/// Runs trial descents against the best so far, and keeps the winner. Its budget counts operations, not
/// time, so the same input always gets the same search.
class Race {
 public:
  Race(ThreadPool& pool, const Problem& problem, const Route& route, std::uint64_t seed, Descent& best,
       Monitor& monitor)
      : pool_(pool), problem_(problem), route_(route), seed_(seed), best_(best), monitor_(monitor) {}

  const Descent& best() const { return best_; }
  bool is_unbounded() const { return is_unbounded_; }
  bool may_go_on() const { return budget >= cost(kUsualSteps) && !monitor_.stopped(); }

  double cost(Index steps) const {
    const Index n = problem_.size(), width = problem_.block_width();
    const double step = route_.root() ? newton_cost(n, route_.root()->cols(), problem_.k)
                                      : static_cast<double>(width) * problem_.covariance.product_cost() +
                                            round_cost(n, width, problem_.k);
    return step * static_cast<double>(steps + 1);
  }

  /// Takes the first descent far enough to rank it. Returns `converged` if trials may follow.
  StopReason open() {
    const StopReason reason = best_.run(pool_, tolerance(), monitor_);
    if (reason == StopReason::callback || reason == StopReason::max_iter) return reason;
    if (best_.has_broken_down()) return StopReason::stalled;
    remember(best_);
    is_unbounded_ = meets_dependence(best_);
    return StopReason::converged;
  }

  /// Descends from start(0), start(1), ... while the budget lasts. Returns whether the best has improved.
  template <class MakeStart>
  bool try_each(Index count, bool until_better, MakeStart&& start) {
    const auto begin = [&](ThreadPool& pool, Index i, Trial& trial) {
      trial.descent.emplace(pool, problem_, route_.root(), start(i), seed_);
      descend(pool, trial);
    };
    bool improved = false;
    for (Index next = 0; next < count && !(improved && until_better) && may_go_on();) {
      const double affordable = std::min(static_cast<double>(batch_size()), budget / cost(kUsualSteps));
      std::vector<Trial> trials(std::min(count - next, static_cast<Index>(affordable)));
      if (trials.size() == 1) {
        begin(pool_, next, trials[0]);
      } else {
        pool_.run(static_cast<Index>(trials.size()), [&](Index i, int thread) {
          ThreadPool alone = pool_.solo(thread);
          begin(alone, next + i, trials[i]);
        });
      }
      for (Trial& trial : trials) improved |= judge(trial);
      next += static_cast<Index>(trials.size());
    }
    return improved;
  }

  /// The same for one detour through `extra` more factors, or as many as the problem has room for.
  bool try_detour(Index extra) {
    const Index forced = static_cast<Index>(problem_.forced_zeros.size());
    extra = std::clamp(extra, std::max<Index>(forced, 1) - problem_.k, (problem_.size() - problem_.k) / 2);
    if (extra == 0 || forced == problem_.k || best_.is_at_floor() || !may_go_on()) return false;
    best_.rest();
    Trial trial{detour(pool_, problem_, best_, extra, products)};
    budget -= cost(kUsualSteps);
    if (!trial.descent) return false;
    trial.is_detour = true;
    descend(pool_, trial);
    return judge(trial);
  }

  double budget = 0;
  /// The most that a trial which went elsewhere has ended above or below the best.
  double stakes = 0;
  /// Those of the descents that were not kept.
  Index products = 0;
  OptimaMet optima;
  /// All that any descent has met.
  Positions dependent;

 private:
  static constexpr Index kUsualSteps = 4;

  struct Trial {
    std::optional<Descent> descent;
    bool is_detour = false, may_reach_floor = false, finished = false, returned = false;
    Index steps = 0;
  };

  struct Optimum {
    Vector noise;
    double objective;
  };

  /// Enough to rank optima. Only the winner is taken to the user's tolerance.
  double tolerance() const { return std::max(problem_.tol, route_.root() ? 1e-4 : 1e-3); }

  /// Descents too small to use threads themselves run side by side, unless they are too small even for that.
  Index batch_size() const {
    const bool shareable = route_.root() || problem_.covariance.is_stored();
    return shareable && cost(0) > 1e5 && cost(0) < 1e7 ? 16 : 1;
  }

  void descend(ThreadPool& pool, Trial& trial) const {
    Descent& descent = *trial.descent;
    Monitor log;
    log.record(descent.at().objective);
    const StopReason reason = descent.run(pool, tolerance(), log, [&] {
      if (descent.is_at_floor() && !trial.may_reach_floor && !best_.is_at_floor()) return true;
      trial.returned = is_known(descent) ||
                       (trial.is_detour && descent.at().objective > best_.at().objective &&
                        has_same_factors(pool, best_, Pruning::factors_of(descent.basis(), descent.at()),
                                         descent.at().noise));
      return trial.returned || is_hopeless(descent, log.steps());
    });
    trial.finished =
        (reason == StopReason::converged || reason == StopReason::stalled) && !descent.has_broken_down();
    trial.steps += log.steps();
  }

  /// A trial that wins is one more step of the history.
  bool judge(Trial& trial) {
    Descent& descent = *trial.descent;
    bool unbounded = meets_dependence(descent);
    if (descent.is_at_floor() && !unbounded && !trial.finished) {
      trial.may_reach_floor = true;
      descend(pool_, trial);
      unbounded = meets_dependence(descent);
    }
    budget -= cost(trial.steps);
    if (!trial.returned) stakes = std::max(stakes, std::abs(descent.at().objective - best_.at().objective));
    if (trial.finished) remember(descent);
    const bool better =
        trial.finished && !monitor_.stopped() &&
        beats(descent.at().objective, unbounded, best_.at().objective, is_unbounded_, margin());
    if (better) {
      std::swap(best_, descent);
      const double objective = best_.at().objective + best_.rounding_error();
      monitor_.record(std::exchange(is_unbounded_, unbounded) ? objective
                                                              : std::min(objective, monitor_.last()));
    }
    products += descent.products();
    return better;
  }

  bool meets_dependence(const Descent& descent) {
    const Positions found = dependent_variables(pool_, problem_, descent.at().noise, products);
    dependent.insert(dependent.end(), found.begin(), found.end());
    std::sort(dependent.begin(), dependent.end());
    dependent.erase(std::unique(dependent.begin(), dependent.end()), dependent.end());
    return !found.empty();
  }

  /// How far the best descent may still be from its own optimum.
  double margin() const {
    return 1e-8 + 10 * best_.at().rounding +
           (route_.root() ? 0 : std::abs(best_.gain()) / 10 + best_.rounding_error() / 100);
  }

  bool is_known(const Descent& trial) const {
    return std::any_of(known_.begin(), known_.end(), [&](const Optimum& known) {
      const auto reach = 0.1 * (known.noise.array() + std::min(0.02, known.noise.mean()));
      return trial.at().objective > known.objective - margin() &&
             ((trial.at().noise - known.noise).array().abs() < reach).all();
    });
  }

  /// Whether a descent has slowed down far above the best.
  bool is_hopeless(const Descent& trial, Index steps) const {
    const double excess = trial.at().objective - best_.at().objective;
    return !is_unbounded_ && steps >= 2 && excess > std::max(0.0, 10 * trial.gain());
  }

  void remember(const Descent& descent) {
    if (optima.add(descent.at().objective,
                   std::max(margin(), route_.root() ? 0 : 10 * std::abs(descent.gain()))))
      known_.push_back({descent.at().noise, descent.at().objective});
  }

  ThreadPool& pool_;
  const Problem& problem_;
  const Route& route_;
  std::uint64_t seed_;
  Descent& best_;
  Monitor& monitor_;
  std::vector<Optimum> known_;
  bool is_unbounded_ = false;
};

}  // namespace factorfit::detail
