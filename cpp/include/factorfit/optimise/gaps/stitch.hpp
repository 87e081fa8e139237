// Groups of rows with few variables in common can each settle on their own rotation or reflection of the
// factors, and no descent undoes a reflection. So they are fitted apart, and turned onto one another by
// orthogonal Procrustes: Schonemann (1966), Psychometrika 31, 1-10.
#pragma once

#include "../../data/gaps/groups.hpp"
#include "../lbfgs/descent.hpp"
#include "starts.hpp"

namespace factorfit::detail::gaps {

/// A model of some variables, and how much each of its rows is to be trusted.
struct Patch {
  Positions variables;
  Point point;
  Vector weights;
};

inline Patch fit_apart(GapTask& task, const Group& group, Index k) {
  using namespace tuning::gaps;
  const GappedRows& whole = task.table.data;
  const Index width = static_cast<Index>(group.variables.size()), all = static_cast<Index>(group.rows.size());
  const Index count = std::min(all, kGroupSample + kGroupSamplePerFactor * k);
  Positions rows(count);
  for (Index r = 0; r < count; ++r) rows[r] = group.rows[r * all / count];
  BlockOf<float> values = BlockOf<float>::Zero(count, width);
  BitRows seen(count, width), found(1, width);
  Vector shares(count);
  whole.each_row(task.pool, 0, rows.data(), count, [&](Index r, const auto* row) {
    shares[r] = whole.shares()[rows[r]];
    for (Index j = 0; j < width; ++j) {
      const Index i = group.variables[j];
      if (!has(whole.seen()[rows[r]], i)) continue;
      values(r, j) = static_cast<float>((row[i] - whole.mean()[i]) * whole.inverse_scale()[i]);
      insert(seen[r], j);
    }
    unite(seen.words(), seen[r], found[0]);
  });
  for (Index j = 0; j < width; ++j)
    if (!has(found[0], j)) insert(seen[0], j);

  const GappedRows data(task.pool, View<const float>(values), false, shares, whole.center(), std::move(seen));
  const Table table(task.pool, data, k, kGroupLeastValues);
  Patch patch{group.variables, Point(width, k, 1), Vector::Zero(width)};
  const Index factors = std::min({k, static_cast<Index>(table.is_fitted.sum()) - 1, count - 2});
  if (factors < 1) return patch;
  GapLikelihood likelihood(task.pool, table);
  const FreeFactors structure;
  GapTask local({task.pool, likelihood, structure, {}, kGroupFloor}, table, 0, task.seed);
  const LbfgsDescent descent = explore(local, mean_filled_start(local, factors, kMeanFilled), kGroup);
  task.spent += local.spent;
  const Vector& scale = data.scale();
  patch.point.all.leftCols(factors) = scale.asDiagonal() * descent.point().loadings();
  patch.point.noise() = descent.point().noise().cwiseProduct(scale.cwiseAbs2());
  patch.weights = shares.sum() * static_cast<double>(all) / static_cast<double>(count) * table.coverage;
  return patch;
}

/// Joins patches in an order that keeps each one's overlap with those before it as large as can be.
class Stitching {
 public:
  Stitching(const GapTask& task, std::vector<Patch> patches) : task_(task) {
    const Index count = static_cast<Index>(patches.size());
    std::vector<Positions> holders(task.size());
    for (Index p = 0; p < count; ++p)
      for (const Index i : patches[p].variables) holders[i].push_back(p);
    Vector overlaps(count);
    for (Index p = 0; p < count; ++p)
      overlaps[p] = patches[p].weights.sum() / static_cast<double>(task.size() + 1);
    for (Index placed = 0, next; placed < count; ++placed) {
      overlaps.maxCoeff(&next);
      for (const Index i : patches[next].variables)
        for (const Index holder : std::exchange(holders[i], {})) overlaps[holder] += 1;
      overlaps[next] = -1e300;
      patches_.push_back(std::move(patches[next]));
    }
    reflection_costs_.resize(count);
    first_holder_.resize(task.size());
    for (Index p = count; p-- > 0;)
      for (const Index i : patches_[p].variables) first_holder_[i] = p;
  }

  Index size() const { return static_cast<Index>(patches_.size()); }

  /// What a reflection of each patch's least determined direction would cost the objective, roughly, as of
  /// the last `join`. It is negative for a patch that shares nothing with those before it.
  const Vector& reflection_costs() const { return reflection_costs_; }

  /// Replaces the patches' models by the parts of one model, each with the k factors that are strongest
  /// there.
  void cut(const Point& whole, Index k) {
    for (Patch& patch : patches_) {
      patch.point.all = rows_at(whole.all, patch.variables);
      if (whole.k() == k) continue;
      const Vector weights = patch.weights.array() / (patch.point.noise().array() + tuning::gaps::kBlur);
      order_columns(task_.pool, Out(patch.point.all).col_range(0, whole.k()), weights);
      patch.point = pruned(patch.point, k);
    }
  }

