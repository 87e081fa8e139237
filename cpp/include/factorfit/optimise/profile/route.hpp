// Chooses between the direct method and the iterative ones by a count of operations, and gives the start of
// Joreskog (1967).
#pragma once

#include <memory>

#include "../../data/operators/cholesky.hpp"
#include "../../data/operators/float_copy.hpp"
#include "../../data/operators/formed.hpp"
#include "../../data/operators/mostly_constant.hpp"
#include "../problem.hpp"
#include "basis.hpp"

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

/// How a fit reaches S: by products with the input or a copy of it, by products with S formed once, or
/// through an exact root. The choice counts operations, for a descent of the usual length.
class Route {
 public:
  Route(ThreadPool& pool, const Covariance& input, Index k, bool accelerated)
      : input_(input), covariance_(&input) {
    const Index n = input.size(), width = accelerated ? block_width_for(k) : round_up(k, 4);
    const double columns =
        static_cast<double>(width) * (accelerated ? tuning::kUsualRounds : tuning::kUsualPaperSteps);
    const double direct =
        columns * input.product_cost() * (accelerated ? tuning::kSingleDataRate : tuning::kExactDataRate);
    const double stored =
        columns * static_cast<double>(n * n) * (accelerated ? tuning::kSingleMatrixRate : 1);
    const double forming = input.is_stored() ? 0 : input.forming_cost();
    // Forming must not take more memory than the data do.
    const bool may_form = !input.is_stored() && input.root_width() >= n;
    const double formed = may_form ? forming + stored : direct;
    const double dense = std::min(direct, formed);

    if (root_pays(k, width, forming, dense + tuning::kUsualRounds * round_cost(n, width, k))) {
      take_root(pool);
      return;
    }
    if (accelerated && copy_sparse(pool, dense / columns)) return;
    if (formed < direct) {
      form(pool);
    } else if (accelerated && FloatCopyCovariance::suits(input)) {
      copy_ = std::make_unique<FloatCopyCovariance>(pool, input);
      covariance_ = copy_.get();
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
      root_ = Root(pool, input_.root(pool));
      ++products;
      return;
    }
    if (!covariance_->is_stored()) form(pool);
    root_ = Root(pool, to_columns(pool, factorise(pool, true), Accuracy::exact));
  }

  const Covariance& covariance() const { return *covariance_; }
  const Root* root() const { return exact_ ? &root_ : nullptr; }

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
  /// Whether Newton steps on a root cost less than a `subspace`.
  bool root_pays(Index k, Index width, double forming, double subspace) const {
    const Index n = input_.size(), rows = input_.root_width();
    if (n <= width + tuning::kFewVariables ||
        static_cast<double>(n) <= tuning::kFewVariablesPerFactor * static_cast<double>(k))
      return true;
    if (forming + tuning::kUsualNewtonSteps * newton_cost(n, n, k) < subspace) return true;
    return rows > 0 && rows < n && tuning::kUsualStepsOnData * newton_cost(n, rows, k) < subspace &&
           (rows <= tuning::kBlocksInSubspace * width || n * rows <= tuning::kLargestRoot);
  }

  /// Takes a sparse copy of dense data, if a column of a product would then cost less than `dense`.
  bool copy_sparse(ThreadPool& pool, double dense) {
    const auto guess = MostlyConstantCovariance::guess(input_);
    if (!guess ||
        tuning::kSparseRate * SparseData::product_cost(guess->entries, input_.root_width(), input_.size()) >=
            dense)
      return false;
    copy_ = MostlyConstantCovariance::of(pool, input_, guess->common,
                                         std::min(FloatCopyCovariance::bytes(input_), kLargestCopy));
    if (copy_) covariance_ = copy_.get();
    return copy_ != nullptr;
  }

  Block factorise(ThreadPool& pool, bool for_start) {
    CholeskyRoot cholesky = cholesky_root(pool, *covariance_, for_start);
    partial_variances_ = std::move(cholesky.partial_variances);
    is_approximate_ = cholesky.is_approximate;
    return std::move(cholesky.root);
  }

  void form(ThreadPool& pool) {
    covariance_ = &formed_.emplace(pool, input_);
    ++products;
  }

  const Covariance& input_;
  const Covariance* covariance_;
  /// A problem may still refer to the copy when S is formed for a last resort.
  std::unique_ptr<Covariance> copy_;
  std::optional<FormedCovariance> formed_;
  bool exact_ = false, is_approximate_ = false;
  Root root_;
  Vector partial_variances_;
};

}  // namespace factorfit::detail
