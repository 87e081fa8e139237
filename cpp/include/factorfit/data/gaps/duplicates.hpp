// Finding the variables that are perfectly correlated wherever both are seen.
#pragma once

#include <optional>

#include "../duplicates.hpp"
#include "gapped_rows.hpp"

namespace factorfit::detail::gaps {

/// Pairs whose gaps differ have no signature in common. But in any three rows that both have, copies turn
/// alike: the middle value is a peak or a trough in both, or in neither. That leaves few pairs to compare.
class Turns {
 public:
  using Pairs = std::vector<std::pair<Index, Index>>;

  Turns(ThreadPool& pool, const GappedRows& margins, const Positions& rows) {
    const Index n = margins.size(), all = static_cast<Index>(rows.size()), count = std::min(all, kWordBits);
    Positions probes(count);
    for (Index r = 0; r < count; ++r) probes[r] = rows[r * all / count];
    std::vector<Word> rises(n), falls(n);
    Vector last = Vector::Zero(n);
    margins.each_row(pool, 0, probes.data(), count, [&](Index r, const auto* row) {
      for (Index i = 0; i < n; ++i) {
        rises[i] |= Word{row[i] > last[i]} << r;
        falls[i] |= Word{row[i] < last[i]} << r;
        last[i] = row[i];
      }
    });
    const BitRows having = margins.seen().transposed(probes);
    std::vector<Variable> variables;
    for (Index i = 0; i < n; ++i) {
      const Word seen = having[i][0], known = seen & seen << 1 & seen << 2;
      const Word turns = known & ((rises[i] & falls[i] << 1) | (falls[i] & rises[i] << 1));
      if (turns != 0) variables.push_back({turns, known, i});
    }
    effort_ = 1'000'000 + 2 * all * n;
    split(std::move(variables), 2);
  }

  /// The pairs that turn alike. The search for them takes about as long as a step, at most.
  Pairs pairs;

 private:
  static constexpr Index kEffortOfPair = 40;

  struct Variable {
    Word turns, known;
    Index position;
  };

  /// A variable goes to both sides of a turn that it has no values for.
  void split(std::vector<Variable> variables, Index bit) {
    const Index size = static_cast<Index>(variables.size());
    for (; bit < kWordBits && size > 24 && effort_ > 0; ++bit) {
      Index turning = 0, known = 0;
      for (const Variable& variable : variables)
        turning += variable.turns >> bit & 1, known += variable.known >> bit & 1;
      effort_ -= size;
      const Index with = turning + size - known, without = size - turning;
      if (with * with + without * without > size * (size - 8)) continue;
      for (const Word side : {0, 1}) {
        std::vector<Variable> part(size);
        std::size_t count = 0;
        for (const Variable& variable : variables) {
          part[count] = variable;
          count += ((variable.turns >> bit ^ side) & variable.known >> bit & 1) ^ 1;
        }
        part.resize(count);
        split(std::move(part), bit + 1);
      }
      return;
    }
    for (Index a = 1; a < size && effort_ > 0; effort_ -= a++) {
      const Variable& later = variables[a];
      for (Index b = 0; b < a; ++b) {
        const Variable& earlier = variables[b];
        const Word known = later.known & earlier.known;
        if (((later.turns ^ earlier.turns) & known) != 0) continue;
        if ((later.turns & known) == 0 && count_bits(known) < 4) continue;
        pairs.emplace_back(earlier.position, later.position);
        effort_ -= kEffortOfPair;
      }
    }
  }

  Index effort_;
};

/// Copies with the same gaps are all found. Those with other gaps are found if the search meets them, or
/// once they have made a fit unbounded.
class CopyFinder {
 public:
  CopyFinder(ThreadPool& pool, const GappedRows& margins)
      : pool_(pool), margins_(margins), rows_(margins.counted_rows()), center_(margins.center()) {
    const Vector& counts = margins.counts();
    const auto has_same_gaps = [&](Index copy, Index original, double) {
      return counts[copy] == counts[original] &&
             static_cast<double>(compare(Pooled(original), copy).count) == counts[copy];
    };
    for (const Duplicate& found : match_signatures(margins, margins.signatures(), has_same_gaps))
      suspects_.push_back({found.original, found.copy, 0});
    for (const auto& [original, copy] : Turns(pool, margins, rows_).pairs)
      suspects_.push_back({original, copy, kLeastChanges});
  }

