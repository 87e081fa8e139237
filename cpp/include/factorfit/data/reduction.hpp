// Constants and copies leave the likelihood without a maximum. They are taken out before any solver runs, and
// put back into its result, here and nowhere else.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>

#include "../optimise/tuning.hpp"
#include "../options.hpp"
#include "../result.hpp"
#include "variables.hpp"

namespace factorfit::detail {

inline Positions all_positions(Index count) {
  Positions all(count);
  std::iota(all.begin(), all.end(), Index{0});
  return all;
}

inline bool contains(const Positions& positions, Index i) {
  return std::find(positions.begin(), positions.end(), i) != positions.end();
}

/// copy = intercept + slope * original. With gaps, the intercept does not follow from the two means.
struct Copy : Duplicate {
  double intercept;
};

/// Takes options from all the variables to the distinct ones that vary, and a result back.
class Reduction {
 public:
  /// A reduction that would leave k variables or fewer is not made, as there would be nothing to fit.
  Reduction(const Variables& whole, std::vector<Copy> found, Index k, const Options& options)
      : whole_(whole), copies_(std::move(found)) {
    const Index n = whole.size(), varying = static_cast<Index>(whole.diagonal().sum());
    const auto differs = [&](const Copy& copy) { return !has_same_structure(copy, options); };
    copies_.erase(std::remove_if(copies_.begin(), copies_.end(), differs), copies_.end());
    if (varying - static_cast<Index>(copies_.size()) <= k) copies_.clear();
    if (varying <= k || (varying == n && copies_.empty())) return;
    places_.assign(n, 0);
    for (const Copy& copy : copies_) places_[copy.copy] = -1;
    for (Index i = 0; i < n; ++i) {
      const bool stays = places_[i] == 0 && whole.diagonal()[i] > 0;
      places_[i] = stays ? static_cast<Index>(kept_.size()) : -1;
      if (stays) kept_.push_back(i);
    }
    for (const Copy& copy : copies_) places_[copy.copy] = places_[copy.original];
  }

  /// If not, nothing below may be called but `restore`.
  bool removes_any() const { return !kept_.empty(); }
  const Positions& kept() const { return kept_; }
  const std::vector<Copy>& copies() const { return copies_; }

  Options reduce(Options options) const {
    Positions& zeros = options.zero_uniqueness;
    for (Index& zero : zeros) zero = places_[zero];
    zeros.erase(std::remove(zeros.begin(), zeros.end(), -1), zeros.end());
    if (options.init_noise.size() > 0) {
      options.init_loadings = kept_rows(options.init_loadings);
      options.init_noise = kept_rows(options.init_noise);
    }
    if (options.exposures.size() > 0) options.exposures = kept_rows(options.exposures);
    if (options.pattern.size() > 0) options.pattern = kept_rows(options.pattern);
    return options;
  }

  /// Takes places among the kept variables to places among all.
  void restore(Positions& variables) const {
    for (Index& variable : variables) variable = removes_any() ? kept_[variable] : variable;
  }

  /// `options` are those for all the variables. `counts` are theirs too, if there are gaps.
  void expand(const Options& options, Positions counts, Result& result) const {
    const Index n = whole_.size();
    result.loadings = all_rows(result.loadings, 1);
    result.noise_variance = all_rows(result.noise_variance, 2);
    if (result.coefficients.size() > 0) result.coefficients = all_rows(result.coefficients, 1);
    if (result.n_named > 0) result.structured_loadings = all_rows(result.structured_loadings, 1);
    lift_zero_copies(options.zero_uniqueness, result);
    expand_mean(!counts.empty(), result.mean);
    const Positions heywood = std::exchange(result.heywood, {});
    for (Index i = 0; i < n; ++i) {
      if (std::binary_search(heywood.begin(), heywood.end(), places_[i])) result.heywood.push_back(i);
      if (!counts.empty() && places_[i] >= 0) counts[i] = result.gaps.counts[places_[i]];
    }
    result.gaps.counts = std::move(counts);
    for (Positions* const list :
         {&result.dependent, &result.gaps.left_out, &result.gaps.scarce, &result.gaps.first_unseen})
      restore(*list);
    for (Positions& set : result.gaps.unlinked) restore(set);
    result.duplicates.assign(copies_.begin(), copies_.end());
  }

 private:
  /// A copy that the user has given other named factors than its original cannot share its loadings.
  static bool has_same_structure(const Copy& copy, const Options& options) {
    const auto& exposures = options.exposures;
    return (options.pattern.size() == 0 ||
            options.pattern.row(copy.copy) == options.pattern.row(copy.original)) &&
           (exposures.size() == 0 ||
            exposures.row(copy.copy).isApprox(copy.slope * exposures.row(copy.original), kCopyDistance));
  }

  template <class Matrix>
  Matrix kept_rows(const Matrix& all) const {
    Matrix result(static_cast<Index>(kept_.size()), all.cols());
    for (Index j = 0; j < result.rows(); ++j) result.row(j) = all.row(kept_[j]);
    return result;
  }

  /// A constant gets zeros, and a copy its original's row times a power of its slope.
  template <class Matrix>
  Matrix all_rows(const Matrix& kept, int power) const {
    Matrix result = Matrix::Zero(whole_.size(), kept.cols());
    for (Index i = 0; i < result.rows(); ++i)
      if (places_[i] >= 0) result.row(i) = kept.row(places_[i]);
    for (const Copy& copy : copies_)
      for (int times = 0; times < power; ++times) result.row(copy.copy) *= copy.slope;
    return result;
  }

  /// Two members of a group without noise would make the model singular. One that was pinned keeps its zero.
  void lift_zero_copies(const Positions& pinned, Result& result) const {
    Vector& noise = result.noise_variance;
    for (const Copy& copy : copies_) {
      if (noise[copy.copy] > 0) continue;
      const bool swaps =
          contains(pinned, copy.copy) && !contains(pinned, copy.original) && noise[copy.original] == 0;
      const Index lifted = swaps ? copy.original : copy.copy;
      noise[lifted] = tuning::fit::kNoiseOfCopy * result.loadings.row(lifted).squaredNorm();
    }
  }

  /// Only with gaps does a fit move the mean.
  void expand_mean(bool has_moved, Vector& mean) const {
    const Vector fitted = std::exchange(mean, whole_.mean());
    if (!has_moved) return;
    for (Index j = 0; j < fitted.size(); ++j) mean[kept_[j]] = fitted[j];
    for (const Copy& copy : copies_) mean[copy.copy] = copy.intercept + copy.slope * mean[copy.original];
  }

  const Variables& whole_;
  std::vector<Copy> copies_;
  /// For each variable, the place of its group among those kept, or -1 for a constant.
  Positions places_, kept_;
};

}  // namespace factorfit::detail
