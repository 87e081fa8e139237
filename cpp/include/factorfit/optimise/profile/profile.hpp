// The profile likelihood of Lawley (1940) and Joreskog (1967), in which the loadings are eigenvectors. Here
// they are Ritz vectors: the best within a basis (Parlett, "The Symmetric Eigenvalue Problem", chapter 11).
#pragma once

#include "../problem.hpp"
#include "../tuning.hpp"
#include "basis.hpp"
#include "variable_kernels.hpp"

namespace factorfit::detail {

/// The objective as a function of the noise alone, with the best loadings inside the basis put in.
/// With l the eigenvalues of Y'D^-1 Y, of which the first q are above 1, and T = Y (their vectors):
///
///     2 f = sum log d + sum e + sum_{j<q} (log l_j + 1),      e_i = (s_ii - |T_i|^2) / d_i
///
/// It bounds the objective from above, and equals it for an exact root.
class Profile {
 public:
  /// Evaluates at `noise`, which is 0 for the zeros and the constant variables.
  void evaluate(ThreadPool& pool, const Basis& basis, const Problem& problem) {
    const Columns y = basis.free();
    largest_weight = invert_noise(noise, weights);
    eigen.compute(cross(pool, y, weights.data(), y, Shape::lower), &pool);
    active = 0;
    while (active < std::min(problem.k - basis.pins(), y.cols()) && eigen.values[active] > 1) ++active;
    components_.resize(y.rows(), components_wanted(basis, problem), y.accuracy());
    const double errors = in_type(
        y.accuracy(), [&](auto zero) { return measure_rows<decltype(zero)>(pool, basis, problem.floor); });
    const auto leading = eigen.values.head(active).array();
    // In float, the eigenvalues give the sum of the errors more closely than differences of squares do.
    const double trace = y.is_single() && components_.cols() < y.cols()
                             ? weights.dot(basis.variances()) - leading.sum()
                             : errors;
    objective = basis.pinned_objective() + (sum_of_logs(noise) + trace + (leading.log() + 1).sum()) / 2;
    estimate_rounding(basis);
  }

  /// Y times the leading eigenvectors: T, and at least the rest of a block of Ritz vectors.
  const Columns& components() const { return components_; }

  /// The arrays, for the kernels: all of them, or their part in one panel.
  ProfileArrays<const double> arrays() const { return arrays_of<const double>(*this, 0, noise.size()); }
  ProfileArrays<const double> arrays(Index panel) const {
    return arrays_of<const double>(*this, components_.panel_top(panel), components_.panel_rows(panel));
  }

  /// The loadings of the reduced problem, in canonical order, with zero columns up to `count`.
  Block loadings(ThreadPool& pool, Index count) const {
    Block result(noise.size(), count);
    const Index filled = std::min(active, count);
    copy(pool, components_.range(0, filled), Out(result));
    scale_columns(Out(result).col_range(0, filled), (1 - eigen.values.head(active).array().inverse()).sqrt());
    return result;
  }

  /// D^-1 times the first Ritz vectors: what a new basis needs to take over from this one.
  Block directions(ThreadPool& pool, Index count) const {
    Block result = to_block(pool, components_.range(0, std::min(count, components_.cols())));
    scale_rows(pool, result, weights.data(), result);
    return result;
  }

  /// Of the variables that an unbounded objective has taken to the floor, the one with the most leverage,
  /// or -1. Pinning it frees the eigenproblem of their huge eigenvalue.
  Index deepest_on_floor(const Problem& problem) const {
    Index deepest = -1;
    if (!problem.allows_zeros() || largest_weight < 1 / kLowestNoise) return deepest;
    for (Index i = 0; i < noise.size(); ++i)
      if (noise[i] == kLowestNoise && gradient[i] > 0 &&
          leverage[i] > (deepest < 0 ? tuning::kLeastLeverageOnFloor : leverage[deepest]))
        deepest = i;
    return deepest;
  }

  Vector noise, weights;
  SymmetricEigen eigen;
  /// The factors that are not empty: q.
  Index active = 0;
  double objective = 0;
  /// The largest first-order residual of a noise variance that may move.
  double residual = 0;
  /// How far rounding may have moved `objective`, and how far it might have without floats.
  double rounding = 0, least_rounding = 0;
  /// About how far floats move `residual`, or would.
  double float_error = 0;
  /// The most that a variable magnifies the rounding of its row: weight / own share.
  double magnification = 0;
  double largest_weight = 0, largest_leverage = 0;
  /// Twice the derivative in log d.
  Vector gradient;
  /// Each variable's squared share in the first q eigenvectors of D^-1/2 S D^-1/2.
  Vector leverage;
  /// d_i (Sigma^-1)_ii: the part of a variable's variance given the others that is noise.
  Vector own_share;
  /// The diagonal of S - YY' over the noise.
  Vector outside;
  /// The most that YY' exceeds S by on the diagonal, over the noise. Only rounding makes it positive.
  double overshoot = 0;

