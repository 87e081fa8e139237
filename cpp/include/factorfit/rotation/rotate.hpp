// A whole rotation: descents from several starts, promax's step, and the order and signs of the factors.
#pragma once

#include <numeric>

#include "../kernel/cholesky.hpp"
#include "../random.hpp"
#include "descent.hpp"

namespace factorfit::detail::rotation {

struct Minimum {
  Point point;
  /// How many distinct ones the starts met.
  Index count;
};

/// The lowest minimum. The first start is the unrotated solution, or its nearest turn to a target, and it
/// wins a tie.
inline Minimum best_descent(ThreadPool& pool, const Problem& problem, const Block& loadings) {
  const Index k = loadings.cols();
  Descent descent(pool, problem, loadings);
  Block start(k, k);
  Random(~std::uint64_t{0}).fill_signed(start);
  start *= tuning::kNudge;
  if (problem.method == Rotation::target)
    start += nearest_orthogonal(cross_product(problem.goal, descent.weighted()));
  else
    start.diagonal().array() += 1;

  Point best = descent.run(start, tuning::kTolerance);
  std::vector<double> values;
  const auto is_known = [&](const Point& point) {
    return std::any_of(values.begin(), values.end(), [&](double value) {
      return std::abs(point.value - value) <= tuning::kSameValue * point.size;
    });
  };
  if (best.is_stationary()) values.push_back(best.value);
  Random random(problem.options.seed);
  for (Index count = 1; count < *problem.options.n_starts; ++count) {
    random.fill_signed(start);
    const Point& screened = descent.run(orthogonal_from(start), tuning::kScreeningTolerance);
    if (!screened.is_stationary(tuning::kScreeningTolerance)) continue;
    if (is_known(screened) && !screened.improves_on(best)) continue;
    const Point& point = descent.resume(tuning::kTolerance);
    if (!point.is_stationary()) continue;
    if (!is_known(point)) values.push_back(point.value);
    if (point.improves_on(best)) best = point;
  }
  return {std::move(best), static_cast<Index>(values.size())};
}

/// Promax (Hendrickson and White 1964): from the varimax axes to the least-squares fit of their loadings
/// raised to a power. False if that has dependent factors.
inline bool take_promax_step(const Problem& problem, const Block& loadings, Point& point) {
  const Block source =
      problem.options.normalize == Normalize::throughout ? problem.weighted(loadings) : loadings;
  Block goal = product(source, transpose(point.turn));
  for (Index j = 0; j < goal.cols(); ++j) {
    const double peak = goal.col(j).cwiseAbs().maxCoeff();
    if (!(peak > 0)) return false;
    for (Index i = 0; i < goal.rows(); ++i)
      goal(i, j) = std::copysign(std::pow(std::abs(goal(i, j)) / peak, *problem.options.power), goal(i, j));
  }
  Cholesky gram;
  if (!gram.compute(cross_product(source, source))) return false;
  Block turn = cross_product(goal, source);
  for (Index j = 0; j < turn.rows(); ++j) gram.forward(&turn(j, 0)), gram.backward(&turn(j, 0));
  Positions swaps;
  if (!invert_in_place(turn, swaps)) return false;
  point.axes = turn.transpose();
  return Geometry(turn.rows(), true).retract(point.axes, point.turn);
}

/// A rotation of all k factors, which is built up from the identity.
class Solution {
 public:
  explicit Solution(Index k) : axes_(Block::Identity(k, k)), turn_(axes_) {}

  /// Takes the end of a descent on the turned columns, `loadings`. False if it merges factors.
  bool take(const Problem& problem, const Block& loadings, Point point) {
    if (problem.method == Rotation::promax && !take_promax_step(problem, loadings, point)) return false;
    if (point.has_merged()) return false;
    const Positions& turned = problem.turned;
    for (Index i = 0; i < loadings.cols(); ++i) {
      for (Index j = 0; j < loadings.cols(); ++j) {
        axes_(turned[i], turned[j]) = point.axes(i, j);
        turn_(turned[i], turned[j]) = point.turn(i, j);
      }
    }
    is_correlated_ = problem.is_correlated();
    return true;
  }

  void flip(Index factor) { axes_.row(factor) *= -1, turn_.row(factor) *= -1; }
  void reorder(const Positions& order) { axes_ = rows_at(axes_, order), turn_ = rows_at(turn_, order); }

  Block matrix() const { return turn_.transpose(); }
  const Block& factor_map() const { return axes_; }

  Block phi() const {
    Block result = Block::Identity(axes_.rows(), axes_.rows());
    for (Index i = 0; i < axes_.rows() && is_correlated_; ++i)
      for (Index j = 0; j < i; ++j) result(i, j) = result(j, i) = axes_.row(i).dot(axes_.row(j));
    return result;
  }

 private:
  Block axes_, turn_;
  bool is_correlated_ = false;
};

/// A factor agrees with its target, if that has more than zeros. Else its loadings have a positive sum, or if
/// they balance, the first large one is positive.
inline bool points_backwards(const Problem& problem, const Block& pattern, Index factor) {
  const auto column = pattern.col(factor);
  if (problem.method == Rotation::target && !problem.goal.col(factor).isZero(0))
    return column.dot(problem.goal.col(factor)) < 0;
  const double sum = column.sum();
  if (std::abs(sum) > tuning::kNegligibleLoading * column.cwiseAbs().sum()) return sum < 0;
  const double peak = column.cwiseAbs().maxCoeff();
  Index first = 0;
  while (std::abs(column[first]) < peak / 2) ++first;
  return column[first] < 0;
}

/// Sets the signs, and orders the factors by falling variance. A target fixes the order, and a general factor
/// stays first.
inline void arrange(const Problem& problem, Solution& solution) {
  const Block pattern = product(problem.loadings, solution.matrix());
  if (pattern.size() == 0) return;
  Vector variances = solution.phi().cwiseProduct(cross_product(pattern, pattern)).rowwise().sum();
  for (Index j = 0; j < pattern.cols(); ++j)
    if (points_backwards(problem, pattern, j)) solution.flip(j);
  if (problem.method == Rotation::target) return;
  if (problem.method == Rotation::bifactor && !problem.turned.empty())
    variances[problem.turned[0]] = std::numeric_limits<double>::max();
  Positions order(pattern.cols());
  std::iota(order.begin(), order.end(), Index{0});
  std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) { return variances[a] > variances[b]; });
  solution.reorder(order);
}

inline Rotated rotate(ThreadPool& pool, const Problem& problem) {
  RotationReport report{problem.method, problem.options};
  Solution solution(problem.loadings.cols());
  if (!problem.turned.empty()) {
    const Block loadings = columns_at(problem.loadings, problem.turned);
    Minimum minimum = best_descent(pool, problem, loadings);
    report.n_optima = minimum.count;
    report.converged = minimum.point.is_stationary();
    if (!solution.take(problem, loadings, std::move(minimum.point)))
      throw InputError(Fault::argument,
                       std::string("the ") + to_string(problem.method) +
                           " rotation merges two factors into one; fit fewer factors, or rotate less "
                           "obliquely: a lower gamma or power, a fuller target, or an orthogonal method");
  }
  arrange(problem, solution);
  return {solution.matrix(), solution.factor_map(), solution.phi(), std::move(report)};
}

}  // namespace factorfit::detail::rotation
