// One step of variational Bayes for factor analysis with automatic relevance determination (Bishop, 1999,
// "Variational principal components"), with the change of basis of Luttinen and Ilin (2010, "Transformations
// in variational Bayesian factor analysis to speed up learning").
// docs/reference/method.md gives the objective.
//
// A variable's loadings have the prior N(m, V), and m has the prior N(0, V). In the basis where the scores
// are white and V is diagonal, every variable's posterior covariance is diagonal too.
#pragma once

#include "../problem.hpp"
#include "factors.hpp"
#include "noise_spectrum.hpp"

namespace factorfit::detail::prior {

/// The prior of a variable's loadings, in a basis where its covariance is diagonal.
struct LoadingPrior {
  Vector mean, variances;
};

class Step {
 public:
  Step(ThreadPool& pool, Factors& factors)
      : pool_(pool),
        factors_(factors),
        design_(factors.design()),
        noise_(design_.say, design_.freedom),
        total_say_(design_.say.sum()),
        counts_(design_.n_obs * design_.coverage),
        spectrum_(design_) {}

  virtual ~Step() = default;

  /// Each part of a `cautious` step lowers the objective. Any other also moves V by Fisher scoring, which
  /// nearly always lowers it more.
  virtual void take(State& state, bool cautious) {
    FactorMoments moments = factors_.infer(state);
    shift = std::move(moments.shift);
    LoadingPrior prior = change_basis(state, moments);
    Regression regression = factors_.regress(state, turn);
    if (!cautious) score(prior, state, regression);
    const double of_loadings = update_loadings(state, prior, regression);
    const double of_noise = update_noise(state);
    // In the old basis, where the rows' entropy was taken.
    const double of_factors = moments.cost + design_.n_obs * Inverse(moments.of_rows).log_det;
    conclude(state, of_noise + (of_factors + of_loadings) / 2);
  }

  /// A covariance of the factors, without the correlations that the model rules out.
  virtual Block allowed_part(Block covariance) const { return covariance; }

  /// How the last step changed the basis: first the shift, if it has entries, and then the turn.
  Vector shift;
  Turn turn;

 protected:
  /// Sets the objective from the sum of its terms.
  void conclude(State& state, double terms) {
    const double refund = spectrum_.refund * static_cast<double>(count_detectable(state) - state.named);
    state.objective = (terms - refund) / design_.n_obs;
  }

  /// Fits the factors' covariance and the loadings' prior, and finds the basis that suits the regression.
  LoadingPrior change_basis(State& state, const FactorMoments& moments) {
    Block sums(1, state.k());
    cross(pool_, as_column(design_.say), nullptr, state.loadings, sums);
    const Block mean = sums / (total_say_ + 1);
    const Block covariance =
        (gram(pool_, state.loadings, design_.say) - cross_product(sums, mean) + state.uncertainty) /
        total_say_;
    eigen_.compute(moments.of_values, &pool_);
    const Block root = spectral_power(eigen_, 0.5), inverse_root = spectral_power(eigen_, -0.5);
    eigen_.compute(congruent(covariance, root), &pool_);
    turn = {product(inverse_root, eigen_.vectors), product(root, eigen_.vectors)};
    state.factor_cov = congruent(moments.of_rows, turn.of_scores);
    return {product(mean, turn.of_loadings).transpose(), eigen_.values.cwiseMax(kEpsilon)};
  }

  /// The weight of the rows that have variable i.
  double count(Index i) const { return counts_[i]; }

  Ridge ridge_of(const State& state, const LoadingPrior& prior, const Regression& regression) const {
    return {prior.mean.data(),      prior.variances.data(), design_.say.data(), counts_.data(),
            state.precision.data(), state.loadings,         regression.pull};
  }

  /// Fits the prior to the least-squares loadings, allowing for their errors. The variance of a weak factor
  /// would otherwise take hundreds of steps to settle.
  void score(LoadingPrior& prior, const State& state, const Regression& regression) const {
    const Index k = state.k();
    Block sums(4, k);
    const Ridge ridge = ridge_of(state, prior, regression);
    sum_panels(pool_, design_.size(), 16 * k, sums, [&](Index begin, Index end, int, Out sum) {
      FACTORFIT_KERNEL(add_prior_scores(ridge, begin, end, sum));
    });
    for (Index j = 0; j < k; ++j) {
      const double variance = prior.variances[j], ratio = prior.mean[j] / variance;
      const double change =
          (sums(3, j) + ratio * ratio - sums(0, j)) / (sums(2, j) + 2 * ratio * ratio / variance);
      prior.variances[j] = std::clamp(variance + change, variance / kScoringRange, variance * kScoringRange);
      prior.mean[j] += (sums(1, j) - ratio) / (sums(0, j) + 1 / variance);
    }
  }

