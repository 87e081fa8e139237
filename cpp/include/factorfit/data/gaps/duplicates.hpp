// Finding the variables that are perfectly correlated wherever both are seen.
#pragma once

#include <optional>

#include "../duplicates.hpp"
#include "../swamped.hpp"
#include "gapped_rows.hpp"

namespace factorfit::detail::gaps {

/// Pairs whose gaps differ have no signature in common. But in any three rows that both have, copies turn
/// alike: the middle value is a peak or a trough in both, or in neither. That leaves few pairs to compare.
class Turns {
 public:
  using Pairs = std::vector<std::pair<Index, Index>>;

  Turns(ThreadPool& pool, const GappedRows& data, const Positions& rows) {
    const Index n = data.size(), all = static_cast<Index>(rows.size()), count = std::min(all, kWordBits);
    Positions probes(count);
    for (Index r = 0; r < count; ++r) probes[r] = rows[r * all / count];
    std::vector<Word> rises(n), falls(n);
    Vector last = Vector::Zero(n);
    data.each_row(pool, 0, probes.data(), count, [&](Index r, const auto* row) {
      // Gaps are skipped, as a comparison with NaN would set off a host's trap for invalid operations.
      data.seen().each(probes[r], [&](Index i) {
        rises[i] |= Word{row[i] > last[i]} << r;
        falls[i] |= Word{row[i] < last[i]} << r;
        last[i] = row[i];
      });
    });
    const BitRows having = data.seen().transposed(probes);
    std::vector<Variable> variables;
    for (Index i = 0; i < n; ++i) {
      const Word seen = having[i][0], known = seen & seen << 1 & seen << 2;
      const Word turns = known & ((rises[i] & falls[i] << 1) | (falls[i] & rises[i] << 1));
      if (turns != 0) variables.push_back({turns, known, i});
    }
    effort_ = tuning::duplicates::kLeastEffort + 2 * all * n;
    split(std::move(variables), 2);
  }

  /// The pairs that turn alike. The search for them takes about as long as a step, at most.
  Pairs pairs;

 private:
  struct Variable {
    Word turns, known;
    Index position;
  };

  /// A variable goes to both sides of a turn that it has no values for.
  void split(std::vector<Variable> variables, Index bit) {
    const Index size = static_cast<Index>(variables.size());
    for (; bit < kWordBits && size > tuning::duplicates::kSmallSet && effort_ > 0; ++bit) {
      Index turning = 0, known = 0;
      for (const Variable& variable : variables)
        turning += variable.turns >> bit & 1, known += variable.known >> bit & 1;
      effort_ -= size;
      const Index with = turning + size - known, without = size - turning;
      if (with * with + without * without > size * (size - tuning::duplicates::kSavedPairs)) continue;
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
        if ((later.turns & known) == 0 && count_bits(known) < tuning::duplicates::kLeastAgreements) continue;
        pairs.emplace_back(earlier.position, later.position);
        effort_ -= tuning::duplicates::kEffortOfPair;
      }
    }
  }

  Index effort_;
};

/// Copies with the same gaps are all found. Those with other gaps are found if the search meets them, or
/// once they have made a fit unbounded.
class CopyFinder {
 public:
  CopyFinder(ThreadPool& pool, const GappedRows& data)
      : pool_(pool), data_(data), rows_(data.counted_rows()), center_(data.center()) {
    const Vector& counts = data.counts();
    const auto has_same_gaps = [&](Index copy, Index original, double) {
      return counts[copy] == counts[original] &&
             static_cast<double>(compare(Original(original), copy).count) == counts[copy];
    };
    const auto swamped = [&](Index i) { return is_swamped(i); };
    for (const Duplicate& found : match_signatures(data, data.signatures(), has_same_gaps, swamped))
      suspects_.push_back({found.original, found.copy});
    for (const auto& [original, copy] : Turns(pool, data, rows_).pairs) suspects_.push_back({original, copy});
  }

  /// Has variables that a fit found to be dependent compared with all the others.
  void suspect(const Positions& dependent) {
    for (std::size_t a = 0; a < std::min(dependent.size(), tuning::duplicates::kMostSuspects); ++a)
      for (Index i = 0; i < data_.size(); ++i)
        if (i != dependent[a]) suspects_.push_back({std::min(i, dependent[a]), std::max(i, dependent[a])});
  }

