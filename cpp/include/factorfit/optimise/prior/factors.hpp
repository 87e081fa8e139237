// The part of a step that reads the input: the factors given the loadings, and the sums for each variable's
// regression on them. Each kind of input has its own.
#pragma once

#include "state.hpp"

namespace factorfit::detail::prior {

/// The factors' second moments over the rows, for each unit of weight.
struct FactorMoments {
  /// Of all rows alike, and of each row as often as it has values. They differ only with gaps.
  Block of_rows, of_values;
  /// The rows' entropy and the price of their weights, as they enter twice the objective.
  double cost = 0;
  /// What was taken from the scores to centre them, if anything.
  Vector shift;
};

/// A change of the factors' basis that leaves scores loadings' as it is.
struct Turn {
  Block of_scores, of_loadings;
};

/// Each variable's expected squared errors at the state's loadings, and half their fall along each loading.
struct Regression {
  Vector errors;
  Block pull;
  /// The same along the mean, and half the curvature there. Both are zero unless it is fitted.
  Vector mean_pull;
  double mean_curvature = 0;
};

/// What a new row has beyond the state: mostly, what the rows that were weighed down would add in full.
struct Excess {
  Vector errors, mean;
  Block factor_cov;
  /// The factor by which a variable's errors would grow, were its rows as wild as the average.
  Vector calm;
};

class Factors {
 public:
  virtual ~Factors() = default;

  const Design& design() const { return design_; }

  /// Improves the scores and the rows' weights.
  virtual FactorMoments infer(State& state) = 0;

  /// Turns what `infer` found so that `of_values` is the identity, and regresses on it. Where the
  /// regression can be solved outright, it sets the loadings to zero.
  virtual Regression regress(State& state, const Turn& turn) = 0;

  /// Half the curvature of each variable's errors along a change of its loadings and mean.
  virtual Vector curvature(const State&, const Block& of_loadings, const Vector& /*of_mean*/) {
    return design_.n_obs * row_dots(of_loadings, of_loadings);
  }

  /// The covariance of the residuals times a block. It may keep what lies in the span of the loadings.
  virtual Block residual_product(const State& state, const Block& block) = 0;

  virtual Excess excess(const State& state) {
    return {Vector::Zero(design_.size()), Vector::Zero(design_.size()), Block::Zero(state.k(), state.k()),
            Vector::Ones(design_.size())};
  }

  /// Whether `infer` only improves the scores that it is given.
  virtual bool is_iterative() const { return false; }

  Accuracy accuracy = Accuracy::single;
  /// Products with the input's covariance, or their worth in reads of its rows.
  double products = 0;

 protected:
  Factors(ThreadPool& pool, const Vector& varies, const Vector& coverage, double n_obs, bool center)
      : pool_(pool) {
    const Vector counts = n_obs * coverage;
    // The mean takes one degree of freedom, but fractional weights must leave some.
    const Vector freedom = (counts.array() - (center ? 1 : 0)).max(counts.array() / 2);
    design_ = {n_obs,
               center,
               varies,
               coverage,
               freedom,
               kLeastError * counts,
               Vector::Constant(1, n_obs),
               Vector::Ones(1),
               Vector::Ones(varies.size())};
  }

  /// The weight of each variable's errors.
  Vector error_weights(const State& state) const { return design_.say.cwiseProduct(state.precision); }

  /// The factors' posterior precision in a row without gaps.
  Block precision_of_complete_row(const State& state) const {
    return Inverse(state.factor_cov).matrix + information(pool_, design_, state);
  }

  ThreadPool& pool_;
  Design design_;
};

}  // namespace factorfit::detail::prior
