// What the pattern of gaps alone says: which variables are seen together, and what that determines.
#pragma once

#include "bits.hpp"
#include "table.hpp"

namespace factorfit::detail::gaps {

/// Sets of variables whose loadings the data tie together. With more than one, each can turn or be reflected
/// against the others at no cost, and the covariance between them changes with it.
///
/// A set starts as one row's variables. Another joins once it is seen with k of them, or with all.
inline std::vector<Positions> tied_sets(ThreadPool& pool, const Table& table, Index k) {
  const BitRows& patterns = table.patterns();
  const Index n = table.size(), words = patterns.words();
  const BitRows having = patterns.transposed(all_positions(patterns.rows()));
  Positions seeds = all_positions(patterns.rows()), sizes(patterns.rows());
  for (const Index p : seeds) sizes[p] = patterns.count(p);
  std::stable_sort(seeds.begin(), seeds.end(), [&](Index a, Index b) { return sizes[a] > sizes[b]; });
  std::vector<Positions> sets;
  BitRows placed(1, n);
  for (const Index seed : seeds) {
    if (count_common(words, placed[0], patterns[seed]) == sizes[seed]) continue;
    BitRows tied(1, n), met(1, n), touched(1, patterns.rows()), near(1, n);
    Index size = 0;
    const auto add = [&](Index i) {
      insert(tied[0], i), ++size;
      each_member(
          having.words(), [&](Index w) { return having[i][w] & ~touched[0][w]; },
          [&](Index p) { unite(words, patterns[p], near[0]); });
      unite(having.words(), having[i], touched[0]);
    };
    const auto is_held = [&](Index i) {
      std::fill_n(met[0], words, 0);
      for (Index w = 0; w < having.words(); ++w) {
        for (Word word = having[i][w]; word != 0; word &= word - 1) {
          unite(words, patterns[w * kWordBits + lowest_bit(word)], met[0]);
          if (count_common(words, met[0], tied[0]) >= std::min(k, size)) return true;
        }
      }
      return false;
    };
    patterns.each(seed, add);
    for (Index before = 0; before < size; pool.poll()) {
      before = size;
      each_member(
          words, [&](Index w) { return near[0][w] & ~tied[0][w]; },
          [&](Index i) {
            if (is_held(i)) add(i);
          });
    }
    unite(words, tied[0], placed[0]);
    // A set that grew over an earlier one replaces it.
    const auto is_inside = [&](const Positions& set) {
      return std::all_of(set.begin(), set.end(), [&](Index i) { return has(tied[0], i); });
    };
    sets.erase(std::remove_if(sets.begin(), sets.end(), is_inside), sets.end());
    sets.push_back(tied.members(0));
  }
  std::sort(sets.begin(), sets.end());
  return sets;
}

}  // namespace factorfit::detail::gaps
