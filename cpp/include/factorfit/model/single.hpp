// One complete vector at a time, at the cost of the products that one would write by hand.
//
// The matrices are stored transposed, so that the loops run along the variables however few the factors are.
// The input is not searched for gaps: any NaN or infinity shows in the first sum. An operation then returns
// false, and the vector takes the general way.
#pragma once

#include "split.hpp"

namespace factorfit::detail {

/// See `combine_rows`. `before` and `after` are weights, or null.
struct Combination {
  const double *x, *coefficients;
  double sign;
  const double *before, *after;
};

#define FACTORFIT_LOOPS "../model/single_loops.inl"
#include "../kernel/each_path.inl"

namespace model {

/// Doubles in the widest vector.
constexpr Index kLanes = 8;

/// The columns of a tall block as aligned rows, padded with zeros.
class Lines {
 public:
  explicit Lines(In tall) {
    const Out padded =
        memory_.view<double>(tall.cols, round_up(tall.rows, kLanes), round_up(tall.rows, kLanes));
    padded.eigen().setZero();
    padded.eigen().leftCols(tall.rows) = tall.eigen().transpose();
    rows = padded.col_range(0, tall.rows);
  }

  /// One line, or none for null.
  Lines(const double* values, Index n) : Lines(In(values, n, values ? 1 : 0, 1)) {}

  Lines(const Lines&) = delete;

  const double* first() const { return rows.rows > 0 ? rows.data : nullptr; }

  In rows{nullptr, 0, 0, 0};

 private:
  Buffer memory_;
};

/// A vector of n entries that is being worked on, and room for three of k.
class SingleMemory {
 public:
  /// Loads weights (x - mean).
  void load(const Vectors& x, Index k, const double* mean, const double* weights) {
    const Index n = x.size, padded = round_up(n, kLanes);
    values = memory_.view<double>(1, padded + 3 * k).data;
    coordinates = values + padded, white = coordinates + k, spare = white + k;
    // A narrower path leaves the last lanes alone, and what an earlier call left there may be NaN.
    std::fill_n(values + padded - kLanes, kLanes, 0.0);
    const double* source = static_cast<const double*>(x.data);
    if (x.is_float || x.entry_stride != 1) {
      for (Index i = 0; i < n; ++i) values[i] = x(i, 0);
      source = values;
    }
    FACTORFIT_KERNEL(load_vector(source, n, mean, weights, values));
  }

  /// coordinates = lines values. False if the input was not finite, or there is no sum to tell by.
  bool project(const Lines& lines) const {
    FACTORFIT_KERNEL(dot_rows(lines.rows, values, coordinates));
    return lines.rows.rows > 0 && is_finite(coordinates[0]);
  }

  /// Writes a combination of `values` and the lines.
  void store(const Lines& lines, const Combination& terms, Target result) const {
    if (result.entry_stride == 1) return FACTORFIT_KERNEL(combine_rows(lines.rows, terms, result.data));
    FACTORFIT_KERNEL(combine_rows(lines.rows, terms, values));
    for (Index i = 0; i < lines.rows.cols; ++i) result(i, 0) = values[i];
  }

  double *values = nullptr, *coordinates = nullptr, *white = nullptr, *spare = nullptr;

 private:
  Buffer memory_;
};

class SingleProduct {
 public:
  explicit SingleProduct(const Parameters& model)
      : loadings_(model.loadings), noise_(model.noise, model.size()) {}

  bool multiply(const Vectors& x, SingleMemory& memory, Target result) const {
    memory.load(x, loadings_.rows.rows, nullptr, nullptr);
    if (!memory.project(loadings_)) return false;
    memory.store(loadings_, {memory.values, memory.coordinates, 1, noise_.first(), nullptr}, result);
    return true;
  }

 private:
  Lines loadings_, noise_;
};

class SingleScores {
 public:
  /// `weights` is the n x k scoring matrix. The mean must not be null.
  SingleScores(In weights, const double* mean) : weights_(weights), mean_(mean, weights.rows) {}

