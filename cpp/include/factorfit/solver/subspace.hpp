#pragma once

#include "../random.hpp"
#include "profile.hpp"

namespace factorfit::detail {

/// Grows and trims an inexact basis. This is the only part of a descent that multiplies by S.
class Subspace {
 public:
  Subspace(const Problem& problem, std::uint64_t seed)
      : accuracy(rough_pays(problem.covariance) ? Accuracy::rough : Accuracy::exact),
        problem_(&problem),
        random_(seed) {}

  /// A new basis that holds the zeros' unit vectors and `directions`, filled up with random ones.
  Basis open(Team& team, const Positions& zeros, In directions, const Vector& weights) {
    const Index pins = static_cast<Index>(zeros.size()),
                width = std::max(problem_->block_width(), directions.cols);
    Basis basis(problem_->covariance.diagonal());
    basis.reserve(std::max(kBlocks * problem_->block_width(), width) + pins);
    write_units(basis.v(0, pins), zeros);
    copy(directions, basis.v(pins, pins + directions.cols));
    const Out filler = basis.v(pins + directions.cols, pins + width);
    random_.fill_signed(filler);
    scale_rows(team, filler, Vector(weights.cwiseSqrt()).data(), filler);
    if (pins > 0) accuracy = Accuracy::exact;
    multiply(team, basis, pins + width);
    absorb(team, basis, pins + width);
    previous_.resize(0, 0);
    rounds_ = 0;
    usual_length_ = 0;
    return basis;
  }

  /// One product, on the residuals of the leading Ritz vectors and on the unit vectors of variables
  /// with high leverage. Returns the loading residual that the product reveals for `at`.
  double grow(Team& team, Basis& basis, const Profile& at) {
    Positions held, wanted;
    for (Index i = 0; i < basis.rows(); ++i)
      if (at.leverage[i] > kHighLeverage) (basis.unexplained(i) == 0 ? held : wanted).push_back(i);
    const Index sunk = at.deepest_on_floor(*problem_);
    if (sunk >= 0 && at.leverage[sunk] <= kHighLeverage)
      (basis.unexplained(sunk) == 0 ? held : wanted).push_back(sunk);
    const Index width = std::min(problem_->block_width(), basis.free().cols);
    const Index count = width + static_cast<Index>(wanted.size());
    Block ritz = at.eigen.vectors.leftCols(width);
    if (basis.free().cols + width > static_cast<Index>(held.size()) + kBlocks * problem_->block_width())
      trim(team, basis, ritz, held);
    previous_ = ritz;
    previous_pins_ = basis.zeros();

    const Index size = basis.size();
    basis.reserve(size + count);
    write_residuals(team, basis, at, ritz);
    write_units(basis.v(size + width, size + count), wanted);
    // Before the product, so that the errors of old columns of Y are never carried into new ones.
    project(team, basis, count);
    multiply(team, basis, count);
    const double residual = loading_residual(basis.y(size, size + at.active), at);
    absorb(team, basis, count);
    if (++rounds_ <= 2) usual_length_ = std::max(usual_length_, length_);
    return residual;
  }

  /// Adds given directions, at one product.
  void add(Team& team, Basis& basis, In directions) {
    basis.reserve(basis.size() + directions.cols);
    copy(directions, basis.v(basis.size(), basis.size() + directions.cols));
    multiply(team, basis, directions.cols);
    absorb(team, basis, directions.cols);
  }

  /// D^-1 Y times the leading eigenvectors: what a new basis needs to take over from this one.
  Block leading_directions(Team& team, const Basis& basis, const Profile& at) const {
    const Index width = std::min(problem_->block_width(), basis.free().cols);
    Block directions(basis.rows(), width);
    times(team, basis.free(), In(at.eigen.vectors).col_range(0, width), directions);
    scale_rows(team, directions, at.weights.data(), directions);
    return directions;
  }

  /// Whether V has swollen. Where S is singular, nothing checks the part of V in its null space, and that
  /// part multiplies the rounding of every product.
  bool is_swollen() const {
    return rounds_ > 4 && length_ > (accuracy == Accuracy::rough ? 20 : 200) * usual_length_;
  }

