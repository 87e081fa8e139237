// Loadings L by least squares on the pairs of variables, each of which is some function of its entry of LL'.
// A pair may have no weight, and the matrix need not be definite. For plain correlations this is the method
// of minimum residuals (Harman and Jones, 1966). The steps are Levenberg and Marquardt's.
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

/// The changes of the pairs that a small change D of the loadings makes: slopes o (DL' + LD').
class Tangent {
 public:
  Tangent(const Block& loadings, const Block& slopes, double damping = 0)
      : loadings_(loadings), slopes_(slopes), turned_(loadings.transpose()), squares_(slopes.cwiseAbs2()) {
    constexpr double kLeastDamping =
        1e-9;  // Rotations change nothing, so the system is singular without any.
    const Index n = loadings.rows(), k = loadings.cols();
    ridge_ = (damping + kLeastDamping) * squares_.sum() / static_cast<double>(n) + kEpsilon;
    Vector pivots;
    for (Index i = 0; i < n && k > 0; ++i) {
      Block own = cross_product(Block(squares_.row(i).asDiagonal() * loadings), loadings);
      own.diagonal().array() += ridge_;
      if (!invert_positive(own, pivots)) own.setIdentity();
      inverses_.push_back(std::move(own));
    }
  }

  /// The D that accounts for most of `residuals`, by conjugate gradients. Each variable's own k x k system is
  /// the preconditioner, and leaves only a few steps to take.
  Block best_step(const Block& residuals) const {
    constexpr int kMostSteps = 50;
    constexpr double kGainLeft = 1e-5;
    Block pairs = slopes_.cwiseProduct(residuals), rest = product(pairs, loadings_);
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
      kernel::times(pairs, loadings_, image);
      image += ridge_ * direction;
      const double length = size / direction.cwiseProduct(image).sum();
      step += length * direction;
      rest -= length * image;
    }
    return step;
  }

  /// Leaves the part of `residuals` that no change of the loadings can make.
  void project_out(Block& residuals) const {
    if (loadings_.cols() == 0) return;
    Block change(residuals.rows(), residuals.cols());
    set_change(best_step(residuals), slopes_, change);
    residuals -= change;
  }

 private:
  void set_change(const Block& step, const Block& factors, Block& change) const {
    kernel::times(step, turned_, change);
    kernel::times(loadings_, transpose(step), change, Update::add);
    change.array() *= factors.array();
  }

  const Block &loadings_, &slopes_;
  Block turned_, squares_;
  double ridge_;
  std::vector<Block> inverses_;
};

/// Gives the residuals, with zero diagonals, for the correlations LL'.
using PairModel = std::function<PairResiduals(const Block& correlations)>;

struct PairFit {
  Block loadings, correlations;
  PairResiduals residuals;
  double loss = 0;

  /// The excess of a communality over 1 is one more residual, or a single pair could drive it to infinity.
  PairFit(Block at, const PairModel& model)
      : loadings(std::move(at)), correlations(Block::Zero(loadings.rows(), loadings.rows())) {
    if (loadings.cols() > 0) kernel::times(loadings, transpose(loadings), correlations);
    residuals = model(correlations);
    for (Index i = 0; i < loadings.rows(); ++i)
      if (correlations(i, i) > 1) residuals.values(i, i) = 1 - correlations(i, i), residuals.slopes(i, i) = 1;
    loss = residuals.values.squaredNorm();
  }
};

/// The local minimum from `start`. It ends once a step gains less than the share `tolerance`.
inline PairFit fit_pairs(ThreadPool& pool, Block start, const PairModel& model, double tolerance) {
  constexpr int kMostSteps = 200;
  constexpr double kFirstDamping = 1e-3, kHopelessDamping = 1e4;
  PairFit best(std::move(start), model);
  if (best.loadings.cols() == 0) return best;
  double damping = kFirstDamping;
  for (int count = 0; count < kMostSteps && damping < kHopelessDamping; ++count, pool.poll()) {
    const Tangent tangent(best.loadings, best.residuals.slopes, damping);
    PairFit next(best.loadings + tangent.best_step(best.residuals.values), model);
    const double gain = best.loss - next.loss;
    damping = gain > 0 ? damping / 4 : std::max(8 * damping, kFirstDamping);
    if (gain > 0) best = std::move(next);
    if (std::abs(gain) <= tolerance * best.loss) break;
  }
  return best;
}

}  // namespace factorfit::detail
