// Codes for no answer, such as 9, -99 or 9999, as surveys and instruments write them in place of a gap.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>

#include "tuning.hpp"

namespace factorfit::detail {

/// Whether a number is spelt as codes are, with either sign: 8 or 9; 77, 888 and the like; or just below a
/// power of ten, as 98, 9999 and 999.9 are.
inline bool is_spelt_as_code(double value) {
  const double size = std::abs(value);
  if (size < 8 || size > 1e15) return false;
  double power = 10;
  while (power <= size) power *= 10;
  if (size != std::floor(size)) return power > 100 && power - size < 0.11;
  const double ones = (power - 1) / 9;
  return size == 8 * ones || size == 7 * ones || power - size <= (power > 10 ? 4 : 1);
}

/// A code in one variable.
struct Code {
  Index cells = 0;
  /// Whether it lies so far out that chance does not put it there.
  bool is_plain = false;
};

/// The values of one variable that are spelt as codes, and lie well beyond all those that are not.
inline std::map<double, Code> codes_among(const std::vector<double>& values) {
  namespace limits = tuning::doubts;
  double low = HUGE_VAL, high = -HUGE_VAL;
  std::vector<double> spelt;
  for (const double value : values) {
    if (is_spelt_as_code(value)) {
      spelt.push_back(value);
    } else {
      low = std::min(low, value), high = std::max(high, value);
    }
  }
  if (!(low < high)) return {};
  std::map<double, Code> codes;
  for (const double value : spelt) {
    // A code stands outside the scale, and not between its answers and zero.
    const double ranges = (value > 0 ? value - high : low - value) / (high - low);
    if (ranges < limits::kCodeDistance) continue;
    codes[value] = {codes[value].cells + 1, std::abs(value) > 10 && ranges >= limits::kPlainCodeDistance};
  }
  const double most = limits::kMostCoded * static_cast<double>(values.size());
  for (auto code = codes.begin(); code != codes.end();)
    code = static_cast<double>(code->second.cells) > most && !code->second.is_plain ? codes.erase(code)
                                                                                    : std::next(code);
  return codes;
}

}  // namespace factorfit::detail