  Accuracy accuracy;
  Index products = 0;

 private:
  static constexpr Index kBlocks = 3;
  static constexpr double kHighLeverage = 0.3;

  /// Only where products outweigh the rest of a round. That also leaves out data with very few rows, whose
  /// null space lets V grow until a float cannot hold it.
  static bool rough_pays(const Covariance& covariance) {
    return covariance.has_rough_product() &&
           covariance.product_cost() > 600 * static_cast<double>(covariance.size());
  }

  static void write_units(Out block, const Positions& variables) {
    block.eigen().setZero();
    for (Index j = 0; j < block.cols; ++j) block.row(variables[j])[j] = 1;
  }

  /// D^-1 Y u / l - V u, which is S-orthogonal to the basis as it stands.
  void write_residuals(Team& team, Basis& basis, const Profile& at, const Block& ritz) const {
    const Index size = basis.size(), width = ritz.cols();
    Block shrunk = ritz;
    scale_columns(shrunk, at.eigen.values.head(width).cwiseMax(1e-8).cwiseInverse());
    const In y = basis.free(), v = basis.v(basis.pins(), size);
    const Out residuals = basis.v(size, size + width);
    for_panels(team, y.rows, 2 * y.cols * width, [&](Index begin, Index end, int) {
      const Out part = residuals.row_range(begin, end);
      kernel::times(y.row_range(begin, end), shrunk, part);
      kernel::scale_rows(part, at.weights.data() + begin, part);
      kernel::times(v.row_range(begin, end), ritz, part, Update::subtract);
    });
  }

  static void project(Team& team, Basis& basis, Index count) {
    const Index size = basis.size();
    Block overlap(size, count);
    cross(team, basis.y(0, size), nullptr, basis.v(size, size + count), overlap);
    times(team, basis.v(0, size), overlap, basis.v(size, size + count), Update::subtract);
  }

  /// Up to the lengths of the factors, S times a residual is S Sigma^-1 H - H.
  static double loading_residual(In images, const Profile& at) {
    const Eigen::RowVectorXd lengths = 1 - at.eigen.values.head(images.cols).array().inverse();
    double largest = 0;
    for (Index i = 0; i < images.rows && images.cols > 0; ++i)
      largest = std::max(largest,
                         at.weights[i] * images.eigen().row(i).cwiseAbs2().cwiseProduct(lengths).maxCoeff());
    return std::sqrt(largest);
  }

  /// Keeps the present and the previous Ritz vectors, as LOBPCG does, and the unit vectors still needed.
  void trim(Team& team, Basis& basis, Block& ritz, const Positions& held) const {
    const Index m = basis.free().cols, old = previous_pins_ == basis.zeros() ? previous_.cols() : 0;
    const Index units = ritz.cols() + old;
    Block span = Block::Zero(units + static_cast<Index>(held.size()), m);
    copy(transpose(ritz), span);
    if (old > 0) copy(transpose(previous_), Out(span).row_range(ritz.cols(), units));
    copy(rows_at(basis.free(), held), Out(span).row_range(units, span.rows()));
    const Block rotation = transpose(orthonormal_rows(std::move(span)));
    transform(team, basis.y(basis.pins(), basis.size()), rotation);
    transform(team, basis.v(basis.pins(), basis.size()), rotation);
    basis.set_size(basis.pins() + rotation.cols());
    ritz = cross_product(rotation, ritz);
  }

  void multiply(Team& team, Basis& basis, Index count) {
    if (count == 0) return;
    const Index size = basis.size();
    problem_->covariance.multiply(team, basis.v(size, size + count), basis.y(size, size + count), accuracy);
    ++products;
  }

