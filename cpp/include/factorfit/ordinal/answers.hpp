// A table of answers, read once: each column becomes an item or a measurement.
#pragma once

#include "../data/weights.hpp"
#include "../kernel/float_bits.hpp"
#include "../kernel/thread_pool.hpp"
#include "item.hpp"
#include "polychoric.hpp"

namespace factorfit::detail {

/// `measurement` counts only if there is no `item`.
struct AnswerColumn {
  std::optional<Item> item;
  Measurement measurement;

  bool varies() const { return item ? item->size() > 1 : measurement.varies; }
};

inline AnswerColumn read_answer_column(Index j, Vector values, Vector weights, ColumnKind kind) {
  for (Index row = 0; row < values.size(); ++row) {
    if (is_finite(values[row])) continue;
    if (!is_gap(values[row])) throw_not_finite(row, j, values[row]);
    values[row] = weights[row] = 0;
  }
  if (kind == ColumnKind::ordinal) return {code_item(j, values, weights, PolychoricOptions::kMostLevels), {}};
  if (kind == ColumnKind::automatic)
    if (auto item = code_item(j, values, weights, PolychoricOptions::kUsualLevels))
      return {std::move(item), {}};
  return {std::nullopt, standardise_column(j, values, weights)};
}

/// `shares` are the rows' weights, and sum to 1.
inline std::vector<AnswerColumn> read_answers(ThreadPool& pool, const ColumnReader& data,
                                              std::vector<ColumnKind> kinds, const Vector& shares) {
  require(kinds.empty() || static_cast<Index>(kinds.size()) == data.cols,
          "kinds must have one entry for each column");
  kinds.resize(data.cols, ColumnKind::automatic);
  std::vector<AnswerColumn> columns(data.cols);
  pool.run(data.cols,
           [&](Index j, int) { columns[j] = read_answer_column(j, data.column(j), shares, kinds[j]); });
  for (Index j = 0; j < data.cols; ++j)
    if (!columns[j].item && kinds[j] == ColumnKind::ordinal)
      throw InputError(Fault::argument, "column " + std::to_string(j) + " has too many levels to be ordinal",
                       -1, j);
  return columns;
}

}  // namespace factorfit::detail
