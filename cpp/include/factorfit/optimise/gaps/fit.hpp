// The entry for data with gaps: duplicates are merged, and the distinct variables are solved.
#pragma once

#include "../../data/gaps/duplicates.hpp"
#include "../../data/reduction.hpp"
#include "solve.hpp"

namespace factorfit::detail::gaps {

/// A group counts once, and has a value in each row where any of its members has one.
inline Result solve_merged(ThreadPool& pool, const GappedRows& margins, const std::vector<Copy>& copies,
                           Index k, const Options& options, Solver solver, Positions& suspects) {
  // With no more distinct variables than factors, there would be nothing to fit.
  if (copies.empty() ||
      margins.diagonal().sum() <= static_cast<double>(static_cast<Index>(copies.size()) + k))
    return solve(pool, margins, k, options, solver, suspects);
  const Merge merge(margins.size(), {copies.begin(), copies.end()});
  const Positions& kept = merge.kept();
  Result result = merge.around(options, [&](const Options& reduced) {
    return solve(pool, GappedRows(pool, margins, kept, copies), k, reduced, solver, suspects);
  });

  Result::Gaps& gaps = result.gaps;
  const Vector mean = std::exchange(result.mean, Vector(margins.size()));
  const Positions counts = std::exchange(gaps.counts, Positions(margins.size()));
  for (Index j = 0; j < mean.size(); ++j) result.mean[kept[j]] = mean[j], gaps.counts[kept[j]] = counts[j];
  for (const Copy& copy : copies) {
    result.mean[copy.copy] = copy.intercept + copy.slope * result.mean[copy.original];
    gaps.counts[copy.copy] = gaps.counts[copy.original];
  }
  const auto restore = [&](Positions& variables) {
    for (Index& variable : variables) variable = kept[variable];
  };
  restore(suspects);
  restore(gaps.left_out);
  restore(gaps.scarce);
  for (Positions& set : gaps.unlinked) restore(set);
  return result;
}

inline Result fit(ThreadPool& pool, const GappedRows& margins, Index k, const Options& options,
                  Solver solver) {
  check_input_options(options);
  check_options(margins, k, options);
  Positions suspects;
  if (options.duplicates == Duplicates::keep) return solve(pool, margins, k, options, solver, suspects);
  CopyFinder finder(pool, margins);
  for (std::vector<Copy> copies = finder.confirm();; suspects.clear()) {
    Result result = solve_merged(pool, margins, copies, k, options, solver, suspects);
    if (suspects.empty() || result.stop_reason == StopReason::callback) return result;
    finder.suspect(suspects);
    const std::size_t known = copies.size();
    copies = finder.confirm();
    if (copies.size() <= known) return result;
  }
}

}  // namespace factorfit::detail::gaps
