// A block eigensolver whose matrix changes as it runs: LOBPCG (Knyazev, 2001, "Toward the optimal
// preconditioned eigensolver") at the edge of the block, and the heavy ball (Polyak, 1964) inside it.
#pragma once

#include "../../random.hpp"
#include "profile.hpp"
#include "whitening.hpp"

namespace factorfit::detail {

/// Moves an inexact basis toward the leading eigenvectors. This is the only part of a descent that
/// multiplies by S.
///
/// A strong Ritz vector, whose eigenvalue stands clear of the block's last, is replaced by a heavy-ball
/// step. Only those at the edge add their residuals and their predecessors to the basis, as in LOBPCG.
/// So the basis is little wider than the block, however many factors there are.
class Subspace {
 public:
  Subspace(const Covariance& covariance, Index width, std::uint64_t seed)
      : covariance_(&covariance),
        coordinates_(covariance, Coordinates::rows_pay(covariance, width)),
        random_(seed) {
    // Products with few rows cost little, and in a large null space V grows until a float cannot hold it.
    const bool pays =
        coordinates_.are_rows() ||
        covariance.product_cost() > tuning::kCheapProduct * static_cast<double>(covariance.size());
    if (covariance.has_float_product() && pays) accuracy = Accuracy::single;
  }

  /// A new basis that holds the zeros' unit vectors and `directions`, filled up to `width` with random ones.
  Basis open(ThreadPool& pool, const Positions& zeros, In directions, Index width, const Vector& weights,
             bool needs_rows = false) {
    const Index pins = static_cast<Index>(zeros.size()), count = pins + std::max(width, directions.cols);
    coordinates_ = Coordinates(*covariance_, coordinates_.are_rows() || needs_rows);
    Basis basis(covariance_->diagonal(), coordinates_.size());
    if (coordinates_.are_rows()) basis.resolution = tuning::kResolutionOfRows;
    basis.reserve(2 * count + std::min(count, tuning::kWidestEdge));
    write_units(basis.y(0, pins), zeros);
    copy(directions, basis.y(pins, pins + directions.cols));
    const Out filler = basis.y(pins + directions.cols, count);
    random_.fill_signed(filler);
    scale_rows(pool, filler, Vector(weights.cwiseSqrt()).data(), filler);
    if (magnifies(weights, zeros)) accuracy = Accuracy::exact;
    take_directions(pool, basis, count);
    recompute_rows(basis, ill_conditioned_variables(weights, zeros));
    rounds_ = 0;
    usual_length_ = 0;
    return basis;
  }

  /// One product, which moves a block of `width` Ritz vectors of `at` toward those for `weights`, and adds
  /// the unit vectors of variables with high leverage. Without `momentum` it cannot raise the objective at
  /// the noise of `at`. Returns the loading residual that the product reveals for the basis as it was.
  double advance(ThreadPool& pool, Basis& basis, const Profile& at, const Problem& problem,
                 const Vector& weights, bool momentum) {
    const Positions units = wanted_units(at, problem);
    const Index probes = wants_probes(basis, at, problem) ? basis.pins() : 0;
    const Layout layout =
        lay_out(basis, at, problem.block_width(basis.pins()), static_cast<Index>(units.size()) + probes);
    const Steps steps = step_lengths(at, layout, momentum);
    const Block kept = kept_beside_block(basis, at, layout);
    const Block carried = momentum && remembers(basis) ? carried_steps(at, layout, steps) : Block();

    basis.reserve(layout.end());
    write_ritz_vectors(pool, basis, at, layout, kept, steps, weights, units);
    // Before the product, so that the errors of old columns of Y are never carried into new ones.
    project(pool, basis, layout, write_steps(pool, basis, at, layout, kept, steps, carried));
    basis.set_size(layout.size());
    coordinates_.fill_image(pool, basis, layout.size(), layout.end(), accuracy);
    ++products;
    // Near the end, the rounding of each new column would shake the Ritz vectors more than they still move.
    const bool is_near_rounding =
        accuracy == Accuracy::single && !coordinates_.are_rows() && residual_ < tuning::kResidualOfRounding;
    residual_ = take_images(pool, basis, at, layout, steps, weights);
    whitening_ = whiten_strong(pool, basis, layout);
    has_failed_ = whitening_.cols() < layout.strong;
    length_ = absorb(pool, *covariance_, coordinates_, basis, layout.added(), accuracy);
    if (is_near_rounding) clean_images(pool, basis, layout.size());
    recompute_rows(basis, ill_conditioned_variables(weights.cwiseQuotient(at.own_share), basis.zeros()));
    last_ = layout;
    last_zeros_ = basis.zeros();
    if (++rounds_ <= tuning::kRoundsOfUsualLength) usual_length_ = std::max(usual_length_, length_);
    return residual_;
  }

