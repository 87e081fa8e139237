// Free factors: the parameters are the loadings themselves.
//
// Moves of all the loadings within their own span are far softer than any other. They are the symmetric root
// of Finesso and Spreij's Algorithm 1, and the expanded parameters of Liu, Rubin and Wu (1998), Biometrika
// 85, 755-770. So a direction has a row for each variable, and then k more that multiply the loadings. An old
// step of that kind still lies in the span when the loadings have moved, and rounding cannot take it out.
#pragma once

#include "../kernel/gap_kernels.hpp"
#include "../kernel/padded.hpp"
#include "counting.hpp"
#include "structure.hpp"

namespace factorfit::detail {

/// Inverts a curvature that has room for whole vectors.
inline void invert_curvature(Out matrix) {
  for (Index a = 0; a < matrix.rows; ++a)
    matrix.row(a)[a] += tuning::likelihood::kRidge * (1 + matrix.row(a)[a]);
  Vector pivots(matrix.rows);
  FACTORFIT_KERNEL(invert_in_place(matrix, pivots.data()));
}

/// Makes a gradient into something like the paper's step: each variable's regression on the factors.
class RegressionStep final : public Preconditioner {
 public:
  RegressionStep(const Likelihood& likelihood, const Point& point)
      : likelihood_(likelihood), width_(point.width()), numbers_(point.size()) {}

  void update(const Point& point, const Evaluation& at) override {
    owners_ = likelihood_.curvature_owners(point.k(), &at);
    const Index count = static_cast<Index>(owners_.size());
    std::fill(numbers_.begin(), numbers_.end(), 0);
    for (Index j = 0; j < count; ++j) numbers_[owners_[j]] = j + 1;
    inverses_.setZero((count + 1) * width_, padded<float>(width_));
    likelihood_.each_curvature(at, owners_, [&](Index number, double, Out matrix) {
      invert_curvature(matrix);
      inverses_.block(number * width_, 0, width_, width_) = matrix.eigen().cast<float>();
    });
  }

  void apply(const Point& point, const Vector& variances, const float* gradient, float* step) override {
    const Index n = point.size(), k = point.k();
    const View<const float> in(gradient, n + k, width_, width_);
    const View<float> out(step, n + k, width_, width_), own = own_.view<float>(1, width_);
    kernel::product<float>(as_is(in), inverse(0).col_range(0, width_), out.row_range(0, n), Update::assign);
    for (Index i = 0; i < n; ++i) {
      if (numbers_[i] > 0) FACTORFIT_KERNEL(combine_rows<float>(inverse(numbers_[i]), in.row(i), own.data));
      const float *const solved = numbers_[i] > 0 ? own.data : out.row(i),
                         variance = static_cast<float>(variances[i]);
      for (Index j = 0; j < width_; ++j) out.row(i)[j] = variance * solved[j];
    }
    // The factors' covariance changes by twice the step, and their mean by the step.
    for (Index a = n; a < n + k; ++a)
      for (Index b = 0; b < width_; ++b) out.row(a)[b] = b < k ? in.row(a)[b] / 2 : in.row(a)[b];
  }

 private:
  View<const float> inverse(Index number) const {
    return View<const float>(inverses_).row_range(number * width_, (number + 1) * width_);
  }

  const Likelihood& likelihood_;
  const Index width_;
  Positions owners_;
  /// Each variable's place among the matrices.
  Positions numbers_;
  BlockOf<float> inverses_;
  Buffer own_;
};

class FreeFactors final : public Structure {
 public:
  Index count_parameters(Index n, Index k) const override { return count_free_loadings(n, k); }
  Index count_loadings(Index k) const override { return k; }
  bool may_rotate() const override { return true; }
  void adopt(ThreadPool&, Point&) const override {}
  Index direction_size(const Point& point) const override {
    return (point.size() + point.k()) * point.width();
  }

  double pull_back(ThreadPool& pool, const Point& point, const Point& gradient, const Vector& weights,
                   float* out) const override {
    const Index n = point.size(), k = point.k(), width = point.width();
    double largest = 0;
    for (Index i = 0; i < n; ++i) {
      const auto row = gradient.all.row(i).head(width);
      Eigen::Map<Eigen::RowVectorXf>(out + i * width, width) = row.cast<float>();
      largest = std::max(largest, weights[i] * row.cwiseAbs2().maxCoeff());
    }
    Block within(k, width);
    cross(pool, In(point.all).col_range(0, k), nullptr, In(gradient.all).col_range(0, width), within);
    for (Index a = 0; a < k; ++a)
      for (Index b = 0; b < width; ++b)
        out[(n + a) * width + b] =
            static_cast<float>(b < k ? (within(a, b) + within(b, a)) / 2 : within(a, b));
    return largest;
  }

  void move(ThreadPool& pool, const Point& from, const float* step, Point& to) const override {
    const Index n = from.size(), k = from.k(), width = from.width();
    const View<const float> rows(step, n + k, width, width);
    to.all.leftCols(width) = from.all.leftCols(width) + rows.row_range(0, n).eigen().cast<double>();
    const Block loadings = to.loadings(), within = rows.row_range(n, n + k).eigen().cast<double>();
    times(pool, loadings, within, Out(to.all).col_range(0, width), Update::add);
  }

  std::unique_ptr<Preconditioner> preconditioner(ThreadPool&, const Likelihood& likelihood,
                                                 const Point& point) const override {
    return std::make_unique<RegressionStep>(likelihood, point);
  }
};

}  // namespace factorfit::detail
