#pragma once

#include "../data/gaps/bits.hpp"
#include "../kernel/buffer.hpp"
#include "../kernel/gap_pattern_kernels.hpp"
#include "tuning.hpp"

namespace factorfit::detail::gaps {

/// Sums of rows over each of some sets, which is a product with a matrix of zeros and ones.
class SetSums {
 public:
  /// Takes the first `count` sets, which hold `members` in all.
  void assign(BitRows sets, Index count, Index members) {
    sets_ = std::move(sets);
    count_ = count;
    is_listed_ = members < tuning::reads::kListedPerWord * count * sets_.words();
    if (!is_listed_) return;
    members_.resize(members);
    starts_.assign(count + 1, 0);
    for (Index s = 0; s < count; ++s)
      starts_[s + 1] = starts_[s] + list_members(
                                        sets_.words(), [set = sets_[s]](Index w) { return set[w]; },
                                        members_.data() + starts_[s]);
  }

  /// A row for each set, good until the next call. `items` is one or two lines wide.
  template <class T>
  View<const T> operator()(View<const T> items) {
    return items.cols == kLine<T> ? sum<T, 1>(items) : sum<T, 2>(items);
  }

 private:
  template <class T, int Lines>
  View<const T> sum(View<const T> items) {
    const View<T> sums = sums_.view<T>(count_, items.cols);
    if (is_listed_) {
      FACTORFIT_KERNEL(sum_listed<T, Lines>(items, members_.data(), starts_.data(), sums));
    } else {
      const View<const Word> sets(sets_[0], count_, sets_.words(), sets_.words());
      FACTORFIT_KERNEL(sum_by_table<T, Lines>(items, sets, table_.view<T>(256, items.cols).data, sums));
    }
    return sums;
  }

  BitRows sets_;
  Index count_ = 0;
  bool is_listed_ = false;
  List members_;
  Positions starts_;
  Buffer sums_, table_;
};

}  // namespace factorfit::detail::gaps
