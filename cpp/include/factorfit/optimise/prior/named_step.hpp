// The step of step.hpp with named factors. Exposures have no prior, as they are known. The loadings of each
// factor of the pattern have a normal prior of their own, and the free factors have theirs as before.
//
// Only the free factors may change their basis, so posterior covariances are no longer diagonal. But
// variables of one kind have the same factors, and so share a basis in which they are.
#pragma once

#include "../../data/operators/subset.hpp"
#include "../../structure/support.hpp"
#include "step.hpp"

namespace factorfit::detail::prior {

class NamedStep final : public Step {
 public:
  NamedStep(ThreadPool& pool, Factors& factors, const Support& support, bool correlated)
      : Step(pool, factors), support_(support), correlated_(correlated), members_(support.kinds.size()) {
    for (Index i = 0; i < design_.size(); ++i)
      if (design_.say[i] > 0) members_[support.kind_of[i]].push_back(i);
  }

  /// Every step is cautious.
  void take(State& state, bool) override {
    FactorMoments moments = factors_.infer(state);
    shift = std::move(moments.shift);
    const Block factor_cov = allowed_part(moments.of_rows);
    turn_free_factors(state, moments.of_values);
    const Block before = product(pool_, state.loadings, turn.of_loadings);
    state.factor_cov = congruent(factor_cov, turn.of_scores);
    const LoadingPrior prior = fit_prior(before, congruent(state.uncertainty, turn.of_loadings));

    // The input regresses on white scores, on which loadings l are l `to_white`.
    eigen_.compute(moments.of_values, &pool_);
    const Turn whitening{spectral_power(eigen_, -0.5), spectral_power(eigen_, 0.5)};
    const Block to_white = cross_product(turn.of_scores, whitening.of_loadings);
    Regression regression = factors_.regress(state, whitening);
    if (!factors_.is_iterative()) move_from_zero(product(pool_, before, to_white), regression);

    const double of_loadings = update_loadings(state, before, prior, to_white, regression);
    transform(pool_, state.scores, transpose(to_white));
    const double of_noise = update_precision(state);
    sum_uncertainties(state);
    conclude(state,
             of_noise + (moments.cost + design_.n_obs * Inverse(factor_cov).log_det + of_loadings) / 2);
  }

  Block allowed_part(Block covariance) const override {
    const Index m = support_.named;
    for (Index a = 0; a < covariance.rows(); ++a)
      for (Index b = 0; b < std::min(a, m); ++b)
        if (a >= m || !correlated_) covariance(a, b) = covariance(b, a) = 0;
    return covariance;
  }

 private:
  /// The variables of one kind. Their loadings are the prior's mean plus u `axes`, where u has a standard
  /// normal prior and the data have the diagonal curvature `strengths`.
  struct Group {
    Positions factors;
    Block axes;
    Vector strengths;
    /// A row for each variable: u, the way that it moves, and its posterior variances.
    Block coordinates, ways, variances;
  };

  /// Makes the free scores white, and the covariance of the free loadings diagonal.
  void turn_free_factors(const State& state, const Block& moments) {
    const Index k = state.k(), free = k - support_.named;
    State own;
    own.loadings = state.loadings.rightCols(free);
    own.uncertainty = state.uncertainty.bottomRightCorner(free, free);
    const Block of_free = moments.bottomRightCorner(free, free);
    if (free > 0) change_basis(own, {of_free, of_free, 0, {}});
    Turn whole{Block::Identity(k, k), Block::Identity(k, k)};
    if (free > 0) {
      whole.of_scores.bottomRightCorner(free, free) = turn.of_scores;
      whole.of_loadings.bottomRightCorner(free, free) = turn.of_loadings;
    }
    turn = std::move(whole);
  }

  Positions fitted_factors(std::size_t kind, Index k) const {
    Positions factors = support_.kinds[kind].fitted;
    for (Index j = support_.named; j < k; ++j) factors.push_back(j);
    return factors;
  }

  /// Each factor's prior, from the variables that it loads on. Their say goes to `says_`.
  LoadingPrior fit_prior(const Block& loadings, const Block& uncertainty) {
    const Index k = loadings.cols();
    says_.setZero(k);
    for (std::size_t kind = 0; kind < members_.size(); ++kind)
      for (const Index j : fitted_factors(kind, k))
        for (const Index i : members_[kind]) says_[j] += design_.say[i];
    LoadingPrior prior{Vector::Zero(k), Vector::Ones(k)};
    for (Index j = support_.exposures; j < k; ++j) {
      const double sum = design_.say.dot(loadings.col(j)),
                   squares = design_.say.dot(loadings.col(j).cwiseAbs2());
      prior.mean[j] = sum / (says_[j] + 1);
      prior.variances[j] = std::max((squares - sum * prior.mean[j] + uncertainty(j, j)) / says_[j], kEpsilon);
    }
    return prior;
  }

  /// Takes a regression that was made at zero to these loadings on white scores.
  void move_from_zero(const Block& loadings, Regression& regression) const {
    regression.errors +=
        design_.n_obs * row_dots(loadings, loadings) - 2 * row_dots(loadings, regression.pull);
    regression.pull -= design_.n_obs * loadings;
  }

