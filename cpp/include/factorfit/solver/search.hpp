#pragma once

#include <optional>

#include "estimate.hpp"
#include "moves.hpp"
#include "route.hpp"

namespace factorfit::detail {

/// Looks for a better local optimum than one descent finds. Its budgets count operations, not time, so
/// the same input always gets the same search.
class Search {
 public:
  Search(Team& team, const Problem& problem, const Route& route, std::uint64_t seed, Descent& best,
         Monitor& monitor)
      : team_(team),
        problem_(problem),
        route_(route),
        seed_(seed),
        best_(best),
        monitor_(monitor),
        first_noise_(route.start_noise(problem.k)) {}

  /// Takes the first descent near its end, and replaces it by any better one. Each replacement is one
  /// more step of the history. Returns `converged` if the best descent should now be finished.
  StopReason run(Index random_starts) {
    const StopReason reason = best_.run(team_, tolerance(), monitor_);
    if (reason == StopReason::callback || reason == StopReason::max_iter) return reason;
    if (best_.has_broken_down()) return StopReason::stalled;
    remember(best_);
    const double first_cost = cost(monitor_.steps());
    const double size = std::max(1.0, static_cast<double>(problem_.size()) / kSmallSize);
    const double small_budget = kSmallBudget / (size * size);

    budget_ = problem_.size() * problem_.block_width() <= kLargestSpareBlock ? kEscapeShare * first_cost : 0;
    while (try_swaps(kNearTie, kLeastBarrier, 1)) {
    }
    budget_ = small_budget;
    climb();
    if (best_.is_unbounded()) try_random_starts(kRescueStarts);
    if (random_starts > 0) {
      budget_ = std::numeric_limits<double>::max();
      if (try_random_starts(random_starts)) explored_ = false;
      budget_ = (small_budget + first_cost) * static_cast<double>(random_starts);
      while (try_swaps(kNearTie / 2, 0, static_cast<std::size_t>(random_starts))) explored_ = false;
      climb();
    }
    return monitor_.stopped() ? StopReason::callback : StopReason::converged;
  }

  /// Those of the descents that were not kept.
  Index products = 0;
  OptimaMet optima;

 private:
  /// Up to this many variables, pins and releases may take about a tenth of a second. Beyond it, less.
  static constexpr double kSmallSize = 64, kSmallBudget = 2e9;
  /// No swap starts once swaps have cost this share of the first descent.
  static constexpr double kEscapeShare = 0.5;
  /// The barrier leaves out how the other factors would give way, so it is only held to a part of 1.
  static constexpr double kNearTie = 0.93, kLeastBarrier = 0.3;
  /// A swap that has come back to this share of its first distance from the best nearly always ends there.
  /// Other trials can come as near and still win: a random start nears the best wherever it leads.
  static constexpr double kTurnedBack = 0.7;
  /// A trial holds a second basis, which doubles the memory of a fit. Past this size it must be asked for.
  static constexpr Index kLargestSpareBlock = 1 << 20;
  static constexpr Index kRescueStarts = 8, kUsualSteps = 4;

  struct Trial {
    std::optional<Descent> descent;
    bool finished = false;
    Index steps = 0;
  };

  struct Optimum {
    Vector noise;
    double objective;
  };

  /// Enough to rank optima. Only the winner is taken to the user's tolerance.
  double tolerance() const { return std::max(problem_.tol, route_.root() ? 1e-4 : 1e-3); }

  double cost(Index steps) const {
    const Index n = problem_.size(), width = problem_.block_width();
    const double step = route_.root() ? newton_cost(n, route_.root()->cols(), problem_.k)
                                      : static_cast<double>(width) * problem_.covariance.product_cost() +
                                            round_cost(n, width, problem_.k);
    return step * static_cast<double>(steps + 1);
  }

  bool try_swaps(double least_promise, double least_barrier, std::size_t most) {
    if (budget_ <= 0) return false;
    const Moves moves(team_, problem_, best_, first_noise_);
    const std::vector<Moves::Swap> swaps = moves.swaps(least_promise, least_barrier, most);
    if (swaps.empty()) return false;
    budget_ = std::max(budget_, cost(kUsualSteps));
    const auto start = [&](Index i) { return moves.swapped(swaps[i]); };
    return try_each(static_cast<Index>(swaps.size()), true, start, kTurnedBack);
  }

  /// Optima differ mostly in which variables are at zero. This changes one at a time until nothing helps,
  /// and then pins each variable in the first start too, which reaches optima two changes away.
  void climb() {
    while (!explored_ && budget_ >= cost(kUsualSteps) && !monitor_.stopped()) {
      const Moves moves(team_, problem_, best_, first_noise_);
      const Positions variables = moves.candidates();
      const Index count = static_cast<Index>(variables.size());
      if (try_each(count, true, [&](Index i) { return moves.toggled(variables[i]); })) continue;
      if (!restarted_ && try_each(count, false, [&](Index i) { return moves.pinned_afresh(variables[i]); })) {
        restarted_ = true;
        continue;
      }
      explored_ = restarted_ = budget_ >= cost(kUsualSteps);
    }
  }