  /// In the order of the copies. Each agrees with all the earlier members of its group.
  std::vector<Copy> confirm() {
    std::sort(suspects_.begin(), suspects_.end());
    std::vector<Copy> copies;
    std::vector<bool> is_copy(data_.size());
    Original group(-1);
    Index last = -1;
    for (const auto& [original, copy] : suspects_) {
      if (is_copy[original] || is_copy[copy] || (original == group.original && copy == last)) continue;
      if (original != group.original) group = Original(original);
      last = copy;
      const Line line = compare(group, copy);
      if (line.count == 0 || !is_evidence(line, original, copy) || is_swamped(copy)) continue;
      const double slope = line.slope * data_.scale()[copy] / data_.scale()[original];
      const Vector& mean = data_.mean();
      copies.push_back({{copy, original, slope},
                        mean[copy] + line.intercept * data_.scale()[copy] - slope * mean[original]});
      is_copy[copy] = true;
      if (static_cast<double>(line.count) < data_.counts()[copy]) fill_from_copy(group, copy, line);
      pool_.poll();
    }
    std::sort(copies.begin(), copies.end(), [](const Copy& a, const Copy& b) { return a.copy < b.copy; });
    return copies;
  }

 private:
  /// An original, and the standardised values that its copies so far put in its gaps.
  struct Original {
    explicit Original(Index position) : original(position) {}

    Index original;
    std::vector<std::optional<double>> from_copies;
  };

  /// copy = intercept + slope original, both standardised, in `count` rows. That is 0 if they are no copies.
  struct Line {
    Index count = 0;
    double slope = 0, intercept = 0;
    /// The lesser of the two variances in those rows.
    double variance = 0;
    Tally values;
  };

  bool is_swamped(Index i) const {
    const Index count = static_cast<Index>(rows_.size());
    const auto value = [&](Index r) {
      return has(data_.seen()[rows_[r]], i) ? std::optional(data_.at(rows_[r], i)) : std::nullopt;
    };
    return is_swamped_about(typical_value(count, value), data_.scale()[i], count, value);
  }

  double standardised(Index t, Index i) const {
    return (data_.at(t, i) - data_.mean()[i]) * data_.inverse_scale()[i];
  }

  Line compare(const Original& group, Index copy) const {
    Line line;
    double x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    const auto centred_sums = [&] {
      const double share = center_ / static_cast<double>(line.count);
      return std::tuple(xx - share * x * x, xy - share * x * y, yy - share * y * y);
    };
    Index next_check = 3;
    for (const Index t : rows_) {
      if (!has(data_.seen()[t], copy)) continue;
      const bool is_own = has(data_.seen()[t], group.original);
      if (!is_own && (group.from_copies.empty() || !group.from_copies[t])) continue;
      const double a = is_own ? standardised(t, group.original) : *group.from_copies[t],
                   b = standardised(t, copy);
      x += a, y += b, xx += a * a, xy += a * b, yy += b * b;
      line.values.add(b);
      if (++line.count < next_check) continue;
      next_check *= 2;
      const auto [across, both, along] = centred_sums();
      if (across * along - both * both >
          tuning::duplicates::kOffTheLine * (1 + across + along) * static_cast<double>(line.count))
        return {};
    }
    if (line.count < std::min(tuning::duplicates::kLeastRows, static_cast<Index>(rows_.size()))) return {};
    const auto [across, both, along] = centred_sums();
    const double count = static_cast<double>(line.count);
    line.variance = std::min(across, along) / count;
    if (line.variance < tuning::duplicates::kLeastVariance ||
        both * both < (1 - kCopyDistance * kCopyDistance) * across * along)
      return {};
    line.slope = both / across;
    line.intercept = center_ * (y - line.slope * x) / count;
    return line;
  }

  /// Whether the rows on a line are too many, and too varied, to be there by chance.
  bool is_evidence(const Line& line, Index original, Index copy) const {
    using namespace tuning::duplicates;
    const double count = static_cast<double>(line.count), n = static_cast<double>(data_.size());
    if (count == data_.counts()[copy] && count == data_.counts()[original])
      return can_show_copies(line.values);
    if (!line.values.is_varied() && line.variance < kLeastVarianceOfFewValues) return false;
    return line.values.has_unusual(kLeastUnusualWithOtherGaps) &&
           line.values.has_arrangements(kTablesPerAccident * n * n);
  }

  void fill_from_copy(Original& group, Index copy, const Line& line) const {
    group.from_copies.resize(data_.seen().rows());
    for (const Index t : rows_)
      if (has(data_.seen()[t], copy) && !group.from_copies[t])
        group.from_copies[t] = (standardised(t, copy) - line.intercept) / line.slope;
  }

  ThreadPool& pool_;
  const GappedRows& data_;
  const Positions rows_;
  const bool center_;
  /// An original, and a later variable.
  Turns::Pairs suspects_;
};

}  // namespace factorfit::detail::gaps
