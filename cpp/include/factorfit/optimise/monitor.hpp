#pragma once

#include <algorithm>
#include <functional>
#include <utility>

#include "../types.hpp"

namespace factorfit::detail {

/// Keeps the history of the objective, and shows each step to the user's callback. The paper's methods record
/// each objective as it is. The others record the best so far, as a round may overshoot and a trial may lose.
class Monitor {
 public:
  explicit Monitor(std::function<bool(Index, double)> callback = {}) : callback_(std::move(callback)) {}

  /// The first record is the start, which is no step.
  void record(double objective) {
    history_.push_back(objective);
    if (callback_ && steps() > 0 && callback_(steps(), objective)) stopped_ = true;
  }

  void record_best(double objective) { record(std::min(objective, last())); }

  /// The last record becomes the objective that fresh products gave. Records of the same descent below that
  /// owe it to rounding, and are raised too.
  void conclude(double objective) {
    for (Index i = steps(); i >= 0 && (i == steps() || history_[i] < objective); --i) {
      const bool begins_descent = i > 0 && history_[i] > history_[i - 1];
      history_[i] = objective;
      if (begins_descent) break;
    }
  }

  Index steps() const { return static_cast<Index>(history_.size()) - 1; }
  double last() const { return history_.back(); }
  bool stopped() const { return stopped_; }
  std::vector<double>& history() { return history_; }

 private:
  std::function<bool(Index, double)> callback_;
  std::vector<double> history_;
  bool stopped_ = false;
};

}  // namespace factorfit::detail
