#pragma once

#include <numeric>
#include <optional>

#include "copies.hpp"
#include "matrix.hpp"
#include "scoring.hpp"

namespace factorfit::detail::model {

/// What is wanted of each row: one of `distances`, `scores` and `filled`.
struct RowRequest {
  /// x' Sigma^-1 x, or with `as_log_density` the log-density.
  double* distances = nullptr;
  bool as_log_density = false;

  /// The scores, or with `as_variances` their expected squared errors.
  Target scores;
  bool as_variances = false;
  /// Prepared for a complete row.
  const Scorer* complete = nullptr;
  const ScoreRule* rule = nullptr;

  /// Gets the expectation of each gap. Its other entries are left alone.
  Target filled;

  bool needs_explained() const { return rule && (rule->method != Scores::regression || as_variances); }
};

/// One thread's work on panels of observations.
///
/// A panel without gaps goes through the model's `Split`. Any other goes through a `Posterior` for each
/// pattern, and the rare pattern that is too near singular for that gets a `Split` of its own.
class RowReader {
 public:
  RowReader(ThreadPool& pool, int thread, const LowRankPlusDiagonal& matrix, const Split& whole,
            const Vectors& rows, const RowRequest& request)
      : alone_(pool.solo(thread)),
        matrix_(matrix),
        model_(matrix.parameters),
        whole_(whole),
        rows_(rows),
        request_(request),
        n_(model_.size()),
        k_(model_.factors()) {}

  void read(Index first, Out panel) {
    if (!load_panel(rows_, first, model_.mean, panel)) return read_with_gaps(first, panel);
    if (!request_.filled.data) read_by_split(whole_, first, panel, request_.complete);
  }

 private:
  void read_by_split(const Split& split, Index first, Out panel, const Scorer* scorer) {
    split.require_regular();
    if (request_.distances) {
      split.distances(panel, parts_, request_.distances + first);
      for (Index j = 0; j < panel.cols; ++j)
        request_.distances[first + j] =
            as_requested(request_.distances[first + j], normaliser(split.dimension(), split.log_det()));
    } else {
      use_means(split.means(panel, parts_), first, scorer);
    }
  }

  void read_with_gaps(Index first, Out panel) {
    const Evidence& evidence = matrix_.evidence();
    if (!posterior_) posterior_.emplace(evidence);
    if (!scorer_ && request_.rule) scorer_.emplace(*request_.rule);
    const Index count = panel.cols, low_noise_count = static_cast<Index>(evidence.low_noise.size());
    pool_copies(model_, panel);
    mark_gaps(panel);
    low_noise_values_.resize(count, low_noise_count);
    for (Index s = 0; s < low_noise_count; ++s)
      low_noise_values_.col(s) = panel.eigen().row(evidence.low_noise[s]);
    weigh(evidence.inverse_root.data(), panel);
    const Out factors = panel_in(factor_memory_, k_, count);
    project(evidence.whitened_loadings(), panel, factors);

    mean_.resize(k_), ordinary_mean_.resize(k_), squares_.resize(count), normalisers_.resize(count);
    pending_.clear();
    const std::uint8_t* pattern = nullptr;
    bool is_accurate = false;
    for (const Index j : by_pattern(count)) {
      if (!pattern || std::memcmp(pattern, marks_.row(j), n_) != 0)
        is_accurate = observe(pattern = marks_.row(j));
      if (!is_accurate) {
        read_by_own_split(first + j, pattern);
        continue;
      }
      mean_ = factors.eigen().col(j);
      squares_[j] = posterior_->update(mean_.data(), In(low_noise_values_).at(j, 0), ordinary_mean_.data());
      if (request_.distances) {
        factors.eigen().col(j) = ordinary_mean_;
        normalisers_[j] = normaliser(posterior_->dimension(), posterior_->log_det());
        pending_.push_back(j);
      } else {
        use_means(In(mean_.data(), k_, 1, 1), first + j, scorer_ ? &*scorer_ : nullptr);
      }
    }
    if (pending_.empty()) return;
    expand(evidence.whitened_loadings(), factors, panel, Update::subtract);
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j < count; ++j) clear_if(marks_.row(j)[i], panel.row(i) + j);
    add_squares(panel, squares_.data());
    for (const Index j : pending_) request_.distances[first + j] = as_requested(squares_[j], normalisers_[j]);
  }

