// Where named factors start, and when their optimum is on the boundary. The solver is the general one.
#pragma once

#include "../likelihood/sparse_loadings.hpp"
#include "../structure/named_form.hpp"
#include "../structure/named_step.hpp"
#include "lbfgs/solve.hpp"

namespace factorfit::detail {

class NamedMoves final : public LbfgsMoves {
 public:
  NamedMoves(Task& task, const NamedFactors& structure, const Request& request)
      : task_(task), structure_(structure), support_(structure.support), request_(request) {}

  Index factors() const { return support_.named + request_.k; }

  /// The variables of a named factor mostly point the same way, and the first steps turn those that do not.
  Point first_start(bool) override {
    using namespace tuning::named;
    Point point = task_.blank(factors());
    Random random(request_.options.seed);
    for (Index i = 0; i < point.size(); ++i) {
      for (const Index j : support_.of(i).fitted)
        point.all(i, j) = 1 + kStartJitter * (2 * random.uniform() - 1);
      for (Index j = support_.named; j < factors(); ++j)
        point.all(i, j) = kStartJitter * (2 * random.uniform() - 1);
      point.loadings().row(i) *=
          std::sqrt((1 - kStartNoise) / std::max(point.loadings().row(i).squaredNorm(), 1.0));
    }
    point.noise().setConstant(kStartNoise);
    return point;
  }

  /// Columns that the start lacks, or has empty, begin as they would without it.
  std::optional<Point> given_start(const WarmStart& warm) override {
    Point point = first_start(false);
    point.noise() = warm.noise;
    if (warm.loadings.cols() != factors()) return point;
    for (Index j = 0; j < factors(); ++j)
      if (!warm.loadings.col(j).isZero(0)) point.all.col(j) = warm.loadings.col(j);
    const Eigen::MatrixXd& phi = request_.options.init_phi;
    const bool has_phi = phi.size() > 0 && !warm.loadings.leftCols(support_.named).isZero(0);
    point.parameters =
        structure_.parameters_from(point.all, has_phi ? root_of(phi) : structure_.plain_root());
    return point;
  }

  /// A model with one fitted loading for each variable has one optimum in practice, unless it has a zero.
  bool propose(LbfgsSearch& search) override {
    const Point& best = search.best().point();
    return structure_.count_loadings(request_.k) > 1 || request_.k > 0 ||
           (best.noise().array() < 1e-300 * task_.is_free.array()).any();
  }

  /// A singular P is approached ever closer, and never met. This takes the last step, once.
  std::optional<Point> settle(const State& state) override {
    if (std::exchange(has_settled_, true)) return {};
    const Index m = support_.named;
    const In loadings = In(state.point.all).col_range(0, m);
    Point point = state.point;
    const Out root = Out(point.parameters).row_range(point.size(), point.size() + m);
    bool moved = false;
    if (structure_.correlated) {
      Block information(m, m);
      lower_gram(task_.pool, loadings, state.at.precision.data(), information);
      SymmetricEigen eigen;
      eigen.compute(information);
      const Index rank = (eigen.values.array() > tuning::named::kLeastSignal).count();
      const In kept = In(eigen.vectors).col_range(0, rank);
      copy(product(product(root, kept), transpose(kept)), root);
      moved = rank < m;
    }
    for (Index j = 0; j < support_.exposures && !structure_.correlated; ++j) {
      if (loadings.eigen().col(j).cwiseAbs2().dot(state.at.precision) > tuning::named::kLeastSignal) continue;
      root.row(j)[j] = 0;
      moved = true;
    }
    if (!moved) return {};
    return point;
  }

 private:
  /// An F for a given covariance of the factors. It is kept from singular, which no step would leave.
  Block root_of(const Eigen::MatrixXd& phi) const {
    const Index m = support_.named, e = support_.exposures;
    Vector units = Vector::Ones(m);
    units.head(e) = structure_.units;
    const Block covariance = units.asDiagonal() * phi.topLeftCorner(m, m) * units.asDiagonal();
    const Vector deviations = covariance.diagonal().cwiseMax(tuning::named::kLeastStartVariance).cwiseSqrt();
    if (!structure_.correlated) {
      units.head(e) = deviations.head(e);
      return Block(units.asDiagonal());
    }
    SymmetricEigen eigen;
    eigen.compute(
        Block(deviations.cwiseInverse().asDiagonal() * covariance * deviations.cwiseInverse().asDiagonal()));
    eigen.values = eigen.values.cwiseMax(tuning::named::kLeastStartVariance);
    return deviations.asDiagonal() * spectral_power(eigen, 0.5);
  }

  Task& task_;
  const NamedFactors& structure_;
  const Support& support_;
  const Request& request_;
  bool has_settled_ = false;
};

}  // namespace factorfit::detail