  /// Adds given directions, at one product.
  void add(ThreadPool& pool, Basis& basis, In directions) {
    basis.reserve(basis.size() + directions.cols);
    copy(directions, basis.y(basis.size(), basis.size() + directions.cols));
    take_directions(pool, basis, directions.cols);
  }

  /// Whether rounding has spoilt V. Where S is singular, nothing checks the part of V in its null space, and
  /// that part multiplies the rounding of every product.
  bool is_spoilt() const {
    const bool swollen =
        rounds_ > tuning::kRoundsBeforeSwelling &&
        length_ > (accuracy == Accuracy::single ? tuning::kSwellingInSingle : tuning::kSwellingInExact) *
                      usual_length_;
    return has_failed_ || (swollen && !coordinates_.are_rows());
  }

  /// Whether a basis in the space of the rows would keep digits that this one loses, because the others leave
  /// little of some variable. Tiny noise alone is no such sign: it may be on its way to zero.
  bool is_too_coarse(const Profile& at) const {
    return !coordinates_.are_rows() && covariance_->data() &&
           at.weights.cwiseProduct(at.own_share).maxCoeff() > tuning::kLargestPrecision;
  }

  /// Whether single-precision products will no longer do, because more variables magnify their rounding than
  /// `recompute_rows` can see to.
  bool magnifies(const Vector& magnifications, const Positions& zeros) const {
    const Index most =
        coordinates_.are_rows() ? magnifications.size() / tuning::kVariablesPerIllConditioned : 0;
    return static_cast<Index>(ill_conditioned_variables(magnifications, zeros).size()) > most;
  }

  Accuracy accuracy = Accuracy::exact;
  Index products = 0;

 private:
  /// The columns during a round: pins | strong | edge | kept, which are the basis, and past it what is
  /// multiplied: units | steps of the edge | steps of the strong.
  struct Layout {
    Index pins = 0, strong = 0, edge = 0, kept = 0, units = 0;

    Index block() const { return strong + edge; }
    Index size() const { return pins + block() + kept; }
    Index added() const { return units + edge; }
    Index edge_steps() const { return size() + units; }
    Index strong_steps() const { return size() + added(); }
    Index end() const { return strong_steps() + strong; }
  };

  /// A Ritz vector v with value l steps by `length` (D^-1 y / l - v) + `momentum` (its last step).
  struct Steps {
    Vector length, momentum, over_value;
  };

  static void write_units(Out block, const Positions& variables) {
    block.eigen().setZero();
    for (Index j = 0; j < block.cols; ++j) block.row(variables[j])[j] = 1;
  }

  Positions ill_conditioned_variables(const Vector& magnifications, Positions zeros) const {
    if (accuracy == Accuracy::exact) return {};
    for (Index i = 0; i < magnifications.size(); ++i)
      if (magnifications[i] > tuning::kLargestMagnification) zeros.push_back(i);
    return zeros;
  }

  /// In the space of the rows V is exact, so single rows of Y can be made exact at little cost.
  void recompute_rows(Basis& basis, const Positions& variables) const {
    if (variables.empty() || !coordinates_.are_rows()) return;
    const Block rows = product(covariance_->data()->root_rows(variables), basis.v(0, basis.size()));
    for (Index j = 0; j < rows.rows(); ++j) basis.correct_row(variables[j], In(rows).row(j));
  }

