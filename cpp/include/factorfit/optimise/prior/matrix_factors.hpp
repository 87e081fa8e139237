#pragma once

#include "../../data/operators/covariance.hpp"
#include "factors.hpp"

namespace factorfit::detail::prior {

/// A covariance with no rows to weigh. The scores are a linear map of the rows, so a step is one product.
class MatrixFactors final : public Factors {
 public:
  MatrixFactors(ThreadPool& pool, const Covariance& input, double n_obs, bool center)
      : Factors(pool, input.diagonal(), Vector::Ones(input.size()), n_obs, center), input_(input) {}

  FactorMoments infer(State& state) override {
    const Inverse posterior(precision_of_complete_row(state));
    Block map = product(pool_, state.loadings, posterior.matrix);
    scale_rows(pool_, map, error_weights(state).data(), map);
    covariances_ = residual_product(state, map);
    Block moments(state.k(), state.k());
    cross(pool_, map, nullptr, covariances_, moments);
    moments = (moments + transpose(moments)) / 2 + posterior.matrix;
    if (!input_.is_gram() && !is_finite(Inverse(moments).log_det)) throw_indefinite();
    return {moments, moments, design_.n_obs * posterior.log_det, {}};
  }

  Regression regress(State& state, const Turn& turn) override {
    state.loadings.setZero();
    const Block pull = product(pool_, covariances_, turn.of_scores);
    // The factors cannot explain more than a variable's variance.
    constexpr double kRounding = 1e-4;
    if (!input_.is_gram() && row_dots(pull, pull).maxCoeff() > 1 + kRounding) throw_indefinite();
    return {design_.n_obs * input_.diagonal(), design_.n_obs * pull, Vector::Zero(design_.size())};
  }

  Block residual_product(const State&, const Block& block) override {
    Block result(block.rows(), block.cols());
    if (block.cols() == 0) return result;
    input_.multiply(pool_, block, result, accuracy);
    ++products;
    return result;
  }

 private:
  const Covariance& input_;
  Block covariances_;  // Of the variables with the scores.
};

}  // namespace factorfit::detail::prior
