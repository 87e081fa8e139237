// Finding the variables that are perfectly correlated with an earlier one.
#pragma once

#include <map>
#include <utility>

#include "../optimise/tuning.hpp"
#include "../random.hpp"
#include "../result.hpp"
#include "operators/covariance.hpp"

namespace factorfit::detail {

/// Pairs each variable with the first earlier one whose signature matches and for which
/// confirm(copy, original, sign) holds. It hashes, because sorting would add a twentieth to a quick fit.
/// A variable for which is_swamped(variable) holds is left out, once it has matched another.
template <class Confirm, class IsSwamped>
std::vector<Duplicate> match_signatures(const Variables& variables, const Signatures& signatures,
                                        Confirm&& confirm, IsSwamped&& is_swamped) {
  const Vector& values = signatures.values;
  const double window = signatures.window, cells_in_unit = 1 / (16 * window);
  const auto cell_of = [&](double value) {
    return static_cast<std::int64_t>(std::min(1e18, value * cells_in_unit));
  };
  std::size_t slots = 16;
  while (slots < 4 * static_cast<std::size_t>(values.size())) slots *= 2;
  // The originals so far, in a chain for each slot.
  std::vector<std::int32_t> first(slots, -1), next(values.size());
  const auto chain = [&](std::int64_t cell) -> std::int32_t& {
    return first[static_cast<std::size_t>(cell) & (slots - 1)];
  };
  std::vector<Duplicate> found;
  // Whether variable i is settled by those of a cell.
  const auto is_in = [&](Index i, std::int64_t cell) {
    for (Index j = chain(cell); j >= 0; j = next[j]) {
      if (std::abs(std::abs(values[i]) - std::abs(values[j])) > window) continue;
      if (is_swamped(i)) return true;
      for (const double sign : {1.0, -1.0}) {
        if (std::abs(values[i] - sign * values[j]) > window || !confirm(i, j, sign)) continue;
        found.push_back({i, j, sign * variables.scale()[i] / variables.scale()[j]});
        return true;
      }
    }
    return false;
  };
  for (Index i = 0; i < values.size(); ++i) {
    if (variables.diagonal()[i] == 0) continue;
    const double size = std::abs(values[i]);
    const std::int64_t low = cell_of(size - window), high = cell_of(size + window);
    if (is_in(i, low) || (high != low && is_in(i, high))) continue;
    next[i] = std::exchange(chain(cell_of(size)), static_cast<std::int32_t>(i));
  }
  return found;
}

/// The variables whose rows of `product`, which is S times `block`, repeat. All copies are among them.
inline std::vector<Duplicate> repeated_rows(const Covariance& covariance, In block, In product) {
  // Two rows of Sv differ by at most the distance of their variables times the root of v'Sv.
  const Vector windows =
      kCopyDistance * block.eigen().cwiseProduct(product.eigen()).colwise().sum().cwiseAbs().cwiseSqrt();
  Index widest;
  if (!(windows.maxCoeff(&widest) > 0)) return {};
  const Signatures signatures{product.eigen().col(widest), windows[widest]};
  const auto confirm = [&](Index i, Index j, double sign) {
    for (Index c = 0; c < product.cols; ++c)
      if (std::abs(product.row(i)[c] - sign * product.row(j)[c]) > windows[c]) return false;
    return true;
  };
  return match_signatures(covariance, signatures, confirm, [](Index) { return false; });
}

/// For an operator without signatures. Adds the products that it takes to `products`.
inline std::vector<Duplicate> duplicates_by_products(ThreadPool& pool, const Covariance& covariance,
                                                     Index& products) {
  using namespace tuning::duplicates;
  Block block(covariance.size(), kProbes), product(covariance.size(), kProbes);
  Random(0x5eed).fill_signed(block);
  covariance.multiply(pool, block, product, Accuracy::exact);
  ++products;
  const std::vector<Duplicate> suspects = repeated_rows(covariance, block, product);
  std::vector<Duplicate> found;
  for (std::size_t begin = 0, end = 0; begin < suspects.size(); begin = end) {
    Positions originals, slots;
    for (; end < suspects.size() && originals.size() < kBatch; ++end) {
      slots.push_back(std::find(originals.begin(), originals.end(), suspects[end].original) -
                      originals.begin());
      if (slots.back() == static_cast<Index>(originals.size())) originals.push_back(suspects[end].original);
    }
    const Block columns = covariance.columns(pool, originals);
    ++products;
    // How far the diagonal is from 1 shows whether the products are in float.
    double rounding = 0;
    for (Index j = 0; j < columns.cols(); ++j)
      rounding = std::max(rounding, std::abs(columns(originals[j], j) - 1));
    const double limit = rounding > kDoubleRounding ? kFloatDistance : kCopyDistance * kCopyDistance / 2;
    for (std::size_t s = begin; s < end; ++s)
      if (std::abs(std::abs(columns(suspects[s].copy, slots[s - begin])) - 1) <= limit)
        found.push_back(suspects[s]);
  }
  return found;
}

/// Whether a variable that agrees with this one in every row would be its copy, and no accident. About a mean
/// of zero, constants are variables too.
inline bool can_show_copies(const Tally& tally) {
  return tally.is_constant() || tally.has_unusual(tuning::duplicates::kLeastUnusual);
}

/// For an operator with signatures. Groups are judged once they are whole, so that large ones cost no more.
inline std::vector<Duplicate> duplicates_by_signatures(const Covariance& covariance) {
  const auto are_copies = [&](Index i, Index j, double sign) { return covariance.are_copies(i, j, sign); };
  const auto is_swamped = [&](Index i) { return covariance.is_swamped(i); };
  std::map<Index, bool> verdicts;
  std::vector<Duplicate> found;
  for (const Duplicate& match :
       match_signatures(covariance, covariance.signatures(), are_copies, is_swamped)) {
    const auto [verdict, is_new] = verdicts.try_emplace(match.original);
    if (is_new) verdict->second = can_show_copies(covariance.tally(match.original));
    if (verdict->second) found.push_back(match);
  }
  return found;
}

/// Stands in for an operator without signatures, and reads them off the solver's first product. So an
/// input without copies pays for no product of its own, which may be a pass over a cluster's data.
class Lookout final : public Covariance {
 public:
  explicit Lookout(const Covariance& source) : Covariance(source), source_(source) {}

  void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const override {
    source_.multiply(pool, block, out, accuracy);
    if (has_looked_ || block.eigen().isZero(0)) return;
    has_looked_ = true;
    has_seen_repeats_ = !repeated_rows(source_, block, out).empty();
  }

  /// Whether rows of the first product were the same, as those of copies are.
  bool has_seen_repeats() const { return has_seen_repeats_; }

 private:
  const Covariance& source_;
  mutable bool has_looked_ = false, has_seen_repeats_ = false;
};

}  // namespace factorfit::detail
