// The pairs of variables that no row has together. Constants are in none.
#pragma once

#include "gapped_rows.hpp"

namespace factorfit::detail::gaps {

/// Calls visit(i, unmet) with the set of those that variable i never meets, unless it plainly meets all.
/// Calls may come from several threads at once.
template <class Visit>
void each_unmet(ThreadPool& pool, const GappedRows& data, Visit&& visit) {
  const BitRows& seen = data.seen();
  const Index n = data.size(), words = seen.words();
  const Positions rows = data.counted_rows();
  // Two variables that between them have more values than there are rows must meet.
  const double sure = static_cast<double>(rows.size()) - data.counts().minCoeff();
  if (data.counts().minCoeff() > sure) return;
  BitRows varying(1, n);
  for (Index i = 0; i < n; ++i)
    if (data.diagonal()[i] > 0) insert(varying[0], i);
  const BitRows having = seen.transposed(rows);
  for_panels(pool, n, 64 * words, [&](Index begin, Index end, int thread) {
    std::vector<Word> unmet(words);
    for (Index i = begin; i < end; ++i) {
      if (data.diagonal()[i] == 0 || data.counts()[i] > sure) continue;
      std::copy_n(varying[0], words, unmet.data());
      Index first = 0, last = words;
      for (Index w = 0; w < having.words() && first < last; ++w) {
        for (Word word = having[i][w]; word != 0 && first < last; word &= word - 1) {
          const Word* const row = seen[rows[w * kWordBits + lowest_bit(word)]];
          for (Index v = first; v < last; ++v) unmet[v] &= ~row[v];
          while (first < last && unmet[first] == 0) ++first;
          while (first < last && unmet[last - 1] == 0) --last;
        }
      }
      if (first < last) visit(i, unmet.data());
    }
    if (thread == 0) pool.poll();
  });
}

/// Counts them and finds the first, with nothing n x n.
inline void describe_unseen_pairs(ThreadPool& pool, const GappedRows& data, Result::Gaps& gaps) {
  const Index words = data.seen().words();
  Positions counts(data.size()), partners(data.size());
  each_unmet(pool, data, [&](Index i, const Word* unmet) {
    const Word* const word = std::find_if(unmet, unmet + words, [](Word bits) { return bits != 0; });
    counts[i] = count_common(words, unmet, unmet);
    partners[i] = (word - unmet) * kWordBits + lowest_bit(*word);
  });
  gaps.unseen_pairs = std::accumulate(counts.begin(), counts.end(), Index{0}) / 2;
  for (Index i = 0; i < data.size() && gaps.first_unseen.empty(); ++i)
    if (counts[i] > 0) gaps.first_unseen = {i, partners[i]};
}

/// For each variable, those that it never meets.
inline BitRows unseen_pairs(ThreadPool& pool, const GappedRows& data) {
  BitRows unseen(data.size(), data.size());
  each_unmet(pool, data, [&](Index i, const Word* unmet) { std::copy_n(unmet, unseen.words(), unseen[i]); });
  return unseen;
}

}  // namespace factorfit::detail::gaps
