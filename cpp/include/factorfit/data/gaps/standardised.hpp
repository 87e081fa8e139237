#pragma once

#include "gapped_rows.hpp"

namespace factorfit::detail::gaps {

/// Row r of `out` becomes row which[r] less `centre`, over each variable's own scale, with zeros in its gaps.
inline void read_standardised(ThreadPool& pool, int thread, const GappedRows& data, const Index* which,
                              const Vector& centre, Out out) {
  const Vector zeros = Vector::Zero(data.size());
  data.each_row(pool, thread, which, out.rows, [&](Index r, const auto* row) {
    FACTORFIT_KERNEL(read_seen(row, data.seen()[which[r]], centre.data(), data.inverse_scale().data(),
                               zeros.data(), data.size(), out.row(r)));
  });
}

}  // namespace factorfit::detail::gaps
