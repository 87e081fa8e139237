// What a structure of named factors leaves open, whatever the data: Anderson and Rubin (1956), Statistical
// inference in factor analysis, section 5; and Bollen (1989), Structural Equations with Latent Variables,
// chapter 7. These rules find the usual causes. They are no proof that the rest is identified.
#pragma once

#include "../kernel/small.hpp"
#include "../optimise/tuning.hpp"
#include "counting.hpp"
#include "support.hpp"

namespace factorfit::detail {

/// The rank of a Gram matrix whose eigenvalues these are.
inline Index rank_of(const SymmetricEigen& eigen) {
  if (eigen.values.size() == 0) return 0;
  return (eigen.values.array() > tuning::named::kCollinear * eigen.values[0]).count();
}

class Identification {
 public:
  /// `gram` is that of the exposures. There are `n` variables that vary, and k free factors.
  Identification(const Support& support, const Block& gram, bool correlated, Index n, Index k)
      : support_(support), correlated_(correlated && support.named > 1), is_open_(support.named) {
    const Index e = support.exposures, m = support.named;
    parameters = count_free_loadings(n, k) + e + (correlated_ ? m * (m - 1) / 2 : 0);
    for (Index j = e; j < m; ++j) parameters += support.count(j);
    find_collinear_exposures(gram);
    find_mixing_factors(n, k);
    find_small_factors();
    for (Index j = 0; j < m; ++j)
      if (is_open_[j]) unidentified.push_back(j);
  }

  /// In the loadings and the factors' covariance, less those that leave the model as it is.
  Index parameters;
  /// The named factors that those others move.
  Positions unidentified;

 private:
  /// Only the covariance within the exposures' span shows. Without correlations, each variance multiplies the
  /// outer product of its exposure, and the Gram matrix of those is the square of each entry.
  void find_collinear_exposures(const Block& gram) {
    SymmetricEigen eigen;
    eigen.compute(correlated_ ? gram : Block(gram.cwiseAbs2()));
    const Index lost = gram.rows() - rank_of(eigen), m = support_.named;
    parameters -= correlated_ ? m * (m + 1) / 2 - (m - lost) * (m - lost + 1) / 2 : lost;
    for (Index j = 0; j < gram.rows(); ++j)
      if (eigen.vectors.row(j).tail(lost).squaredNorm() > tuning::named::kCollinear) is_open_[j] = true;
  }

  /// A factor that can absorb another mixes with it at no cost if their correlation can make up for that, or
  /// if the other can absorb it in turn. One on all the variables rotates with the free factors.
  void find_mixing_factors(Index n, Index k) {
    for (Index j = support_.exposures; j < support_.named; ++j) {
      for (Index other = 0; other < support_.named; ++other) {
        if (other == j || !support_.can_absorb(j, other)) continue;
        if (!correlated_ && !support_.can_absorb(other, j)) continue;
        parameters -= correlated_ || other < j;
        is_open_[j] = true;
      }
      if (support_.count(j) < n || k == 0) continue;
      parameters -= k;
      is_open_[j] = true;
    }
  }

  /// A factor on one variable trades variance with its noise. So does one with two loadings to fit, unless it
  /// correlates with other factors.
  void find_small_factors() {
    for (Index j = 0; j < support_.named; ++j) {
      const Index least = j < support_.exposures || correlated_ ? 2 : 3;
      if (support_.count(j) >= least) continue;
      --parameters;
      is_open_[j] = true;
    }
  }

  const Support& support_;
  const bool correlated_;
  std::vector<bool> is_open_;
};

}  // namespace factorfit::detail
