// The likelihood of complete.hpp for loadings that are mostly zero, as in a tree of groups.
//
// With S = RR' for a root R of few columns, Z = inv(M) U'R holds the expected factors of R's columns. Each
// variable then needs only its own factors' rows of Z, and of ZZ'. So the products follow the loadings that
// are there, and the gradient is filled only for those.
#pragma once

#include "../structure/support.hpp"
#include "complete.hpp"

namespace factorfit::detail {

class SparseLoadingsLikelihood final : public CompleteLikelihood {
 public:
  /// A point has the named factors of `support`, and then `free` more on every variable.
  SparseLoadingsLikelihood(ThreadPool& pool, const Covariance& covariance, const Support& support, Index free)
      : CompleteLikelihood(pool, covariance),
        pool_(pool),
        root_(to_block(pool, covariance.root(pool))),
        kind_of_(support.kind_of) {
    for (const Support::Kind& kind : support.kinds) {
      Positions& own = factors_.emplace_back(kind.named);
      for (Index j = 0; j < free; ++j) own.push_back(support.named + j);
    }
    for (const Index kind : kind_of_) entries_ += static_cast<Index>(factors_[kind].size());
  }

  /// Whether it is quicker than dense products, and its root no larger than the data.
  static bool pays(const Covariance& covariance, const Support& support, Index free) {
    Index entries = free * covariance.size();
    for (Index j = 0; j < support.named; ++j) entries += support.count(j);
    return covariance.root_width() > 0 && covariance.root_width() <= covariance.size() &&
           tuning::named::kCostOfSparseEntry * entries < covariance.size() * (support.named + free);
  }

  void evaluate(const Point& point, const Positions& low_noise, Accuracy, Evaluation& result) override {
    const Index n = point.size(), k = point.k(), size = k + static_cast<Index>(low_noise.size());
    result.objective = Evaluation::kSingular;
    weights_ = is_fitted.array() / point.noise().array().max(1e-300);
    border_of_.assign(n, -1);
    for (Index s = k; s < size; ++s) weights_[low_noise[s - k]] = 0, border_of_[low_noise[s - k]] = s;

    const Out inverse = cleared<double>(inverse_, size, size);
    for (Index i = 0; i < n; ++i)
      for (const Index a : factors_of(i))
        for (const Index b : factors_of(i))
          inverse.row(a)[b] += weights_[i] * point.all(i, a) * point.all(i, b);
    const std::optional<double> log_det = border_and_invert(point, low_noise, inverse);
    if (!log_det) return;

    Block projected(size, root_.cols()), moments(size, size);
    sum_panels(pool_, n, cost_of_row(), projected, [&](Index begin, Index end, int, Out sum) {
      for (Index i = begin; i < end; ++i)
        each_of_u(point, i, [&](Index a, double u) { sum.eigen().row(a) += u * root_.row(i); });
    });
    expected_.resize(size, root_.cols());
    times(pool_, inverse, projected, expected_);
    times(pool_, expected_, transpose(expected_), moments);

    if (result.gradient.all.size() != point.all.size()) result.gradient = Point(n, k, point.regressors);
    Vector taken(n), explained(n), squared(n);
    for_panels(pool_, n, cost_of_row(), [&](Index begin, Index end, int) {
      for (Index i = begin; i < end; ++i) {
        auto gradient = result.gradient.all.row(i);
        for (const Index j : factors_of(i)) gradient[j] = 0;
        taken[i] = explained[i] = squared[i] = 0;
        each_of_u(point, i, [&](Index a, double u) {
          const double covariance = root_.row(i).dot(expected_.row(a));
          explained[i] += u * covariance;
          if (a < k) gradient[a] -= weights_[i] * covariance;
          for (const Index j : factors_of(i)) gradient[j] += u * (inverse.row(a)[j] + moments(a, j));
          each_of_u(point, i, [&](Index b, double other) {
            taken[i] += u * other * inverse.row(a)[b];
            squared[i] += u * other * moments(a, b);
          });
        });
      }
    });
    result.factor_covariance = inverse.block(0, 0, k, k).eigen();
    result.factor_moments = moments.topLeftCorner(k, k);
    conclude(*log_det, weights_, taken, explained, squared - weights_.cwiseProduct(explained), result);
  }

  double cost(Index k) const override {
    return static_cast<double>(2 * size() * cost_of_row() + k * k * (2 * root_.cols() + k));
  }

 private:
  const Positions& factors_of(Index variable) const { return factors_[kind_of_[variable]]; }
  Index cost_of_row() const { return tuning::named::kCostOfSparseEntry * entries_ * root_.cols() / size(); }

  /// Calls visit(column, value) for the entries of a variable's row of U.
  template <class Visit>
  void each_of_u(const Point& point, Index i, Visit&& visit) const {
    if (border_of_[i] >= 0) return visit(border_of_[i], 1.0);
    for (const Index a : factors_of(i)) visit(a, weights_[i] * point.all(i, a));
  }

  ThreadPool& pool_;
  const Block root_;
  const Positions& kind_of_;
  std::vector<Positions> factors_;
  Index entries_ = 0;
  Vector weights_;
  /// A low-noise variable's column of U, and -1 for the others.
  Positions border_of_;
  Block expected_;
  Buffer inverse_;
};

}  // namespace factorfit::detail
