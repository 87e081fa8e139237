// The factors of rows with gaps, in thin products only.
//
// Errors are summed over exactly the cells that are seen. Posterior covariances would need a k x k matrix for
// each row and each variable, so in their terms of the objective a cell counts by its chance of being seen
// (a mean field: see `RowGroup`). The rows of a group then share eigenvectors. The means take a step of
// descent that this approximation preconditions, with an exact line search for each row and each variable.
#pragma once

#include "../../data/cells/dense.hpp"
#include "../problem.hpp"
#include "row_factors.hpp"
#include "row_groups.hpp"

namespace factorfit::detail::prior {

class GappedFactors final : public RowFactors {
 public:
  /// Rescales `cells` to the design's units.
  GappedFactors(ThreadPool& pool, DenseCells& cells, const gaps::GappedRows& data)
      : RowFactors(pool, cells, data.diagonal(), data.coverage(), data.total_weight(), data.center()),
        cells_(cells),
        grouper_(pool, data.seen(), design_) {
    set_row_sizes(grouper_.sums_of_rows(all_positions(cells.shares().size()), design_.say));
    const Vector squares =
        cells.sums(pool, Side::rows, design_.say, Block(design_.size(), 0), Accuracy::exact).squares;
    // A variable that was seen only in calm rows varies more than its own values show.
    design_.units = calm(squares).cwiseSqrt();
    design_.extra_errors.array() /= design_.units.array().square();
    cells.divide_columns(pool, design_.units);
    Positions rows;
    for (const Index t : data.counted_rows())
      if (design_.row_coverage[t] > 0) rows.push_back(t);
    groups_ = grouper_.groups(std::move(rows), squares / design_.say.sum());
    score_uncertainty_.resize(groups_.size());
  }

  bool is_iterative() const override { return true; }

  FactorMoments infer(State& state) override {
    const Vector weights = error_weights(state);
    const Block prior_precision = Inverse(state.factor_cov).matrix;
    // What draws scores to zero: their prior, and the loadings' uncertainty.
    const auto ridge = [&](const Block& scores) {
      Block result = product(pool_, scores, state.weighted_uncertainty);
      scale_rows(pool_, result, design_.row_coverage.data(), result);
      times(pool_, scores, prior_precision, result, Update::add);
      return result;
    };
    const CellSums sums = residual_sums(state, Side::rows, weights, state.loadings);
    const Block drawn = ridge(state.scores), pull = sums.products - drawn;
    Vector distances = sums.squares + row_dots(state.scores, drawn);

    FactorMoments moments;
    const Block direction = times_posterior_covariances(state, pull, moments);
    if (state.k() > 0) {
      const Vector slopes = row_dots(pull, direction);
      const Vector curvatures =
          squares_of(Side::rows, weights, direction, state.loadings) + row_dots(direction, ridge(direction));
      const Vector lengths = (curvatures.array() > 0).select(slopes.cwiseQuotient(curvatures), 0);
      state.scores += lengths.asDiagonal() * direction;
      distances -= lengths.cwiseProduct(slopes);
    }
    moments.cost += weigh(state, distances);

    const Vector counts = weighed_counts(state), value_counts = counts.cwiseProduct(design_.row_coverage);
    if (design_.center) moments.shift = centre_scores(state, prior_precision, counts, value_counts);
    moments.of_rows = (moments.of_rows + gram(pool_, state.scores, counts)) / design_.n_obs;
    moments.of_values = (moments.of_values + gram(pool_, state.scores, value_counts)) / design_.n_obs;
    return moments;
  }

  Regression regress(State& state, const Turn& turn) override {
    transform(pool_, state.scores, turn.of_scores);
    transform(pool_, state.loadings, turn.of_loadings);
    for (Block& uncertainty : score_uncertainty_) uncertainty = congruent(uncertainty, turn.of_scores);
    const Vector counts = weighed_counts(state);
    const CellSums sums = residual_sums(state, Side::variables, counts, with_ones(state.scores));
    const Block drawn = times_score_uncertainty(state.loadings);
    Regression result{sums.squares + row_dots(state.loadings, drawn),
                      sums.products.leftCols(state.k()) - drawn, Vector::Zero(design_.size())};
    if (design_.center) {
      result.mean_pull = sums.products.col(state.k());
      result.mean_curvature = counts.dot(design_.row_coverage);
    }
    return result;
  }