  /// Absorbs the directions that lie in Y past the basis.
  void take_directions(ThreadPool& pool, Basis& basis, Index count) {
    const Index size = basis.size();
    last_ = {};
    has_failed_ = false;
    if (count == 0) return;
    copy(coordinates_.lift(pool, basis.y(size, size + count), accuracy), basis.v(size, size + count));
    // Whitening would magnify the rounding of Y, so it comes first where it can.
    const bool whitens_first = coordinates_.are_rows();
    if (!whitens_first) coordinates_.fill_image(pool, basis, size, size + count, accuracy);
    length_ = absorb(pool, *covariance_, coordinates_, basis, count, accuracy, !whitens_first);
    if (whitens_first && basis.size() > size)
      coordinates_.fill_image(pool, basis, size, basis.size(), accuracy);
    ++products;
  }

  /// The noise of such a variable can only move as fast as the loadings can follow it.
  static Positions wanted_units(const Profile& at, const Problem& problem) {
    const Index at_floor = at.deepest_on_floor(problem);
    Positions units;
    for (Index i = 0; i < at.leverage.size(); ++i)
      if (at.leverage[i] > tuning::kHighLeverage || i == at_floor) units.push_back(i);
    return units;
  }

  /// The derivative at a zero only shows in a basis that holds D^-1 times its column. That is added now and
  /// then, so that a wrong zero is not first found by the certificate, after a whole descent.
  bool wants_probes(const Basis& basis, const Profile& at, const Problem& problem) {
    if (last_zeros_ != basis.zeros()) probe_below_ = tuning::kFirstProbe;
    if (basis.pins() == static_cast<Index>(problem.forced_zeros.size()) || at.residual >= probe_below_)
      return false;
    probe_below_ = at.residual / tuning::kFallBetweenProbes;
    return true;
  }

  static Layout lay_out(const Basis& basis, const Profile& at, Index width, Index units) {
    const Index m = basis.free().cols, block = std::min(width, m);
    const auto values = at.eigen.values.head(block).array();
    const Index clear =
        block > 0
            ? (values > tuning::kStrongRatio * std::max(values[block - 1], tuning::kLeastRitzValue)).count()
            : 0;
    const Index strong = std::max(std::min(clear, at.active), block - tuning::kWidestEdge) / 4 * 4;
    return {basis.pins(), strong, block - strong, std::min(block - strong, m - block), units};
  }

  /// The best heavy ball for eigenvalues between 0 and the first one past the block.
  static Steps step_lengths(const Profile& at, const Layout& layout, bool momentum) {
    const Vector values = at.eigen.values.cwiseMax(tuning::kLeastRitzValue);
    Steps steps{Vector::Ones(layout.block()), Vector::Zero(layout.block()), {}};
    for (Index j = 0; j < layout.strong && momentum; ++j) {
      const double root =
          std::sqrt(std::max(1 - values[layout.block() - 1] / values[j], tuning::kLeastRelativeGap));
      steps.length[j] = 4 / ((1 + root) * (1 + root));
      steps.momentum[j] = (1 - root) * (1 - root) * steps.length[j] / 4;
    }
    steps.over_value = steps.length.cwiseQuotient(values.head(layout.block()));
    return steps;
  }

  bool remembers(const Basis& basis) const { return last_.block() > 0 && last_zeros_ == basis.zeros(); }

  /// What stays of the Ritz vectors past the block, as combinations of them: the last round's edge.
  Block kept_beside_block(const Basis& basis, const Profile& at, const Layout& layout) const {
    const Index rest = basis.free().cols - layout.block(), known = remembers(basis) ? last_.edge : 0;
    Block span = Block::Zero(known + layout.kept, rest);
    copy(In(at.eigen.vectors).block(last_.strong, layout.block(), known, rest), span);
    // The next Ritz vectors fill any room that is left.
    for (Index j = 0; j < layout.kept; ++j) span(known + j, j) = 1;
    return transpose(orthonormal_rows(std::move(span), layout.kept));
  }

  /// Takes the last steps of the strong vectors to the momentum of the present ones.
  Block carried_steps(const Profile& at, const Layout& layout, const Steps& steps) const {
    Block carried = product(whitening_, In(at.eigen.vectors).block(0, 0, last_.strong, layout.strong));
    scale_columns(carried, steps.momentum);
    return carried;
  }

