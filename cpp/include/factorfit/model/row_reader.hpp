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
  Target distances;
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

/// What a reader works in. It may serve one reader after another, of any model if `forget_model` comes
/// between.
struct RowMemory {
  void forget_model() {
    posterior.reset();
    for (std::optional<Scorer>& scorer : scorers) scorer.reset();
  }

  Split::Parts parts;
  Buffer marks, factors, scores, row, low_noise_values, explained;
  std::vector<double> mean, ordinary_mean, squares, normalisers;
  Positions gaps, order, pending;
  std::optional<Posterior> posterior;
  /// One for each method.
  std::optional<Scorer> scorers[3];
};

/// One thread's work on panels of observations.
///
/// A panel without gaps goes through the model's `Split`. Any other goes through a `Posterior` for each
/// pattern, and the rare pattern that is too near singular for that gets a `Split` of its own.
class RowReader {
 public:
  RowReader(ThreadPool& pool, int thread, const LowRankPlusDiagonal& matrix, const Split& whole,
            const Vectors& rows, const RowRequest& request, RowMemory& memory)
      : alone_(pool.solo(thread)),
        memory_(memory),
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
    if (request_.distances.data) {
      double* const squares = memory_.scores.view<double>(1, panel.cols).data;
      split.distances(panel, memory_.parts, squares);
      for (Index j = 0; j < panel.cols; ++j)
        store_distance(first + j, squares[j], normaliser(split.dimension(), split.log_det()));
    } else {
      use_means(split.means(panel, memory_.parts), first, scorer);
    }
  }

  void read_with_gaps(Index first, Out panel) {
    const Evidence& evidence = matrix_.evidence();
    const Index count = panel.cols;
    prepare_for_gaps(evidence, count);
    pool_copies(model_, panel);
    mark_gaps(panel);
    const Out low_noise_values =
        memory_.low_noise_values.view<double>(count, static_cast<Index>(evidence.low_noise.size()));
    for (Index s = 0; s < low_noise_values.cols; ++s)
      low_noise_values.eigen().col(s) = panel.eigen().row(evidence.low_noise[s]);
    weigh(evidence.inverse_root.data(), panel);
    const Out factors = panel_in(memory_.factors, k_, count);
    project(evidence.whitened_loadings(), panel, factors);

    const Out mean(memory_.mean.data(), k_, 1, 1), ordinary_mean(memory_.ordinary_mean.data(), k_, 1, 1);
    const std::uint8_t* pattern = nullptr;
    bool is_accurate = false;
    for (const Index j : by_pattern(count)) {
      if (!pattern || std::memcmp(pattern, marks_.row(j), n_) != 0)
        is_accurate = observe(pattern = marks_.row(j));
      if (!is_accurate) {
        read_by_own_split(first + j, pattern);
        continue;
      }
      lone(mean) = factors.eigen().col(j);
      memory_.squares[j] = posterior_->update(mean.data, low_noise_values.row(j), ordinary_mean.data);
      if (request_.distances.data) {
        factors.eigen().col(j) = lone(ordinary_mean);
        memory_.normalisers[j] = normaliser(posterior_->dimension(), posterior_->log_det());
        memory_.pending.push_back(j);
      } else {
        use_means(mean, first + j, scorer_);
      }
    }
    if (memory_.pending.empty()) return;
    expand(evidence.whitened_loadings(), factors, panel, Update::subtract);
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j < count; ++j) clear_if(marks_.row(j)[i], panel.row(i) + j);
    add_squares(panel, memory_.squares.data());
    for (const Index j : memory_.pending)
      store_distance(first + j, memory_.squares[j], memory_.normalisers[j]);
  }

  void prepare_for_gaps(const Evidence& evidence, Index count) {
    posterior_ = memory_.posterior ? &*memory_.posterior : &memory_.posterior.emplace(evidence);
    if (request_.rule) {
      std::optional<Scorer>& scorer = memory_.scorers[static_cast<int>(request_.rule->method)];
      scorer_ = scorer ? &*scorer : &scorer.emplace(*request_.rule);
    }
    memory_.gaps.resize(n_);
    memory_.mean.resize(k_);
    memory_.ordinary_mean.resize(k_);
    memory_.squares.resize(count);
    memory_.normalisers.resize(count);
    memory_.pending.clear();
    memory_.pending.reserve(count);
  }

  /// Prepares the posterior and the scorer for a pattern. False if it needs a split of its own.
  bool observe(const std::uint8_t* pattern) {
    alone_.poll();
    marginal_.reset();
    Index count = 0;
    for (Index i = 0; i < n_; ++i) memory_.gaps[count] = i, count += pattern[i];
    gap_count_ = count;
    if (!posterior_->observe(memory_.gaps.data(), count, Listed::gaps)) return false;
    if (request_.needs_explained()) {
      const Out explained = memory_.explained.view<double>(k_, k_);
      posterior_->explained(explained);
      scorer_->prepare(explained, pattern);
    }
    return true;
  }

  void read_by_own_split(Index row, const std::uint8_t* pattern) {
    if (!marginal_ && gap_count_ > 0) {
      marginal_.emplace(alone_, model_, pattern).require_regular();
      if (request_.needs_explained()) scorer_->prepare(marginal_->explained(model_.loadings), pattern);
    }
    const Out values = panel_in(memory_.row, n_, 1);
    load_panel(rows_, row, model_.mean, values);
    pool_copies(model_, values);
    for (Index g = 0; g < gap_count_; ++g) values.data[memory_.gaps[g]] = 0;
    read_by_split(marginal_ ? *marginal_ : whole_, row, values,
                  marginal_ && scorer_ ? scorer_ : request_.complete);
  }

  /// Scores the rows from `first` on, or fills the gaps of that one, given E[f | x] in columns.
  void use_means(In means, Index first, const Scorer* scorer) {
    if (request_.filled.data) {
      for (Index g = 0; g < gap_count_; ++g) {
        const Index i = memory_.gaps[g];
        request_.filled(i, first) =
            (model_.mean ? model_.mean[i] : 0) + model_.loadings.eigen().row(i).dot(lone(means));
      }
      return;
    }
    const Out scores = panel_in(memory_.scores, k_, means.cols);
    if (request_.as_variances)
      scores.eigen().colwise() = scorer->variances;
    else
      kernel::times(scorer->map, means, scores);
    store_panel(scores, request_.scores, first);
  }

  /// Sets the panel's gaps to zero, and notes them in a row of `marks_` for each observation.
  void mark_gaps(Out panel) {
    // An odd number of lines in a row spreads a column over the cache sets.
    const View<std::uint8_t> marks = memory_.marks.view<std::uint8_t>(panel.cols, n_, round_up(n_, 64) | 64);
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
    Positions& order = memory_.order;
    order.resize(count);
    std::iota(order.begin(), order.end(), Index{0});
    std::sort(order.begin(), order.end(),
              [&](Index a, Index b) { return std::memcmp(marks_.row(a), marks_.row(b), n_) < 0; });
    return order;
  }

  void store_distance(Index row, double squares, double constant) const {
    request_.distances(0, row) = request_.as_log_density ? log_density_at(squares, constant) : squares;
  }

  ThreadPool alone_;
  RowMemory& memory_;
  const LowRankPlusDiagonal& matrix_;
  const Parameters& model_;
  const Split& whole_;
  const Vectors& rows_;
  const RowRequest& request_;
  const Index n_, k_;

  // The present panel and pattern.
  View<std::uint8_t> marks_{nullptr, 0, 0, 0};
  Index gap_count_ = 0;
  Posterior* posterior_ = nullptr;
  Scorer* scorer_ = nullptr;
  std::optional<Split> marginal_;
};

}  // namespace factorfit::detail::model
