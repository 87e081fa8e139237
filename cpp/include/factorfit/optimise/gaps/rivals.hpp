// What makes a descent slow: a weak factor turns at little cost toward the directions that the model only
// just left out, its rivals, and at less still if the noise follows. The paper's step does not know that.
#pragma once

#include "conditions.hpp"

namespace factorfit::detail::gaps {

/// Adds Newton's step among those few moves to an approximate inverse of the Hessian.
///
/// The rivals V are the leading eigenvectors of the residuals. With eigenvalue l, and a factor whose spread
/// given a row is p, turning one to the other has the curvature 1 - l p.
class Rivals {
 public:
  /// The weak factors that it pays to treat so, in less time than an evaluation takes.
  static Index factors_for(const Task& task, Index k) {
    if (task.table.is_fitted.sum() < static_cast<double>(2 * (k + kProbes))) return 0;
    const auto cost = [&](Index factors) {
      const Index moves = factors * kProbes;
      return static_cast<double>(moves * moves * (task.size() + 40 * moves));
    };
    Index factors = std::min<Index>(k, 8);
    while (factors > 0 && 2 * cost(factors) > task.likelihood.cost(k)) --factors;
    return factors;
  }

  /// From an evaluation with an echo. It leaves the rivals as the next probes.
  void update(Task& task, const Point& point, const Evaluation& at, const Conditions& conditions) {
    const Index n = task.size(), k = point.k(), weak = factors_for(task, k), moves = weak * kProbes;
    const Vector strengths = refine_probes(task, at);
    const Block& rivals = task.likelihood.probes;
    SymmetricEigen eigen;
    eigen.compute(at.spread);
    const Vector spreads = eigen.values.head(weak);
    axes_ = eigen.vectors.leftCols(weak);
    const Block gains = product(In(point.all).col_range(0, k), Block(axes_ * spreads.asDiagonal()));

    // Row i of `coupling` is how each move pulls on noise i, whose own curvature is half its mass.
    Block pulls(n, kProbes), hessian(moves, moves);
    for (Index i = 0; i < n; ++i)
      pulls.row(i) = 2 * conditions.moves[i] / std::max(conditions.unexplained[i], 1e-300) *
                     rivals.row(i).cwiseProduct(strengths.transpose());
    sum_panels(task.pool, n, moves * moves, hessian, [&](Index begin, Index end, int thread, Out sum) {
      const Out coupling = task.pool.scratch<double>(thread, end - begin, moves);
      for (Index i = begin; i < end; ++i) {
        const double root = std::sqrt(task.likelihood.mass[i] / 2);
        for (Index j = 0; j < weak; ++j)
          for (Index m = 0; m < kProbes; ++m)
            coupling.row(i - begin)[j * kProbes + m] = root * gains(i, j) * pulls(i, m);
      }
      kernel::add_lower_cross(coupling, coupling, sum);
    });
    Vector units(moves);
    for (Index a = 0; a < moves; ++a) {
      const double spread = spreads[a / kProbes];
      hessian(a, a) -= 1 - strengths[a % kProbes] * spread;
      units[a] = 1 / std::sqrt(1 - (1 - kSpreadShare) * spread);
      for (Index b = 0; b <= a; ++b) hessian(a, b) *= -units[a] * units[b];
    }
    eigen.compute(hessian);
    softest_ = eigen.values[moves - 1];
    // A negative curvature shows how far off these figures are, where rows differ much in what they have.
    const double least = std::max(std::clamp(3 * conditions.residual, 0.02, 0.2), -4 * softest_);
    boosts_ = (eigen.values.cwiseAbs().cwiseMax(least).cwiseInverse().array() - 1).max(0);
    modes_ = units.asDiagonal() * eigen.vectors;
    rivals_ = rivals.cast<float>();
    pulls_ = pulls.cast<float>();
    gains_ = gains.cast<float>();
  }

  /// The least curvature among the moves, as a share of what the paper's step assumes.
  double softest() const { return softest_; }

  void add_step(View<const float> slopes, View<float> out) const {
    const Index n = rivals_.rows(), k = axes_.rows(), weak = axes_.cols();
    if (n == 0) return;
    BlockOf<float> along(k, kProbes), pulled(weak, kProbes), scaled(n, kProbes);
    for (Index i = 0; i < n; ++i) scaled.row(i) = slopes.row(i)[k + 1] * pulls_.row(i);
    kernel::product<float>(transposed(slopes.col_range(0, k)), rivals_, along, Update::assign);
    kernel::product<float>(transposed(View<const float>(gains_)), scaled, pulled, Update::assign);
    Block step = cross_product(axes_, Block(along.cast<double>())) - pulled.cast<double>();
    const Out flat(step.data(), step.size(), 1, 1);
    copy(product(modes_, Block(boosts_.asDiagonal() * cross_product(modes_, flat))), flat);

    const BlockOf<float> turn = transpose(product(axes_, step)).cast<float>();
    pulled = step.cast<float>();
    kernel::product<float>(as_is(View<const float>(rivals_)), turn, out.col_range(0, k), Update::add);
    kernel::product<float>(as_is(View<const float>(gains_)), pulled, scaled, Update::assign);
    for (Index i = 0; i < n; ++i) out.row(i)[k + 1] -= scaled.row(i).dot(pulls_.row(i));
  }

 private:
  /// Nystrom's eigenpairs from the probes and their echo. Their eigenvalues never overstate.
  static Vector refine_probes(Task& task, const Evaluation& at) {
    Block& probes = task.likelihood.probes;
    SymmetricEigen eigen;
    const auto whitener = [&](const Block& gram) {
      eigen.compute(gram);
      const double least = std::max(1e-6 * eigen.values[0], 1e-200);
      return Block(eigen.vectors * eigen.values.cwiseMax(least).cwiseSqrt().cwiseInverse().asDiagonal());
    };
    const Block root = product(at.echo, whitener(cross_product(probes, at.echo)));
    const Block solved =
        (task.table.is_fitted.array() / at.precision.array().max(1e-300)).matrix().asDiagonal() * root;
    probes = product(solved, whitener(cross_product(root, solved)));
    return eigen.values.cwiseMax(0);
  }

  /// The weak factors as combinations of all, and the moves' eigenvectors with what each gains.
  Block axes_, modes_;
  Vector boosts_;
  BlockOf<float> rivals_, pulls_, gains_;
  double softest_ = 0;
};

}  // namespace factorfit::detail::gaps
