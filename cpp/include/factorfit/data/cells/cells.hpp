#pragma once

#include "../../kernel/tall.hpp"

namespace factorfit::detail {

/// Whose sums are wanted: each row's over its variables, or each variable's over its rows.
enum class Side { rows, variables };

/// For each row or variable, weighted sums over its cells z: of z times a row of a block, and of z^2.
struct CellSums {
  Block products;
  Vector squares;
};

/// The standardised cells of a table, for methods that weigh its rows and its variables anew at each step.
class Cells {
 public:
  virtual ~Cells() = default;

  /// `weights` and `block` have an entry and a row for each member of the other side.
  virtual CellSums sums(ThreadPool& pool, Side side, const Vector& weights, const Block& block,
                        Accuracy accuracy) const = 0;

  /// For each variable, the weighted sums of z, z^3 and z^4, in three rows.
  virtual Block powers(ThreadPool& pool, const Vector& weights) const = 0;

  /// Each row's share of the total weight.
  const Vector& shares() const { return shares_; }

 protected:
  Vector shares_;
};

}  // namespace factorfit::detail
