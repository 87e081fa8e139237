#pragma once

#include "moves.hpp"
#include "race.hpp"

namespace factorfit::detail {

/// Which trials look for a better local optimum than one descent finds, and what they may cost.
class Search {
 public:
  Search(ThreadPool& pool, const Problem& problem, const Route& route, std::uint64_t seed, Descent& best,
         Monitor& monitor)
      : race(pool, problem, route, seed, best, monitor),
        pool_(pool),
        problem_(problem),
        seed_(seed),
        monitor_(monitor),
        first_noise_(route.start_noise(problem.k)) {}

  /// Returns `converged` if the best descent should now be finished.
  StopReason run(Index random_starts) {
    if (const StopReason reason = race.open(); reason != StopReason::converged) return reason;
    const double first_cost = race.cost(monitor_.steps()), usual_cost = std::max(first_cost, race.cost(12));
    const double size = std::max(1.0, static_cast<double>(problem_.size()) / kSmallSize);
    const double small_budget = kSmallBudget / (size * size);
    const bool is_small = size == 1;

    race.budget = !is_small && can_spare_a_basis() ? 20 * usual_cost : 0;
    for (bool improved = true; improved && race.may_go_on();) {
      const Doubts doubts = doubts_about(race.best());
      improved = (doubts.more_factors && race.try_detour(std::min<Index>(10, 2 + problem_.k / 3))) ||
                 (doubts.fewer_factors && race.try_detour(-2));
    }
    // Optima far apart are seldom only two.
    race.budget = race.stakes > 1 ? 4 * usual_cost : 0;
    while (try_detours()) {
    }
    race.budget = small_budget;
    climb(false);
    while (is_small && try_detours()) climb(false);
    if (random_starts > 0) {
      race.budget = HUGE_VAL;
      try_random_starts(random_starts);
      race.budget = (small_budget + first_cost) * static_cast<double>(random_starts);
      climb(true);
    }
    return monitor_.stopped() ? StopReason::callback : StopReason::converged;
  }

  Race race;

 private:
  /// Up to this many variables, the search may take about a tenth of a second. Beyond it, less.
  static constexpr double kSmallSize = 64, kSmallBudget = 2e9;

  /// A trial holds a second basis, which doubles the memory of a fit. That must be little, or little
  /// beside the input.
  bool can_spare_a_basis() const {
    const double block = static_cast<double>(problem_.size() * problem_.block_width());
    return block <= std::max<double>(1 << 20, problem_.covariance.product_cost() / 40);
  }

  /// Detours of several lengths, until one helps.
  bool try_detours() {
    for (const Index extra : {-1, -2, 3, 6, -4, 12})
      if (race.try_detour(extra)) return true;
    return false;
  }

  /// Optima also differ in which variables are at zero. This changes one at a time until nothing helps,
  /// and once pins each variable in the first start too, which reaches optima two changes away.
  void climb(bool thorough) {
    while (race.may_go_on()) {
      if (thorough && try_detours()) continue;
      const Moves moves(pool_, problem_, race.best(), first_noise_);
      const Positions variables = moves.candidates();
      if (variables.empty()) return;
      // With no zero and no sign of a second optimum, two variables for each factor are enough to try.
      const auto is_plain = [&] {
        return !thorough && race.optima.count() == 1 && !moves.is_low(variables[0]);
      };
      const Index all = static_cast<Index>(variables.size()),
                  count = is_plain() ? std::min(all, 2 * problem_.k) : all;
      if (race.try_each(count, true, [&](Index i) { return moves.toggled(variables[i]); })) continue;
      if (restarted_ || is_plain()) return;
      const bool improved =
          race.try_each(count, false, [&](Index i) { return moves.pinned_afresh(variables[i]); });
      restarted_ = race.may_go_on();
      if (!improved) return;
    }
  }

  void try_random_starts(Index count) {
    const std::uint64_t first = Random(seed_ + 1).next();
    race.try_each(count, false, [&](Index i) {
      Random random(Random(first + static_cast<std::uint64_t>(i)).next());
      return Start{random_noise(problem_.size(), random), problem_.forced_zeros, {}};
    });
  }

  ThreadPool& pool_;
  const Problem& problem_;
  std::uint64_t seed_;
  Monitor& monitor_;
  Vector first_noise_;
  bool restarted_ = false;
};

}  // namespace factorfit::detail
