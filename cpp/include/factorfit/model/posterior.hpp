// The posterior of the factors given the part of a row that is there, in k x k work for each pattern of gaps.
//
// This is the E-step of factor analysis (Rubin and Thayer 1982) in information form, followed by a Kalman
// update in covariance form for the few variables with low noise.
//
//     const Evidence evidence({loadings, noise.data()});      // once for a model; threads share it
//     Posterior posterior(evidence);                          // once for a thread
//     if (posterior.observe(gaps, count, Listed::gaps))       // once for a pattern
//       posterior.update(factors, low_noise_values);          // once for a row
#pragma once

#include "../kernel/cholesky.hpp"
#include "../kernel/tall.hpp"
#include "parameters.hpp"
#include "tuning.hpp"

namespace factorfit::detail::model {

/// What each variable says about the factors.
///
/// An ordinary variable enters through its information hh'/d. That has no limit as d falls to zero, so the
/// few low-noise ones, with little or no noise, are conditioned on afterwards through their own covariance.
struct Evidence {
  explicit Evidence(const Parameters& model)
      : parameters(model),
        inverse_root(Vector::Zero(model.size())),
        log_noise(Vector::Zero(model.size())),
        whitened(Block::Zero(model.size(), round_up(model.factors(), 4))),
        information(Block::Zero(whitened.cols(), whitened.cols())) {
    const Index n = model.size(), k = model.factors();
    const Vector variances = model.variances();
    const auto uniqueness = [&](Index i) { return model.noise[i] / variances[i]; };
    for (Index i = 0; i < n; ++i) {
      if (variances[i] == 0) continue;
      if (uniqueness(i) < tuning::kLowNoise) low_noise.push_back(i);
      if (model.noise[i] == 0) continue;
      inverse_root[i] = 1 / std::sqrt(model.noise[i]);
      log_noise[i] = std::log(model.noise[i]);
    }
    std::stable_sort(low_noise.begin(), low_noise.end(),
                     [&](Index a, Index b) { return uniqueness(a) < uniqueness(b); });
    while (static_cast<Index>(low_noise.size()) > k && uniqueness(low_noise.back()) > tuning::kAsGoodAsZero)
      low_noise.pop_back();
    for (const Index i : low_noise) inverse_root[i] = log_noise[i] = 0;
    all_log_noise = log_noise.sum();
    ordinary_count = (inverse_root.array() > 0).count();
    if (k == 0) return;
    kernel::scale_rows(model.loadings, inverse_root.data(), Out(whitened).col_range(0, k));
    for (Index top = 0; top < n; top += kPanel) {
      const In rows = In(whitened).row_range(top, std::min(top + kPanel, n));
      kernel::add_lower_cross(rows, rows, information);
    }
  }

  /// D^-1/2 H, with zero rows for the variables that are not ordinary.
  In whitened_loadings() const { return In(whitened).col_range(0, parameters.factors()); }

  Parameters parameters;
  Positions low_noise;
  /// d^-1/2 and log d for an ordinary variable, and 0 for any other.
  Vector inverse_root, log_noise;
  /// The whitened loadings and the lower triangle of their H'D^-1 H, padded to whole vectors.
  Block whitened, information;
  double all_log_noise = 0;
  Index ordinary_count = 0;
};

/// Which side of a pattern a list of positions gives.
enum class Listed { gaps, seen };

/// It allocates only when it is made.
class Posterior {
 public:
  explicit Posterior(const Evidence& evidence)
      : evidence_(evidence),
        k_(evidence.parameters.factors()),
        information_(evidence.information.rows(), evidence.information.cols()),
        gathered_(kPanel, information_.cols()),
        gain_(k_, k_),
        diagonal_(k_),
        innovation_(k_),
        others_(evidence.parameters.size() + 1) {
    // The buffers take their largest size now.
    const Out identity = spare_.view<double>(k_, k_);
    identity.eigen().setIdentity();
    low_noise_.compute(identity);
    ordinary_.compute(identity);
    ordinary_.inverse_root();
    seen_slots_.reserve(evidence.low_noise.size());
  }

  /// Prepares for rows with one pattern, given by rising positions. False if the covariance of what they have
  /// is singular, or so nearly that too many digits would be lost.
  bool observe(const Index* positions, Index count, Listed listed) {
    const Index n = evidence_.parameters.size();
    const auto add_up = [&](Listed side) {
      if (side == listed) return sum_over(positions, count, side);
      list_others(positions, count);
      sum_over(others_.data(), n - count, side);
    };
    bool is_accurate = false;
    if (2 * (listed == Listed::gaps ? count : n - count) < n) {
      add_up(Listed::gaps);
      is_accurate = factorise(evidence_.information, tuning::kLeastPivotAfterSubtraction);
    }
    if (!is_accurate) {
      add_up(Listed::seen);
      if (!factorise(information_, tuning::kLeastPivot)) return false;
    }
    log_det_ += ordinary_.log_det();
    seen_slots_.clear();
    for (Index slot = 0; slot < static_cast<Index>(evidence_.low_noise.size()); ++slot)
      if (std::binary_search(positions, positions + count, evidence_.low_noise[slot]) ==
          (listed == Listed::seen))
        seen_slots_.push_back(slot);
    return seen_slots_.empty() || condition_on_low_noise();
  }

