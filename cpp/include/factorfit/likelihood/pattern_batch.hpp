// The factors given what a row has, for a batch of patterns of gaps at a time.
#pragma once

#include <optional>

#include "../data/gaps/table.hpp"
#include "set_sums.hpp"
#include "whitened.hpp"

namespace factorfit::detail::gaps {

/// What a batch works in, in either precision.
struct BatchMemory {
  SetSums of_patterns, of_variables;
  Buffer matrices, items, gains, pivots, sweeps, weights, sums;
};

/// A pattern's information is a sum of g g' over its variables, and a variable's derivative needs the sum of
/// P over its patterns, where P is the inverse of that information. So both are sums over sets. A pattern's
/// set is what it has or what it lacks, whichever is less.
///
/// Low-noise variables border the information, as in bordered.hpp. One that a pattern lacks has only -1 on
/// the diagonal, which changes nothing else.
template <class T>
class PatternBatch {
 public:
  PatternBatch(const Table& table, const Whitened<T>& model, BatchMemory& memory)
      : table_(table),
        model_(model),
        memory_(memory),
        gains_(cleared_lanes<T>(memory.gains, model.k, table.size())),
        sums_(Block::Zero(2, model.bases.cols)) {}

  /// The most patterns of a batch.
  Index capacity() const {
    const Index fitting = tuning::reads::kBatchBytes / (model_.bases.stride * Index{sizeof(T)});
    const Index unit = fitting < kWordBits ? kLine<T> : kWordBits;
    return std::clamp(fitting / unit * unit, unit, tuning::reads::kBatchPatterns);
  }

  /// Moves to the patterns of the rows from `top` to `end`, and counts them with those rows' shares. Returns
  /// their part of log|Sigma| - log|D|, or nothing if the covariance of some pattern is singular.
  std::optional<double> enter(Index top, Index end) {
    first_ = table_.pattern_of[top];
    shares_.assign(table_.pattern_of[end - 1] + 1 - first_, 0);
    for (Index t = top; t < end; ++t) shares_[table_.pattern_of[t] - first_] += table_.shares[t];
    matrices_ = lanes<T>(memory_.matrices, count(), model_.bases.cols);
    choose_sets();
    form_information();
    const std::optional<double> log_det = invert();
    if (log_det) add_covariances();
    return log_det;
  }

  /// For the rows from `top` on, the columns of `given` have G'x and then the values of the low-noise
  /// variables. Those of `solved` get the expected u, and then minus those variables' part of inv(Sigma) x.
  void solve(Index top, Index rows, View<const T> given, View<T> solved) {
    which_.resize(given.cols);
    for (Index r = 0; r < given.cols; ++r)
      which_[r] = table_.pattern_of[top + std::min(r, rows - 1)] - first_;
    solved.eigen().setZero();
    FACTORFIT_KERNEL(add_packed_products<T>(matrices_.col_range(0, packed_size(model_.order)), 0,
                                            which_.data(), given, solved));
  }

  /// The factors' covariance given a pattern of the batch.
  Block covariance(Index pattern) const { return model_.covariance(matrices_.row(pattern - first_)); }

  /// The sum of the packed inverses, over all the batches.
  Vector sum_of_inverses() const { return sums_.colwise().sum(); }

  /// Ends the last batch. Column i of the result is the sum of P g over the patterns that have variable i.
  View<const T> finish() {
    const BlockOf<T> common = unpacked(&sums_(1, 0), model_.k).template cast<T>();
    kernel::product<T>(as_is(View<const T>(common)), model_.loadings, gains_, Update::add);
    return gains_;
  }

 private:
  Index count() const { return static_cast<Index>(shares_.size()); }
  const Word* seen(Index p) const { return table_.patterns()[first_ + p]; }

  void choose_sets() {
    const Index words = table_.patterns().words();
    BitRows sets(count(), table_.size());
    Index members = 0;
    lists_gaps_.resize(count());
    signs_.resize(count());
    for (Index p = 0; p < count(); ++p) {
      const Index size = table_.pattern_size(first_ + p), gaps = table_.count_fitted() - size;
      lists_gaps_[p] = gaps < size;
      signs_[p] = gaps < size ? -1 : 1;
      members += std::min(gaps, size);
      for (Index w = 0; w < words; ++w)
        sets[p][w] = gaps < size ? table_.fitted()[w] ^ seen(p)[w] : seen(p)[w];
    }
    memory_.of_variables.assign(sets.transposed(all_positions(count())), gains_.cols, members);
    memory_.of_patterns.assign(std::move(sets), count(), members);
  }

