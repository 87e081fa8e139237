// The model as a normal law. Each vector of the input is an observation, and NaN in it is a gap.
#pragma once

#include "row_reader.hpp"

namespace factorfit::detail::model {

inline void require_width(const LowRankPlusDiagonal& matrix, const Vectors& rows) {
  if (rows.size != matrix.parameters.size())
    throw InputError(Fault::argument,
                     "the data has " + std::to_string(rows.size) + " columns, but the model has " +
                         std::to_string(matrix.parameters.size()) + " variables; pass one observation a row");
}

/// With `reused`, the pool must have one thread, and the work allocates only while that memory grows.
inline void read_rows(ThreadPool& pool, const LowRankPlusDiagonal& matrix, const Vectors& rows,
                      const RowRequest& request, RowMemory* reused = nullptr) {
  require_width(matrix, rows);
  const Split& whole = matrix.split(pool);
  const PanelPlan plan(rows, matrix.parameters.factors());
  pool.run(plan.tasks(), [&](Index task, int thread) {
    std::optional<RowMemory> own;
    RowReader reader(pool, thread, matrix, whole, rows, request, reused ? *reused : own.emplace());
    plan.each_panel(pool, task, thread, [&](Index first, Out panel) { reader.read(first, panel); });
  });
}

/// The squared Mahalanobis distance of each row, or its log-density.
inline void measure_rows(ThreadPool& pool, const LowRankPlusDiagonal& matrix, const Vectors& rows,
                         bool as_log_density, Target result, RowMemory* reused = nullptr) {
  RowRequest request;
  request.distances = result;
  request.as_log_density = as_log_density;
  read_rows(pool, matrix, rows, request, reused);
}

/// Writes the expectation of each gap to its place in `filled`, which is a copy of the rows or their own
/// memory.
inline void fill_gaps(ThreadPool& pool, const LowRankPlusDiagonal& matrix, const Vectors& rows,
                      Target filled) {
  RowRequest request;
  request.filled = filled;
  require_width(matrix, rows);
  fill_groups(matrix.parameters, rows.count, filled, [&] { read_rows(pool, matrix, rows, request); });
}

/// Cov[g | x] for a complete row, where g = factor_map f.
inline Block posterior_covariance(ThreadPool& pool, const LowRankPlusDiagonal& matrix, In factor_map) {
  const Block root = product(factor_map, matrix.regular_split(pool).covariance_root());
  return product(root, transpose(root));
}

/// Scores of the factors, or with `as_variances` their expected squared errors.
class Scoring {
 public:
  Scoring(ThreadPool& pool, const LowRankPlusDiagonal& matrix, Scores method, const Factors& factors,
          bool as_variances)
      : matrix_(matrix),
        as_variances_(as_variances),
        explained_(method != Scores::regression || as_variances
                       ? matrix.regular_split(pool).explained(matrix.parameters.loadings)
                       : Block()),
        rule_(matrix.parameters, method, factors, explained_),
        complete_(rule_) {
    if (explained_.size() > 0) complete_.prepare(explained_, nullptr);
  }

  Scoring(const Scoring&) = delete;
  Scoring& operator=(const Scoring&) = delete;

  void score(ThreadPool& pool, const Vectors& rows, Target scores, RowMemory* reused = nullptr) const {
    RowRequest request;
    request.scores = scores;
    request.as_variances = as_variances_;
    request.rule = &rule_;
    request.complete = &complete_;
    read_rows(pool, matrix_, rows, request, reused);
  }

  /// The n x k map from a complete centred row to its scores.
  Block weights(ThreadPool& pool) const {
    const In loadings = matrix_.parameters.loadings;
    Block result(loadings.rows, loadings.cols);
    matrix_.solve(pool, Vectors::columns_of(loadings), Target::columns_of(result));
    if (result.size() > 0) transform(pool, result, transpose(complete_.map));
    return result;
  }

 private:
  const LowRankPlusDiagonal& matrix_;
  bool as_variances_;
  Block explained_;
  ScoreRule rule_;
  Scorer complete_;
};

}  // namespace factorfit::detail::model
