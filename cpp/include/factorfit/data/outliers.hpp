// Values that a user would hardly mean to fit: a wild row, a wild value, or codes for no answer.
//
// The variances are known already. A few rows then tell whether a variable's usual values are too close
// together to give its variance, and only such suspects are read whole.
#pragma once

#include <optional>

#include "../kernel/float_bits.hpp"
#include "codes.hpp"
#include "swamped.hpp"

namespace factorfit::detail {

struct Outliers {
  /// Where they were found: a wide table may have them in more variables. Codes have no rows.
  Positions rows, variables;
  /// The codes; or else the value in the first of the rows and variables.
  std::vector<double> values;
  /// Whether they swamp several variables, whose correlations then say nothing of the other rows.
  bool swamp = false;
};

template <class Scalar>
class OutlierFinder {
 public:
  /// `memory` has a row for each observation, or with `column_major` one for each variable. It may have
  /// gaps. Empty `weights` are equal.
  OutlierFinder(View<const Scalar> memory, bool column_major, const Vector& weights)
      : memory_(memory),
        column_major_(column_major),
        rows_(column_major ? memory.cols : memory.rows),
        variables_(column_major ? memory.rows : memory.cols),
        weights_(weights) {}

  /// For a caller that does not know the moments. It costs a pass.
  std::optional<Outliers> find() const {
    Vector mean = Vector::Zero(variables_), scale = mean;
    for (Index j = 0; j < variables_; ++j) {
      const std::vector<double> values = values_of(j, rows_);
      if (values.empty()) continue;
      const Eigen::Map<const Eigen::ArrayXd> column(values.data(), static_cast<Index>(values.size()));
      mean[j] = column.mean();
      scale[j] = std::sqrt((column - mean[j]).square().mean());
    }
    return find(mean, scale);
  }

  std::optional<Outliers> find(const Vector& mean, const Vector& scale) const {
    if (rows_ < tuning::doubts::kLeastValues) return {};
    Positions varying;
    for (Index j = 0; j < variables_; ++j)
      if (scale[j] > 0) varying.push_back(j);
    const Positions lattice = evenly(varying, tuning::doubts::kLattice);
    const Positions suspects = suspects_among(varying, lattice, mean, scale);
    Readings readings;
    bool has_found = false;
    for (const Index j : evenly(suspects, tuning::doubts::kMostSuspects)) {
      const Reading& reading = readings[j] = read(j);
      has_found |= !reading.codes.empty() || !reading.far_rows.empty();
    }
    for (std::size_t place = 0; place < lattice.size() && !has_found; ++place)
      has_found =
          has_codes(lattice[place], tuning::doubts::kRowsForCodes) && has_codes(lattice[place], rows_);
    if (!has_found) return {};
    for (const Index j : lattice)
      if (readings.count(j) == 0) readings[j] = read(j);
    return verdict(readings, lattice);
  }

 private:
  /// One variable, read whole.
  struct Reading {
    std::map<double, Code> codes;
    /// The few rows beyond a jump in the distances from a typical value, and the ratio across that jump.
    Positions far_rows;
    double jump = 0;
    /// Whether one row alone differs from the rest, which says nothing of how far out that is.
    bool is_flat = true;
  };
  using Readings = std::map<Index, Reading>;

  static Positions evenly(const Positions& all, Index most) {
    const Index count = static_cast<Index>(all.size());
    Positions some(std::min(count, most));
    for (Index i = 0, size = static_cast<Index>(some.size()); i < size; ++i) some[i] = all[i * count / size];
    return some;
  }

  /// Nothing for a gap, an infinity or a row without weight.
  std::optional<double> at(Index row, Index j) const {
    const Scalar* const entry = column_major_ ? memory_.row(j) + row : memory_.row(row) + j;
    if (overflow_bit(entry) >> 63 || (weights_.size() > 0 && weights_[row] == 0)) return {};
    return *entry;
  }

