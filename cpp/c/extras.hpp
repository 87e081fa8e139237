// Reads a factorfit_extras of any release.
//
// To add a field: append it to the struct, with zero for its default and no padding before or after it, and
// use it below. An older caller then gets the default, and an older library sees whether it was set.
#pragma once

#include <algorithm>
#include <cstring>

#include "factorfit/factorfit.h"
#include "factorfit/factorfit.hpp"

namespace factorfit::c {

using detail::require;

inline factorfit_extras default_extras() {
  factorfit_extras extras = {};
  extras.center = 1;
  return extras;
}

/// Whether a struct that starts with its size could have this one. Memory that was never set seldom passes.
inline bool is_struct_size(size_t size) {
  constexpr size_t kLargest = 4096;
  return size >= sizeof size && size <= kLargest && size % alignof(factorfit_extras) == 0;
}

/// Sets the caller's struct to the defaults, and any fields that are newer than the library to zero.
inline void reset(factorfit_extras* extras, size_t size) {
  if (!extras || !is_struct_size(size)) return;
  factorfit_extras defaults = default_extras();
  defaults.size = size;
  std::memset(extras, 0, size);
  std::memcpy(extras, &defaults, std::min(size, sizeof defaults));
}

/// The caller's fields, and the defaults of those that it does not know.
inline factorfit_extras read_extras(const factorfit_extras* given) {
  factorfit_extras extras = default_extras();
  if (!given) return extras;
  const auto* const bytes = reinterpret_cast<const unsigned char*>(given);
  size_t size;
  std::memcpy(&size, bytes, sizeof size);
  require(is_struct_size(size), "extras must start from factorfit_default_extras");
  const size_t known = std::min(size, sizeof extras);
  require(std::all_of(bytes + known, bytes + size, [](unsigned char byte) { return byte == 0; }),
          "extras sets a field that is newer than this library; link with a newer factorfit");
  std::memcpy(&extras, bytes, known);
  return extras;
}

inline void set_options(const factorfit_extras& extras, Options& options) {
  options.shrinkage = extras.shrinkage;
  options.center = extras.center != 0;
  options.duplicates = static_cast<Duplicates>(extras.duplicates);
}

inline void write_results(const Result& result, const factorfit_extras& extras) {
  for (int64_t i = 0; i < result.noise_variance.size(); ++i) {
    if (extras.mean) extras.mean[i] = result.mean.size() > 0 ? result.mean[i] : 0;
    if (extras.originals) extras.originals[i] = i;
    if (extras.slopes) extras.slopes[i] = 1;
  }
  for (const auto& [copy, original, slope] : result.duplicates) {
    if (extras.originals) extras.originals[copy] = original;
    if (extras.slopes) extras.slopes[copy] = slope;
  }
}

}  // namespace factorfit::c
