// Correlations of ordinal items: those of the normal variables that the answers are taken to cut into levels.
//
//     const factorfit::Polychoric items = factorfit::polychoric(answers);  // NaN is a gap
//     const factorfit::Result model = factorfit::fit_cov(items, 5);
//
// The estimates are two-step maximum likelihood: thresholds from each item's own answers, and then each
// correlation from the rows that have both of its columns. So the matrix can be indefinite.
#pragma once

#include "../entry/declarations.hpp"

namespace factorfit {

enum class ColumnKind { automatic, ordinal, continuous };

struct PolychoricOptions {
  /// An `automatic` column is ordinal if it has at most this many distinct values.
  static constexpr Index kUsualLevels = 12;
  /// An `ordinal` column may have this many.
  static constexpr Index kMostLevels = 255;

  /// One for each column, or none if all are `automatic`.
  std::vector<ColumnKind> kinds;

  /// As in `Options`.
  int n_threads = 0;
  std::function<void()> interrupt;
};

struct Polychoric {
  using Pairs = std::vector<std::pair<Index, Index>>;

  /// Polychoric, polyserial or Pearson correlations, by the columns' kinds. A column that does not vary has
  /// only zeros, also on the diagonal, so that a fit leaves it out.
  Eigen::MatrixXd matrix;

  /// For each column: how it was taken; its distinct values, rising; and the thresholds between them.
  /// A continuous column has neither.
  std::vector<ColumnKind> kinds;
  std::vector<Eigen::VectorXd> levels, thresholds;

  /// Pairs of binary items with one empty cell, into which up to half an observation was moved.
  Pairs corrected;
  /// Pairs that never vary together in the rows that have both. Their entries are 0, and
  /// `fit_cov` of this result leaves them out.
  Pairs unknown;
};

namespace detail {

/// A matrix of any type and layout, a column at a time.
struct ColumnReader {
  template <class Derived>
  explicit ColumnReader(const Eigen::MatrixBase<Derived>& data)
      : rows(data.rows()),
        cols(data.cols()),
        column([&data](Index j) -> Vector { return data.col(j).template cast<double>(); }) {}

  Index rows, cols;
  std::function<Vector(Index)> column;
};

// These are defined in entry/ordinal.hpp.
FACTORFIT_ENTRY Eigen::MatrixXd without_unknown_pairs(const Polychoric& items, Index k,
                                                      const Options& options);
FACTORFIT_ENTRY Polychoric estimate_polychoric(const ColumnReader& data, const PolychoricOptions& options,
                                               const Vector& weights);

}  // namespace detail

/// `data` has an observation in each row, and any numbers as codes. Integer `weights` equal repeated rows.
template <class Derived>
Polychoric polychoric(const Eigen::MatrixBase<Derived>& data, const PolychoricOptions& options = {},
                      const Eigen::VectorXd& weights = {}) {
  detail::expect_same_eigen();
  return detail::estimate_polychoric(detail::ColumnReader(data), options, weights);
}

}  // namespace factorfit
