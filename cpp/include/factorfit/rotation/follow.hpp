// Rotates the loadings of resamples as a model's were, into the same optimum, order and signs.
#pragma once

#include "rotate.hpp"

namespace factorfit::detail::rotation {

/// Loadings here are standardised, and of the variables that vary. Threads may share a follower.
class Follower {
 public:
  /// Of a model without a rotation, which only matches the factors.
  explicit Follower(In loadings) : pattern_(loadings.eigen()) {}

  /// `matrix` is the model's rotation matrix.
  Follower(ThreadPool& pool, Problem problem, In matrix)
      : pattern_(product(problem.loadings, matrix)), problem_(std::move(problem)) {
    if (problem_->turned.empty()) return;
    unrotated_ = columns_at(problem_->loadings, problem_->turned);
    // The matrix gives the descent's axes, unless promax went on from them.
    if (problem_->method == Rotation::promax || !read_axes(rows_at(matrix, problem_->turned)))
      axes_ = best_descent(pool, *problem_, unrotated_).point.axes;
  }

  Index size() const { return pattern_.rows(); }
  Index factors() const { return pattern_.cols(); }

  /// Sets the rotated loadings and the factors' correlations. False if the rotation found no minimum.
  bool follow(ThreadPool& pool, In loadings, Out pattern, Out phi) const {
    Solution solution(loadings.cols);
    const bool found = axes_.size() == 0 || descend(pool, columns_at(loadings, problem_->turned), solution);
    match(product(loadings, solution.matrix()), solution);
    kernel::times(loadings, solution.matrix(), pattern);
    copy(solution.phi(), phi);
    return found;
  }

 private:
  /// From the rows of the rotation matrix that belong to the turned factors.
  bool read_axes(const Block& rows) {
    Positions used, swaps;
    for (Index j = 0; j < rows.cols(); ++j)
      if (!rows.col(j).isZero(0)) used.push_back(j);
    axes_ = columns_at(rows, used);
    return axes_.rows() == axes_.cols() && invert_in_place(axes_, swaps);
  }

  /// From the model's axes, carried over by the turn that brings the resample's factors nearest its own.
  bool descend(ThreadPool& pool, const Block& loadings, Solution& solution) const {
    const Block start = product(axes_, nearest_orthogonal(cross_product(unrotated_, loadings)));
    Descent descent(pool, *problem_, loadings);
    const Point& point = descent.run(start, tuning::kResampleTolerance);
    return point.is_stationary(tuning::kResampleTolerance) && solution.take(*problem_, loadings, point);
  }

  /// Pairs the factors with the model's, the most congruent first.
  void match(const Block& pattern, Solution& solution) const {
    const Index k = factors();
    const Block products = cross_product(pattern, pattern_);
    const Vector own = pattern.colwise().norm(), theirs = pattern_.colwise().norm();
    Block congruence = Block::Zero(k, k);
    for (Index i = 0; i < k; ++i)
      for (Index j = 0; j < k; ++j)
        if (own[i] * theirs[j] > 0) congruence(i, j) = std::abs(products(i, j)) / (own[i] * theirs[j]);
    // A target gives each factor its place, and so does a general factor's exemption.
    constexpr double kCertain = 2, kTaken = -1;
    if (axes_.size() > 0 && problem_->method == Rotation::target) congruence.diagonal().setConstant(kCertain);
    if (axes_.size() > 0 && problem_->method == Rotation::bifactor)
      congruence(problem_->turned[0], 0) = kCertain;
    Positions order(k);
    for (Index count = 0; count < k; ++count) {
      Index i = 0, j = 0;
      congruence.maxCoeff(&i, &j);
      order[j] = i;
      if (products(i, j) < 0) solution.flip(i);
      congruence.row(i).setConstant(kTaken);
      congruence.col(j).setConstant(kTaken);
    }
    solution.reorder(order);
  }

  Block pattern_;
  std::optional<Problem> problem_;
  /// The turned columns of the model, and the axes that its descent found.
  Block unrotated_, axes_;
};

}  // namespace factorfit::detail::rotation
