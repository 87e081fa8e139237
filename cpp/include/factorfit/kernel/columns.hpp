// Tall matrices whose columns run along the vector lanes, in float or in double.
//
// The rows are cut into panels. A panel holds its part of every column, one after the other, so it is one
// stretch of memory that fits the cache. Unlike a row-major block, it fills every lane whatever the number of
// columns.
#pragma once

#include <cstring>
#include <memory>

#include "tall.hpp"

namespace factorfit::detail {

/// Calls `body` with a zero of the type that `accuracy` stands for.
template <class Body>
decltype(auto) in_type(Accuracy accuracy, Body&& body) {
  return accuracy == Accuracy::single ? body(0.0f) : body(0.0);
}

template <class T>
constexpr Accuracy kAccuracyOf = std::is_same_v<T, float> ? Accuracy::single : Accuracy::exact;

/// A window on columns that a `ColumnStore` owns. Like a pointer, a constant one may still be written
/// through. Whoever first writes a column sets the padding of its last panel to zero.
class Columns {
 public:
  /// Whole tiles on every path, and few enough that 16 columns stay in the first-level cache.
  static constexpr Index kTallestPanel = 336, kLine = 16;

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Accuracy accuracy() const { return accuracy_; }
  bool is_single() const { return accuracy_ == Accuracy::single; }

  Index panels() const { return ceil_div(rows_, height_); }
  Index panel_top(Index p) const { return p * height_; }
  Index panel_rows(Index p) const { return std::min(height_, rows_ - p * height_); }

  /// A row for each column, with its padding.
  template <class T>
  View<T> panel(Index p) const {
    return {reinterpret_cast<T*>(data_) + p * capacity_ * height_, cols_, round_up(panel_rows(p), kLine),
            height_};
  }

  /// What to prefetch after panel `p`.
  template <class T>
  const T* after(Index p) const {
    return panel<T>(p + 1 < panels() ? p + 1 : p).data;
  }

  Columns range(Index begin, Index end) const {
    Columns part = *this;
    part.data_ += begin * height_ * entry_bytes();
    part.cols_ = end - begin;
    return part;
  }

  template <class T>
  T& entry(Index i, Index j) const {
    return panel<T>(i / height_).row(j)[i % height_];
  }

  double operator()(Index i, Index j) const {
    return in_type(accuracy_, [&](auto zero) -> double { return entry<decltype(zero)>(i, j); });
  }

  void set(Index i, Index j, double value) const {
    in_type(accuracy_, [&](auto zero) { entry<decltype(zero)>(i, j) = static_cast<decltype(zero)>(value); });
  }

  void set_zero() const {
    for (Index p = 0; p < panels(); ++p)
      std::memset(data_ + p * capacity_ * height_ * entry_bytes(), 0,
                  static_cast<std::size_t>(cols_ * height_ * entry_bytes()));
  }

  Vector row(Index i) const {
    Vector result(cols_);
    for (Index j = 0; j < cols_; ++j) result[j] = (*this)(i, j);
    return result;
  }

  Vector column(Index j) const {
    Vector result(rows_);
    in_type(accuracy_, [&](auto zero) {
      using T = decltype(zero);
      for (Index p = 0; p < panels(); ++p)
        FACTORFIT_KERNEL(convert<T, double>(panel<T>(p).block(j, 0, 1, panel_rows(p)),
                                            Out(result.data() + panel_top(p), 1, panel_rows(p), 0)));
    });
    return result;
  }

 protected:
  Index entry_bytes() const { return is_single() ? 4 : 8; }

  char* data_ = nullptr;
  Index rows_ = 0, cols_ = 0, capacity_ = 0, height_ = kLine;
  Accuracy accuracy_ = Accuracy::exact;
};

/// Columns with memory of their own.
class ColumnStore : public Columns {
 public:
  ColumnStore() { resize(0, 0, Accuracy::exact); }
  ColumnStore(Index rows, Index cols, Accuracy accuracy) { resize(rows, cols, accuracy); }
  ColumnStore(ColumnStore&&) = default;
  ColumnStore& operator=(ColumnStore&&) = default;

  ColumnStore(const ColumnStore& other) : ColumnStore(other.rows_, other.cols_, other.accuracy_) {
    std::memcpy(data_, other.data_, static_cast<std::size_t>(bytes()));
  }
  ColumnStore& operator=(const ColumnStore& other) { return *this = ColumnStore(other); }

  /// The entries are lost.
  void resize(Index rows, Index cols, Accuracy accuracy) {
    rows_ = rows, cols_ = capacity_ = cols, accuracy_ = accuracy;
    // Equal panels, and an even number of them, divide among threads. An odd number of lines in each spreads
    // a row over the cache sets.
    const Index count = 2 * rows > kTallestPanel ? round_up(ceil_div(rows, kTallestPanel), 2) : 1;
    height_ = round_up(ceil_div(rows, count), kLine) | kLine;
    if (memory_ && bytes() <= allocated_) return;
    memory_.reset();
    memory_.reset(new char[static_cast<std::size_t>(bytes() + kAlignment)]);
    allocated_ = bytes();
    prefer_huge_pages(memory_.get(), allocated_);
    data_ = memory_.get() + kAlignment - reinterpret_cast<std::uintptr_t>(memory_.get()) % kAlignment;
  }

 private:
  static constexpr Index kAlignment = 64;

  Index bytes() const { return panels() * capacity_ * height_ * entry_bytes(); }

  std::unique_ptr<char[]> memory_;
  Index allocated_ = 0;
};

}  // namespace factorfit::detail