  Vector curvature(const State& state, const Block& of_loadings, const Vector& of_mean) override {
    return squares_of(Side::variables, weighed_counts(state), with_ones(state.scores),
                      with_column(of_loadings, of_mean)) +
           row_dots(of_loadings, times_score_uncertainty(of_loadings));
  }

  Block residual_product(const State& state, const Block& block) override {
    const Block scores = residual_sums(state, Side::rows, Vector::Ones(design_.size()), block).products;
    return residual_sums(state, Side::variables, weighed_counts(state) / design_.n_obs, scores).products;
  }

  Excess excess(const State& state) override {
    const Vector lost = lost_counts(state);
    const CellSums sums = residual_sums(state, Side::variables, lost, Block::Ones(lost.size(), 1));
    Excess result{
        sums.squares, Vector::Zero(design_.size()), gram(pool_, state.scores, lost) / design_.n_obs,
        calm(residual_sums(state, Side::rows, error_weights(state), Block(design_.size(), 0)).squares)};
    if (groups_.size() > 1) result.factor_cov += unseen_factor_cov(state);
    if (design_.center) {
      const Block of_factors = product(state.loadings, cross_product(state.scores, as_column(lost)));
      result.mean =
          (sums.products.col(0).cwiseQuotient(design_.coverage) + of_factors.col(0)) / design_.n_obs;
    }
    return result;
  }

 private:
  static Block with_column(const Block& block, const Vector& last) {
    Block result(block.rows(), block.cols() + 1);
    copy(block, result);
    result.col(block.cols()) = last;
    return result;
  }
  static Block with_ones(const Block& scores) { return with_column(scores, Vector::Ones(scores.rows())); }

  /// For each variable, how much larger the rows' mean squares are on average than in the rows that have it.
  /// `squares` has each row's sum.
  Vector calm(const Vector& squares) const {
    const Vector levels =
        (design_.row_coverage.array() > 0).select(squares.cwiseQuotient(design_.row_coverage), 0);
    const Vector own = grouper_.sums_of_variables(all_positions(levels.size()), levels);
    const Vector expected = design_.row_counts.dot(levels) * design_.coverage;
    return (own.array() > 0)
        .select(expected.cwiseQuotient(own).cwiseMax(1 / kCalmRange).cwiseMin(kCalmRange), 1);
  }

  CellSums residual_sums(const State& state, Side side, const Vector& weights, const Block& block) {
    products += 1;
    const Block scores = with_ones(state.scores), loadings = with_column(state.loadings, state.mean);
    const DenseCells::Fitted fitted{scores, loadings};
    return cells_.residual_sums(pool_, side, weights, block, &fitted, accuracy);
  }

  /// The weighted squares of scores loadings' over the cells that are seen.
  Vector squares_of(Side side, const Vector& weights, const Block& scores, const Block& loadings) {
    products += 0.5;
    const DenseCells::Fitted fitted{scores, loadings, false};
    return cells_.residual_sums(pool_, side, weights, Block(weights.size(), 0), &fitted, accuracy).squares;
  }

  /// Returns each row of `pull` times that row's posterior covariance, and puts their sums in `moments`.
  Block times_posterior_covariances(const State& state, const Block& pull, FactorMoments& moments) {
    const Index k = state.k();
    SymmetricEigen eigen;
    eigen.compute(state.factor_cov);
    const Block root = spectral_power(eigen, 0.5);
    moments.cost = -design_.n_obs * eigen.values.array().log().sum();
    moments.of_values.setZero(k, k);
    // A row with only constants is in no group, and keeps the prior.
    moments.of_rows =
        (design_.row_coverage.array() > 0).select(0, design_.row_counts).sum() * state.factor_cov;
    Block result = Block::Zero(pull.rows(), k);
    for (std::size_t g = 0; g < groups_.size(); ++g) {
      const auto& [rows, coverage] = groups_[g];
      const Block information = gram(pool_, state.loadings, error_weights(state).cwiseProduct(coverage));
      eigen.compute(congruent(information + state.weighted_uncertainty, root), &pool_);
      const Block basis = product(root, eigen.vectors), back = transpose(basis);
      const Vector strengths = eigen.values.cwiseMax(0);
      Block part = product(pool_, rows_at(pull, rows), basis);
      Vector of_rows = Vector::Zero(k), of_values = Vector::Zero(k), variances(k);
      for (Index r = 0; r < part.rows(); ++r) {
        const double count = design_.row_counts[rows[r]], size = design_.row_coverage[rows[r]];
        variances = (1 + size * strengths.array()).inverse();
        part.row(r).array() *= variances.transpose().array();
        of_rows += count * variances;
        of_values += count * size * variances;
        moments.cost -= count * sum_of_logs(variances);
      }
      transform(pool_, part, back);
      for (Index r = 0; r < part.rows(); ++r) result.row(rows[r]) = part.row(r);
      moments.of_rows += gram(pool_, back, of_rows);
      moments.of_values += score_uncertainty_[g] = gram(pool_, back, of_values);
    }
    return result;
  }

