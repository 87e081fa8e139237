// The preconditioner for named factors: about the second projection of Algorithm 2, in which each variable is
// regressed on its own factors only.
#pragma once

#include "../data/reduction.hpp"
#include "named.hpp"

namespace factorfit::detail {

class NamedStep final : public Preconditioner {
 public:
  NamedStep(ThreadPool& pool, const NamedFactors& structure, const Likelihood& likelihood, const Point& point)
      : pool_(pool),
        structure_(structure),
        support_(structure.support),
        likelihood_(likelihood),
        parts_(structure.layout(point)),
        owners_(likelihood.curvature_owners(point.k())),
        inverse_of_(support_.kind_of),
        inverses_(support_.kinds.size() + owners_.size()) {
    for (std::size_t j = 0; j < owners_.size(); ++j)
      inverse_of_[owners_[j]] = static_cast<Index>(support_.kinds.size() + j);
  }

  void update(const Point& point, const Evaluation& at) override {
    const std::size_t kinds = support_.kinds.size();
    likelihood_.each_curvature(at, owners_, [&](Index number, double, Out matrix) {
      if (number == 0) update_root(point, at, matrix);
      if (structure_.correlated) to_named_factors(structure_.root_of(point.parameters), matrix);
      if (number > 0) {
        inverses_[kinds + number - 1] = inverse_for(support_.of(owners_[number - 1]), matrix);
      } else {
        for (std::size_t kind = 0; kind < kinds; ++kind)
          inverses_[kind] = inverse_for(support_.kinds[kind], matrix);
      }
    });
  }

  void apply(const Point& point, const Vector& variances, const float* gradient, float* step) override {
    const Index m = support_.named;
    float* const solved = solved_.view<float>(1, point.width()).data;
    for (Index i = 0; i < point.size(); ++i) {
      const BlockOf<float>& inverse = inverses_[inverse_of_[i]];
      const Index start = structure_.start_of(i, parts_.tail);
      FACTORFIT_KERNEL(combine_rows<float>(inverse, gradient + start, solved));
      for (Index j = 0; j < inverse.rows(); ++j)
        step[start + j] = static_cast<float>(variances[i]) * solved[j];
    }
    // Where two factors take up each other, their covariance changes by twice the step.
    for (Index a = 0, place = parts_.within; a < point.k(); ++a)
      for (Index b = m; b < point.width(); ++b, ++place)
        step[place] = gradient[place] / (a >= m && b < point.k() ? 2.0f : 1.0f);
    const View<const float> in(gradient + parts_.of_named, m, m, m);
    const View<float> out(step + parts_.of_named, m, m, m);
    if (structure_.correlated) {
      out.eigen() = product(product(left_, Block(in.eigen().cast<double>())), right_).cast<float>();
    } else {
      out.eigen() = in.eigen().cwiseProduct(left_.cast<float>());
    }
  }

 private:
  /// F has the curvature of a regression too. Its variance is that of the named factors' estimates by
  /// weighted least squares, P + inv(L'WL).
  void update_root(const Point& point, const Evaluation& at, In moments) {
    const Index m = support_.named;
    const In loadings = structure_.loadings_of(point.parameters), root = structure_.root_of(point.parameters);
    const Block curvature = root_curvature(at, moments);
    if (structure_.correlated) {
      Block information(m, m);
      cross(pool_, loadings, at.precision.data(), loadings, information);
      left_ = product(root, transpose(root)) + NamedFactors::power_in_range(information, -1);
      right_ = inverse_at(all_positions(m), curvature) / 2;
      return;
    }
    left_.resize(m, m);
    for (Index a = 0; a < m; ++a)
      for (Index b = 0; b < m; ++b) left_(a, b) = support_.can_absorb(a, b) ? 0.5 : 1;
    for (Index j = 0; j < support_.exposures; ++j) {
      const double information = loadings.eigen().col(j).cwiseAbs2().dot(at.precision);
      const double variance = std::pow(root.row(j)[j], 2) + (information > 0 ? 1 / information : 0);
      left_(j, j) = variance / (2 * curvature(j, j));
    }
  }

  /// Where F is too large the factors' moments are small, and their inverse would throw F far through zero.
  /// So they count as at least those of an optimum, which with the factors' uncertainty make the identity.
  Block root_curvature(const Evaluation& at, In moments) const {
    const Index size = structure_.correlated ? support_.named : support_.exposures;
    const Block unknown =
        (1 - tuning::likelihood::kUncertaintyShare) * at.factor_covariance.topLeftCorner(size, size);
    SymmetricEigen eigen;
    eigen.compute(Block(moments.block(0, 0, size, size).eigen() + unknown));
    eigen.values = eigen.values.cwiseMax(1);
    return spectral_power(eigen, 1) - unknown;
  }

  /// The named factors are F times those of the likelihood.
  static void to_named_factors(In root, Out moments) {
    const Out rows = moments.row_range(0, root.rows), columns = moments.col_range(0, root.rows);
    copy(product(root, rows), rows);
    copy(product(columns, transpose(root)), columns);
  }

  static Block inverse_at(const Positions& which, In moments) {
    const Index size = static_cast<Index>(which.size());
    Buffer memory;
    const Out matrix = cleared<double>(memory, size, size);
    for (Index a = 0; a < size; ++a)
      for (Index b = 0; b < size; ++b) matrix.row(a)[b] = moments.row(which[a])[which[b]];
    invert_curvature(matrix);
    return matrix.eigen();
  }

  BlockOf<float> inverse_for(const Support::Kind& kind, In moments) const {
    Positions own = kind.fitted;
    for (Index j = support_.named; j < moments.rows; ++j) own.push_back(j);
    return inverse_at(own, moments).cast<float>();
  }

  ThreadPool& pool_;
  const NamedFactors& structure_;
  const Support& support_;
  const Likelihood& likelihood_;
  const NamedFactors::Layout parts_;
  const Positions owners_;
  /// One matrix for each kind of variable, and then one for each owner.
  Positions inverse_of_;
  std::vector<BlockOf<float>> inverses_;
  /// The named block's step is left gradient right, or without correlations left times each entry.
  Block left_, right_;
  Buffer solved_;
};

inline std::unique_ptr<Preconditioner> NamedFactors::preconditioner(ThreadPool& pool,
                                                                    const Likelihood& likelihood,
                                                                    const Point& point) const {
  return std::make_unique<NamedStep>(pool, *this, likelihood, point);
}

}  // namespace factorfit::detail