  Vector way_of_mean(const Regression& regression) const {
    if (!(regression.mean_curvature > 0)) return Vector::Zero(design_.size());
    return regression.mean_pull.cwiseQuotient(design_.coverage) / regression.mean_curvature;
  }

  /// Each variable's ridge regression. Returns twice the divergence of the posteriors from the prior.
  double update_loadings(State& state, const LoadingPrior& prior, Regression& regression) const {
    const Index n = design_.size(), k = state.k();
    const Ridge ridge = ridge_of(state, prior, regression);
    const Vector inverses = prior.variances.cwiseInverse(), of_mean = way_of_mean(regression);
    Block direction(n, k), sums(n, 4);
    variances_.resize(n, k);
    for_panels(pool_, n, 16 * k, [&](Index begin, Index end, int) {
      FACTORFIT_KERNEL(ridge_directions(ridge, inverses.data(), begin, end, variances_, direction, sums));
    });
    const Vector curvature = factors_.curvature(state, direction, of_mean);

    state.errors = std::move(regression.errors);
    Block divergence(1, 1);
    sum_panels(pool_, n, 16 * k + 64, divergence, [&](Index begin, Index end, int, Out sum) {
      for (Index i = begin; i < end; ++i) {
        const double fall = sums(i, 0) + of_mean[i] * regression.mean_pull[i], prior_slope = sums(i, 1);
        const double bend = state.precision[i] * curvature[i] + sums(i, 2), uncertainty = sums(i, 3);
        const double length = bend > 0 ? (state.precision[i] * fall - prior_slope) / bend : 0;
        state.loadings.row(i) += length * direction.row(i);
        state.mean[i] += length * of_mean[i];
        const double errors = state.errors[i] + length * (length * curvature[i] - 2 * fall);
        state.errors[i] = std::max(errors, 0.0) + count(i) * uncertainty + design_.extra_errors[i];
      }
      *sum.data += FACTORFIT_KERNEL(ridge_divergence(ridge, inverses.data(), begin, end, variances_));
    });
    const Vector factor_variances = state.factor_cov.diagonal();
    state.loading_variance.noalias() = variances_ * factor_variances;
    return divergence(0, 0) + prior.mean.cwiseAbs2().dot(inverses) +
           static_cast<double>(k) * (std::log1p(total_say_) - total_say_);
  }

  /// Returns the noise's part of the objective.
  double update_precision(State& state) const {
    const double value = noise_.improve(state.law, state.errors);
    state.precision =
        (2 * state.law.shape + design_.freedom.array()) / (2 * state.law.rate + state.errors.array());
    return value;
  }

  /// The same, and sums the uncertainties that the new precisions weigh.
  double update_noise(State& state) const {
    const double value = update_precision(state);
    Block weights(design_.size(), 2), sums(2, state.k());
    weights << design_.say, design_.say.cwiseProduct(design_.coverage).cwiseProduct(state.precision);
    cross(pool_, weights, nullptr, variances_, sums);
    state.uncertainty = sums.row(0).asDiagonal();
    state.weighted_uncertainty = sums.row(1).asDiagonal();
    return value;
  }

  Index count_detectable(State& state) {
    const Index m = state.named, free = state.k() - m;
    const Block all = information(pool_, design_, state), prior_precision = Inverse(state.factor_cov).matrix;
    const Block overlap = all.topRightCorner(m, free);
    state.information = all.bottomRightCorner(free, free) -
                        congruent(Inverse((all + prior_precision).topLeftCorner(m, m)).matrix, overlap);
    const Block margin =
        state.information - spectrum_.least_strength * prior_precision.bottomRightCorner(free, free);
    if (is_finite(Inverse(margin).log_det)) return state.detectable = state.k();
    eigen_.compute(margin, &pool_);
    return state.detectable = m + (eigen_.values.array() > 0).count();
  }

  ThreadPool& pool_;
  Factors& factors_;
  const Design& design_;
  const NoiseFitter noise_;
  const double total_say_;
  const Vector counts_;
  const NoiseSpectrum spectrum_;
  SymmetricEigen eigen_;
  mutable Block variances_;  // Of each loading.
};

}  // namespace factorfit::detail::prior