  /// Prepares the posterior and the scorer for a pattern. False if it needs a split of its own.
  bool observe(const std::uint8_t* pattern) {
    alone_.poll();
    marginal_.reset();
    gaps_.resize(n_);
    Index count = 0;
    for (Index i = 0; i < n_; ++i) gaps_[count] = i, count += pattern[i];
    gap_count_ = count;
    if (!posterior_->observe(gaps_.data(), count, Listed::gaps)) return false;
    if (request_.needs_explained()) {
      explained_.resize(k_, k_);
      posterior_->explained(explained_);
      scorer_->prepare(explained_, pattern);
    }
    return true;
  }

  void read_by_own_split(Index row, const std::uint8_t* pattern) {
    if (!marginal_ && gap_count_ > 0) {
      marginal_.emplace(alone_, model_, pattern).require_regular();
      if (request_.needs_explained())
        scorer_->prepare(explained_ = marginal_->explained(model_.loadings), pattern);
    }
    const Out values = panel_in(row_memory_, n_, 1);
    load_panel(rows_, row, model_.mean, values);
    pool_copies(model_, values);
    for (Index g = 0; g < gap_count_; ++g) values.data[gaps_[g]] = 0;
    read_by_split(marginal_ ? *marginal_ : whole_, row, values,
                  marginal_ && scorer_ ? &*scorer_ : request_.complete);
  }

  /// Scores the rows from `first` on, or fills the gaps of that one, given E[f | x] in columns.
  void use_means(In means, Index first, const Scorer* scorer) {
    if (request_.filled.data) {
      for (Index g = 0; g < gap_count_; ++g) {
        const Index i = gaps_[g];
        request_.filled(i, first) =
            (model_.mean ? model_.mean[i] : 0) + model_.loadings.eigen().row(i).dot(lone(means));
      }
      return;
    }
    const Out scores = panel_in(score_memory_, k_, means.cols);
    if (request_.as_variances)
      scores.eigen().colwise() = scorer->variances;
    else
      kernel::times(scorer->map, means, scores);
    store_panel(scores, request_.scores, first);
  }

  /// Sets the panel's gaps to zero, and notes them in a row of `marks_` for each observation.
  void mark_gaps(Out panel) {
    // An odd number of lines in a row spreads a column over the cache sets.
    const View<std::uint8_t> marks = mark_memory_.view<std::uint8_t>(panel.cols, n_, round_up(n_, 64) | 64);
    std::uint64_t overflow = 0;
    for (Index i = 0; i < panel.rows; ++i) {
      for (Index j = 0; j < panel.cols; ++j) {
        double* const value = panel.row(i) + j;
        clear_if(marks.row(j)[i] = is_gap_at(value), value);
        overflow |= overflow_bit(value);
      }
    }
    if (overflow >> 63) refuse_first_infinity();
    marks_ = marks;
  }

  /// Without a branch, which random gaps would defeat.
  static void clear_if(std::uint64_t is_gap, double* value) {
    const std::uint64_t bits = bits_at(value) & (is_gap - 1);
    std::memcpy(value, &bits, sizeof bits);
  }

  void refuse_first_infinity() const {
    for (Index j = 0; j < rows_.count; ++j) {
      for (Index i = 0; i < n_; ++i) {
        const double value = rows_(i, j);
        if (!is_finite(value) && !is_gap_at(&value)) throw_not_finite(j, i, value);
      }
    }
  }

  const Positions& by_pattern(Index count) {
    order_.resize(count);
    std::iota(order_.begin(), order_.end(), Index{0});
    std::sort(order_.begin(), order_.end(),
              [&](Index a, Index b) { return std::memcmp(marks_.row(a), marks_.row(b), n_) < 0; });
    return order_;
  }

  static double normaliser(Index dimension, double log_det) {
    constexpr double kLogTwoPi = 1.8378770664093454836;
    return static_cast<double>(dimension) * kLogTwoPi + log_det;
  }

  double as_requested(double distance, double normaliser) const {
    return request_.as_log_density ? (0 - normaliser - distance) / 2 : distance;
  }

  ThreadPool alone_;
  const LowRankPlusDiagonal& matrix_;
  const Parameters& model_;
  const Split& whole_;
  const Vectors& rows_;
  const RowRequest& request_;
  const Index n_, k_;

  // The present pattern.
  Positions gaps_;
  Index gap_count_ = 0;
  std::optional<Posterior> posterior_;
  std::optional<Split> marginal_;
  std::optional<Scorer> scorer_;

  View<std::uint8_t> marks_{nullptr, 0, 0, 0};
  Split::Parts parts_;
  Buffer mark_memory_, factor_memory_, score_memory_, row_memory_;
  Block low_noise_values_, explained_;
  Vector mean_, ordinary_mean_, squares_, normalisers_;
  Positions order_, pending_;
};

}  // namespace factorfit::detail::model
