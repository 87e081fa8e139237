// Shrinkage with gaps. For complete data, fitting (1 - rho) S + rho diag(S) is the same as giving the share
// rho to imagined rows of independent variables. Here they are imagined without gaps.
#pragma once

#include "../kernel/small.hpp"
#include "../kernel/tall.hpp"
#include "point.hpp"

namespace factorfit::detail::gaps {

/// Blends (log|Sigma| + tr(inv(Sigma))) / 2 and its derivatives into an evaluation of the data.
///
/// inv(Sigma) = W - U inv(M) U', where W is inv(D) without the `low_noise` variables, M is the bordered
/// information of `Walk`, and U is W H beside the low-noise variables' unit columns.
inline void add_penalty(ThreadPool& pool, const Point& point, const Vector& is_fitted,
                        const Positions& low_noise, double shrinkage, Evaluation& at) {
  const Index n = point.size(), k = point.k(), size = k + static_cast<Index>(low_noise.size());
  Vector weights = is_fitted.array() / point.noise().array().max(1e-300);
  for (const Index i : low_noise) weights[i] = 0;
  Block u = Block::Zero(n, size), middle = Block::Zero(size, size);
  u.leftCols(k) = weights.asDiagonal() * point.loadings();
  cross(pool, In(point.all).col_range(0, k), nullptr, In(u).col_range(0, k), Out(middle).block(0, 0, k, k));
  middle.diagonal().head(k).array() += 1;
  for (Index s = k; s < size; ++s) {
    const Index i = low_noise[s - k];
    u(i, s) = 1;
    for (Index j = 0; j < k; ++j) middle(s, j) = middle(j, s) = point.all(i, j);
    middle(s, s) = -point.noise()[i];
  }
  double log_det = 0;
  for (Index p = 0; p < size; ++p) {
    const double pivot = p < k ? middle(p, p) : -middle(p, p);
    if (!(pivot > Evaluation::kLeastPivot)) {
      at.objective = Evaluation::kSingular;
      return;
    }
    log_det += std::log(pivot);
    exchange(middle, p);
  }

  // V = U inv(M) begins with inv(Sigma) H.
  Block v(n, size), gram(size, size), twice(n, size), solved_twice(n, k);
  times(pool, u, middle, v);
  cross(pool, u, nullptr, u, gram);
  times(pool, v, gram, twice);
  times(pool, twice, In(middle).col_range(0, k), solved_twice);
  at.imagined_spread = middle.topLeftCorner(k, k);
  at.imagined_moments.resize(k, k);
  cross(pool, In(v).col_range(0, k), nullptr, In(v).col_range(0, k), at.imagined_moments);

  double trace = 0;
  at.gradient.all *= 1 - shrinkage;
  for (Index i = 0; i < n; ++i) {
    const double w = weights[i], taken = v.row(i).dot(u.row(i)), precision = w - taken;
    const double squared = w * (w - 2 * taken) + twice.row(i).dot(v.row(i));
    for (Index j = 0; j < k; ++j)
      at.gradient.all(i, j) += shrinkage * ((1 - w) * v(i, j) + solved_twice(i, j));
    at.gradient.noise()[i] += shrinkage * (precision - squared) / 2;
    at.precision[i] += shrinkage * (precision - at.precision[i]);
    trace += precision;
    if (w > 0) log_det -= std::log(w);
  }
  at.objective += shrinkage * ((log_det + trace) / 2 - at.objective);
  if (!is_finite(at.objective) || !is_finite(at.gradient.all.squaredNorm()))
    at.objective = Evaluation::kSingular;
}

}  // namespace factorfit::detail::gaps