  /// `count` rows at even steps, or all of them.
  Positions some_rows(Index count) const {
    Positions rows(std::min(count, rows_));
    for (Index i = 0, size = static_cast<Index>(rows.size()); i < size; ++i) rows[i] = i * rows_ / size;
    return rows;
  }

  Positions suspects_among(const Positions& varying, const Positions& lattice, const Vector& mean,
                           const Vector& scale) const {
    namespace limits = tuning::doubts;
    const Positions rows = some_rows(limits::kScreenedRows), fewer = some_rows(limits::kGlancedRows);
    const double next_to_mean = std::sqrt(limits::kFewRows / static_cast<double>(rows_));
    Positions narrow, tight;
    for (const Index j : lattice) {
      const std::optional<Bulk> bulk = narrow_bulk(j, rows, limits::kNarrow * scale[j]);
      if (bulk && (bulk->radius > 0 || std::abs(bulk->centre - mean[j]) < next_to_mean * scale[j]))
        narrow.push_back(j);
    }
    if (2 * narrow.size() > lattice.size()) return narrow;
    const bool is_wide = variables_ > limits::kMostScreened;
    for (const Index j : varying) {
      const double limit = limits::kTight * scale[j];
      if (is_wide && !differ_a_little(j, fewer, 2 * limit)) continue;
      if (const auto bulk = narrow_bulk(j, rows, limit); bulk && bulk->radius > 0) tight.push_back(j);
    }
    return tight;
  }

  bool differ_a_little(Index j, const Positions& rows, double limit) const {
    double low = HUGE_VAL, high = -HUGE_VAL;
    for (const Index row : rows)
      if (const auto value = at(row, j)) low = std::min(low, *value), high = std::max(high, *value);
    return high - low <= limit && low < high;
  }

  struct Bulk {
    double centre, radius;
  };

  /// Where nearly all of these rows lie, if that is within `limit` of a typical one. It gives up early.
  std::optional<Bulk> narrow_bulk(Index j, const Positions& rows, double limit) const {
    const auto sampled = [&](Index place) { return at(rows[place], j); };
    Bulk bulk{typical_value(static_cast<Index>(rows.size()), sampled), 0};
    const Index most_far = static_cast<Index>(rows.size()) / tuning::doubts::kFarOneIn;
    Index near = 0, far = 0;
    for (const Index row : rows) {
      const auto value = at(row, j);
      if (!value) continue;
      if (const double distance = std::abs(*value - bulk.centre); distance <= limit) {
        bulk.radius = std::max(bulk.radius, distance), ++near;
      } else if (++far > most_far) {
        return {};
      }
    }
    const bool is_bulk =
        near + far >= tuning::doubts::kLeastValues && far * tuning::doubts::kFarOneIn <= near + far;
    return is_bulk ? std::optional(bulk) : std::nullopt;
  }

  std::vector<double> values_of(Index j, Index count) const {
    std::vector<double> values;
    values.reserve(std::min(count, rows_));
    for (Index row = 0, step = (rows_ - 1) / count + 1; row < rows_; row += step)
      if (const auto value = at(row, j)) values.push_back(*value);
    return values;
  }

  bool has_codes(Index j, Index count) const { return !codes_among(values_of(j, count)).empty(); }

  Reading read(Index j) const {
    std::vector<double> distances = values_of(j, rows_);
    const std::size_t count = distances.size();
    if (static_cast<Index>(count) < tuning::doubts::kLeastValues) return {};
    Reading reading;
    reading.codes = codes_among(distances);
    std::nth_element(distances.begin(), distances.begin() + count / 2, distances.end());
    const double median = distances[count / 2];
    for (double& distance : distances) distance = std::abs(distance - median);
    // Values that equal the median, as the zeros of counts do, tell nothing of the usual distance.
    distances.erase(std::remove(distances.begin(), distances.end(), 0.0), distances.end());
    std::sort(distances.begin(), distances.end());
    reading.is_flat = distances.size() < 2;
    // Far rows are the fewer. Of several jumps the first counts, so that all beyond it are named.
    for (std::size_t i = (distances.size() + 1) / 2; i < distances.size() && !reading.is_flat; ++i) {
      if (distances[i] < tuning::doubts::kWildRow * distances[i - 1]) continue;
      reading.jump = distances[i] / distances[i - 1];
      for (Index row = 0; row < rows_; ++row)
        if (const auto value = at(row, j); value && std::abs(*value - median) >= distances[i])
          reading.far_rows.push_back(row);
      break;
    }
    return reading;
  }

