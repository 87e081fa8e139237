// The likelihood of a table of two items, as a function of the correlation of their normal variables.
#pragma once

#include "bivariate.hpp"
#include "item.hpp"
#include "maximise.hpp"

namespace factorfit::detail {

/// Keeps its memory from pair to pair.
class TableLikelihood {
 public:
  /// An item with its `hermite_terms`.
  struct Side {
    const Item& item;
    const Block& terms;
  };

  /// The most likely correlation, which may be exactly 1 or -1. `table` has a row for each level of `down`.
  double maximum(const Block& table, Side down, Side across) {
    const Pair pair{table, down, across};
    for (Block* corners : {&excess_, &density_, &bend_}) corners->setZero(table.rows() + 1, table.cols() + 1);
    const double r = maximise_correlation(first_guess(pair), [&](double at) { return slopes(pair, at); });
    return std::abs(r) > kModerate && bound_is_as_likely(pair, r) ? std::copysign(1.0, r) : r;
  }

 private:
  struct Pair {
    const Block& table;
    Side down, across;
  };

  /// The step of Fisher's scoring from 0.
  static double first_guess(const Pair& pair) {
    const Item &down = pair.down.item, &across = pair.across.item;
    double product = 0;
    for (Index a = 0; a < down.size(); ++a)
      product += down.centres[a] * pair.table.row(a).dot(across.centres);
    const auto variance = [](const Item& item) { return item.centres.cwiseAbs2().dot(item.shares); };
    return product / std::max(pair.table.sum() * variance(down) * variance(across), kLeastProbability);
  }

  /// The mass of cell (a, b), from a function at the corners. That is zero on the border, at infinity.
  static double over_cell(const Block& corners, Index a, Index b) {
    return (corners(a + 1, b + 1) - corners(a, b + 1)) - (corners(a + 1, b) - corners(a, b));
  }

  Slopes slopes(const Pair& pair, double r) {
    evaluate(pair, r);
    Slopes sum;
    for (Index a = 0; a < pair.table.rows(); ++a)
      for (Index b = 0; b < pair.table.cols(); ++b) {
        const double count = pair.table(a, b);
        if (count == 0) continue;
        const double probability = base_(a, b) + over_cell(excess_, a, b);
        Slopes cell;
        if (probability > kLeastProbability) {
          const double inverse = 1 / probability;
          cell.first = over_cell(density_, a, b) * inverse;
          cell.second = over_cell(bend_, a, b) * inverse - cell.first * cell.first;
        } else {
          cell = remote_cell(pair, a, b, r);
        }
        sum.first += count * cell.first;
        sum.second += count * cell.second;
      }
    return sum;
  }

  /// A cell whose probability underflows has it all at one corner.
  static Slopes remote_cell(const Pair& pair, Index a, Index b, double r) {
    const Vector &down = pair.down.item.cuts, &across = pair.across.item.cuts;
    const BivariateDensity density(r);
    double h = down[std::min(a, down.size() - 1)], k = across[std::min(b, across.size() - 1)];
    for (Index i = std::max<Index>(a - 1, 0); i <= std::min(a, down.size() - 1); ++i)
      for (Index j = std::max<Index>(b - 1, 0); j <= std::min(b, across.size() - 1); ++j)
        if (density.exponent(down[i], across[j]) > density.exponent(h, k)) h = down[i], k = across[j];
    const double nearness = std::copysign(1 / (1 - std::abs(r)), r);
    const double first = density.log_slope(h, k) - 2 * nearness;
    return {first, 2 * first * nearness};
  }

  /// A cell's probability is `base_`, its value at the nearest of 0, 1 and -1, plus its share of `excess_`.
  void evaluate(const Pair& pair, double r) {
    const Item &down = pair.down.item, &across = pair.across.item;
    const bool moderate = std::abs(r) <= kModerate;
    const double sign = r < 0 ? -1 : 1;
    const Index length = moderate ? series_length(r) : 0;
    if (moderate)
      base_.noalias() = down.shares.lazyProduct(across.shares.transpose());
    else
      set_perfect_base(down.shares, across.shares, r < 0);
    Eigen::Matrix<double, 1, kSeriesTerms> powers, scaled;
    for (Index n = 0; n < length; ++n) powers[n] = n == 0 ? r : powers[n - 1] * r;
    const BivariateDensity density(r);
    for (Index a = 0; a < down.cuts.size(); ++a) {
      scaled.head(length) = powers.head(length).cwiseProduct(pair.down.terms.row(a).head(length));
      for (Index b = 0; b < across.cuts.size(); ++b) {
        const double h = down.cuts[a], k = across.cuts[b];
        excess_(a + 1, b + 1) = moderate ? scaled.head(length).dot(pair.across.terms.row(b).head(length))
                                         : -sign * short_of_perfect(h, sign * k, sign * r);
        density_(a + 1, b + 1) = density.value(h, k);
        bend_(a + 1, b + 1) = density_(a + 1, b + 1) * density.log_slope(h, k);
      }
    }
  }

  /// At a correlation of 1, a cell holds the overlap of its two levels' stretches of one variable.
  void set_perfect_base(const Vector& down, const Vector& across, bool reversed) {
    base_.setZero(down.size(), across.size());
    const auto column = [&](Index b) { return reversed ? across.size() - 1 - b : b; };
    double left_down = down[0], left_across = across[column(0)];
    for (Index a = 0, b = 0;;) {
      const double overlap = base_(a, column(b)) = std::min(left_down, left_across);
      left_down -= overlap;
      left_across -= overlap;
      if (left_down <= 4 * kEpsilon) {
        if (++a == down.size()) return;
        left_down = down[a];
      }
      if (left_across <= 4 * kEpsilon) {
        if (++b == across.size()) return;
        left_across = across[column(b)];
      }
    }
  }

  /// Near its bound such a likelihood is flat to all orders, so no derivative can tell.
  bool bound_is_as_likely(const Pair& pair, double r) {
    set_perfect_base(pair.down.item.shares, pair.across.item.shares, r < 0);
    if ((pair.table.array() > 0 && base_.array() == 0).any()) return false;
    evaluate(pair, r);
    double gain = 0;
    for (Index a = 0; a < base_.rows(); ++a)
      for (Index b = 0; b < base_.cols(); ++b)
        if (pair.table(a, b) > 0)
          gain +=
              pair.table(a, b) * std::log1p(std::max(over_cell(excess_, a, b) / base_(a, b), kEpsilon - 1));
    return gain <= 1e-13 * pair.table.sum();
  }

  Block base_, excess_, density_, bend_;
};

}  // namespace factorfit::detail
