#pragma once

#include "../search.hpp"
#include "dependence.hpp"
#include "descent.hpp"
#include "route.hpp"

namespace factorfit::detail {

/// What the search needs to know of the profile solver's descents. See search.hpp.
class ProfileLandscape {
 public:
  using Descent = detail::Descent;

  ProfileLandscape(ThreadPool& pool, const Problem& given, const Route& chosen, std::uint64_t seed)
      : problem(given), route(chosen), pool_(pool), seed_(seed) {}

  Index max_steps() const { return problem.max_steps; }

  double cost(Index steps) const {
    const Index n = problem.size(), width = problem.block_width();
    const double step = route.root() ? newton_cost(n, route.root()->cols(), problem.k)
                                     : static_cast<double>(width) * problem.covariance.product_cost() +
                                           round_cost(n, width, problem.k);
    return step * static_cast<double>(steps + 1);
  }

  /// Whether trials had better run side by side, each on one thread. A user's operator may not allow that.
  bool are_steps_small() const {
    using namespace tuning::profile_search;
    const bool is_shareable = route.root() || problem.covariance.is_stored() || problem.covariance.data();
    return is_shareable && cost(0) > kLeastBatchedCost && cost(0) < kMostBatchedCost;
  }

  Index batch_size() const { return are_steps_small() ? tuning::profile_search::kBatch : 1; }

  StopReason descend(ThreadPool& pool, Descent& descent, Monitor& monitor,
                     const Descent::Watch& watch) const {
    using namespace tuning::profile_search;
    const double tol = std::max(problem.tol, route.root() ? kRankingToleranceOnRoot : kRankingTolerance);
    return descent.run(pool, tol, monitor, watch);
  }

  Standing standing(const Descent& descent, Index steps) const {
    using namespace tuning::profile_search;
    const Profile& at = descent.at();
    const double error = descent.rounding_error(), gain = descent.gain();
    // On a root the ranking tolerance leaves next to nothing to gain.
    const double is_inexact = route.root() ? 0 : 1;
    const double to_come = steps < kStepsBeforeForecast ? std::numeric_limits<double>::max()
                                                        : std::max(0.0, kGainsToCome * gain);
    const double margin = kLeastMargin + kMarginRoundings * at.rounding +
                          is_inexact * (kMarginShareOfGain * std::abs(gain) + kMarginShareOfError * error);
    return {at.objective,
            at.objective + error,
            to_come,
            margin,
            is_inexact * kGainsToCome * std::abs(gain),
            at.noise,
            descent.is_at_floor(),
            descent.has_broken_down()};
  }

  bool is_near(const Vector& noise, const Vector& known) const {
    using namespace tuning::profile_search;
    const auto reach = kReturnRadius * (known.array() + std::min(double{kSmallNoise}, known.mean()));
    return ((noise - known).array().abs() < reach).all();
  }

  bool is_unbounded(const Descent& descent) {
    const Positions found = dependent_variables(pool_, problem, descent.at().noise, products);
    dependent.insert(dependent.end(), found.begin(), found.end());
    std::sort(dependent.begin(), dependent.end());
    dependent.erase(std::unique(dependent.begin(), dependent.end()), dependent.end());
    return !found.empty();
  }

  void discard(const Descent& descent) { products += descent.products(); }

  Descent begin(ThreadPool& pool, const Start& start) const {
    return {pool, problem, route.root(), start, seed_};
  }

  Descent random_start(ThreadPool& pool, Index number) const {
    Random random(Random(Random(seed_ + 1).next() + static_cast<std::uint64_t>(number)).next());
    return begin(pool, {random_noise(problem.size(), random), problem.forced_zeros, {}});
  }

  const Problem& problem;
  const Route& route;
  /// Those of the descents that were not kept.
  Index products = 0;
  /// The dependent variables that any descent has met.
  Positions dependent;

 private:
  ThreadPool& pool_;
  std::uint64_t seed_;
};

}  // namespace factorfit::detail