  /// Turns Y into the Ritz vectors that stay, and puts past them the directions to step toward.
  static void write_ritz_vectors(ThreadPool& pool, Basis& basis, const Profile& at, const Layout& layout,
                                 In kept, const Steps& steps, const Vector& weights, const Positions& units) {
    const Out y = basis.y(0, layout.end());
    for_panels(pool, y.rows, kept.rows * kept.cols + 12 * layout.block(), [&](Index begin, Index end, int) {
      const In ritz = at.components().row_range(begin, end);
      const Out rows = y.row_range(begin, end);
      copy(ritz.col_range(0, layout.block()), rows.col_range(layout.pins, layout.size()));
      kernel::times(ritz.col_range(layout.block(), ritz.cols), kept,
                    rows.col_range(layout.pins + layout.block(), layout.size()));
      FACTORFIT_KERNEL(scale_both_ways(ritz.col_range(layout.strong, layout.block()), weights.data() + begin,
                                       steps.over_value.data() + layout.strong,
                                       rows.col_range(layout.edge_steps(), layout.strong_steps())));
      FACTORFIT_KERNEL(scale_both_ways(ritz.col_range(0, layout.strong), weights.data() + begin,
                                       steps.over_value.data(),
                                       rows.col_range(layout.strong_steps(), layout.end())));
    });
    const Index probes = layout.units - static_cast<Index>(units.size());
    write_units(y.col_range(layout.size(), layout.edge_steps() - probes), units);
    scale_rows(pool, y.col_range(0, probes), weights.data(),
               y.col_range(layout.edge_steps() - probes, layout.edge_steps()));
  }

  /// Turns V likewise, and puts the steps past it. Returns their inner products with the basis.
  Block write_steps(ThreadPool& pool, Basis& basis, const Profile& at, const Layout& layout, In kept,
                    const Steps& steps, In carried) {
    const In vectors = at.eigen.vectors;
    const Index m = vectors.rows, block = layout.block(), count = layout.end() - layout.size();
    Block turn(m, block + layout.kept), overlap(layout.size(), count);
    copy(vectors.col_range(0, block), turn);
    kernel::times(vectors.col_range(block, m), kept, Out(turn).col_range(block, turn.cols()));
    const In targets = coordinates_.lift(pool, basis.y(layout.size(), layout.end()), accuracy);
    const In rotation = aligned(pool, turn, targets.rows), dual = coordinates_.dual(basis, 0, layout.size());
    const Vector back = -steps.length;
    const Index cost = m * rotation.cols + carried.rows * carried.cols + layout.size() * count;
    sum_panels(pool, targets.rows, cost, overlap, [&](Index begin, Index end, int thread, Out sum) {
      const Out v = basis.v(0, layout.end()).row_range(begin, end);
      const Out ritz = pool.scratch<double>(thread, v.rows, rotation.cols);
      const Out step = pool.second_scratch<double>(thread, v.rows, count);
      const Out of_strong = step.col_range(layout.added(), count);
      kernel::times(v.col_range(layout.pins, layout.pins + m), rotation, ritz);
      copy(targets.row_range(begin, end), step);
      if (carried.rows > 0)
        kernel::times(v.col_range(last_.strong_steps(), last_.end()), carried, of_strong, Update::add);
      FACTORFIT_KERNEL(add_scaled_columns(ritz.col_range(0, layout.strong), back.data(), of_strong));
      FACTORFIT_KERNEL(add_scaled_columns(ritz.col_range(layout.strong, block), back.data() + layout.strong,
                                          step.col_range(layout.units, layout.added())));
      copy(ritz, v.col_range(layout.pins, layout.size()));
      copy(step, v.col_range(layout.size(), layout.end()));
      kernel::cross(dual.row_range(begin, end), step, sum, Update::add);
    });
    return overlap;
  }

  /// The strong vectors take their steps before the added columns are projected, so that the basis will
  /// hold each unit vector exactly.
  void project(ThreadPool& pool, Basis& basis, const Layout& layout, Block overlap) const {
    const Out all = basis.v(0, layout.end());
    // One pass would leave the basis's own errors, times the overlap.
    if (overlap.size() > 0 && overlap.cwiseAbs().maxCoeff() > tuning::kLargestOverlap) {
      const Out steps = all.col_range(layout.size(), layout.end());
      times(pool, all.col_range(0, layout.size()), overlap, steps, Update::subtract);
      cross(pool, coordinates_.dual(basis, 0, layout.size()), nullptr, steps, overlap);
    }
    const In right = aligned(pool, overlap, all.rows);
    for_panels(pool, all.rows, overlap.size(), [&](Index begin, Index end, int) {
      const Out v = all.row_range(begin, end), of_strong = v.col_range(layout.strong_steps(), layout.end());
      const In old = v.col_range(0, layout.size());
      kernel::times(old, right.col_range(layout.added(), right.cols), of_strong, Update::subtract);
      FACTORFIT_KERNEL(
          add_to_doubles<double>(of_strong, v.col_range(layout.pins, layout.pins + layout.strong)));
      kernel::times(old, right.col_range(0, layout.added()),
                    v.col_range(layout.size(), layout.strong_steps()), Update::subtract);
    });
  }

