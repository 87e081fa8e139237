#pragma once

#include "../../kernel/small.hpp"
#include "../../kernel/tall.hpp"
#include "../variables.hpp"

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

/// What a solver sees of its input: the correlation matrix, as an operator. A constant variable has a
/// zero row and column. A new kind of input needs only `multiply`; the rest are short cuts.
class Covariance : public Variables {
 public:
  virtual ~Covariance() = default;

  /// A checksum of the input, to tell later whether it has changed.
  double fingerprint() const { return fingerprint_; }
  /// How far rounding of the stored entries may have moved a correlation.
  double precision() const { return precision_; }

  virtual void multiply(ThreadPool& pool, In block, Out out, Accuracy accuracy) const = 0;

  /// Multiply-adds for one column of a product.
  virtual double product_cost() const { return static_cast<double>(size()) * static_cast<double>(size()); }
  /// Multiply-adds to form the whole matrix.
  virtual double forming_cost() const { return product_cost() * static_cast<double>(size()); }
  /// Whether even an exact product may be off by a float's rounding.
  virtual bool may_be_float() const { return precision_ > kEpsilon; }
  virtual bool has_float_product() const { return false; }
  /// Whether the matrix is semidefinite by construction.
  virtual bool is_gram() const { return false; }
  /// Whether the entries lie in memory, so that reading them is no product.
  virtual bool is_stored() const { return false; }

  /// The width of `root`, or 0 if the operator has none.
  virtual Index root_width() const { return 0; }
  /// A matrix A with AA' equal to the operator.
  virtual Block root(ThreadPool&) const { return {}; }
  /// Whether `multiply_root` works, and costs half a product.
  virtual bool has_half_products() const { return false; }
  /// out = A block, or A' block, for the A of `root`.
  virtual void multiply_root(ThreadPool&, In /*block*/, Out /*out*/, bool /*transposed*/, Accuracy) const {}

  /// These work where `multiply_root` does.
  virtual FloatData float_data(ThreadPool&) const { return {}; }
  virtual Block root_rows(const Positions& /*variables*/) const { return {}; }

  /// Whether standardised variable i is `sign` times variable j. An operator with signatures needs it.
  virtual bool are_copies(Index /*i*/, Index /*j*/, double /*sign*/) const { return false; }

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
  double fingerprint_ = 0, precision_ = kEpsilon;
};

}  // namespace factorfit::detail
