// The information matrix of the model L phi L' + D, in which only some entries are free. See Joreskog (1969),
// Psychometrika 34, 183-202, and for gaps Savalei (2010), Psychological Methods 15, 352-367.
//
// The derivative of Sigma in any parameter is uv' + vu', where u and v are columns of Q = [I, L phi, L]. So
// each entry of the information is four products of entries of Q' inv(Sigma) Q and one more such matrix, and
// no matrix over pairs of variables is needed.
#pragma once

#include "../data/gaps/patterns.hpp"
#include "../kernel/cholesky.hpp"
#include "../kernel/small.hpp"

namespace factorfit::detail {

/// Every variable varies. The masks tell which entries were estimated.
struct StructuredModel {
  Block loadings, phi;
  Vector noise;
  BlockOf<bool> free_loadings, free_phi;
  VectorOf<bool> free_noise;
};

/// Matrices come as their upper triangles.
class Information {
 public:
  static constexpr Index kFixed = -1;

  Information(ThreadPool& pool, const StructuredModel& model)
      : pool_(pool), model_(model), n_(model.loadings.rows()), k_(model.loadings.cols()) {
    require(model.noise.size() == n_ && model.free_noise.size() == n_ && model.free_loadings.rows() == n_ &&
                model.free_loadings.cols() == k_ && model.phi.rows() == k_ && model.phi.cols() == k_ &&
                model.free_phi.rows() == k_ && model.free_phi.cols() == k_,
            "the model's shapes do not agree");
    structure = product(model.loadings, model.phi);
    columns_.resize(n_, 2 * k_);
    columns_.leftCols(k_) = structure;
    columns_.rightCols(k_) = model.loadings;
    sigma_ = product(structure, transpose(model.loadings));
    sigma_.diagonal() += model.noise;
    number_parameters();
  }

  Index size() const { return static_cast<Index>(derivatives_.size()); }
  double variance(Index i) const { return sigma_(i, i); }

  /// Fisher's, for complete rows. The means have none in common with these parameters.
  Block expected(double n_obs) const {
    const Block precision = precision_among(all_positions(n_));
    Block result = Block::Zero(size(), size());
    add_traces(precision, n_obs / 2 * precision, result);
    return result;
  }

  /// The Hessian of minus the log-likelihood. `residuals` are the rows less their means, with NaN for gaps.
  /// The means are linear in the `regressors`, whose coefficients are the last parameters.
  Block observed(In residuals, const Vector& weights, In regressors) const {
    require(residuals.cols == n_ && regressors.rows == residuals.rows, "the rows' shapes do not agree");
    const gaps::GappedRows rows(pool_, residuals, false, weights, false);
    const std::vector<Word> every_variable(rows.seen().words(), ~Word{0});
    const gaps::Patterns patterns(rows, every_variable.data());

    const Index total = size() + n_ * regressors.cols;
    Block result = Block::Zero(total, total), gradient = Block::Zero(n_ + 2 * k_, n_ + 2 * k_);
    for (Index p = 0; p < patterns.sets.rows(); ++p, pool_.poll()) {
      const Positions seen = patterns.sets.members(p);
      const Positions own(patterns.rows.begin() + patterns.starts[p],
                          patterns.rows.begin() + patterns.starts[p + 1]);
      Block values = Block::Zero(static_cast<Index>(own.size()), n_);
      Vector counts(values.rows());
      for (Index r = 0; r < values.rows(); ++r) {
        counts[r] = rows.shares()[own[r]] * rows.total_weight();
        for (const Index i : seen) values(r, i) = residuals.row(own[r])[i];
      }
      const Block precision = precision_among(seen);
      const Block solved = product(values, In(precision).row_range(0, n_));
      const Block moments = cross_product(Block(counts.asDiagonal() * solved), solved);
      add_traces(precision, moments - counts.sum() / 2 * precision, result);
      add_means(precision, solved, rows_at(regressors, own), counts, result);
      gradient += (counts.sum() * precision - moments) / 2;
    }
    add_second_derivatives(gradient, result);
    return result;
  }

  /// L phi
  Block structure;
  /// The number of each entry's parameter, or kFixed.
  BlockOf<Index> loading_at, phi_at;
  VectorOf<Index> noise_at;

 private:
  /// That of Sigma is weight (uv' + vu'), for these columns of Q.
  struct Derivative {
    Index u, v;
    double weight;
  };