  bool score(const Vectors& x, SingleMemory& memory, Target result) const {
    const Index k = weights_.rows.rows;
    if (k > 0 && !x.is_float && x.entry_stride == 1 && (result.entry_stride == 1 || k == 1)) {
      const auto* const values = static_cast<const double*>(x.data);
      FACTORFIT_KERNEL(dot_rows_centred(weights_.rows, values, mean_.first(), result.data));
      return is_finite(*result.data);
    }
    memory.load(x, k, mean_.first(), nullptr);
    if (!memory.project(weights_)) return false;
    for (Index j = 0; j < k; ++j) result(j, 0) = memory.coordinates[j];
    return true;
  }

 private:
  Lines weights_, mean_;
};

/// The steps of `Split`, which must be regular.
class SingleSplit {
 public:
  SingleSplit(const Split& split, const Parameters& model)
      : split_(split),
        k_(model.factors()),
        pivots_(static_cast<Index>(split.pivots().size())),
        basis_(split.basis()),
        on_pivots_(split.on_pivots()),
        weights_(split.weights().data(), model.size()),
        mean_(model.mean, model.size()) {}

  bool solve(const Vectors& x, SingleMemory& memory, Target result) const {
    if (!take_apart(x, nullptr, memory)) return false;
    if (pivots_ == 0) {
      memory.store(basis_, {memory.values, memory.coordinates, -1, nullptr, weights_.first()}, result);
      return true;
    }
    subtract(basis_, memory.coordinates, memory);
    FACTORFIT_KERNEL(dot_rows(on_pivots_.rows, memory.values, memory.spare));
    for (Index i = 0; i < x.size; ++i) result(i, 0) = memory.values[i] * weights_.rows.data[i];
    for (Index p = 0; p < pivots_; ++p)
      for (Index q = p; q < pivots_; ++q)
        result(split_.pivots()[p], 0) += split_.whitener()(q, p) * (memory.white[q] - memory.spare[q]);
    return true;
  }

  /// It takes the distance as a difference, which spares a product, and gives up if too much cancels.
  bool log_density(const Vectors& x, SingleMemory& memory, double& result) const {
    if (!take_apart(x, mean_.first(), memory)) return false;
    double squares = 0, explained = 0;
    FACTORFIT_KERNEL(dot_rows(In(memory.values, 1, x.size, 0), memory.values, &squares));
    for (Index p = 0; p < pivots_; ++p) squares += memory.white[p] * memory.white[p];
    for (Index j = 0; j < k_; ++j) explained += memory.coordinates[j] * memory.coordinates[j];
    if (!is_finite(squares) || squares - explained < tuning::kLeastRemainder * squares) return false;
    result = log_density_at(squares - explained, normaliser(split_.dimension(), split_.log_det()));
    return true;
  }

 private:
  bool take_apart(const Vectors& x, const double* mean, SingleMemory& memory) const {
    memory.load(x, k_, mean, weights_.first());
    if (pivots_ > 0) {
      for (Index p = 0; p < pivots_; ++p) {
        const Index i = split_.pivots()[p];
        memory.spare[p] = x(i, 0) - (mean ? mean[i] : 0);
        memory.white[p] = 0;
        for (Index q = 0; q <= p; ++q) memory.white[p] += split_.whitener()(p, q) * memory.spare[q];
      }
      subtract(on_pivots_, memory.white, memory);
    }
    return memory.project(basis_);
  }

  static void subtract(const Lines& lines, const double* coefficients, SingleMemory& memory) {
    // With the padding, since a vector that was stored in part is slow to load.
    const In padded(lines.rows.data, lines.rows.rows, lines.rows.stride, lines.rows.stride);
    FACTORFIT_KERNEL(
        combine_rows(padded, {memory.values, coefficients, -1, nullptr, nullptr}, memory.values));
  }

  const Split& split_;
  Index k_, pivots_;
  Lines basis_, on_pivots_, weights_, mean_;
};

}  // namespace model
}  // namespace factorfit::detail
