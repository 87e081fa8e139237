#pragma once

#include "detour.hpp"
#include "landscape.hpp"
#include "zero_moves.hpp"

namespace factorfit::detail {

/// The trials with which the profile solver looks for a better optimum, and what each kind may cost.
class ProfileMoves {
 public:
  ProfileMoves(ThreadPool& pool, ProfileLandscape& landscape, Search<ProfileLandscape>& search,
               const Monitor& monitor)
      : pool_(pool),
        landscape_(landscape),
        problem_(landscape.problem),
        search_(search),
        monitor_(monitor),
        first_noise_(landscape.route.start_noise(problem_.k)) {}

  /// Returns `converged` if the best descent should now be finished.
  StopReason run(Index random_starts) {
    using namespace tuning::profile_search;
    if (const StopReason reason = search_.open(); reason != StopReason::converged) return reason;
    const double first_cost = landscape_.cost(monitor_.steps());
    const double size = std::max(1.0, static_cast<double>(problem_.size()) / kSmallSize);
    const double small_budget = kSmallBudget / (size * size);
    const bool is_small = size == 1;

    if (!is_small && can_spare_a_basis()) take_detours(first_cost);

    search_.budget = small_budget;
    climb(false);
    while (is_small && try_detours(kMoreDetours)) climb(false);

    if (random_starts > 0) {
      search_.budget = search_.kUnlimited;
      search_.try_random_starts(0, random_starts);
      search_.budget = (small_budget + first_cost) * static_cast<double>(random_starts);
      climb(true);
    }
    return monitor_.stopped() ? StopReason::callback : StopReason::converged;
  }

 private:
  /// A second basis doubles the memory of a fit. That must be little, or little beside the input.
  bool can_spare_a_basis() const {
    using namespace tuning::profile_search;
    const double block = static_cast<double>(problem_.size() * problem_.block_width());
    return block <= std::max(kSpareEntries, kSpareShare * problem_.covariance.product_cost());
  }

  /// Those that the best optimum calls for, and more of them where there seem to be many optima.
  void take_detours(double first_cost) {
    using namespace tuning::profile_search;
    const double usual_cost = landscape_.cost(kUsualDescent), descent_cost = std::max(first_cost, usual_cost);
    search_.budget = kDescentsForDetours * descent_cost;
    Prospects prospects = prospects_of(problem_, search_.best());
    while (try_detours(prospects.detours)) prospects = prospects_of(problem_, search_.best());

    if (search_.stakes <= kFarApart && !prospects.is_rugged) return;
    search_.budget =
        std::clamp(kCostOfMoreDetours, kFewestDescents * usual_cost, kMostDescents * descent_cost);
    while (try_detours(kMoreDetours)) {
    }
  }

  /// Detours through so many more factors, or as many as the problem has room for, until one helps.
  template <class Lengths>
  bool try_detours(const Lengths& lengths) {
    const Index forced = static_cast<Index>(problem_.forced_zeros.size());
    if (forced == problem_.k || search_.is_unbounded()) return false;
    // The same detour from the same optimum would end the same way.
    const double from = search_.best().at().objective;
    if (std::exchange(tried_from_, from) != from) tried_.clear();
    const std::size_t batch = landscape_.are_steps_small() ? tuning::profile_search::kBatchOfDetours : 1;
    for (auto next = std::begin(lengths); next != std::end(lengths) && search_.may_go_on();) {
      Positions extras;
      while (next != std::end(lengths) && extras.size() < batch) {
        const Index extra =
            std::clamp(*next++, std::max<Index>(forced, 1) - problem_.k, (problem_.size() - problem_.k) / 2);
        if (extra == 0 || contains(tried_, extra)) continue;
        tried_.push_back(extra);
        extras.push_back(extra);
      }
      if (!extras.empty() && try_together(extras)) return true;
    }
    return false;
  }

  bool try_together(const Positions& extras) {
    const Index count = static_cast<Index>(extras.size());
    const Descent& best = search_.best();
    const auto has_returned = [&](const Descent& descent) {
      const Profile& at = descent.at();
      ThreadPool alone;
      return search_.is_known(descent) ||
             (at.objective > best.at().objective &&
              has_same_factors(alone, best, Pruning::factors_of(alone, descent.basis(), at), at.noise));
    };
    search_.make_room();
    search_.budget -= static_cast<double>(count) * landscape_.cost(tuning::search::kUsualSteps);
    Positions products(count);
    const bool improved = search_.try_together(count, [&](ThreadPool& pool, Index i) {
      return Search<ProfileLandscape>::Trial{detour(pool, problem_, best, extras[i], products[i]),
                                             has_returned};
    });
    for (const Index spent : products) landscape_.products += spent;
    return improved;
  }

  /// Optima also differ in which variables are at zero. This changes one at a time until nothing helps,
  /// and once pins each variable in the first start too, which reaches optima two changes away.
  void climb(bool thorough) {
    while (search_.may_go_on()) {
      if (thorough && try_detours(tuning::profile_search::kMoreDetours)) continue;
      const ZeroMoves moves(pool_, problem_, search_.best(), first_noise_);
      const Positions variables = moves.candidates();
      if (variables.empty()) return;
      // No zero, and no sign of a second optimum.
      const auto is_plain = [&] {
        return !thorough && search_.count_optima() == 1 && !moves.is_low(variables[0]);
      };
      const Index all = static_cast<Index>(variables.size());
      const Index count =
          is_plain() ? std::min(all, tuning::profile_search::kPinsPerFactor * problem_.k) : all;
      const auto toggle = [&](ThreadPool& pool, Index i) {
        return landscape_.begin(pool, moves.toggled(variables[i]));
      };
      const auto pin = [&](ThreadPool& pool, Index i) {
        return landscape_.begin(pool, moves.pinned_afresh(variables[i]));
      };
      if (search_.try_each(count, true, toggle)) continue;
      if (restarted_ || is_plain()) return;
      const bool improved = search_.try_each(count, false, pin);
      restarted_ = search_.may_go_on();
      if (!improved) return;
    }
  }

  ThreadPool& pool_;
  ProfileLandscape& landscape_;
  const Problem& problem_;
  Search<ProfileLandscape>& search_;
  const Monitor& monitor_;
  Vector first_noise_;
  bool restarted_ = false;
  /// The detours that have started from the optimum with this objective.
  Positions tried_;
  double tried_from_ = 0;
};

}  // namespace factorfit::detail
