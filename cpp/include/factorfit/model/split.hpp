// A square-root factorisation of HH' + D in O(nk^2), accurate for any D >= 0.
//
// Woodbury's identity loses the digits of a variable's ratio of signal to noise. So this splits off the few
// variables with low noise, the pivots, and conditions on them by Householder reflections. Given those,
// f = gain white + root u with u ~ N(0, I). The others then have a modest signal for their noise, and u is a
// ridge regression on them. That is solved by shifted Cholesky QR (Fukaya, Kannan, Nakatsukasa, Yamamoto and
// Yanagisawa 2020).
#pragma once

#include <Eigen/Householder>

#include "../kernel/cholesky.hpp"
#include "panel.hpp"
#include "parameters.hpp"

namespace factorfit::detail::model {

class Split {
 public:
  /// A panel's whitened pivots and its coordinates in the QR basis, with room to work on them.
  struct Parts {
    Out white{nullptr, 0, 0, 0}, coordinates = white;
    Buffer white_memory, coordinate_memory, spare;
  };

  /// Variables that are marked in `gaps` are left out, as constants are.
  Split(ThreadPool& pool, const Parameters& model, const std::uint8_t* gaps = nullptr)
      : n_(model.size()), k_(model.factors()), weights_(Vector::Zero(n_)) {
    Vector scale = model.variances().cwiseSqrt();
    for (Index i = 0; gaps && i < n_; ++i)
      if (gaps[i]) scale[i] = 0;
    dimension_ = (scale.array() > 0).count();
    choose_pivots(pool, model, scale);
    if (is_singular()) return;
    whiten_pivots(model, scale);
    for (const Index i : pivots_) scale[i] = 0;
    for (Index i = 0; i < n_; ++i) {
      if (scale[i] == 0) continue;
      weights_[i] = 1 / std::sqrt(model.noise[i]);
      log_det_ += std::log(model.noise[i]);
    }
    regress_on_pivots(pool, model);
    orthonormalise(pool);
    to_factors_ = product(root_, r_inverse());
  }

  bool is_singular() const { return dependent_ >= 0; }

  void require_regular() const {
    if (!is_singular()) return;
    throw InputError(
        Fault::dependent_zeros,
        "the covariance is singular: variable " + std::to_string(dependent_) +
            " has no noise and is a combination of other such variables; drop it or give it noise",
        dependent_);
  }

  double log_det() const { return is_singular() ? -HUGE_VAL : log_det_; }
  Index dimension() const { return dimension_; }

  /// panel = Sigma^-1 panel
  void solve(Out panel, Parts& parts) const {
    take_apart(panel, parts);
    expand(basis(), parts.coordinates, panel, Update::subtract);
    const Out explained = panel_in(parts.spare, pivot_count(), panel.cols);
    if (pivot_count() > 0) project(on_pivots_, panel, explained);
    weigh(weights_.data(), panel);
    parts.white.eigen() -= explained.eigen();
    kernel::cross(whitener_, parts.white, explained);
    for (Index p = 0; p < pivot_count(); ++p)
      std::copy_n(explained.row(p), panel.cols, panel.row(pivots_[p]));
  }

  /// x' Sigma^-1 x for each column, as a sum of squares. The panel is used up.
  void distances(Out panel, Parts& parts, double* out) const {
    take_apart(panel, parts);
    expand(basis(), parts.coordinates, panel, Update::subtract);
    const Out u = panel_in(parts.spare, k_, panel.cols);
    kernel::times(r_inverse(), parts.coordinates, u);
    std::fill_n(out, panel.cols, 0.0);
    for (const In part : {parts.white, panel, u}) add_squares(part, out);
  }

  /// E[f | x] = H' Sigma^-1 x for each column, held by `parts`. The panel is used up.
  Out means(Out panel, Parts& parts) const {
    take_apart(panel, parts);
    const Out result = panel_in(parts.spare, k_, panel.cols);
    kernel::times(to_factors_, parts.coordinates, result);
    kernel::times(gain_, parts.white, result, Update::add);
    return result;
  }

