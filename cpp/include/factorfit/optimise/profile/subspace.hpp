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
             bool may_be_single, bool needs_rows = false) {
    const Index pins = static_cast<Index>(zeros.size()), count = pins + std::max(width, directions.cols);
    coordinates_ = Coordinates(*covariance_, coordinates_.are_rows() || needs_rows);
    Basis basis(covariance_->diagonal(), coordinates_.size());
    if (coordinates_.are_rows()) basis.resolution = tuning::kResolutionOfRows;
    basis.reserve(pool, count);
    write_units(basis.y(0, pins), zeros);
    if (directions.cols > 0) copy(pool, directions, basis.y(pins, pins + directions.cols));
    write_random(pool, basis.y(pins + directions.cols, count), weights);
    if (magnifies(weights, zeros)) accuracy = Accuracy::exact;
    take_directions(pool, basis, count);
    recompute_rows(pool, basis, ill_conditioned_variables(weights, zeros));
    // Random directions are far from orthogonal, so they are made so in double whatever follows.
    const bool is_single = may_be_single && accuracy == Accuracy::single && floats_pay(width);
    basis.convert(pool, is_single ? Accuracy::single : Accuracy::exact,
                  2 * count + std::min(count, tuning::kWidestEdge));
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
    const Block turn = turn_to_ritz_vectors(basis, at, layout);
    const Block carried = momentum && remembers(basis) ? carried_steps(at, layout, steps) : Block();

    basis.reserve(pool, layout.end());
    write_ritz_vectors(pool, basis, at, layout, turn);
    write_targets(pool, basis, layout, steps, weights, units);
    write_steps(pool, basis, layout, turn, steps, carried);
    // Before the product, so that the errors of old columns of Y are never carried into new ones.
    project(pool, basis, layout);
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
    if (!basis.is_single())
      recompute_rows(pool, basis,
                     ill_conditioned_variables(weights.cwiseQuotient(at.own_share), basis.zeros()));
    last_ = layout;
    last_zeros_ = basis.zeros();
    if (++rounds_ <= tuning::kRoundsOfUsualLength) usual_length_ = std::max(usual_length_, length_);
    return residual_;
  }

  /// Takes the rounding of earlier rounds out of a basis in double, whose `zeros` have been unpinned: the
  /// block's images are computed anew, exactly. After that, the errors of single-precision products shrink
  /// with the steps.
  void refine(ThreadPool& pool, Basis& basis, const Profile& at, const Positions& zeros) {
    const Index size = basis.size();
    const Index block = last_.block() > 0 && last_zeros_ == zeros ? last_.pins + last_.block() : size;
    coordinates_.fill_image(pool, basis, 0, block, Accuracy::exact);
    ++products;
    const Block gram =
        cross(pool, basis.v(0, size), nullptr, coordinates_.dual(basis, 0, size), Shape::lower);
    has_failed_ |= whiten_in_order(pool, basis, 0, gram).cols() < size;
    recompute_rows(pool, basis, ill_conditioned_variables(at.weights.cwiseQuotient(at.own_share), zeros));
  }

  /// Adds given directions, at one product.
  void add(ThreadPool& pool, Basis& basis, In directions) {
    basis.reserve(pool, basis.size() + directions.cols);
    copy(pool, directions, basis.y(basis.size(), basis.size() + directions.cols));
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
    return !coordinates_.are_rows() && covariance_->data() && at.largest_weight > tuning::kLargestPrecision &&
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

  /// Whether a basis in float saves more than the exact product that ends it.
  bool floats_pay(Index width) const {
    // Where S has too few rows to be regular, and is not formed, V can swell in its null space past what a
    // float holds.
    const Index n = covariance_->size();
    if (!coordinates_.are_rows() && !covariance_->is_stored() && covariance_->row_counts().size() <= n)
      return false;
    return n > tuning::kFewestForFloats && !covariance_->may_be_float() &&
           covariance_->product_cost() < tuning::kDearProduct * static_cast<double>(n * width);
  }

  static void write_units(const Columns& block, const Positions& variables) {
    block.set_zero();
    for (Index j = 0; j < block.cols(); ++j) block.set(variables[j], j, 1);
  }

  void write_random(ThreadPool& pool, const Columns& block, const Vector& weights) {
    for (Index p = 0; p < block.panels(); ++p) {
      const Out rows = pool.scratch<double>(0, block.panel_rows(p), block.cols());
      random_.fill_signed(rows);
      FACTORFIT_KERNEL(convert_transposed<double, double>(rows, block.panel<double>(p)));
    }
    scale(pool, Vector(weights.cwiseSqrt()).data(), block, nullptr, block);
  }

  Positions ill_conditioned_variables(const Vector& magnifications, Positions zeros) const {
    if (accuracy == Accuracy::exact) return {};
    for (Index i = 0; i < magnifications.size(); ++i)
      if (magnifications[i] > tuning::kLargestMagnification) zeros.push_back(i);
    return zeros;
  }

  /// In the space of the rows V is exact, so single rows of Y can be made exact at little cost.
  void recompute_rows(ThreadPool& pool, Basis& basis, const Positions& variables) const {
    if (variables.empty() || !coordinates_.are_rows()) return;
    const ColumnStore data(coordinates_.size(), static_cast<Index>(variables.size()), Accuracy::exact);
    covariance_->data()->copy_rows_to(variables, data);
    const Block rows = cross(pool, data, nullptr, basis.v(0, basis.size()));
    for (Index j = 0; j < rows.rows(); ++j) basis.correct_row(variables[j], In(rows).row(j));
  }

  /// Absorbs the directions that lie in Y past the basis.
  void take_directions(ThreadPool& pool, Basis& basis, Index count) {
    const Index size = basis.size();
    last_ = {};
    has_failed_ = false;
    if (count == 0) return;
    coordinates_.lift(pool, basis.y(size, size + count), basis.v(size, size + count), accuracy);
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
    if (at.largest_leverage <= tuning::kHighLeverage && at_floor < 0) return units;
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
    const Index m = basis.free().cols(), block = std::min(width, m);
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

  /// What takes the free columns to those that stay: the block of Ritz vectors, and what the last round's
  /// edge adds to them.
  Block turn_to_ritz_vectors(const Basis& basis, const Profile& at, const Layout& layout) const {
    const Index rest = basis.free().cols() - layout.block(), known = remembers(basis) ? last_.edge : 0;
    Block span = Block::Zero(known + layout.kept, rest);
    copy(In(at.eigen.vectors).block(last_.strong, layout.block(), known, rest), span);
    // The next Ritz vectors fill any room that is left.
    for (Index j = 0; j < layout.kept; ++j) span(known + j, j) = 1;
    const In vectors = at.eigen.vectors;
    Block turn(vectors.rows, layout.block() + layout.kept);
    copy(vectors.col_range(0, layout.block()), turn);
    kernel::times(vectors.col_range(layout.block(), vectors.cols),
                  transpose(orthonormal_rows(std::move(span), layout.kept)),
                  Out(turn).col_range(layout.block(), turn.cols()));
    return turn;
  }

  /// Takes the last steps of the strong vectors to the momentum of the present ones.
  Block carried_steps(const Profile& at, const Layout& layout, const Steps& steps) const {
    Block carried = product(whitening_, In(at.eigen.vectors).block(0, 0, last_.strong, layout.strong));
    scale_columns(carried, steps.momentum);
    return carried;
  }

  /// Turns Y. The profile has the block's part of that already.
  static void write_ritz_vectors(ThreadPool& pool, Basis& basis, const Profile& at, const Layout& layout,
                                 In turn) {
    const Index past_block = layout.pins + layout.block();
    transform(pool, basis.free(), turn.col_range(layout.block(), turn.cols),
              basis.y(past_block, layout.size()));
    copy(pool, at.components().range(0, layout.block()), basis.y(layout.pins, past_block));
  }

  /// Puts past the basis in Y the directions to step toward.
  static void write_targets(ThreadPool& pool, Basis& basis, const Layout& layout, const Steps& steps,
                            const Vector& weights, const Positions& units) {
    const Index first_probe = layout.size() + static_cast<Index>(units.size()),
                first_edge = layout.pins + layout.strong;
    write_units(basis.y(layout.size(), first_probe), units);
    scale(pool, weights.data(), basis.y(0, layout.edge_steps() - first_probe), nullptr,
          basis.y(first_probe, layout.edge_steps()));
    scale(pool, weights.data(), basis.y(first_edge, first_edge + layout.edge),
          steps.over_value.data() + layout.strong, basis.y(layout.edge_steps(), layout.strong_steps()));
    scale(pool, weights.data(), basis.y(layout.pins, first_edge), steps.over_value.data(),
          basis.y(layout.strong_steps(), layout.end()));
  }

  /// Turns V, and puts past it the steps from the Ritz vectors to their targets.
  void write_steps(ThreadPool& pool, Basis& basis, const Layout& layout, In turn, const Steps& steps,
                   In carried) const {
    // The last steps and the old columns lie where the new steps go.
    const ColumnStore momentum(coordinates_.size(), carried.rows > 0 ? layout.strong : 0, basis.accuracy());
    if (momentum.cols() > 0) times(pool, basis.v(last_.strong_steps(), last_.end()), carried, momentum);
    transform(pool, basis.v(layout.pins, basis.size()), turn, basis.v(layout.pins, layout.size()));
    coordinates_.lift(pool, basis.y(layout.size(), layout.end()), basis.v(layout.size(), layout.end()),
                      accuracy);
    const Index first_edge = layout.pins + layout.strong;
    const Columns of_strong = basis.v(layout.strong_steps(), layout.end());
    scale(pool, nullptr, basis.v(first_edge, first_edge + layout.edge), steps.length.data() + layout.strong,
          basis.v(layout.edge_steps(), layout.strong_steps()), Update::subtract);
    scale(pool, nullptr, basis.v(layout.pins, first_edge), steps.length.data(), of_strong, Update::subtract);
    add_to(pool, momentum, of_strong);
  }

  /// Takes the basis out of the steps. The strong vectors take theirs before the added columns are
  /// projected, so that the basis will hold each unit vector exactly.
  void project(ThreadPool& pool, Basis& basis, const Layout& layout) const {
    const Columns old = basis.v(0, layout.size()), dual = coordinates_.dual(basis, 0, layout.size());
    const Columns steps = basis.v(layout.size(), layout.end()),
                  of_strong = steps.range(layout.added(), steps.cols());
    Block overlap = cross(pool, dual, nullptr, steps);
    if (overlap.size() > 0 && overlap.cwiseAbs().maxCoeff() > tuning::kLargestOverlap) {
      times(pool, old, overlap, steps, Update::subtract);
      overlap = cross(pool, dual, nullptr, steps);
    }
    times(pool, old, In(overlap).col_range(layout.added(), steps.cols()), of_strong, Update::subtract);
    add_to(pool, of_strong, old.range(layout.pins, layout.pins + layout.strong));
    times(pool, old, In(overlap).col_range(0, layout.added()), steps.range(0, layout.added()),
          Update::subtract);
  }

  /// Moves the strong columns of Y along. Up to the lengths of the factors and of the steps, the image of
  /// a step is S Sigma^-1 H - H, whose largest entry on the scale of the noise is returned.
  static double take_images(ThreadPool& pool, Basis& basis, const Profile& at, const Layout& layout,
                            const Steps& steps, const Vector& weights) {
    Vector squares = Vector::Zero(layout.block());
    for (Index j = 0; j < std::min(at.active, layout.block()); ++j)
      squares[(j + layout.edge) % layout.block()] =
          (1 - 1 / at.eigen.values[j]) / (steps.length[j] * steps.length[j]);
    add_to(pool, basis.y(layout.strong_steps(), layout.end()),
           basis.y(layout.pins, layout.pins + layout.strong));
    return std::sqrt(
        largest_square(pool, weights.data(), basis.y(layout.edge_steps(), layout.end()), squares));
  }

  /// The steps Z are orthogonal to the basis, so the strong columns now have the Gram matrix I + Z'SZ. In
  /// that form, the errors of single-precision products shrink with the steps, but any others pile up.
  Block whiten_strong(ThreadPool& pool, Basis& basis, const Layout& layout) const {
    if (layout.strong == 0) return {};
    const auto gram_from = [&](Index first) {
      return cross(pool, coordinates_.dual(basis, first, first + layout.strong), nullptr,
                   basis.v(first, first + layout.strong), Shape::lower);
    };
    const bool by_steps = accuracy == Accuracy::single && !coordinates_.are_rows();
    Block gram = gram_from(by_steps ? layout.strong_steps() : layout.pins);
    if (by_steps) gram.diagonal().array() += 1;
    // Long steps leave errors that a second pass has to remove.
    const bool long_steps = gram.diagonal().maxCoeff() > tuning::kLongestSquaredStep;
    Block whitening = whiten_in_order(pool, basis, layout.pins, gram);
    if (!long_steps || whitening.size() == 0) return whitening;
    return whiten_in_order(pool, basis, layout.pins, gram_from(layout.pins)).size() > 0 ? whitening : Block();
  }

  /// Takes from the columns of Y after `first` what only rounding has put along the earlier ones.
  static void clean_images(ThreadPool& pool, Basis& basis, Index first) {
    const Block overlap = cross(pool, basis.v(0, first), nullptr, basis.y(first, basis.size()));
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
