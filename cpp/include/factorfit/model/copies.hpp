// A law counts a group of perfectly correlated variables once. Its copies are left out, as constants are,
// and speak only where a row lacks their original.
#pragma once

#include "panel.hpp"
#include "parameters.hpp"

namespace factorfit::detail::model {

inline void check_duplicates(const std::vector<Duplicate>& duplicates, Index size) {
  std::vector<bool> is_copy(size);
  for (const auto& [copy, original, slope] : duplicates) {
    require(std::min(copy, original) >= 0 && std::max(copy, original) < size && !is_copy[copy],
            "duplicates must name the model's variables, and each copy once");
    require(is_finite(slope) && slope != 0, "the slope of a copy must be finite and not zero");
    is_copy[copy] = true;
  }
  for (const Duplicate& duplicate : duplicates)
    require(!is_copy[duplicate.original], "the original of a copy must be no copy itself");
}

/// In a centred panel, a gap in an original takes the value of its first copy that is there.
inline void pool_copies(const Parameters& model, Out panel) {
  if (!model.duplicates) return;
  for (const auto& [copy, original, slope] : *model.duplicates)
    for (Index j = 0; j < panel.cols; ++j)
      if (is_gap_at(panel.row(original) + j)) panel.row(original)[j] = panel.row(copy)[j] / slope;
}

/// Fills the gaps in groups from their other members. `fill_rest` sees to the groups that a row lacks.
template <class FillRest>
void fill_groups(const Parameters& model, Index rows, Target filled, FillRest&& fill_rest) {
  if (!model.duplicates) return fill_rest();
  const auto mean = [&](Index i) { return model.mean ? model.mean[i] : 0.0; };
  std::vector<std::pair<const Duplicate*, Index>> open;
  for (Index j = 0; j < rows; ++j) {
    for (const Duplicate& duplicate : *model.duplicates) {
      const auto& [copy, original, slope] = duplicate;
      if (is_gap_at(&filled(copy, j))) {
        open.emplace_back(&duplicate, j);
      } else if (is_gap_at(&filled(original, j)) && is_finite(filled(copy, j))) {
        filled(original, j) = mean(original) + (filled(copy, j) - mean(copy)) / slope;
      }
    }
  }
  fill_rest();
  for (const auto& [duplicate, j] : open) {
    const auto& [copy, original, slope] = *duplicate;
    filled(copy, j) = mean(copy) + slope * (filled(original, j) - mean(original));
  }
}

}  // namespace factorfit::detail::model
