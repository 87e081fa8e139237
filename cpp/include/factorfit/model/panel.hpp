// A model works on a few vectors at a time: a panel, with a row for each variable and a column for each
// vector. Only the copy into a panel knows the input's type and layout.
#pragma once

#include <cstdlib>

#include "../errors.hpp"
#include "../kernel/float_bits.hpp"
#include "../kernel/tall.hpp"
#include "arguments.hpp"
#include "tuning.hpp"

namespace factorfit::detail::model {

/// Calls body(entry, begin, end) on runs of a panel's columns, in the order of the other side's memory.
template <class Body>
void in_memory_order(In panel, Index entry_stride, Index vector_stride, Body&& body) {
  const Index run = std::abs(entry_stride) < std::abs(vector_stride) ? tuning::kTransposedRun : panel.cols;
  for (Index begin = 0; begin < panel.cols; begin += run)
    for (Index i = 0, end = std::min(begin + run, panel.cols); i < panel.rows; ++i) body(i, begin, end);
}

/// A panel takes a short run from each long row, which the CPU does not foresee.
template <class T>
void prefetch_run([[maybe_unused]] const T* run, [[maybe_unused]] Index count) {
#ifdef __GNUC__
  for (Index j = 0; j < count; j += 64 / Index{sizeof(T)}) __builtin_prefetch(run + j);
#endif
}

template <class Source>
bool load_as(const Vectors& input, Index first, const double* mean, Out panel) {
  const Index down = input.entry_stride, across = input.vector_stride;
  const Source* const source = static_cast<const Source*>(input.data) + first * across;
  std::uint64_t overflow = 0;
  in_memory_order(panel, down, across, [&](Index i, Index begin, Index end) {
    const double centre = mean ? mean[i] : 0;
    const Source* const from = source + i * down;
    if (across == 1 && end > tuning::kTransposedRun && i + tuning::kRowsAhead < panel.rows)
      prefetch_run(from + tuning::kRowsAhead * down, end);
    double* const to = panel.row(i);
    std::uint64_t here = 0;
    for (Index j = begin; j < end; ++j) {
      here |= overflow_bit(from + j * across);
      to[j] = from[j * across] - centre;
    }
    overflow |= here;
  });
  return overflow >> 63 == 0;
}

/// Fills the panel with the vectors from `first` on, less any mean. False unless all is finite.
inline bool load_panel(const Vectors& input, Index first, const double* mean, Out panel) {
  return input.is_float ? load_as<float>(input, first, mean, panel)
                        : load_as<double>(input, first, mean, panel);
}

inline void store_panel(In panel, Target target, Index first) {
  in_memory_order(panel, target.entry_stride, target.vector_stride, [&](Index i, Index begin, Index end) {
    if (target.vector_stride == 1 && end > tuning::kTransposedRun && i + tuning::kRowsAhead < panel.rows)
      prefetch_run(&target(i + tuning::kRowsAhead, first), end);
    for (Index j = begin; j < end; ++j) target(i, first + j) = panel.row(i)[j];
  });
}

/// The kernels vectorise across a panel, so a lone vector is kept contiguous and has kernels of its own.
inline Out panel_in(Buffer& memory, Index rows, Index cols) {
  return cols == 1 ? memory.view<double>(rows, 1, 1) : memory.view<double>(rows, cols);
}

inline Eigen::Map<Vector> lone(Out panel) { return {panel.data, panel.rows}; }
inline Eigen::Map<const Vector> lone(In panel) { return {panel.data, panel.rows}; }

/// out = tall' panel
inline void project(In tall, In panel, Out out) {
  if (panel.cols == 1) {
    lone(out).setZero();
    return FACTORFIT_KERNEL(add_cross_vector(tall, panel.data, out.data));
  }
  for (Index top = 0; top < tall.rows; top += kPanel) {
    const Index end = std::min(top + kPanel, tall.rows);
    kernel::cross(tall.row_range(top, end), panel.row_range(top, end), out,
                  top == 0 ? Update::assign : Update::add);
  }
}

/// panel += tall small, or -=
inline void expand(In tall, In small, Out panel, Update update) {
  if (tall.cols == 0) return;
  if (panel.cols == 1)
    return FACTORFIT_KERNEL(
        add_times_vector(tall, small.data, update == Update::subtract ? -1 : 1, panel.data));
  for (Index top = 0; top < tall.rows; top += kPanel) {
    const Index end = std::min(top + kPanel, tall.rows);
    kernel::times(tall.row_range(top, end), small, panel.row_range(top, end), update);
  }
}

/// panel = diag(weights) panel
inline void weigh(const double* weights, Out panel) {
  if (panel.cols > 1) return kernel::scale_rows(panel, weights, panel);
  lone(panel).array() *= Eigen::Map<const Eigen::ArrayXd>(weights, panel.rows);
}

/// sums[j] += the squared length of column j.
inline void add_squares(In panel, double* sums) {
  for (Index top = 0; top < panel.rows; top += kPanel)
    FACTORFIT_KERNEL(add_column_squares(panel.row_range(top, std::min(top + kPanel, panel.rows)), sums));
}

/// A cut of the input into panels, and of those into tasks, by size alone.
class PanelPlan {
 public:
  PanelPlan(const Vectors& input, Index factors) : size_(input.size), count_(input.count) {
    using namespace tuning;
    const Index units = std::clamp(kCachedEntries / (kPanelUnit * size_), kLeastUnits, kMostUnits);
    width_ = kPanelUnit * std::clamp<Index>(count_ / (kLeastPanels * kPanelUnit), 1, units);
    per_task_ = ceil_div(kTaskCost, width_ * size_ * (factors + kCopyCost));
  }

  Index tasks() const { return ceil_div(count_, width_ * per_task_); }

  /// Calls body(first vector, room for its panel) on each panel of a task.
  template <class Body>
  void each_panel(ThreadPool& pool, Index task, int thread, Body&& body) const {
    const Index end = std::min(count_, (task + 1) * per_task_ * width_);
    for (Index first = task * per_task_ * width_; first < end; first += width_) {
      const Index cols = std::min(width_, end - first);
      body(first, cols > 1 ? pool.scratch<double>(thread, size_, cols)
                           : Out(pool.scratch<double>(thread, 1, size_).data, size_, 1, 1));
    }
  }

 private:
  Index size_, count_, width_, per_task_;
};

}  // namespace factorfit::detail::model