  /// For a centred row x with zeros in its gaps. `factors` arrives as H'D^-1 x over the ordinary variables,
  /// and leaves as E[f | x]. `low_noise_values` has x at each of `Evidence::low_noise`.
  ///
  /// Returns x' Sigma^-1 x less the sum of (x - Hg)^2 / d over the ordinary variables that are there, where
  /// g, left in `ordinary_mean` if that is given, is the factors' mean given only those. Nothing cancels in
  /// either.
  double update(double* factors, const double* low_noise_values, double* ordinary_mean = nullptr) {
    ordinary_.forward(factors);
    ordinary_.backward(factors);
    if (ordinary_mean) std::copy_n(factors, k_, ordinary_mean);
    Eigen::Map<Eigen::RowVectorXd> mean(factors, k_);
    double squares = mean.squaredNorm();
    if (seen_slots_.empty()) return squares;
    for (Index s = 0; s < low_noise_count(); ++s)
      innovation_[s] = low_noise_values[seen_slots_[s]] -
                       mean.dot(evidence_.parameters.loadings.eigen().row(low_noise(s)));
    low_noise_.forward(innovation_.data());
    for (Index s = 0; s < low_noise_count(); ++s) {
      mean += innovation_[s] * gain_.row(s);
      squares += innovation_[s] * innovation_[s];
    }
    return squares;
  }

  /// out = Cov[f | x] = I - H' Sigma^-1 H
  void covariance(Out out) {
    ordinary_.invert(out);
    kernel::cross(gain(), gain(), out, Update::subtract);
  }

  /// out = H' Sigma^-1 H, which keeps its digits where it is small.
  void explained(Out out) {
    const Out inverse = spare_.view<double>(k_, k_);
    ordinary_.invert(inverse);
    for (Index i = 0; i < k_; ++i)
      for (Index j = 0; j < i; ++j) information_(j, i) = information_(i, j);
    kernel::times(inverse, In(information_).block(0, 0, k_, k_), out);
    kernel::cross(gain(), gain(), out, Update::add);
  }

  /// log|Sigma| and the number of variables, over those that are there and not constant.
  double log_det() const { return log_det_; }
  Index dimension() const { return ordinary_count_ + low_noise_count(); }

 private:
  /// The low-noise variables that are there.
  Index low_noise_count() const { return static_cast<Index>(seen_slots_.size()); }
  Index low_noise(Index s) const { return evidence_.low_noise[seen_slots_[s]]; }
  /// What each of their whitened innovations adds to the factors' mean.
  In gain() const { return In(gain_).row_range(0, low_noise_count()); }

  void list_others(const Index* positions, Index count) {
    const Index n = evidence_.parameters.size();
    for (Index i = 0, passed = 0; i < n; ++i) {
      others_[i - passed] = i;
      passed += passed < count && positions[passed] == i;
    }
  }

  /// The sums over what is there: directly, or as the sums over everything less those over the gaps.
  void sum_over(const Index* positions, Index count, Listed side) {
    information_.setZero();
    double logs = 0;
    Index ordinary = 0;
    for (Index top = 0; top < count; top += kPanel) {
      const Out rows = Out(gathered_).row_range(0, std::min(kPanel, count - top));
      for (Index r = 0; r < rows.rows; ++r) {
        const Index i = positions[top + r];
        gathered_.row(r) = evidence_.whitened.row(i);
        logs += evidence_.log_noise[i];
        ordinary += evidence_.inverse_root[i] > 0;
      }
      kernel::add_lower_cross(rows, rows, information_);
    }
    if (side == Listed::gaps) information_ = evidence_.information - information_;
    log_det_ = side == Listed::gaps ? evidence_.all_log_noise - logs : logs;
    ordinary_count_ = side == Listed::gaps ? evidence_.ordinary_count - ordinary : ordinary;
  }

  /// M = I + H'D^-1 H. Its rounding errors are those of the largest sum that went into it.
  bool factorise(const Block& largest_sum, double least_pivot) {
    for (Index i = 0; i < k_; ++i) diagonal_[i] = largest_sum(i, i) + 1;
    return ordinary_.compute(In(information_).block(0, 0, k_, k_), 1) &&
           ordinary_.keeps(least_pivot, diagonal_.data());
  }

  bool condition_on_low_noise() {
    const Index count = low_noise_count();
    if (count > k_) return false;
    const Out matrix = spare_.view<double>(count, count);
    for (Index s = 0; s < count; ++s) {
      gain_.row(s) = evidence_.parameters.loadings.eigen().row(low_noise(s));
      ordinary_.forward(&gain_(s, 0));
      for (Index t = 0; t <= s; ++t) matrix.row(s)[t] = gain_.row(s).dot(gain_.row(t));
      diagonal_[s] = matrix.row(s)[s] += evidence_.parameters.noise[low_noise(s)];
    }
    if (!low_noise_.compute(matrix) || !low_noise_.keeps(tuning::kLeastPivot, diagonal_.data())) return false;
    const In root = low_noise_.upper();
    for (Index s = 0; s < count; ++s) {
      ordinary_.backward(&gain_(s, 0));
      for (Index t = 0; t < s; ++t) gain_.row(s) -= root.row(t)[s] * gain_.row(t);
      gain_.row(s) /= root.row(s)[s];
    }
    log_det_ += low_noise_.log_det();
    return true;
  }

  const Evidence& evidence_;
  Index k_;
  Block information_, gathered_, gain_;
  Vector diagonal_, innovation_;
  Cholesky ordinary_, low_noise_;
  Buffer spare_;
  Positions others_, seen_slots_;
  double log_det_ = 0;
  Index ordinary_count_ = 0;
};

}  // namespace factorfit::detail::model