  /// H' Sigma^-1 H, which keeps its digits where it is small.
  Block explained(In loadings) const {
    Block panel = loadings.eigen();
    Parts parts;
    return k_ > 0 ? Block(means(panel, parts).eigen()) : Block();
  }

  /// R with RR' = Cov[f | x] = I - H' Sigma^-1 H, which needs no subtraction.
  In covariance_root() const { return to_factors_; }

  Vector inverse_diagonal() const {
    Vector diagonal = Vector::Zero(n_), at_pivots(pivot_count());
    if (k_ > 0) kernel::row_dots(basis(), basis(), diagonal.data());
    diagonal = (1 - diagonal.array()) * weights_.array().square();
    if (pivot_count() == 0) return diagonal;
    Block units = Block::Zero(n_, pivot_count());
    for (Index p = 0; p < pivot_count(); ++p) units(pivots_[p], p) = 1;
    Parts parts;
    distances(units, parts, at_pivots.data());
    for (Index p = 0; p < pivot_count(); ++p) diagonal[pivots_[p]] = at_pivots[p];
    return diagonal;
  }

  const Positions& pivots() const { return pivots_; }
  const Vector& weights() const { return weights_; }
  const Block& whitener() const { return whitener_; }
  In on_pivots() const { return on_pivots_; }
  /// The upper part of Q, where QR = [D^-1/2 H root; I]. The lower one is R^-1.
  In basis() const { return In(stacked_).row_range(0, n_); }

 private:
  Index pivot_count() const { return static_cast<Index>(pivots_.size()); }
  In r_inverse() const { return In(stacked_).row_range(n_, n_ + k_); }

  /// Leaves in the panel what the pivots do not explain of the others, in units of their noise.
  void take_apart(Out panel, Parts& parts) const {
    const Out values = panel_in(parts.spare, pivot_count(), panel.cols);
    for (Index p = 0; p < pivot_count(); ++p) std::copy_n(panel.row(pivots_[p]), panel.cols, values.row(p));
    parts.white = panel_in(parts.white_memory, pivot_count(), panel.cols);
    kernel::times(whitener_, values, parts.white);
    weigh(weights_.data(), panel);
    expand(on_pivots_, parts.white, panel, Update::subtract);
    parts.coordinates = panel_in(parts.coordinate_memory, k_, panel.cols);
    project(basis(), panel, parts.coordinates);
  }

  /// At most k variables: those without noise, then greedily those whose noise is low beside what the
  /// earlier pivots leave of their signal.
  void choose_pivots(ThreadPool& pool, const Parameters& model, const Vector& scale) {
    Positions left;
    for (Index i = 0; i < n_; ++i)
      if (scale[i] > 0 && model.noise[i] / scale[i] < tuning::kLowNoise * scale[i]) left.push_back(i);
    Block rows = rows_at(model.loadings, left);
    Vector noise_root(rows.rows()), signal(rows.rows());
    for (Index r = 0; r < rows.rows(); ++r) {
      rows.row(r) /= scale[left[r]];
      noise_root[r] = std::sqrt(model.noise[left[r]]) / scale[left[r]];
    }
    const auto merit = [&](Index r) {
      return std::pair(noise_root[r] == 0, noise_root[r] == 0 ? signal[r] : signal[r] / noise_root[r]);
    };
    for (Index count = rows.rows(); count > 0; pool.poll()) {
      kernel::row_dots(In(rows).row_range(0, count), rows, signal.data());
      signal.head(count) = signal.head(count).cwiseSqrt();
      Index best = 0;
      for (Index r = 1; r < count; ++r)
        if (merit(r) > merit(best)) best = r;
      const bool exhausted =
          pivot_count() == k_ || signal[best] <= static_cast<double>(k_) * tuning::kRoundingPerFactor;
      if (exhausted && noise_root[best] == 0) dependent_ = left[best];
      if (exhausted || noise_root[best] >= std::sqrt(tuning::kLowNoise) * signal[best]) return;
      pivots_.push_back(left[best]);
      const Eigen::RowVectorXd direction = rows.row(best) / signal[best];
      --count;
      rows.row(best) = rows.row(count), noise_root[best] = noise_root[count], left[best] = left[count];
      kernel::row_dots(In(rows).row_range(0, count), In(direction.data(), count, k_, 0), signal.data());
      for (Index r = 0; r < count; ++r) rows.row(r) -= signal[r] * direction;
    }
  }