  /// The patch `reflected`, if there is one, takes the second best way to turn. Other variables keep `rest`.
  Point join(Point rest, Index reflected = -1) {
    const Index k = rest.k();
    Vector known = Vector::Zero(rest.size());
    for (Index p = 0; p < size(); ++p) {
      const Patch& patch = patches_[p];
      Block cross = Block::Zero(k, k);
      for (Index j = 0; j < patch.point.size(); ++j) {
        const Index i = patch.variables[j];
        if (known[i] == 0 || patch.weights[j] == 0) continue;
        const double weight = 1 / ((rest.noise()[i] + tuning::gaps::kBlur) / known[i] +
                                   (patch.point.noise()[j] + tuning::gaps::kBlur) / patch.weights[j]);
        for (Index a = 0; a < k; ++a) cross.row(a) += weight * patch.point.all(j, a) * rest.loadings().row(i);
      }
      const Block turned = product(In(patch.point.all).col_range(0, k),
                                   nearest_rotation(cross, p == reflected, reflection_costs_[p]));
      for (Index j = 0; j < patch.point.size(); ++j) {
        const Index i = patch.variables[j];
        if (patch.weights[j] == 0) continue;
        const double share = patch.weights[j] / (known[i] += patch.weights[j]);
        rest.loadings().row(i) += share * (turned.row(j) - rest.loadings().row(i));
        rest.noise()[i] += share * (patch.point.noise()[j] - rest.noise()[i]);
      }
    }
    return rest;
  }

  /// The patches, `count` at most, where the variables placed before have least hold on some factor.
  Positions thinnest(const Point& point, Index count) const {
    Positions order;
    Vector holds(size());
    for (Index p = 1; p < size(); ++p) {
      holds[p] = weakest_hold(point, p).first;
      if (holds[p] > 0) order.push_back(p);
    }
    std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) { return holds[a] < holds[b]; });
    order.resize(std::min(order.size(), static_cast<std::size_t>(count)));
    return order;
  }

  /// Reflects the variables that a patch brings, and all that later ones hang on those.
  Point mirrored(Point point, Index patch) const {
    const Vector axis = weakest_hold(point, patch).second;
    std::vector<bool> is_beyond(point.size());
    for (Index p = patch; p < size(); ++p) {
      const Positions& variables = patches_[p].variables;
      if (p > patch &&
          std::none_of(variables.begin(), variables.end(), [&](Index i) { return is_beyond[i]; }))
        continue;
      for (const Index i : variables) {
        if (first_holder_[i] != p) continue;
        is_beyond[i] = true;
        point.loadings().row(i) -= 2 * point.loadings().row(i).dot(axis) * axis.transpose();
      }
    }
    loosen(task_, task_.seed, tuning::gaps::kMirroredNoise, point);
    return point;
  }

 private:
  /// The least information that a patch's earlier variables have on a combination of the factors, and that
  /// combination. The information is 0 if the patch brings no variable.
  std::pair<double, Vector> weakest_hold(const Point& point, Index patch) const {
    const Index k = point.k();
    const Positions& variables = patches_[patch].variables;
    Block gram = Block::Zero(k, k);
    bool brings = false;
    for (const Index i : variables) {
      brings |= first_holder_[i] == patch;
      for (Index a = 0; a < k && first_holder_[i] < patch; ++a)
        gram.row(a) += point.all(i, a) / (point.noise()[i] + tuning::gaps::kBlur) * point.loadings().row(i);
    }
    SymmetricEigen eigen;
    eigen.compute(gram);
    return {brings * eigen.values[k - 1], eigen.vectors.col(k - 1)};
  }

  /// The orthogonal Q that maximises tr(Q' cross). Where `cross` is singular, any completion will do.
  static Block nearest_rotation(const Block& cross, bool reflects, double& cost) {
    const Index k = cross.rows();
    cost = -1;
    if (cross.isZero(0)) return Block::Identity(k, k);
    SymmetricEigen eigen;
    eigen.compute(cross_product(cross, cross));
    cost = 2 * std::sqrt(std::max(eigen.values[k - 1], 0.0));
    Block candidates(2 * k, k);
    candidates << transpose(product(cross, eigen.vectors)), Block::Identity(k, k);
    Index rank = 1;
    while (rank < k && eigen.values[rank] > tuning::gaps::kLeastOverlap * eigen.values[0]) ++rank;
    candidates.middleRows(rank, k - rank).setZero();
    Block left = orthonormal_rows(candidates);
    if (reflects) left.row(k - 1) *= -1;
    return transpose(product(eigen.vectors, left));
  }

  const GapTask& task_;
  std::vector<Patch> patches_;
  Vector reflection_costs_;
  Positions first_holder_;
};

}  // namespace factorfit::detail::gaps