  std::optional<Outliers> verdict(const Readings& readings, const Positions& lattice) const {
    const Positions rows = wild_rows(readings, lattice);
    const Outliers wild = wild_values(readings, rows);
    Outliers coded = codes(readings, lattice, rows.size());
    if (coded.variables.empty()) return wild.variables.empty() ? std::nullopt : std::optional(wild);
    coded.swamp = wild.swamp;
    return coded;
  }

  /// Those that lie far out in most variables.
  static Positions wild_rows(const Readings& readings, const Positions& lattice) {
    std::map<Index, Index> votes;
    Index voters = 0;
    for (const Index j : lattice) {
      voters += !readings.at(j).is_flat;
      for (const Index row : readings.at(j).far_rows) ++votes[row];
    }
    Positions rows;
    for (const auto& [row, count] : votes)
      if (count >= 2 && 2 * count > voters) rows.push_back(row);
    return rows;
  }

  /// The far values of the wild rows. If there are no such rows, the values that are wild on their own.
  Outliers wild_values(const Readings& readings, const Positions& rows) const {
    Outliers found;
    std::map<Index, Index> swamped_by;
    for (const auto& [j, reading] : readings) {
      const Positions& far = reading.far_rows;
      const bool is_wild = reading.jump >= tuning::doubts::kWildValue;
      if (is_wild)
        for (const Index row : far) found.swamp |= ++swamped_by[row] > 1;
      if (rows.empty() ? is_wild : std::binary_search(far.begin(), far.end(), rows[0]))
        found.variables.push_back(j);
    }
    if (found.variables.empty()) return found;
    found.rows = rows.empty() ? readings.at(found.variables[0]).far_rows : rows;
    found.values = {*at(found.rows[0], found.variables[0])};
    return found;
  }

  /// A code that only the wild rows have is left for those to explain.
  static Outliers codes(const Readings& readings, const Positions& lattice, std::size_t wild_rows) {
    struct Tally {
      Positions variables;
      Index plain_cells = 0, most_cells = 0, in_lattice = 0;
    };
    std::map<double, Tally> tallies;
    for (const auto& [j, reading] : readings) {
      for (const auto& [value, code] : reading.codes) {
        Tally& tally = tallies[value];
        tally.variables.push_back(j);
        tally.plain_cells += code.is_plain * code.cells;
        tally.most_cells = std::max(tally.most_cells, code.cells);
        tally.in_lattice += std::binary_search(lattice.begin(), lattice.end(), j);
      }
    }
    const double enough =
        std::max(2.0, tuning::doubts::kCodedVariables * static_cast<double>(lattice.size()));
    Outliers found;
    for (const auto& [value, tally] : tallies) {
      if (tally.most_cells <= static_cast<Index>(wild_rows)) continue;
      if (tally.plain_cells < 2 && static_cast<double>(tally.in_lattice) < enough) continue;
      found.values.push_back(value);
      found.variables.insert(found.variables.end(), tally.variables.begin(), tally.variables.end());
    }
    std::sort(found.variables.begin(), found.variables.end());
    found.variables.erase(std::unique(found.variables.begin(), found.variables.end()), found.variables.end());
    return found;
  }

  View<const Scalar> memory_;
  bool column_major_;
  Index rows_, variables_;
  const Vector& weights_;
};

}  // namespace factorfit::detail