  /// Reflects the pivots' rows of [H, D^1/2] into a triangle. The same reflections split [I, 0], which is f.
  void whiten_pivots(const Parameters& model, const Vector& scale) {
    const Index count = pivot_count(), size = count + k_;
    Block table = Block::Zero(size, size);
    for (Index p = 0; p < count; ++p) {
      table.row(p).head(k_) = model.loadings.eigen().row(pivots_[p]) / scale[pivots_[p]];
      table(p, k_ + p) = std::sqrt(model.noise[pivots_[p]]) / scale[pivots_[p]];
    }
    table.bottomLeftCorner(k_, k_).setIdentity();
    Vector essential, work(size);
    for (Index p = 0; p < count; ++p) {
      double tau = 0, length = 0;
      essential.resize(size - p - 1);
      Vector(table.row(p).tail(size - p)).makeHouseholder(essential, tau, length);
      table.bottomRightCorner(size - p, size - p).applyHouseholderOnTheRight(essential, tau, work.data());
      log_det_ += 2 * (std::log(std::abs(length)) + std::log(scale[pivots_[p]]));
    }
    gain_ = table.bottomLeftCorner(k_, count);
    root_ = table.bottomRightCorner(k_, k_);
    whitener_.resize(count, count);
    invert_upper(transpose(In(table).block(0, 0, count, count)), whitener_);
    whitener_.transposeInPlace();
    for (Index p = 0; p < count; ++p) whitener_.col(p) /= scale[pivots_[p]];
  }

  void regress_on_pivots(ThreadPool& pool, const Parameters& model) {
    on_pivots_.resize(n_, pivot_count());
    stacked_.resize(n_ + k_, k_);
    stacked_.bottomRows(k_).setIdentity();
    const Out top = Out(stacked_).row_range(0, n_);
    if (k_ > 0) scale_rows(pool, model.loadings, weights_.data(), top);
    if (pivot_count() == 0) return;
    times(pool, top, gain_, on_pivots_);
    transform(pool, top, root_);
  }

  /// Cholesky QR, repeated until it meets columns that are nearly orthogonal. That is as accurate as
  /// Householder's QR, and all products. The pivots bound the condition, so two passes are the rule.
  void orthonormalise(ThreadPool& pool) {
    Block gram(k_, k_);
    Cholesky triangle;
    for (int pass = 0; pass < tuning::kMostPasses && k_ > 0; ++pass) {
      sum_panels(pool, n_ + k_, k_ * k_, gram, [&](Index begin, Index end, int, Out sum) {
        const In rows = In(stacked_).row_range(begin, end);
        kernel::add_lower_cross(rows, rows, sum);
      });
      // Any triangle will do for a pass but the last, so one that rounding has spoilt is shifted.
      for (double shift = tuning::kFirstShift; !triangle.compute(gram) && shift < 1;
           shift *= tuning::kShiftGrowth)
        gram.diagonal() *= 1 + shift;
      const Block inverse = triangle.inverse_root().eigen();
      transform(pool, stacked_, inverse);
      log_det_ += triangle.log_det();
      if (inverse.rowwise().squaredNorm().cwiseProduct(gram.diagonal()).maxCoeff() <=
          tuning::kLargestInflation)
        return;
    }
  }

  Index n_, k_, dimension_ = 0, dependent_ = -1;
  double log_det_ = 0;
  Positions pivots_;
  Vector weights_;   // d^-1/2, and 0 for a pivot or a variable that is left out
  Block whitener_;   // white = whitener x[pivots]
  Block on_pivots_;  // D^-1/2 H gain
  Block gain_, root_, stacked_, to_factors_;
};

}  // namespace factorfit::detail::model