  Group group_of(std::size_t kind, const State& state, const Block& loadings, const LoadingPrior& prior,
                 const Block& moments, const Block& pull) {
    const Positions& members = members_[kind];
    Group group;
    group.factors = fitted_factors(kind, loadings.cols());
    const Vector deviations = entries_at(prior.variances, group.factors).cwiseSqrt();
    eigen_.compute(
        Block(deviations.asDiagonal() * columns_at(rows_at(moments, group.factors), group.factors) *
              deviations.asDiagonal()));
    group.strengths = eigen_.values.cwiseMax(0);
    group.axes = transpose(eigen_.vectors) * deviations.asDiagonal();
    Block centred = columns_at(rows_at(loadings, members), group.factors);
    centred.rowwise() -= entries_at(prior.mean, group.factors).transpose();
    group.coordinates =
        product(pool_, centred, Block(deviations.cwiseInverse().asDiagonal() * eigen_.vectors));
    group.ways = product(pool_, columns_at(rows_at(pull, members), group.factors), transpose(group.axes));
    group.variances.resizeLike(group.ways);
    for (Index r = 0; r < group.ways.rows(); ++r) {
      const double precision = state.precision[members[r]];
      group.variances.row(r) = (1 + precision * count(members[r]) * group.strengths.array()).inverse();
      group.ways.row(r) =
          (precision * group.ways.row(r) - group.coordinates.row(r)).cwiseProduct(group.variances.row(r));
    }
    return group;
  }

  /// Each variable's ridge regression on its own factors, with an exact line search. Returns twice the
  /// divergence of the posteriors from the prior.
  double update_loadings(State& state, const Block& before, const LoadingPrior& prior, const Block& to_white,
                         const Regression& regression) {
    const Index n = design_.size(), k = before.cols();
    const Block moments = product(to_white, transpose(to_white));
    const Block pull = product(pool_, regression.pull, transpose(to_white));
    Block direction = Block::Zero(n, k);
    groups_.clear();
    for (std::size_t kind = 0; kind < members_.size(); ++kind) {
      const Group& group = groups_.emplace_back(group_of(kind, state, before, prior, moments, pull));
      const Block ways = product(pool_, group.ways, group.axes);
      for (Index r = 0; r < ways.rows(); ++r)
        for (Index c = 0; c < ways.cols(); ++c) direction(members_[kind][r], group.factors[c]) = ways(r, c);
    }
    const Vector of_mean = way_of_mean(regression);
    const Vector falls = row_dots(direction, pull) + of_mean.cwiseProduct(regression.mean_pull);
    const Vector curvatures = factors_.curvature(state, product(pool_, direction, to_white), of_mean);

    state.loadings = before;
    state.errors = regression.errors;
    state.loading_variance.setZero(n);
    double divergence = 0;
    for (std::size_t kind = 0; kind < members_.size(); ++kind) {
      const Group& group = groups_[kind];
      const Vector of_factors = congruent(columns_at(rows_at(state.factor_cov, group.factors), group.factors),
                                          transpose(group.axes))
                                    .diagonal();
      for (Index r = 0; r < group.ways.rows(); ++r) {
        const Index i = members_[kind][r];
        const auto u = group.coordinates.row(r), way = group.ways.row(r), variances = group.variances.row(r);
        const double bend = state.precision[i] * curvatures[i] + way.squaredNorm();
        const double length = bend > 0 ? (state.precision[i] * falls[i] - way.dot(u)) / bend : 0;
        state.loadings.row(i) += length * direction.row(i);
        state.mean[i] += length * of_mean[i];
        const double errors = state.errors[i] + length * (length * curvatures[i] - 2 * falls[i]);
        state.errors[i] =
            std::max(errors, 0.0) + count(i) * variances.dot(group.strengths) + design_.extra_errors[i];
        state.loading_variance[i] = variances.dot(of_factors);
        divergence += design_.say[i] * ((u + length * way).squaredNorm() +
                                        (variances.array() - 1 - variances.array().log()).sum());
      }
    }
    return divergence + prior.mean.cwiseAbs2().cwiseQuotient(prior.variances).sum() +
           says_.array().log1p().sum();
  }

  void sum_uncertainties(State& state) const {
    const auto sum_with = [&](const Vector& weights) {
      Block sum = Block::Zero(state.k(), state.k());
      for (std::size_t kind = 0; kind < members_.size(); ++kind) {
        const Group& group = groups_[kind];
        const Vector variances =
            cross_product(group.variances, as_column(entries_at(weights, members_[kind]))).col(0);
        const Block own = gram(pool_, group.axes, variances);
        for (Index a = 0; a < own.rows(); ++a)
          for (Index b = 0; b < own.cols(); ++b) sum(group.factors[a], group.factors[b]) += own(a, b);
      }
      return sum;
    };
    state.uncertainty = sum_with(design_.say);
    state.weighted_uncertainty =
        sum_with(design_.say.cwiseProduct(design_.coverage).cwiseProduct(state.precision));
  }

  const Support& support_;
  const bool correlated_;
  /// The variables of each kind.
  std::vector<Positions> members_;
  std::vector<Group> groups_;
  Vector says_;
};

}  // namespace factorfit::detail::prior