  /// Variables that a fit found to be dependent need less evidence.
  void suspect(const Positions& dependent) {
    for (std::size_t a = 0; a < std::min(dependent.size(), kMostSuspects); ++a)
      for (Index i = 0; i < margins_.size(); ++i)
        if (i != dependent[a]) suspects_.push_back({std::min(i, dependent[a]), std::max(i, dependent[a]), 0});
  }

  /// In the order of the copies. Each agrees with all the earlier members of its group.
  std::vector<Copy> confirm() {
    std::sort(suspects_.begin(), suspects_.end());
    std::vector<Copy> copies;
    std::vector<bool> is_copy(margins_.size());
    Pooled pooled(-1);
    Index last = -1;
    for (const auto& [original, copy, least_changes] : suspects_) {
      if (is_copy[original] || is_copy[copy] || (original == pooled.original && copy == last)) continue;
      if (original != pooled.original) pooled = Pooled(original);
      last = copy;
      const Line line = compare(pooled, copy);
      if (line.count == 0 || line.changes < least_changes) continue;
      const double slope = line.slope * margins_.scale()[copy] / margins_.scale()[original];
      const Vector& mean = margins_.mean();
      copies.push_back({{copy, original, slope},
                        mean[copy] + line.intercept * margins_.scale()[copy] - slope * mean[original]});
      is_copy[copy] = true;
      if (static_cast<double>(line.count) < margins_.counts()[copy]) borrow(pooled, copy, line);
      pool_.poll();
    }
    std::sort(copies.begin(), copies.end(), [](const Copy& a, const Copy& b) { return a.copy < b.copy; });
    return copies;
  }

 private:
  /// Rare events, or a few rows, agree by chance.
  static constexpr Index kLeastRows = 20, kLeastChanges = 12;
  static constexpr std::size_t kMostSuspects = 100;

  /// An original, and the standardised values that its copies so far put in its gaps.
  struct Pooled {
    explicit Pooled(Index position) : original(position) {}

    Index original;
    std::vector<std::optional<double>> borrowed;
  };

  /// copy = intercept + slope original, both standardised, in `count` rows. That is 0 if they are no copies.
  struct Line {
    Index count = 0, changes = 0;
    double slope = 0, intercept = 0;
  };

  double standardised(Index t, Index i) const {
    return (margins_.at(t, i) - margins_.mean()[i]) * margins_.inverse_scale()[i];
  }

  Line compare(const Pooled& pooled, Index copy) const {
    Line line;
    double x = 0, y = 0, xx = 0, xy = 0, yy = 0, last = 0;
    const auto spreads = [&] {
      const double share = center_ / static_cast<double>(line.count);
      return std::tuple(xx - share * x * x, xy - share * x * y, yy - share * y * y);
    };
    Index next_check = 3;
    for (const Index t : rows_) {
      if (!has(margins_.seen()[t], copy)) continue;
      const bool is_own = has(margins_.seen()[t], pooled.original);
      if (!is_own && (pooled.borrowed.empty() || !pooled.borrowed[t])) continue;
      const double a = is_own ? standardised(t, pooled.original) : *pooled.borrowed[t],
                   b = standardised(t, copy);
      x += a, y += b, xx += a * a, xy += a * b, yy += b * b;
      line.changes += b != std::exchange(last, b);
      if (++line.count < next_check) continue;
      next_check *= 2;
      const auto [across, both, along] = spreads();
      if (across * along - both * both > 1e-9 * (1 + across + along) * static_cast<double>(line.count))
        return {};
    }
    if (line.count < std::min(kLeastRows, static_cast<Index>(rows_.size()))) return {};
    const auto [across, both, along] = spreads();
    const double count = static_cast<double>(line.count);
    if (std::min(across, along) < 1e-6 * count ||
        both * both < (1 - kCopyDistance * kCopyDistance) * across * along)
      return {};
    line.slope = both / across;
    line.intercept = center_ * (y - line.slope * x) / count;
    return line;
  }

  void borrow(Pooled& pooled, Index copy, const Line& line) const {
    pooled.borrowed.resize(margins_.seen().rows());
    for (const Index t : rows_)
      if (has(margins_.seen()[t], copy) && !pooled.borrowed[t])
        pooled.borrowed[t] = (standardised(t, copy) - line.intercept) / line.slope;
  }

  ThreadPool& pool_;
  const GappedRows& margins_;
  const Positions rows_;
  const bool center_;
  /// An original, a later variable, and how often that must change from row to row to count as a copy.
  std::vector<std::tuple<Index, Index, Index>> suspects_;
};

}  // namespace factorfit::detail::gaps