  bool try_random_starts(Index count) {
    const std::uint64_t first = Random(seed_ + ++draws_).next();
    return try_each(count, false, [&](Index i) {
      Random random(Random(first + static_cast<std::uint64_t>(i)).next());
      return Start{random_noise(problem_.size(), random), problem_.forced_zeros, {}};
    });
  }

  /// Descents too small to use threads themselves run side by side, unless they are too small even for that.
  Index batch_size() const {
    const bool shareable = route_.root() || problem_.covariance.is_stored();
    return shareable && cost(0) > 1e5 && cost(0) < 1e7 ? 16 : 1;
  }

  /// Descends from start(0), start(1), ... while the budget lasts. Returns whether the best has improved.
  template <class MakeStart>
  bool try_each(Index count, bool until_better, MakeStart&& start, double turned_back = 0) {
    bool improved = false;
    for (Index next = 0; next < count && !(improved && until_better) && !monitor_.stopped();) {
      const double affordable = std::min(static_cast<double>(batch_size()), budget_ / cost(kUsualSteps));
      if (affordable < 1) break;
      std::vector<Trial> trials(std::min(count - next, static_cast<Index>(affordable)));
      if (trials.size() == 1) {
        descend(team_, start(next), turned_back, trials[0]);
      } else {
        team_.run(static_cast<Index>(trials.size()), [&](Index i, int seat) {
          Team alone = team_.solo(seat);
          descend(alone, start(next + i), turned_back, trials[i]);
        });
      }
      for (Trial& trial : trials) improved |= judge(trial);
      next += static_cast<Index>(trials.size());
    }
    return improved;
  }

  void descend(Team& team, const Start& start, double turned_back, Trial& trial) const {
    Monitor log;
    Descent& descent = trial.descent.emplace(team, problem_, route_.root(), start, seed_);
    log.record(descent.at().objective);
    const double least_distance = turned_back * distance(descent);
    const StopReason reason = descent.run(team, tolerance(), log,
                                          [&] { return is_hopeless(descent, log.steps(), least_distance); });
    trial.finished =
        (reason == StopReason::converged || reason == StopReason::stalled) && !descent.has_broken_down();
    trial.steps = log.steps();
  }

  bool judge(Trial& trial) {
    Descent& descent = *trial.descent;
    budget_ -= cost(trial.steps);
    if (trial.finished) remember(descent);
    const bool better = trial.finished && !monitor_.stopped() &&
                        beats(descent.at().objective, descent.is_unbounded(), best_.at().objective,
                              best_.is_unbounded(), margin());
    if (better) {
      std::swap(best_, descent);
      monitor_.record(best_.at().objective + std::min(best_.allowance(), descent.allowance()));
    }
    products += descent.products();
    return better;
  }

  /// How far the best descent may still be from its own optimum.
  double margin() const {
    return 1e-8 + 10 * best_.at().rounding +
           (route_.root() ? 0 : std::abs(best_.gain()) / 10 + best_.allowance() / 100);
  }

  double distance(const Descent& trial) const { return (trial.at().noise - best_.at().noise).norm(); }

  /// A descent is cut short when it nears a known optimum, slows down far above the best, or turns back.
  bool is_hopeless(const Descent& trial, Index steps, double least_distance) const {
    if (trial.is_unbounded() && !best_.is_unbounded()) return true;
    const double objective = trial.at().objective;
    for (const Optimum& known : known_) {
      const auto excess = (trial.at().noise - known.noise).array().abs() - 0.1 * (known.noise.array() + 0.02);
      if (objective > known.objective - margin() && excess.maxCoeff() < 0) return true;
    }
    const double excess = objective - best_.at().objective;
    if (best_.is_unbounded() || excess < 0) return false;
    // Small problems have long flat valleys and cheap steps. In large ones, a trial seldom turns twice.
    if (problem_.size() <= 100) return steps >= 2 && excess > 100 * trial.gain();
    return (steps >= 2 && excess > 10 * trial.gain()) || distance(trial) < least_distance;
  }

  void remember(const Descent& descent) {
    if (optima.add(descent.at().objective,
                   std::max(margin(), route_.root() ? 0 : 10 * std::abs(descent.gain()))))
      known_.push_back({descent.at().noise, descent.at().objective});
  }

  Team& team_;
  const Problem& problem_;
  const Route& route_;
  std::uint64_t seed_, draws_ = 0;
  Descent& best_;
  Monitor& monitor_;
  Vector first_noise_;
  std::vector<Optimum> known_;
  double budget_ = 0;
  /// Whether every move from the best optimum, and every pin of the first start, has been tried.
  bool explored_ = false, restarted_ = false;
};

}  // namespace factorfit::detail
