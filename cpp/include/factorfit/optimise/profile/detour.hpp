// Local optima differ in which of their weak factors they hold. A detour through a model with more
// factors, or fewer, lets those compete again.
#pragma once

#include <optional>

#include "../tuning.hpp"
#include "descent.hpp"
#include "pruning.hpp"

namespace factorfit::detail {

/// Whether these components span what a descent's do: the squared sines of the angles between their
/// scores add up to little. Distinct optima are most of a factor apart.
inline bool has_same_factors(ThreadPool& pool, const Descent& descent, const Columns& components,
                             const Vector& noise) {
  const Profile& at = descent.at();
  const Basis& basis = descent.basis();
  // With tiny noise, optima can differ by much at no angle to speak of.
  const auto change = (noise - at.noise).array() / ((noise + at.noise).array() + kLowestNoise);
  if (change.square().mean() > tuning::profile_search::kSameNoise) return false;
  const ColumnStore factors = to_columns(pool, components, basis.accuracy());
  double apart = static_cast<double>(factors.cols());
  if (basis.pins() > 0) {
    const Block along_zeros = product(basis.inverse_corner(), rows_at(factors, basis.zeros()));
    times(pool, basis.pinned(), along_zeros, factors, Update::subtract);
    apart -= along_zeros.squaredNorm();
  }
  Block cosines = cross(pool, at.components().range(0, at.active), at.weights.data(), factors);
  kernel::scale_rows(cosines, Vector(at.eigen.values.head(at.active).cwiseInverse()).data(), cosines);
  return apart - cosines.squaredNorm() < tuning::profile_search::kSameFactors;
}

/// What an optimum suggests of others.
struct Prospects {
  /// The factors to add, or to take away, in the detours that might find something.
  Positions detours;
  /// Whether factors rest on a few variables of tiny noise. Many others might play that part.
  bool is_rugged = false;
};

/// Compares what the weakest factor is worth with what the next directions would be, once the noise has
/// followed. That leaves out how the loadings would follow the noise, which is of second order in the part
/// that the noise plays, and factors that rest on a few variables, as high leverage suggests.
inline Prospects prospects_of(const Problem& problem, const Descent& descent) {
  using namespace tuning::profile_search;
  const Profile& at = descent.at();
  const Columns& all = at.components();
  if (at.active == all.cols() || at.eigen.values[at.active] <= 1) return {};
  double weakest = HUGE_VAL, strongest = 0, of_noise[2] = {0, 0};
  for (Index j = std::max<Index>(at.active - kWeakFactors, 0);
       j < std::min(at.active + kNextDirections, all.cols()); ++j) {
    const bool is_held = j < at.active;
    const double value = at.eigen.values[j], sign = is_held ? 1 : -1;
    if (value <= 1) break;
    const Vector ratios = (1 + sign * (1 - 1 / value) * all.column(j).array().square() * at.weights.array())
                              .max(double{kLeastNoiseRatio});
    const double with_noise = sign * sum_of_logs(ratios), worth = with_noise - std::log(value);
    if (is_held ? worth >= weakest : worth <= strongest) continue;
    (is_held ? weakest : strongest) = worth;
    of_noise[is_held] = std::abs(with_noise - (value - 1)) / value;
  }
  const double lead = 1 - strongest / weakest,
               error = kErrorOfComparison * std::pow(of_noise[0] + of_noise[1], 2);
  // What a zero's factor is worth does not show in the eigenvalues.
  const double leverage = descent.basis().pins() > 0 ? 1 : at.largest_leverage;
  // Where the error is large, going both ways is enough. Otherwise the better factor may lie far down.
  const bool is_vague = error > kErrorForShortcut;
  const bool is_close = !is_vague && lead < kCloseLead && weakest / 2 * error > kLeastStakes;
  Prospects prospects;
  const Index rows = problem.covariance.root_width();
  const Index longest = rows > 0 ? std::clamp(rows / kRowsPerExtra, kLeastExtra, kLongDetour) : kLongDetour;
  const Index usual = std::min({longest, kMostExtra, kLeastExtra + problem.k / kFactorsPerExtra});
  if (lead < kCloseLead && leverage > kLocalLeverage && longest == kLongDetour &&
      problem.k <= kMostFactorsForWidest)
    prospects.detours.push_back(kWidestDetour);
  if (is_close || lead < error + leverage) prospects.detours.push_back(is_close ? longest : usual);
  if (is_vague ? lead < error : is_close && lead < kErrorsForShortcut * error)
    prospects.detours.push_back(kShortcut);
  prospects.is_rugged = error > kRuggedError && at.largest_weight * at.noise.mean() > kRuggedNoise;
  return prospects;
}

/// A few steps from `from` with `extra` more factors, or fewer, and then back to `problem`. Returns
/// nothing if that has led back to the same factors. Adds what it has spent in vain to `products`.
inline std::optional<Descent> detour(ThreadPool& pool, const Problem& problem, const Descent& from,
                                     Index extra, Index& products) {
  Problem other = problem;
  other.k += extra;
  other.max_steps = from.basis().is_exact() ? tuning::profile_search::kDetourStepsOnRoot
                                            : tuning::profile_search::kDetourSteps;
  Descent descent(pool, other, from,
                  extra > 0 ? from.at().noise : Pruning(pool, other, from.basis(), from.at()).noise);
  Monitor log;
  log.record(descent.at().objective);
  descent.run(pool, tuning::profile_search::kDetourTolerance, log);
  descent.rest();
  Vector noise = descent.at().noise;
  bool returned = descent.has_broken_down();
  if (extra > 0 && !returned) {
    const Pruning pruned(pool, problem, descent.basis(), descent.at());
    noise = pruned.noise;
    returned = has_same_factors(pool, from, pruned.factors(), noise);
  }
  if (returned) {
    products += descent.products();
    return {};
  }
  descent.resize(pool, problem, noise);
  return descent;
}

}  // namespace factorfit::detail