  /// Calls visit(begin, end) on strips that cover the factors' part of a packed matrix.
  template <class Visit>
  void each_strip(Visit&& visit) const {
    const Index entries = round_up(packed_size(model_.k), kLine<T>);
    for (Index begin = 0; begin < entries; begin += kPackedStrip<T>)
      visit(begin, std::min(entries, begin + kPackedStrip<T>));
  }

  void form_information() {
    each_strip([&](Index begin, Index end) {
      const View<T> products = memory_.items.view<T>(gains_.cols, end - begin);
      FACTORFIT_KERNEL(outer_products<T>(model_.loadings, begin, products));
      FACTORFIT_KERNEL(scale_and_shift<T>(memory_.of_patterns(View<const T>(products)), signs_.data(),
                                          model_.bases.col_range(begin, end), lists_gaps_.data(),
                                          matrices_.col_range(begin, end)));
    });
    const Index inner = packed_size(model_.k);
    for (Index p = 0; p < count(); ++p)
      std::copy(model_.bases.data + inner, model_.bases.data + matrices_.cols, matrices_.row(p) + inner);
    each_lacking_border([&](T* row, Index a) { std::fill_n(row, a, T{0}), row[a] = -1; });
  }

  /// Calls visit(row, a) for each row a of a pattern's matrix whose low-noise variable the pattern lacks.
  template <class Visit>
  void each_lacking_border(Visit&& visit) const {
    for (Index a = model_.k; a < model_.order; ++a)
      for (Index p = 0; p < count(); ++p)
        if (!has(seen(p), model_.low_noise[a - model_.k])) visit(matrices_.row(p) + packed_size(a), a);
  }

  double least_pivot(Index a) const {
    if (std::is_same_v<T, float>) return tuning::reads::kLeastFloatPivot;
    return a < model_.k ? 0 : tuning::likelihood::kLeastPivot;
  }

  std::optional<double> invert() {
    const Index order = model_.order;
    const View<T> pivots = lanes<T>(memory_.pivots, order, count());
    T* const sweeps = memory_.sweeps.view<T>(lines_to_invert(order), kLine<T>).data;
    FACTORFIT_KERNEL(invert_packed<T>(matrices_, order, sweeps, pivots));
    each_lacking_border([&](T* row, Index a) { row[a] = 0; });

    double log_det = 0, product = 1;
    for (Index p = 0; p < count(); ++p) {
      for (Index a = 0; a < order; ++a) {
        const double pivot = a < model_.k ? pivots.row(a)[p] : -pivots.row(a)[p];
        if (!(pivot > least_pivot(a))) return {};
        product *= pivot;
        // One logarithm serves many pivots of one share, as long as their product is far from overflow.
        if (product < 1e-100 || product > 1e100) log_det += shares_[p] * std::log(std::exchange(product, 1));
      }
      if (p + 1 == count() || shares_[p + 1] != shares_[p])
        log_det += shares_[p] * std::log(std::exchange(product, 1));
      log_det += shares_[p] * model_.log_det;
    }
    return log_det;
  }

  void add_covariances() {
    const View<T> weights = cleared_lanes<T>(memory_.weights, 3, count()),
                  sums = lanes<T>(memory_.sums, 2, matrices_.cols);
    for (Index p = 0; p < count(); ++p) {
      weights.row(lists_gaps_[p])[p] = static_cast<T>(shares_[p]);
      weights.row(2)[p] = signs_[p] * static_cast<T>(shares_[p]);
    }
    kernel::product<T>(as_is(weights), matrices_, sums, Update::assign);
    FACTORFIT_KERNEL(add_to_doubles<T>(sums, sums_));
    each_strip([&](Index begin, Index end) {
      const View<T> weighted = memory_.items.view<T>(count(), end - begin);
      FACTORFIT_KERNEL(
          scale_and_shift<T>(matrices_.col_range(begin, end), weights.row(2), weighted, nullptr, weighted));
      const View<const T> of_variables = memory_.of_variables(View<const T>(weighted));
      FACTORFIT_KERNEL(
          add_packed_products<T>(of_variables.col_range(0, std::min(end, packed_size(model_.k)) - begin),
                                 begin, nullptr, model_.loadings, gains_));
    });
  }

  const Table& table_;
  const Whitened<T>& model_;
  BatchMemory& memory_;
  const View<T> gains_;
  /// The sums of the inverses over the patterns whose set is what they have, and over the others.
  Block sums_;

  /// The batch: its first pattern, and for each its share, which set it has, that set's sign, and its matrix.
  Index first_ = 0;
  std::vector<double> shares_;
  Positions lists_gaps_;
  std::vector<T> signs_;
  View<T> matrices_{nullptr, 0, 0, 0};
  Positions which_;
};

}  // namespace factorfit::detail::gaps
