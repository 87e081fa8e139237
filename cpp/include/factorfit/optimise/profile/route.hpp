// Chooses between the direct method and the iterative ones by a count of operations, and gives the start of
// Joreskog (1967).
#pragma once

#include <memory>

#include "../../data/operators/cholesky.hpp"
#include "../../data/operators/float_copy.hpp"
#include "../../data/operators/formed.hpp"
#include "../problem.hpp"
#include "tuning.hpp"

namespace factorfit::detail {

/// Multiply-adds at the kernels' rate that one Newton step takes, in a basis of n x m. The coefficients are
/// fitted to timings.
inline double newton_cost(Index n, Index m, Index k) {
  const double rows = static_cast<double>(n), columns = static_cast<double>(m);
  const double eigenproblem = 8 * columns * columns * (columns + 50);
  return rows * (columns * (1.7 * columns + 2.5 * static_cast<double>(round_up(k, 4))) + 600) + eigenproblem +
         2e4;
}

/// The same for a round of the subspace, less its product.
inline double round_cost(Index n, Index width, Index k) {
  return 2 * newton_cost(n, width + 2 * std::min<Index>(width, 16), k);
}

/// How a fit reaches S: by products with the input, by products with S formed once, or through an exact
/// root. The choice counts operations, for a descent of the usual length.
class Route {
 public:
  Route(ThreadPool& pool, const Covariance& input, Index k, bool accelerated)
      : input_(input), covariance_(&input) {
    const Index n = input.size(), width = accelerated ? block_width_for(k) : round_up(k, 4);
    const double columns =
        static_cast<double>(width) * (accelerated ? tuning::kUsualRounds : tuning::kUsualPaperSteps);
    const double square = static_cast<double>(n) * static_cast<double>(n);
    const double direct =
        columns * input.product_cost() * (accelerated ? tuning::kSingleDataRate : tuning::kExactDataRate);
    const double formed = columns * square * (accelerated ? tuning::kSingleMatrixRate : 1);
    const double forming = input.is_stored() ? 0 : input.forming_cost();
    // Forming must not take more memory than the data do.
    const bool forms = !input.is_stored() && input.root_width() >= n && forming + formed < direct;
    const double subspace =
        (forms ? forming + formed : direct) + tuning::kUsualRounds * round_cost(n, width, k);

    const Index rows = input.root_width();
    const bool wide = rows > 0 && rows < n && n > tuning::kFewVariables;
    const bool small = n <= width + tuning::kFewVariables ||
                       static_cast<double>(n) <= tuning::kFewVariablesPerFactor * static_cast<double>(k) ||
                       forming + tuning::kUsualNewtonSteps * newton_cost(n, n, k) < subspace;
    const bool thin = wide && tuning::kUsualNewtonSteps * newton_cost(n, rows, k) < subspace &&
                      (rows <= tuning::kBlocksInSubspace * width || n * rows <= tuning::kLargestRoot);
    if (small || thin) {
      take_root(pool);
      return;
    }
    if (forms) {
      form(pool);
    } else if (accelerated && FloatCopyCovariance::suits(input)) {
      wrapper_ = std::make_unique<FloatCopyCovariance>(input);
      covariance_ = wrapper_.get();
    }
    if (covariance_->is_stored() &&
        n <= (input.is_gram() ? tuning::kLargestClassicStart : tuning::kLargestChecked))
      factorise(pool, n <= tuning::kLargestClassicStart);
  }

  /// Whether a root is affordable as a last resort, for an input too ill-conditioned for a subspace.
  bool can_take_root() const {
    const Index n = input_.size(), width = input_.root_width() > 0 ? std::min(n, input_.root_width()) : n;
    return !exact_ && width <= tuning::kWidestRescueRoot && n * width <= tuning::kLargestRescueRoot;
  }

  void take_root(ThreadPool& pool) {
    exact_ = true;
    if (input_.root_width() > 0 && input_.root_width() < input_.size() &&
        input_.size() > tuning::kFewVariables) {
      root_ = input_.root(pool);
      ++products;
      return;
    }
    if (!covariance_->is_stored()) form(pool);
    root_ = factorise(pool, true);
  }

  const Covariance& covariance() const { return *covariance_; }
  const Block* root() const { return exact_ ? &root_ : nullptr; }

  /// A float matrix that is singular has eigenvalues of about -1e-7. Those only matter to noise as small.
  void check_noise(const Vector& noise) const {
    if (is_approximate_ && input_.is_stored() &&
        (noise.array() > 0 && noise.array() < tuning::kRoundingsInNoise * input_.precision()).any())
      throw_indefinite();
  }

  /// Joreskog's start where the inverse is at hand. Otherwise equal noise, which is principal components.
  Vector start_noise(Index k) const {
    const Vector& diagonal = covariance_->diagonal();
    if (partial_variances_.size() == 0) return Vector::Constant(diagonal.size(), 0.5);
    return (1 - static_cast<double>(k) / (2 * std::max(diagonal.sum(), static_cast<double>(k)))) *
           partial_variances_;
  }

  /// Forming S, or a root of it from the data, counts as one product.
  Index products = 0;

 private:
  Block factorise(ThreadPool& pool, bool for_start) {
    CholeskyRoot cholesky = cholesky_root(pool, *covariance_, for_start);
    partial_variances_ = std::move(cholesky.partial_variances);
    is_approximate_ = cholesky.is_approximate;
    return std::move(cholesky.root);
  }

  void form(ThreadPool& pool) {
    wrapper_ = std::make_unique<FormedCovariance>(pool, input_);
    covariance_ = wrapper_.get();
    ++products;
  }

  const Covariance& input_;
  const Covariance* covariance_;
  std::unique_ptr<Covariance> wrapper_;
  bool exact_ = false, is_approximate_ = false;
  Block root_;
  Vector partial_variances_;
};

}  // namespace factorfit::detail
