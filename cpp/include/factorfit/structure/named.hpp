// Named factors beside free ones: the model LPL' + D of Finesso and Spreij's Algorithm 2, with some of L
// known.
//
// L has the exposures, which are fixed, and then the pattern's loadings, which have fixed zeros. The loadings
// of the likelihood are A = [LF, free], where P = FF'. So P is semidefinite at every step, and can reach a
// singular optimum. F is diagonal if the named factors do not correlate. A point's parameters are L above F.
//
// As with free factors (free.hpp), a direction also has moves within the loadings' own span, which are far
// softer than the others. Here a factor takes up only the factors that lie within its variables.
#pragma once

#include "free.hpp"
#include "identification.hpp"

namespace factorfit::detail {

class NamedFactors final : public Structure {
 public:
  /// Where the parts of a direction lie.
  struct Layout {
    /// Each variable has its loadings of the pattern, and then a tail: its free loadings and its
    /// coefficients.
    Index tail;
    /// A k x tail block: what the tails take up of each factor.
    Index within;
    /// A square block for the named factors. If they correlate, it is the step of F. Otherwise its diagonal
    /// is that for the exposures, and its columns say what a factor of the pattern takes up of the others.
    Index of_named;
    Index size;
  };

  NamedFactors(const Variables& variables, const Options& options)
      : support(variables, options), correlated(options.correlated && support.named > 1), starts_(1, 0) {
    exposures_.resize(variables.size(), support.exposures);
    if (support.exposures > 0) exposures_ = variables.inverse_scale().asDiagonal() * options.exposures;
    units = exposures_.colwise().stableNorm();
    scale_columns(exposures_, units.cwiseInverse());
    gram_ = cross_product(exposures_, exposures_);
    for (Index i = 0; i < variables.size(); ++i)
      starts_.push_back(starts_.back() + static_cast<Index>(support.of(i).fitted.size()));
  }

  Identification identification(Index n, Index free) const { return {support, gram_, correlated, n, free}; }
  Index count_parameters(Index n, Index k) const override { return identification(n, k).parameters; }
  Index count_loadings(Index k) const override { return support.most_fitted() + k; }
  bool may_rotate() const override { return false; }

  /// L and F.
  In loadings_of(const Block& parameters) const { return In(parameters).row_range(0, exposures_.rows()); }
  In root_of(const Block& parameters) const {
    return In(parameters).row_range(exposures_.rows(), parameters.rows());
  }

  /// The parameters with these loadings where the pattern has any. `root` is F for exposures of unit length.
  Block parameters_from(In loadings, const Block& root) const {
    Block parameters = Block::Zero(loadings.rows + support.named, support.named);
    copy(exposures_, parameters);
    for (Index i = 0; i < loadings.rows; ++i)
      for (const Index j : support.of(i).fitted) parameters(i, j) = loadings.row(i)[j];
    parameters.bottomRows(support.named) = root;
    if (!correlated) return parameters;
    // What collinear exposures cannot show of F stays zero.
    const Out top = Out(parameters).block(loadings.rows, 0, support.exposures, support.named);
    copy(product(power_in_range(gram_, 0), top), top);
    return parameters;
  }

  /// The variance with which exposures of unit length explain a fair share.
  double plain_variance() const {
    return tuning::named::kShareOfExposures * static_cast<double>(exposures_.rows()) /
           static_cast<double>(std::max<Index>(support.exposures, 1));
  }

  /// An F with that variance, and no correlations between what the factors explain.
  Block plain_root() const {
    const Index e = support.exposures;
    Block root = Block::Identity(support.named, support.named);
    if (correlated) root.topLeftCorner(e, e) = power_in_range(gram_, -0.5);
    root.topRows(e) *= std::sqrt(plain_variance());
    return root;
  }

  void adopt(ThreadPool& pool, Point& start) const override {
    if (start.parameters.size() == 0) start.parameters = parameters_from(start.all, plain_root());
    start.all.leftCols(support.named).setZero();
    make_loadings(pool, start);
  }

  Layout layout(const Point& point) const {
    const Index m = support.named, tail = point.width() - m;
    const Index within = start_of(point.size(), tail), of_named = within + point.k() * tail;
    return {tail, within, of_named, of_named + m * m};
  }

  /// Where a variable's entries of a direction begin.
  Index start_of(Index variable, Index tail) const { return starts_[variable] + variable * tail; }

  Index direction_size(const Point& point) const override { return layout(point).size; }

  double pull_back(ThreadPool& pool, const Point& point, const Point& gradient, const Vector& weights,
                   float* out) const override {
    const Index n = point.size(), m = support.named;
    const Layout parts = layout(point);
    const In of_loadings = In(gradient.all).col_range(0, m),
             of_tails = In(gradient.all).col_range(m, point.width());
    Block through_root;
    if (correlated && m > support.exposures) {
      through_root.resize(n, m);
      times(pool, of_loadings, transpose(root_of(point.parameters)), through_root);
    }
    const In of_pattern = through_root.size() > 0 ? In(through_root) : of_loadings;

    double largest = 0;
    for (Index i = 0; i < n; ++i) {
      float* entry = out + start_of(i, parts.tail);
      const auto put = [&](double value) {
        *entry++ = static_cast<float>(value);
        largest = std::max(largest, weights[i] * value * value);
      };
      for (const Index j : support.of(i).fitted) put(of_pattern.row(i)[j]);
      for (Index j = 0; j < parts.tail; ++j) put(of_tails.row(i)[j]);
    }

    Block within(point.k(), parts.tail);
    if (parts.tail > 0) cross(pool, In(point.all).col_range(0, point.k()), nullptr, of_tails, within);
    View<float>(out + parts.within, point.k(), parts.tail, parts.tail).eigen() = within.cast<float>();

    const Block of_named = pull_back_named(pool, point, of_loadings);
    View<float>(out + parts.of_named, m, m, m).eigen() = of_named.cast<float>();
    return std::max(largest, residual_of_root(point, of_named, weights));
  }