  /// Makes the `count` columns past the basis, W and SW, S-orthonormal to it and to each other.
  void absorb(Team& team, Basis& basis, Index count) {
    const Index size = basis.size();
    for (int pass = 0; pass < 2 && count > 0; ++pass) {
      const Out w = basis.v(size, size + count), image = basis.y(size, size + count);
      Block inner(size + count + 1, count);
      sum_panels(team, basis.rows(), (size + count) * count, inner,
                 [&](Index begin, Index end, int, Out sum) {
                   kernel::cross(basis.y(0, size + count).row_range(begin, end), w.row_range(begin, end),
                                 sum.row_range(0, size + count), Update::add);
                   FACTORFIT_KERNEL(add_column_squares(w.row_range(begin, end), sum.row(size + count)));
                 });
      const In overlap = In(inner).row_range(0, size);
      Block gram = inner.middleRows(size, count);
      gram = (gram + transpose(gram)) / 2;
      const Vector before = gram.diagonal(), lengths = inner.row(size + count).transpose();
      const Block shared = cross_product(overlap, overlap);
      gram -= shared;
      const bool projected = (shared.diagonal().array() <= 1e-12 * before.array().abs()).all();
      Whitening whitening = whiten(gram, before, lengths, pass == 0 && projected);
      const Block whitened_overlap = product(overlap, whitening.matrix);
      transform(team, w, whitening.matrix);
      transform(team, image, whitening.matrix);
      count = whitening.matrix.cols();
      if (whitened_overlap.size() > 0 && whitened_overlap.cwiseAbs().maxCoeff() > 100 * rounding()) {
        times(team, basis.v(0, size), whitened_overlap, w.col_range(0, count), Update::subtract);
        times(team, basis.y(0, size), whitened_overlap, image.col_range(0, count), Update::subtract);
      }
      if (pass == 0) length_ = whitening.longest;
      constexpr double kHarmlessGrowth = 1e4;
      if (whitening.growth < kHarmlessGrowth) break;
    }
    basis.set_size(size + count);
  }

  double rounding() const {
    return accuracy == Accuracy::rough ? std::numeric_limits<float>::epsilon() : kEpsilon;
  }

  struct Whitening {
    Block matrix;
    /// How much the matrix magnifies errors in the Gram matrix, and about how long it makes a column of V.
    double growth = 0, longest = 0;
  };

  /// T with T' gram T = I, less the directions whose S-length is lost in the rounding of their product.
  /// The diagonal of `gram` was `before` the overlap was taken off, and W's columns have these squared
  /// `lengths`. Only a `fresh` Gram matrix, which owes nothing to the basis, can prove S indefinite.
  Whitening whiten(Block gram, const Vector& before, const Vector& lengths, bool fresh) const {
    const Covariance& covariance = problem_->covariance;
    // Data are multiplied by halves, which keeps the square root of a tiny S-length accurate.
    const double least_rayleigh =
        covariance.is_gram() ? 1e3 * kEpsilon : std::max(1e5 * kEpsilon, 30 * covariance.precision());
    const Vector sizes = before.cwiseAbs() + least_rayleigh * lengths;
    const Vector scales = sizes.unaryExpr([](double size) { return size > 0 ? 1 / std::sqrt(size) : 0; });
    kernel::scale_rows(gram, scales.data(), gram);
    scale_columns(gram, scales);
    SymmetricEigen eigen;
    eigen.compute(gram);
    Block& directions = eigen.vectors;
    kernel::scale_rows(directions, scales.data(), directions);
    const Block spans =
        cross_product(In(lengths.data(), lengths.size(), 1, 1), Block(directions.cwiseAbs2()));
    Whitening result;
    Positions kept;
    for (Index j = 0; j < gram.cols(); ++j) {
      const double value = eigen.values[j];
      if (fresh && value < -1e-3 - 1e-5 * spans(0, j) && !covariance.is_gram()) throw_indefinite();
      if (value <= std::max({1e-11, 100 * rounding(), least_rayleigh * spans(0, j)})) continue;
      kept.push_back(j);
      result.growth = 1 / value;
      result.longest = std::max(result.longest, std::sqrt(spans(0, j) / value));
    }
    scale_columns(directions, eigen.values.cwiseMax(kEpsilon).cwiseSqrt().cwiseInverse());
    result.matrix = columns_at(directions, kept);
    return result;
  }

  const Problem* problem_;
  Random random_;
  Index rounds_ = 0;
  double length_ = 0, usual_length_ = 0;
  Block previous_;
  Positions previous_pins_;
};

}  // namespace factorfit::detail
