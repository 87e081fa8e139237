// Factors by least squares on the pairs of variables, each of which is some function of its entry of L phi
// L'. A pair may have no weight, and the matrix need not be definite. For plain correlations this is the
// method of minimum residuals (Harman and Jones, 1966). The steps are Levenberg and Marquardt's.
#pragma once

#include <functional>

#include "../kernel/small.hpp"
#include "../kernel/thread_pool.hpp"

namespace factorfit::detail {

/// Symmetric matrices: each pair's weighted residual, and the derivative of its fitted part in the
/// correlation.
struct PairResiduals {
  Block values, slopes;
};

/// The n rows of the loadings L, above the k rows of the factors' covariance phi.
struct FactorValues {
  Block values;
  /// 1 for each value that is estimated, and 0 for each that is fixed.
  Block free;

  /// Uncorrelated, with every loading free.
  static FactorValues exploratory(const Block& loadings) {
    const Index n = loadings.rows(), k = loadings.cols();
    FactorValues factors{Block(n + k, k), Block::Zero(n + k, k)};
    factors.values.topRows(n) = loadings;
    factors.values.bottomRows(k).setIdentity();
    factors.free.topRows(n).setOnes();
    return factors;
  }

  Index count() const { return values.cols(); }
  Index variables() const { return values.rows() - count(); }
  In loadings() const { return In(values).row_range(0, variables()); }
  In phi() const { return In(values).row_range(variables(), values.rows()); }
};

/// The changes of the pairs that a small step in the free values makes: slopes o (the change of L phi L').
class Tangent {
 public:
  Tangent(const FactorValues& factors, const Block& slopes, double damping = 0)
      : factors_(factors),
        slopes_(slopes),
        turned_(transpose(factors.loadings())),
        squares_(slopes.cwiseAbs2()) {
    // Rotations change nothing, so the system is singular without any damping.
    constexpr double kLeastDamping = 1e-9;
    ridge_ = (damping + kLeastDamping) * squares_.sum() / static_cast<double>(factors.variables()) + kEpsilon;
    if (factors.count() > 0) set_preconditioner();
  }

  /// The step that accounts for most of `residuals`, by conjugate gradients.
  Block best_step(const Block& residuals) const {
    constexpr int kMostSteps = 50;
    constexpr double kGainLeft = 1e-5;
    Block pairs = slopes_.cwiseProduct(residuals), rest = gathered(pairs);
    Block step = Block::Zero(rest.rows(), rest.cols()), direction = step, image = step, scaled = step;
    double first = 0, before = 1;
    for (int count = 0; count < kMostSteps; ++count) {
      for (Index i = 0; i < rest.rows(); ++i) scaled.row(i).noalias() = rest.row(i).lazyProduct(inverses_[i]);
      const double size = scaled.cwiseProduct(rest).sum();
      if (count == 0) first = size;
      if (size <= kGainLeft * first) break;
      direction = scaled + size / before * direction;
      before = size;
      set_change(direction, squares_, pairs);
      image = gathered(pairs) + ridge_ * direction;
      const double length = size / direction.cwiseProduct(image).sum();
      step += length * direction;
      rest -= length * image;
    }
    return step;
  }

  /// Leaves the part of `residuals` that no step can make.
  void project_out(Block& residuals) const {
    if (factors_.count() == 0) return;
    Block change(residuals.rows(), residuals.cols());
    set_change(best_step(residuals), slopes_, change);
    residuals -= change;
  }

 private:
  /// Each variable's own k x k system, and the diagonal of phi's. That leaves only a few steps to take.
  void set_preconditioner() {
    const Index n = factors_.variables();
    const Block structure = product(factors_.loadings(), factors_.phi());
    const Block squared = factors_.loadings().eigen().cwiseAbs2();
    const Block of_phi = cross_product(squared, product(squares_, squared)) / 2;
    Vector pivots;
    for (Index i = 0; i < factors_.values.rows(); ++i) {
      Block own = i < n ? cross_product(Block(squares_.row(i).asDiagonal() * structure), structure)
                        : Block(of_phi.row(i - n).asDiagonal());
      own = factors_.free.row(i).asDiagonal() * own * factors_.free.row(i).asDiagonal();
      own.diagonal().array() += ridge_;
      if (!invert_positive(own, pivots)) own.setIdentity();
      inverses_.push_back(std::move(own));
    }
  }

  /// For the step (D, E), `weights` times XL' + LX', with X = D phi + LE / 2.
  void set_change(const Block& step, const Block& weights, Block& change) const {
    const Index n = factors_.variables();
    Block half = product(factors_.loadings(), In(step).row_range(n, step.rows())) / 2;
    kernel::times(In(step).row_range(0, n), factors_.phi(), half, Update::add);
    kernel::times(half, turned_, change);
    kernel::times(factors_.loadings(), transpose(half), change, Update::add);
    change.array() *= weights.array();
  }

  /// The adjoint of that map, without the weights.
  Block gathered(const Block& pairs) const {
    const Block half = product(pairs, factors_.loadings()), of_phi = product(turned_, half);
    Block step(factors_.values.rows(), factors_.count());
    step.topRows(half.rows()) = product(half, factors_.phi());
    step.bottomRows(of_phi.rows()) = (of_phi + of_phi.transpose()) / 4;
    return step.cwiseProduct(factors_.free);
  }

  const FactorValues& factors_;
  const Block& slopes_;
  Block turned_, squares_;
  double ridge_;
  std::vector<Block> inverses_;
};

/// Gives the residuals, with zero diagonals, for the correlations L phi L'.
using PairModel = std::function<PairResiduals(const Block& correlations)>;

struct PairFit {
  FactorValues factors;
  Block correlations;
  PairResiduals residuals;
  double loss = 0;

  /// The excess of a communality over 1 is one more residual, or a single pair could drive it to infinity.
  PairFit(FactorValues at, const PairModel& model)
      : factors(std::move(at)), correlations(Block::Zero(factors.variables(), factors.variables())) {
    if (factors.count() > 0)
      kernel::times(product(factors.loadings(), factors.phi()), transpose(factors.loadings()), correlations);
    residuals = model(correlations);
    for (Index i = 0; i < correlations.rows(); ++i)
      if (correlations(i, i) > 1) residuals.values(i, i) = 1 - correlations(i, i), residuals.slopes(i, i) = 1;
    loss = residuals.values.squaredNorm();
  }
};

/// The local minimum from `start`. It ends once a step gains less than the share `tolerance`.
inline PairFit fit_pairs(ThreadPool& pool, FactorValues start, const PairModel& model, double tolerance) {
  constexpr int kMostSteps = 200;
  constexpr double kFirstDamping = 1e-3, kHopelessDamping = 1e4;
  PairFit best(std::move(start), model);
  if (best.factors.count() == 0) return best;
  double damping = kFirstDamping;
  for (int count = 0; count < kMostSteps && damping < kHopelessDamping; ++count, pool.poll()) {
    const Tangent tangent(best.factors, best.residuals.slopes, damping);
    PairFit next({best.factors.values + tangent.best_step(best.residuals.values), best.factors.free}, model);
    const double gain = best.loss - next.loss;
    damping = gain > 0 ? damping / 4 : std::max(8 * damping, kFirstDamping);
    if (gain > 0) best = std::move(next);
    if (std::abs(gain) <= tolerance * best.loss) break;
  }
  return best;
}

}  // namespace factorfit::detail