  void move(ThreadPool& pool, const Point& from, const float* step, Point& to) const override {
    const Index n = from.size(), m = support.named;
    const Layout parts = layout(from);
    // A point that has been moved to before has the fixed entries already.
    if (to.parameters.size() == 0) to = from;
    to.parameters.bottomRows(m) = from.parameters.bottomRows(m);
    for (Index i = 0; i < n; ++i) {
      const float* entry = step + start_of(i, parts.tail);
      for (const Index j : support.of(i).fitted) to.parameters(i, j) = from.parameters(i, j) + *entry++;
      for (Index j = m; j < from.width(); ++j) to.all(i, j) = from.all(i, j) + *entry++;
    }
    move_named(View<const float>(step + parts.of_named, m, m, m), to.parameters);
    make_loadings(pool, to);
    if (parts.tail == 0) return;
    const Block within =
        View<const float>(step + parts.within, from.k(), parts.tail, parts.tail).eigen().cast<double>();
    Block taken(n, parts.tail);
    times(pool, In(to.all).col_range(0, from.k()), within, taken);
    to.all.middleCols(m, parts.tail) += taken;
  }

  std::unique_ptr<Preconditioner> preconditioner(ThreadPool& pool, const Likelihood& likelihood,
                                                 const Point& point) const override;
  void describe(ThreadPool& pool, const Request& request, Estimate& estimate, Result& result) const override;

  /// A Gram matrix to a power within its range, and zero outside.
  static Block power_in_range(const Block& gram, double power) {
    SymmetricEigen eigen;
    eigen.compute(gram);
    const Index rank = rank_of(eigen);
    Block scaled = eigen.vectors;
    for (Index j = 0; j < scaled.cols(); ++j)
      scaled.col(j) *= j < rank ? std::pow(eigen.values[j], power) : 0;
    return product(scaled, transpose(eigen.vectors));
  }

  const Support support;
  const bool correlated;
  /// The length of each standardised exposure. Those in L have length 1.
  Vector units;

 private:
  /// Without correlations, it leaves the zeros as they are.
  void make_loadings(ThreadPool& pool, Point& point) const {
    const In loadings = loadings_of(point.parameters), root = root_of(point.parameters);
    const Out made = Out(point.all).col_range(0, support.named);
    if (correlated) return times(pool, loadings, root, made);
    for (Index i = 0; i < made.rows; ++i)
      for (const Index j : support.of(i).named) made.row(i)[j] = loadings.row(i)[j] * root.row(j)[j];
  }

  Block pull_back_named(ThreadPool& pool, const Point& point, In gradient) const {
    const In loadings = loadings_of(point.parameters);
    Block result = Block::Zero(support.named, support.named);
    if (correlated) {
      cross(pool, loadings, nullptr, gradient, result);
      return result;
    }
    for (Index i = 0; i < point.size(); ++i) {
      const Support::Kind& kind = support.of(i);
      for (const Index other : kind.named) {
        if (other < support.exposures)
          result(other, other) += loadings.row(i)[other] * gradient.row(i)[other];
        for (const Index j : kind.fitted)
          if (support.can_absorb(j, other)) result(other, j) += point.all(i, other) * gradient.row(i)[j];
      }
    }
    return result;
  }

  /// A row of F is the loadings of one sum of variables, whose weight follows from theirs.
  double residual_of_root(const Point& point, const Block& gradient, const Vector& weights) const {
    Vector sums = Vector::Constant(support.named, 1e-300);
    for (Index i = 0; i < point.size(); ++i)
      for (const Index j : support.of(i).named)
        if (weights[i] > 0) sums[j] += point.parameters(i, j) * point.parameters(i, j) / weights[i];
    double largest = 0;
    for (Index j = 0; j < (correlated ? support.named : support.exposures); ++j)
      largest = std::max(
          largest,
          (correlated ? gradient.row(j).cwiseAbs2().maxCoeff() : gradient(j, j) * gradient(j, j)) / sums[j]);
    return largest;
  }

  void move_named(View<const float> step, Block& parameters) const {
    const Index n = exposures_.rows();
    auto root = parameters.bottomRows(support.named);
    if (correlated) {
      root += step.eigen().cast<double>();
      return;
    }
    for (Index j = 0; j < support.exposures; ++j) root(j, j) += step.row(j)[j];
    Vector before(support.named);
    for (Index i = 0; i < n; ++i) {
      const Support::Kind& kind = support.of(i);
      for (const Index other : kind.named) before[other] = parameters(i, other) * root(other, other);
      for (const Index j : kind.fitted)
        for (const Index other : kind.named) parameters(i, j) += before[other] * step.row(other)[j];
    }
  }

  Block exposures_, gram_;
  /// How many loadings of the pattern come before each variable's.
  Positions starts_;
};

}  // namespace factorfit::detail
