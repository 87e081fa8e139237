#pragma once

#include <optional>

#include "../../kernel/small.hpp"
#include "../../kernel/tall.hpp"
#include "../tally.hpp"
#include "../variables.hpp"
#include "gram.hpp"
#include "sparse_data.hpp"

namespace factorfit::detail {

/// What an operator costs, and what can be relied on. A wrapper starts from its source's, and changes what
/// differs. The defaults are those of a black box.
struct Traits {
  /// Multiply-adds for one column of a product, if not n^2, and to form the matrix, if not n products.
  std::optional<double> product_cost, forming_cost;
  /// The width of `Covariance::root`, or 0 if there is none.
  Index root_width = 0;
  /// Whether even an exact product may be off by a float's rounding.
  bool may_be_float = false;
  /// Whether a single-precision product is cheaper than an exact one.
  bool has_float_product = false;
  /// Whether the matrix is semidefinite by construction.
  bool is_gram = false;
  /// Whether the entries lie in memory, so that reading them is no product.
  bool is_stored = false;

  /// Those of dense data, of which only a triangle is summed to form the matrix.
  static Traits of_data(Index observations, Index variables) {
    constexpr Index kTile = 48;
    Traits traits;
    traits.product_cost = 2.0 * static_cast<double>(observations) * static_cast<double>(variables);
    traits.forming_cost = *traits.product_cost * static_cast<double>(variables + kTile) / 3;
    traits.root_width = observations;
    traits.has_float_product = traits.is_gram = true;
    return traits;
  }
};

/// What a solver sees of its input: the correlation matrix, as an operator. A constant variable has a
/// zero row and column. A new kind of input needs only `multiply`; the rest are short cuts.
class Covariance : public Variables {
 public:
  virtual ~Covariance() = default;

  /// A checksum of the input, to tell later whether it has changed.
  double fingerprint() const { return fingerprint_; }
  /// How far rounding of the stored entries may have moved a correlation.
  double precision() const { return precision_; }

  /// Each row's weight as it was given, or 1. Empty unless the input was data.
  const Vector& row_counts() const { return row_counts_; }

  const Traits& traits() const { return traits_; }
  double product_cost() const { return traits_.product_cost.value_or(static_cast<double>(size() * size())); }
  double forming_cost() const {
    return traits_.forming_cost.value_or(product_cost() * static_cast<double>(size()));
  }
  Index root_width() const { return traits_.root_width; }
  bool may_be_float() const { return traits_.may_be_float; }
  bool has_float_product() const { return traits_.has_float_product; }
  bool is_gram() const { return traits_.is_gram; }
  bool is_stored() const { return traits_.is_stored; }

  virtual void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const = 0;

  /// The same for the solver's own layout.
  virtual void multiply_columns(ThreadPool& pool, const Columns& block, const Columns& out,
                                Accuracy accuracy) const {
    const Block given = to_block(pool, block);
    Block product(size(), block.cols());
    multiply(pool, given, product, accuracy);
    copy(pool, product, out);
  }

  /// The data behind the operator, if they can be read where they lie.
  virtual const DataMatrix* data() const { return nullptr; }

  /// A copy of the data, if they are sparse.
  virtual std::optional<SparseData> sparse_data() const { return {}; }

  /// A matrix A with AA' equal to the operator. One with a `root_width` and no `data` gives its own.
  virtual ColumnStore root(ThreadPool& pool) const {
    ColumnStore result(size(), root_width(), Accuracy::exact);
    data()->copy_to(pool, result);
    return result;
  }

  /// Whether standardised variable i is `sign` times variable j. An operator with signatures needs it.
  virtual bool are_copies(Index /*i*/, Index /*j*/, double /*sign*/) const { return false; }
  /// Whether a few far values give a variable nearly all its variance. Only data can tell.
  virtual bool is_swamped(Index) const { return false; }
  /// The values of variable i in the rows that have a weight, if the operator has rows.
  virtual Tally tally(Index /*i*/) const { return {}; }

  virtual Block columns(ThreadPool& pool, const Positions& which) const {
    constexpr Index kWidest = 64;
    const Index count = static_cast<Index>(which.size());
    Block result(size(), count);
    for (Index begin = 0; begin < count; begin += kWidest) {
      Block units = Block::Zero(size(), std::min(kWidest, count - begin));
      for (Index j = 0; j < units.cols(); ++j) units(which[begin + j], j) = 1;
      multiply(pool, units, Out(result).col_range(begin, begin + units.cols()), Accuracy::exact);
    }
    return result;
  }

  virtual Block correlation(ThreadPool& pool) const {
    if (data()) return GramMatrix::of(pool, *data(), diagonal_, root_width());
    Positions all(size());
    for (Index i = 0; i < size(); ++i) all[i] = i;
    Block result = columns(pool, all);
    for (Index i = 0; i < size(); ++i) {
      for (Index j = 0; j < i; ++j) result(i, j) = result(j, i) = (result(i, j) + result(j, i)) / 2;
      result(i, i) = diagonal_[i];
    }
    return result;
  }

 protected:
  Traits traits_;
  Vector row_counts_;
  double fingerprint_ = 0, precision_ = kEpsilon;
};

}  // namespace factorfit::detail
