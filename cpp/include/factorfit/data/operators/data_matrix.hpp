#pragma once

#include "../../kernel/tall.hpp"

namespace factorfit::detail {

/// Standardised data in float, laid out as the input is, and the roots of the observations' shares.
class FloatData {
 public:
  FloatData() = default;
  FloatData(Index rows, Index cols, bool row_per_variable, Vector roots)
      // An odd number of lines in a row spreads a column over the cache sets.
      : row_per_variable(row_per_variable),
        roots(std::move(roots)),
        memory_(rows, round_up(cols, 16) | 16),
        cols_(cols) {
    prefer_huge_pages(memory_.data(), memory_.size() * Index{sizeof(float)});
  }

  View<float> values() { return View<float>(memory_).col_range(0, cols_); }

  bool row_per_variable = false;
  Vector roots;

 private:
  BlockOf<float> memory_;
  Index cols_ = 0;
};

/// The standardised data A behind an operator AA', with a row for each variable.
class DataMatrix {
 public:
  /// out = A block, or A' block. That is half a product with the operator.
  virtual void multiply_root(ThreadPool& pool, In block, Out out, bool transposed,
                             Accuracy accuracy) const = 0;
  virtual Block root_rows(const Positions& variables) const = 0;
  virtual FloatData float_data(ThreadPool& pool) const = 0;

 protected:
  ~DataMatrix() = default;
};

}  // namespace factorfit::detail