  /// Each variable's loadings times the sum of the scores' covariances over the rows that have it.
  Block times_score_uncertainty(const Block& loadings) const {
    const Index k = loadings.cols();
    Block result = Block::Zero(loadings.rows(), k);
    for_panels(
        pool_, loadings.rows(), k * k * static_cast<Index>(groups_.size()),
        [&](Index begin, Index end, int thread) {
          const Out weighted = pool_.scratch<double>(thread, end - begin, k);
          for (std::size_t g = 0; g < groups_.size(); ++g) {
            kernel::scale_rows(In(loadings).row_range(begin, end), &groups_[g].coverage[begin], weighted);
            kernel::times(weighted, score_uncertainty_[g], Out(result).row_range(begin, end), Update::add);
          }
        });
    return result;
  }

  /// Uncertain loadings draw every row's scores to zero. So rows that lack a block of variables seem to know
  /// that its factors are small. This is what the factors' covariance gains by EM if, instead, each group has
  /// that uncertainty in proportion to what its loadings tell.
  Block unseen_factor_cov(const State& state) const {
    const Block average = prior::information(pool_, design_, state);
    SymmetricEigen eigen;
    eigen.compute(Block(average - state.weighted_uncertainty));
    eigen.values = eigen.values.cwiseMax(kEpsilon);
    const Block inverse_root = spectral_power(eigen, -0.5);
    eigen.compute(average);
    const Block stretch = product(inverse_root, spectral_power(eigen, 0.5));
    const Block prior_precision = Inverse(state.factor_cov).matrix;
    Block known = state.factor_cov;
    std::vector<std::pair<double, Block>> shares_and_information;
    for (const auto& [rows, coverage] : groups_) {
      const Vector counts = entries_at(design_.row_counts, rows);
      const double size = counts.dot(entries_at(design_.row_coverage, rows)) / counts.sum();
      const double share = counts.sum() / design_.n_obs;
      const Vector weights = size * error_weights(state).cwiseProduct(coverage);
      const Block information = gram(pool_, state.loadings, weights);
      known -= share * Inverse(prior_precision + information + size * state.weighted_uncertainty).matrix;
      shares_and_information.emplace_back(share, congruent(information, stretch));
    }
    Block factor_cov = state.factor_cov;
    for (Index pass = 0; pass < kFactorCovPasses; ++pass) {
      const Block precision = Inverse(std::exchange(factor_cov, known)).matrix;
      for (const auto& [share, information] : shares_and_information)
        factor_cov += share * Inverse(precision + information).matrix;
    }
    return factor_cov - state.factor_cov;
  }

  /// Moves into the mean the part of the scores that lowers the objective most, and returns it.
  Vector centre_scores(State& state, const Block& prior_precision, const Vector& counts,
                       const Vector& value_counts) const {
    const Block pull =
        product(prior_precision, cross_product(state.scores, as_column(counts))) +
        product(state.weighted_uncertainty, cross_product(state.scores, as_column(value_counts)));
    const Inverse curvature(counts.sum() * prior_precision + value_counts.sum() * state.weighted_uncertainty);
    const Vector shift = product(curvature.matrix, pull).col(0);
    shift_scores(state, shift);
    return shift;
  }

  const DenseCells& cells_;
  const RowGrouper grouper_;
  std::vector<RowGroup> groups_;
  std::vector<Block> score_uncertainty_;  // For each group, the sum of count, size and posterior covariance.
};

}  // namespace factorfit::detail::prior
