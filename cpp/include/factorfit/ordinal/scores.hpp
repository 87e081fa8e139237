// Factor scores from ordinal answers: each respondent's expected factors, given the thresholds.
#pragma once

#include <optional>

#include "../errors.hpp"
#include "../kernel/thread_pool.hpp"
#include "respondent.hpp"

namespace factorfit::detail {

/// A row for each respondent.
struct OrdinalScores {
  Block means, variances;
  Vector log_probabilities;
};

/// An answer is the position of its level, or a standard score if its column has no thresholds. NaN is a gap.
/// The means and variances are those of `turn` times the factors.
inline OrdinalScores score_answers(ThreadPool& pool, In answers,
                                   const std::vector<std::optional<Vector>>& thresholds,
                                   const Block& loadings, const Vector& noise, const Block& turn) {
  constexpr Index kRowsPerTask = 64;
  const Index n = loadings.rows();
  require(answers.cols == n && noise.size() == n && static_cast<Index>(thresholds.size()) == n &&
              turn.cols() == loadings.cols(),
          "the answers and the model differ in size");
  OrdinalScores scores{Block(answers.rows, turn.rows()), Block(answers.rows, turn.rows()),
                       Vector(answers.rows)};
  const auto enter = [&](Respondent& respondent, Index j, double answer) {
    if (!thresholds[j]) return respondent.add_answer(j, answer, answer);
    const Vector& cuts = *thresholds[j];
    require(answer >= 0 && answer <= static_cast<double>(cuts.size()),
            "an answer is beyond its item's levels");
    const auto level = static_cast<Index>(answer);
    respondent.add_answer(j, level > 0 ? cuts[level - 1] : -Respondent::kOpenEnd,
                          level < cuts.size() ? cuts[level] : Respondent::kOpenEnd);
  };
  pool.run(ceil_div(answers.rows, kRowsPerTask), [&](Index task, int) {
    Respondent respondent(loadings, noise);
    for (Index row = task * kRowsPerTask; row < std::min((task + 1) * kRowsPerTask, answers.rows); ++row) {
      respondent.clear();
      for (Index j = 0; j < n; ++j)
        if (is_finite(answers.row(row)[j])) enter(respondent, j, answers.row(row)[j]);
      respondent.infer();
      for (Index factor = 0; factor < turn.rows(); ++factor) {
        const auto direction = turn.row(factor);
        scores.means(row, factor) = direction.dot(respondent.mean);
        scores.variances(row, factor) = direction.lazyProduct(respondent.covariance).dot(direction);
      }
      scores.log_probabilities[row] = respondent.log_probability;
    }
  });
  return scores;
}

}  // namespace factorfit::detail
