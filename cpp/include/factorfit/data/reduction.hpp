#pragma once

#include "../options.hpp"
#include "../result.hpp"
#include "operators/schur.hpp"
#include "operators/subset.hpp"

namespace factorfit::detail {

/// Takes options from all the variables to the distinct ones, and a result back.
class Merge {
 public:
  Merge(Index size, std::vector<Duplicate> duplicates) : duplicates_(std::move(duplicates)), places_(size) {
    for (const Duplicate& duplicate : duplicates_) places_[duplicate.copy] = -1;
    for (Index i = 0; i < size; ++i) {
      if (places_[i] < 0) continue;
      places_[i] = static_cast<Index>(kept_.size());
      kept_.push_back(i);
    }
    for (const Duplicate& duplicate : duplicates_) places_[duplicate.copy] = places_[duplicate.original];
  }

  /// The variables that are no copies.
  const Positions& kept() const { return kept_; }

  /// Returns solve(the options for the distinct variables), for all the variables.
  template <class Solve>
  Result around(const Options& options, Solve&& solve) const {
    try {
      return expanded(solve(reduced(options)), options.zero_uniqueness);
    } catch (const InputError& error) {
      if (error.fault != Fault::dependent_zeros) throw;
      throw_dependent_zero(kept_[error.column]);
    }
  }

 private:
  /// Two members of a group without noise would make the model singular. All but one get this share.
  static constexpr double kLeastNoise = 1e-9;

  Options reduced(Options options) const {
    for (Index& zero : options.zero_uniqueness) zero = places_[zero];
    if (options.init_noise.size() > 0) {
      options.init_loadings = rows_at(Block(options.init_loadings), kept_);
      options.init_noise = entries_at(options.init_noise, kept_);
    }
    return options;
  }

  Result expanded(Result result, const Positions& pinned) const {
    result.loadings = rows_at(Block(result.loadings), places_);
    Vector& noise = result.noise_variance = entries_at(result.noise_variance, places_);
    for (const auto& [copy, original, slope] : duplicates_) {
      result.loadings.row(copy) *= slope;
      noise[copy] = noise[copy] * slope * slope;
    }
    const auto is_pinned = [&](Index i) {
      return std::find(pinned.begin(), pinned.end(), i) != pinned.end();
    };
    for (const auto& [copy, original, slope] : duplicates_) {
      if (noise[copy] > 0) continue;
      const Index lifted = is_pinned(copy) && !is_pinned(original) && noise[original] == 0 ? original : copy;
      noise[lifted] = kLeastNoise * result.loadings.row(lifted).squaredNorm();
    }
    const Positions heywood = std::exchange(result.heywood, {});
    for (Index i = 0; i < noise.size(); ++i)
      if (std::binary_search(heywood.begin(), heywood.end(), places_[i])) result.heywood.push_back(i);
    for (Index& variable : result.dependent) variable = kept_[variable];
    result.duplicates = duplicates_;
    return result;
  }

  std::vector<Duplicate> duplicates_;
  /// For each variable, the place of its group among those kept.
  Positions places_, kept_;
};

}  // namespace factorfit::detail