  /// Loadings come first, then phi, then the noise.
  void number_parameters() {
    const auto next = [&](bool is_free, const Derivative& derivative) {
      if (is_free) derivatives_.push_back(derivative);
      return is_free ? size() - 1 : kFixed;
    };
    loading_at.resize(n_, k_);
    phi_at.resize(k_, k_);
    noise_at.resize(n_);
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j < k_; ++j) loading_at(i, j) = next(model_.free_loadings(i, j), {i, n_ + j, 1});
    n_loadings_ = size();
    for (Index a = 0; a < k_; ++a)
      for (Index b = 0; b <= a; ++b)
        phi_at(a, b) = phi_at(b, a) =
            next(model_.free_phi(a, b), {n_ + k_ + a, n_ + k_ + b, a == b ? 0.5 : 1});
    for (Index i = 0; i < n_; ++i) noise_at[i] = next(model_.free_noise[i], {i, i, 0.5});
  }

  Block times_q(const Block& rows) const {
    Block result(rows.rows(), n_ + 2 * k_);
    result.leftCols(n_) = rows;
    result.rightCols(2 * k_) = product(rows, columns_);
    return result;
  }

  /// Q'KQ, where K inverts the covariance of the variables in `seen` and is zero elsewhere.
  Block precision_among(const Positions& seen) const {
    Block own = columns_at(rows_at(sigma_, seen), seen), whole = Block::Zero(n_, n_);
    Cholesky root;
    require(root.compute(own), "the model's covariance is singular");
    root.invert(own);
    for (Index a = 0; a < own.rows(); ++a)
      for (Index b = 0; b < own.rows(); ++b) whole(seen[a], seen[b]) = own(a, b);
    return times_q(transpose(times_q(whole)));
  }

  /// Adds trace(K dSigma_a M dSigma_b) to each entry, given Q'KQ and Q'MQ.
  void add_traces(const Block& left, const Block& right, Block& result) const {
    for_panels(pool_, size(), 8 * size(), [&](Index begin, Index end, int) {
      for (Index a = begin; a < end; ++a) {
        const Derivative first = derivatives_[a];
        const double *const k_u = &left(first.u, 0), *const k_v = &left(first.v, 0);
        const double *const m_u = &right(first.u, 0), *const m_v = &right(first.v, 0);
        for (Index b = a, last = size(); b < last; ++b) {
          const auto [s, t, weight] = derivatives_[b];
          result(a, b) +=
              first.weight * weight * (k_u[t] * m_v[s] + k_u[s] * m_v[t] + k_v[t] * m_u[s] + k_v[s] * m_u[t]);
        }
      }
    });
  }

  /// `solved` has Q'Kx for each row x of one pattern.
  void add_means(const Block& precision, const Block& solved, const Block& regressors, const Vector& counts,
                 Block& result) const {
    if (regressors.cols() == 0) return;
    const Block weighted = counts.asDiagonal() * regressors;
    const Block sums = cross_product(weighted, solved), gram = cross_product(weighted, regressors);
    for (Index r = 0; r < gram.rows(); ++r) {
      const Index first = size() + r * n_;
      for (Index a = 0; a < size(); ++a) {
        const auto [u, v, weight] = derivatives_[a];
        result.row(a).segment(first, n_) +=
            weight * sums(r, v) * precision.row(u).head(n_) + weight * sums(r, u) * precision.row(v).head(n_);
      }
      for (Index s = r; s < gram.rows(); ++s)
        result.block(first, size() + s * n_, n_, n_) += gram(r, s) * precision.topLeftCorner(n_, n_);
    }
  }

  /// Sigma is not linear in the loadings. `gradient` is Q'GQ, for the gradient G in Sigma.
  void add_second_derivatives(const Block& gradient, Block& result) const {
    for (Index a = 0; a < n_loadings_; ++a) {
      const Index i = derivatives_[a].u, j = derivatives_[a].v - n_;
      for (Index b = a; b < n_loadings_; ++b)
        result(a, b) += 2 * gradient(i, derivatives_[b].u) * model_.phi(j, derivatives_[b].v - n_);
      for (Index other = 0; other < k_; ++other)
        if (phi_at(j, other) != kFixed) result(a, phi_at(j, other)) += 2 * gradient(i, n_ + k_ + other);
    }
  }

  ThreadPool& pool_;
  const StructuredModel& model_;
  Index n_, k_, n_loadings_ = 0;
  /// [L phi, L], and the model's covariance.
  Block columns_, sigma_;
  std::vector<Derivative> derivatives_;
};

}  // namespace factorfit::detail
