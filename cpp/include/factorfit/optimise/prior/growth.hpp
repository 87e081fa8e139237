// New factors: the leading eigenvectors of the whitened residuals, where they stand above those of noise.
#pragma once

#include <numeric>

#include "../../random.hpp"
#include "factors.hpp"
#include "noise_spectrum.hpp"

namespace factorfit::detail::prior {

/// `state` with further factors. Their scores are zero, and each loading has the given variance.
inline State with_factors(const Design& design, State state, const Block& loadings, const Vector& variances) {
  const Index added = loadings.cols(), k = state.k() + added;
  const auto widen = [&](Block& block, Index rows) {
    Block wider = Block::Zero(rows, k);
    copy(block, wider);
    block = std::move(wider);
  };
  widen(state.loadings, design.size());
  widen(state.scores, state.scores.rows());
  for (Block* matrix : {&state.uncertainty, &state.weighted_uncertainty, &state.factor_cov})
    widen(*matrix, k);
  state.loadings.rightCols(added) = loadings;
  state.uncertainty.diagonal().tail(added) = design.say.sum() * variances;
  state.weighted_uncertainty.diagonal().tail(added) =
      design.say.cwiseProduct(design.coverage).dot(state.precision) * variances;
  state.factor_cov.diagonal().tail(added).setOnes();
  return state;
}

class Growth {
 public:
  Growth(ThreadPool& pool, Factors& factors, std::uint64_t seed)
      : pool_(pool), factors_(factors), design_(factors.design()), noise_(design_), random_(seed) {}

  /// `state` with at most `most` more factors.
  State enlarged(const State& state, Index most) {
    const Spectrum residuals = leading_residuals(state, most, noise_.edge, noise_.edge);
    const Index count = (residuals.values.array() > noise_.edge).count();
    const double total = design_.say.cwiseProduct(design_.coverage).dot(state.precision);
    Vector strengths(count), variances(count);
    for (Index j = 0; j < count; ++j) {
      // The data pin down only a share of a weak factor's loadings.
      const double strength = noise_.strength(residuals.values[j]),
                   known = strength / (strength + noise_.aspect);
      strengths[j] = known * strength;
      variances[j] = (1 - known) * strength / total;
    }
    return with_factors(design_, state, loadings_along(state, residuals.vectors, strengths), variances);
  }

  /// The loadings of at most `room` faint factors, for a state that has settled.
  ///
  /// Where strengths fade smoothly, a fit stops while its residuals are still not noise. Their next
  /// directions are too weak to fit one by one, but together they predict. Each keeps what its eigenvalue has
  /// above the mean, much as in a soft-thresholded SVD (Mazumder, Hastie and Tibshirani, 2010).
  Block faint_factors(const State& state, Index room) {
    const Index free = state.k() - state.named;
    const Index most =
        std::min({room, free, static_cast<Index>(noise_.variables / kVariablesPerFactor) - state.k()});
    const auto noise = noise_.left_by(state.k());
    if (most <= 0 || !noise || !fades(state)) return Block(design_.size(), 0);
    const auto [values, vectors] = leading_residuals(state, most, noise->mean, noise->bound);
    const Index count = (values.array() > noise->bound).any() ? (values.array() > noise->mean).count() : 0;
    return loadings_along(state, vectors, values.head(count).array() / noise->mean - 1);
  }

 private:
  struct Spectrum {
    Vector values;
    Block vectors;
  };

  bool fades(const State& state) const {
    Block lead = state.information;
    lead.diagonal().array() -= kApartStrength * noise_.least_strength;
    return lead.rows() >= kFadingFactors && !is_finite(Inverse(lead).log_det);
  }

  Vector whitening(const State& state) const { return design_.say.cwiseProduct(state.precision).cwiseSqrt(); }

  /// Loadings along the first whitened vectors, each with its h' D^-1 h in an average row.
  Block loadings_along(const State& state, const Block& vectors, const Vector& strengths) const {
    Block loadings = vectors.leftCols(strengths.size());
    const Vector lengths = gram(pool_, loadings, design_.coverage).diagonal();
    scale_columns(loadings, strengths.cwiseQuotient(lengths).cwiseSqrt());
    const Vector roots = whitening(state), inverses = (roots.array() > 0).select(roots.cwiseInverse(), 0);
    scale_rows(pool_, loadings, inverses.data(), loadings);
    return loadings;
  }

  /// At most `wanted` eigenvalues and vectors by subspace iteration, away from the loadings. Those under
  /// `least` are of no use. It ends early if all are above `clear`.
  Spectrum leading_residuals(const State& state, Index wanted, double least, double clear) {
    const Vector roots = whitening(state);
    const Block known = orthonormal(orthonormal(roots.asDiagonal() * state.loadings));
    const auto deflate = [&](Block block) {
      Block overlap(known.cols(), block.cols());
      cross(pool_, known, nullptr, block, overlap);
      times(pool_, known, overlap, block, Update::subtract);
      return block;
    };
    const Index room = (roots.array() > 0).count() - known.cols();
    Block block = random_block(state, std::min(room, round_up(wanted + kSpareColumns, 8)));
    block = deflate(design_.say.cwiseSqrt().asDiagonal() * block);
    SymmetricEigen ritz;
    for (Index iteration = 1;; ++iteration) {
      const Block basis = orthonormal(block);
      Block image =
          deflate(roots.asDiagonal() * factors_.residual_product(state, roots.asDiagonal() * basis));
      Block projected(basis.cols(), basis.cols());
      cross(pool_, basis, nullptr, image, projected);
      ritz.compute(projected);
      const bool is_clear = ritz.values.size() < wanted || ritz.values[wanted - 1] > clear;
      if (iteration == kPowerIterations || (iteration > 1 && is_clear))
        return {ritz.values.head(std::min(wanted, basis.cols())), product(pool_, image, ritz.vectors)};
      // A shift to the middle of the useless eigenvalues doubles the lead of the others.
      if (iteration > 1) image -= least / 2 * basis;
      block = deflate(std::move(image));
    }
  }

  /// Orthonormal columns for the part of the span that rounding has left.
  Block orthonormal(const Block& block) const {
    constexpr double kLeastShare = 1e-14;
    SymmetricEigen eigen;
    eigen.compute(gram(pool_, block, Vector::Ones(block.rows())));
    Index rank = 0;
    while (rank < block.cols() && eigen.values[rank] > kLeastShare * eigen.values[0]) ++rank;
    Block map = eigen.vectors.leftCols(rank);
    scale_columns(map, eigen.values.head(rank).cwiseSqrt().cwiseInverse());
    return product(pool_, block, map);
  }

  /// Random numbers are dealt to the variables in the order of their summed correlations, so that the
  /// course of a fit does not depend on the order of the columns.
  Block random_block(const State& state, Index width) {
    if (order_.empty()) {
      const Accuracy accuracy = std::exchange(factors_.accuracy, Accuracy::exact);
      const Block key = factors_.residual_product(state, design_.say);
      factors_.accuracy = accuracy;
      order_.resize(design_.size());
      std::iota(order_.begin(), order_.end(), Index{0});
      std::stable_sort(order_.begin(), order_.end(), [&](Index a, Index b) { return key(a, 0) < key(b, 0); });
    }
    Block block = Block::Zero(design_.size(), width);
    for (const Index i : order_)
      if (design_.say[i] > 0) random_.fill_signed(Out(block).row_range(i, i + 1));
    return block;
  }

  ThreadPool& pool_;
  Factors& factors_;
  const Design& design_;
  const NoiseSpectrum noise_;
  Random random_;
  Positions order_;
};

}  // namespace factorfit::detail::prior