  /// Moves the strong columns of Y along. Up to the lengths of the factors and of the steps, the image of
  /// a step is S Sigma^-1 H - H, whose largest entry on the scale of the noise is returned.
  static double take_images(ThreadPool& pool, Basis& basis, const Profile& at, const Layout& layout,
                            const Steps& steps, const Vector& weights) {
    Vector squares = Vector::Zero(layout.block());
    for (Index j = 0; j < std::min(at.active, layout.block()); ++j)
      squares[(j + layout.edge) % layout.block()] =
          (1 - 1 / at.eigen.values[j]) / (steps.length[j] * steps.length[j]);
    Vector largest = Vector::Zero(basis.rows());
    for_panels(pool, basis.rows(), 12 * layout.block(), [&](Index begin, Index end, int) {
      const Out y = basis.y(0, layout.end()).row_range(begin, end);
      largest[begin] = FACTORFIT_KERNEL(largest_square(y.col_range(layout.edge_steps(), layout.end()),
                                                       weights.data() + begin, squares.data()));
      FACTORFIT_KERNEL(add_to_doubles<double>(y.col_range(layout.strong_steps(), layout.end()),
                                              y.col_range(layout.pins, layout.pins + layout.strong)));
    });
    return std::sqrt(largest.maxCoeff());
  }

  /// The steps Z are orthogonal to the basis, so the strong columns now have the Gram matrix I + Z'SZ. In
  /// that form, the errors of single-precision products shrink with the steps, but any others pile up.
  Block whiten_strong(ThreadPool& pool, Basis& basis, const Layout& layout) const {
    Block gram(layout.strong, layout.strong);
    if (layout.strong == 0) return gram;
    const auto fill_gram = [&](Index first) {
      const In v = basis.v(first, first + layout.strong),
               dual = coordinates_.dual(basis, first, first + layout.strong);
      sum_panels(pool, v.rows, gram.size() * 2 / 3, gram, [&](Index begin, Index end, int, Out sum) {
        kernel::add_lower_cross(dual.row_range(begin, end), v.row_range(begin, end), sum);
      });
    };
    const bool by_steps = accuracy == Accuracy::single && !coordinates_.are_rows();
    fill_gram(by_steps ? layout.strong_steps() : layout.pins);
    if (by_steps) gram.diagonal().array() += 1;
    // Long steps leave errors that a second pass has to remove.
    const bool long_steps = gram.diagonal().maxCoeff() > tuning::kLongestSquaredStep;
    Block whitening = whiten_in_order(pool, basis, layout.pins, gram);
    if (!long_steps || whitening.size() == 0) return whitening;
    fill_gram(layout.pins);
    return whiten_in_order(pool, basis, layout.pins, gram).size() > 0 ? whitening : Block();
  }

  /// Takes from the columns of Y after `first` what only rounding has put along the earlier ones.
  static void clean_images(ThreadPool& pool, Basis& basis, Index first) {
    Block overlap(first, basis.size() - first);
    cross(pool, basis.v(0, first), nullptr, basis.y(first, basis.size()), overlap);
    times(pool, basis.y(0, first), overlap, basis.y(first, basis.size()), Update::subtract);
  }

  const Covariance* covariance_;
  Coordinates coordinates_;
  Random random_;
  Index rounds_ = 0;
  double residual_ = HUGE_VAL, length_ = 0, usual_length_ = 0, probe_below_ = 0;
  bool has_failed_ = false;
  /// The last round, whose strong steps still lie past the basis in V.
  Layout last_;
  Positions last_zeros_;
  Block whitening_;
};

}  // namespace factorfit::detail
