// A rotation's input: its options checked and completed, and the loadings that take part.
#pragma once

#include "../errors.hpp"
#include "../kernel/float_bits.hpp"
#include "../kernel/small.hpp"
#include "options.hpp"
#include "tuning.hpp"

namespace factorfit::detail::rotation {

/// The columns of standardised loadings that are not empty.
inline Positions filled_factors(In loadings) {
  Positions filled;
  for (Index j = 0; j < loadings.cols; ++j) {
    Index i = 0;
    while (i < loadings.rows && std::abs(loadings.row(i)[j]) <= tuning::kNegligibleLoading) ++i;
    if (i < loadings.rows) filled.push_back(j);
  }
  return filled;
}

struct Problem {
  Problem(In unrotated, const double* scale, Rotation kind, const RotationOptions& given)
      : method(kind), options(given) {
    check_options();
    Positions varying;
    for (Index i = 0; i < unrotated.rows; ++i)
      if (scale[i] > 0) varying.push_back(i);
    loadings = rows_at(unrotated, varying);
    for (Index i = 0; i < loadings.rows(); ++i) loadings.row(i) /= scale[varying[i]];
    if (method == Rotation::target) read_target(unrotated.rows, varying);
    fill_defaults();
    choose_factors();
  }

  /// Whether the descent is. That of promax is not: its oblique step follows.
  bool is_oblique() const { return options.oblique.value_or(method == Rotation::oblimin); }
  bool is_correlated() const { return is_oblique() || method == Rotation::promax; }

  /// After any Kaiser normalisation. A variable with no loading has no direction, so it gets no say.
  Block weighted(Block values) const {
    for (Index i = 0; i < values.rows() && options.normalize != Normalize::off; ++i) {
      const double length = values.row(i).norm();
      values.row(i) *= length > tuning::kNegligibleLoading ? 1 / length : 0;
    }
    return values;
  }

  Rotation method;
  RotationOptions options;
  /// Standardised, and of the variables that vary.
  Block loadings;
  /// The target for those variables, with zeros in its free entries; and 1 for each entry that is given.
  Block goal, is_given;
  /// The factors that take part: empty ones only for a target, and none if there is nothing to turn.
  Positions turned;

 private:
  bool has_oblique_option() const {
    return method == Rotation::geomin || method == Rotation::bifactor || method == Rotation::target;
  }

  void check_options() const {
    require(method >= Rotation::varimax && method <= Rotation::target, "there is no such method of rotation");
    require(options.normalize >= Normalize::automatic && options.normalize <= Normalize::throughout,
            "there is no such choice of normalize");
    require(options.normalize != Normalize::throughout || method == Rotation::promax,
            "only promax can normalize throughout");
    require(!options.oblique || has_oblique_option(), "oblique applies to geomin, bifactor and target only");
    require(!options.power || method == Rotation::promax, "power applies to promax only");
    require(!options.gamma || method == Rotation::oblimin, "gamma applies to oblimin only");
    require(!options.delta || method == Rotation::geomin, "delta applies to geomin only");
    require(options.target.size() == 0 || method == Rotation::target, "a target needs the method target");
    require(!options.power || (is_finite(*options.power) && *options.power > 1), "power must be above 1");
    require(!options.gamma || is_finite(*options.gamma), "gamma must be finite");
    require(!options.delta || (is_finite(*options.delta) && *options.delta > 0), "delta must be above 0");
    require(options.n_starts.value_or(1) >= 1, "n_starts must be at least 1");
  }

  void read_target(Index n, const Positions& varying) {
    const Eigen::MatrixXd& target = options.target;
    require(target.rows() == n && target.cols() == loadings.cols(),
            "the target must have a row for each variable, and a column for each free factor");
    goal = is_given = Block::Zero(loadings.rows(), loadings.cols());
    Index count = 0;
    for (Index j = 0; j < target.cols(); ++j) {
      for (Index i = 0; i < n; ++i) {
        if (is_gap_at(&target(i, j))) continue;
        if (!is_finite(target(i, j))) throw_not_finite(i, j, target(i, j));
        ++count;
      }
      for (Index i = 0; i < goal.rows(); ++i)
        if (!is_gap_at(&target(varying[i], j))) goal(i, j) = target(varying[i], j), is_given(i, j) = 1;
    }
    require(count > 0 || target.size() == 0, "every entry of the target is NaN; give some, such as zeros");
  }

  void fill_defaults() {
    if (options.normalize == Normalize::automatic)
      options.normalize =
          method == Rotation::varimax || method == Rotation::promax ? Normalize::on : Normalize::off;
    if (has_oblique_option() && !options.oblique) options.oblique = method != Rotation::bifactor;
    if (method == Rotation::promax && !options.power) options.power = 4;
    if (method == Rotation::oblimin && !options.gamma) options.gamma = 0;
    if (method == Rotation::geomin && !options.delta) options.delta = 0.01;
    if (options.n_starts) return;
    const Index effort = has_oblique_option() ? tuning::kRuggedEffort : 1;
    const Index affordable = effort * tuning::kLoadingsInAllStarts / std::max<Index>(loadings.size(), 1);
    options.n_starts = is_procrustes() ? 1 : std::clamp<Index>(affordable, 1, effort * tuning::kStarts);
  }

  /// Then the first start is the best rotation already.
  bool is_procrustes() const {
    if (method != Rotation::target || is_oblique()) return false;
    for (Index j = 1; j < is_given.cols(); ++j)
      if (is_given.col(j) != is_given.col(0)) return false;
    return true;
  }

  void choose_factors() {
    turned = filled_factors(loadings);
    require(method != Rotation::bifactor || turned.size() != 2,
            "a bifactor rotation needs a general factor and at least two group factors, but the model has "
            "2 factors; fit k = 3 or more");
    if (method == Rotation::target && !turned.empty()) {
      turned.clear();
      for (Index j = 0; j < loadings.cols(); ++j) turned.push_back(j);
    }
    if (turned.size() < 2) turned.clear();
  }
};

}  // namespace factorfit::detail::rotation