 private:
  /// The block, and a few rivals of the last factor. All are rotated where that is little more, or where
  /// tiny noise would magnify the cancellation in a difference of squares.
  Index components_wanted(const Basis& basis, const Problem& problem) const {
    const Index all = basis.free().cols();
    const Index wanted =
        std::max(problem.block_width(basis.pins()), active + tuning::profile_search::kNextDirections);
    const double limit =
        basis.is_single() ? tuning::kLargestWeightOfFloatDifferences : tuning::kLargestWeightOfDifferences;
    return 3 * wanted >= 2 * all || largest_weight > limit ? all : wanted;
  }

  template <class Entry, class Self>
  static ProfileArrays<Entry> arrays_of(Self& at, Index top, Index size) {
    return {size,
            at.noise.data() + top,
            at.weights.data() + top,
            at.gradient.data() + top,
            at.leverage.data() + top,
            at.own_share.data() + top,
            at.outside.data() + top};
  }

  /// Rotates the basis, and works out what belongs to each variable. Returns the sum of the errors e.
  template <class T>
  double measure_rows(ThreadPool& pool, const Basis& basis, double floor) {
    const Columns y = basis.free();
    const bool has_all = components_.cols() == y.cols();
    const View<T> factors = pool.halfway.view<T>(2, active);
    for (Index j = 0; j < active; ++j) {
      const double inverse = 1 / eigen.values[j];
      factors.row(0)[j] = static_cast<T>(inverse);
      factors.row(1)[j] = static_cast<T>(inverse - inverse * inverse);
    }
    for (Vector* const vector : {&gradient, &leverage, &own_share, &outside}) vector->resize(y.rows());
    const Out summaries = pool.partials.view<double>(y.panels(), 6);
    const View<const T> turn = packed_factors<T>(pool, In(eigen.vectors).col_range(0, components_.cols()));
    each_panel(pool, y, (y.cols() + 12) * components_.cols() + 100, [&](Index p, int) {
      const Index top = y.panel_top(p), rows = y.panel_rows(p);
      combine_panel<T>(y, p, turn, components_.panel<T>(p));
      RowSquares<T> squares;
      FACTORFIT_KERNEL(sum_row_squares<T>(y.panel<T>(p), components_.panel<T>(p), factors, squares));
      const PanelSummary part = FACTORFIT_KERNEL(measure_variables<T>(squares, basis.variances().data() + top,
                                                                      basis.least_unexplained(), floor,
                                                                      arrays_of<double>(*this, top, rows)));
      const bool by_squares = has_all && part.magnification > tuning::kLargestWeightOfFloatDifferences;
      summaries.eigen().row(p) << part.errors, part.leverage, part.magnification, part.overshoot,
          part.residual, by_squares ? magnification_of_squares(top, top + rows) : part.magnification;
    });
    const auto largest = [&](Index column) { return summaries.eigen().col(column).maxCoeff(); };
    largest_leverage = largest(1);
    magnification = largest(2);
    overshoot = largest(3);
    residual = largest(4);
    float_error = tuning::kFloatEpsilon * largest(5);
    return summaries.eigen().col(0).sum();
  }

  /// Where the basis holds a variable, its error is a sum of squares, and rounding only grows with the root
  /// of the weight.
  double magnification_of_squares(Index begin, Index end) const {
    double largest = 0;
    for (Index i = begin; i < end; ++i)
      if (weights[i] > largest * own_share[i])
        largest = std::max(
            largest, (outside[i] == 0 ? tuning::kRoundingsInSquares * std::sqrt(weights[i]) : weights[i]) /
                         own_share[i]);
    return largest;
  }

  void estimate_rounding(const Basis& basis) {
    const double top = active > 0 ? eigen.values[0] : 0, rows = static_cast<double>(basis.rows());
    rounding = least_rounding = 8 * kEpsilon * (rows + top);
    // A root is not turned to its eigenvectors, so that the largest value blurs the least.
    const double blur = active > 0 && basis.is_exact() ? top / eigen.values[active - 1] / 8 : 0;
    float_error += tuning::kFloatEpsilon * blur;
    if (basis.is_single())
      rounding =
          tuning::kFloatEpsilon * (eigen.values.head(active).norm() / 2 + std::sqrt(rows) + blur * active);
  }

  ColumnStore components_;
};

}  // namespace factorfit::detail
