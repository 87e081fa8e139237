#pragma once

#include "gapped_rows.hpp"

namespace factorfit::detail::gaps {

/// The distinct sets of variables that rows have, with like ones side by side, and the rows of each.
class Patterns {
 public:
  /// Only the variables in `fitted` count.
  Patterns(const GappedRows& data, const Word* fitted) {
    const BitRows& seen = data.seen();
    words_ = seen.words();
    const auto word_at = [&](Index t, Index w) { return seen[t][w] & fitted[w]; };
    Index slots = 2;
    while (slots < 2 * seen.rows()) slots *= 2;
    List known(slots, -1), pattern_of(seen.rows(), -1);
    Positions firsts, sizes;
    for (Index t = 0; t < seen.rows(); ++t) {
      if (data.shares()[t] == 0) continue;
      Word hash = 0;
      for (Index w = 0; w < words_; ++w)
        hash = (hash ^ word_at(t, w)) * 0x9e3779b97f4a7c15, hash ^= hash >> 32;
      const auto differs = [&](Index other) {
        for (Index w = 0; w < words_; ++w)
          if (word_at(t, w) != word_at(other, w)) return true;
        return false;
      };
      Index slot = static_cast<Index>(hash * 0x9e3779b97f4a7c15 >> 32) & (slots - 1);
      while (known[slot] >= 0 && differs(firsts[known[slot]])) slot = (slot + 1) & (slots - 1);
      if (known[slot] < 0) {
        known[slot] = static_cast<std::int32_t>(firsts.size());
        firsts.push_back(t);
        sizes.push_back(0);
      }
      ++sizes[pattern_of[t] = known[slot]];
    }

    const Index count = static_cast<Index>(firsts.size());
    BitRows found(count, data.size());
    for (Index p = 0; p < count; ++p)
      for (Index w = 0; w < words_; ++w) found[p][w] = word_at(firsts[p], w);
    variables = count_members(words_, [&](Index w) { return fitted[w]; });
    const Positions order = cheaper_order(found);
    sets = BitRows(count, data.size());
    Positions next(count);
    starts = {0};
    for (Index p = 0; p < count; ++p) {
      std::copy_n(found[order[p]], words_, sets[p]);
      widths.push_back(sets.count(p));
      next[order[p]] = starts.back();
      starts.push_back(starts.back() + sizes[order[p]]);
    }
    rows.resize(starts.back());
    for (Index t = 0; t < seen.rows(); ++t)
      if (pattern_of[t] >= 0) rows[next[pattern_of[t]]++] = t;
  }

  BitRows sets;
  /// How many variables count, and how many of them each pattern has.
  Index variables = 0;
  Positions widths;
  /// Pattern p has the rows from rows[starts[p]] up to the next.
  Positions rows, starts;
  /// How many variables a walk through the patterns adds or takes away. It is few if gaps come in runs.
  Index changes = 0;

 private:
  /// The order of the data reads memory in sequence. Sorting puts nested patterns side by side, which shows
  /// runs.
  Positions cheaper_order(const BitRows& found) {
    const Positions given = all_positions(found.rows());
    Positions sorted = given;
    std::sort(sorted.begin(), sorted.end(), [&](Index a, Index b) {
      Index w = words_ - 1;
      while (w > 0 && found[a][w] == found[b][w]) --w;
      return found[a][w] < found[b][w];
    });
    const Index as_given = walk(found, given), as_sorted = walk(found, sorted);
    const bool sorts = as_sorted + found.rows() * variables / tuning::gaps::kVariablesPerJump < as_given;
    changes = sorts ? as_sorted : as_given;
    return sorts ? sorted : given;
  }

  Index walk(const BitRows& found, const Positions& order) const {
    Index total = 0;
    const Word* last = nullptr;
    for (const Index p : order) {
      const Index size = found.count(p), afresh = std::min(size, variables - size);
      total += last ? std::min(afresh, count_members(words_, [&](Index w) { return last[w] ^ found[p][w]; }))
                    : afresh;
      last = found[p];
    }
    return total;
  }

  Index words_ = 0;
};

}  // namespace factorfit::detail::gaps
