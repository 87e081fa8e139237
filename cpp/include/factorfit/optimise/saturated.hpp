// The saturated model of rows with gaps: the mean and covariance with no structure at all, against which
// fit statistics judge a model. It is found by EM with Anderson's acceleration.
#pragma once

#include "../data/gaps/unseen.hpp"
#include "../likelihood/saturated.hpp"
#include "anderson.hpp"

namespace factorfit::detail::gaps {

struct Saturated {
  enum class Outcome {
    converged,
    singular,     ///< The likelihood rose without bound.
    overfitted,   ///< A variable came to be explained by the others in the few rows that have them.
    max_iter,     ///< The gaps hide too much for EM to settle.
    over_budget,  ///< It would have gone on.
  };

  Outcome outcome = Outcome::max_iter;
  Index steps = 0;
  /// Those that it covers: all but the constants and the copies.
  Positions variables;
  /// These hold once it has converged, and are in the input's units.
  double log_likelihood = 0;
  Vector mean;
  Block covariance;
  /// The pairs of `variables` that no row has together. Their covariance is not estimated, only carried
  /// along.
  BitRows unseen;
};

namespace saturated {

inline double log_likelihood(const GappedRows& data, double objective) {
  constexpr double kLogRootOfTwoPi = 0.9189385332046728;
  const Vector units = data.scale().array().log() + kLogRootOfTwoPi;
  return -data.total_weight() * (objective + data.coverage().dot(units));
}

/// From a mean and covariance in the input's units.
inline Saturated iterate(ThreadPool& pool, const GappedRows& data, const Vector& mean,
                         const Block& covariance, double budget) {
  using namespace tuning::saturated;
  using Outcome = Saturated::Outcome;
  const Index n = data.size();
  SaturatedLikelihood likelihood(data);
  const auto sigma_of = [n](Vector& point) { return Out(point.data() + n, n, n, n).eigen(); };
  Vector point(n + n * n), image, guess, next;
  point.head(n) = (mean - data.mean()).cwiseProduct(data.inverse_scale());
  sigma_of(point) = data.inverse_scale().asDiagonal() * covariance * data.inverse_scale().asDiagonal();

  Saturated result;
  result.unseen = unseen_pairs(pool, data);
  Vector least_rows(n);
  for (Index i = 0; i < n; ++i)
    least_rows[i] = kLeastRowsForCoefficient * static_cast<double>(n - result.unseen.count(i));
  double spent = 0, before = std::numeric_limits<double>::max();
  const auto step = [&](const Vector& from, Vector& to) {
    spent += likelihood.cost();
    return likelihood.step(pool, from, kLeastPivot, to);
  };
  const auto ending = [&](Outcome outcome) { return result.outcome = outcome, result; };
  // A budget that would not pay for the shortest of usual runs is not spent at all.
  constexpr double kFewestSteps = 8;
  if (kFewestSteps * likelihood.cost() > budget) return ending(Outcome::over_budget);
  Anderson anderson(kMemory);
  for (std::optional<double> objective = step(point, image); objective; ++result.steps) {
    if (result.steps > 0 && (likelihood.effective_rows() - least_rows).minCoeff() < 0)
      return ending(Outcome::overfitted);
    const double gain = std::exchange(before, *objective) - *objective;
    if (gain <= kLastGain && (image - point).cwiseAbs().maxCoeff() <= kTolerance) {
      result.log_likelihood = log_likelihood(data, *objective);
      result.mean = data.mean() + point.head(n).cwiseProduct(data.scale());
      result.covariance = data.scale().asDiagonal() * sigma_of(point) * data.scale().asDiagonal();
      return ending(Outcome::converged);
    }
    if (result.steps == kMostSteps) return ending(Outcome::max_iter);
    if (spent + likelihood.cost() > budget) return ending(Outcome::over_budget);
    const auto tried = anderson.propose(point, image, guess) ? step(guess, next) : std::nullopt;
    if (tried && *tried <= *objective + kRounding) {
      objective = tried;
      point.swap(guess);
      image.swap(next);
    } else {
      point.swap(image);
      objective = step(point, image);
    }
  }
  return ending(Outcome::singular);
}

}  // namespace saturated

/// Starts from a factor model of the data, which also says what is constant and what is a copy.
/// It stops before it has done `budget` multiply-adds.
inline Saturated fit_saturated(ThreadPool& pool, const GappedRows& data, const Vector& mean, In loadings,
                               const Vector& noise, const std::vector<Duplicate>& duplicates, double budget) {
  const Index n = data.size();
  require(mean.size() == n && loadings.rows == n && noise.size() == n, "the model does not fit the data");
  Vector variances = loadings.eigen().rowwise().squaredNorm() + noise;
  std::vector<Copy> copies;
  for (const Duplicate& duplicate : duplicates) {
    copies.push_back({duplicate, mean[duplicate.copy] - duplicate.slope * mean[duplicate.original]});
    variances[duplicate.copy] = 0;
  }
  Positions kept;
  for (Index i = 0; i < n; ++i)
    if (variances[i] > 0) kept.push_back(i);

  const Block part = rows_at(loadings, kept);
  Block covariance = product(part, transpose(part));
  Vector centre(part.rows());
  for (Index j = 0; j < part.rows(); ++j) centre[j] = mean[kept[j]], covariance(j, j) += noise[kept[j]];
  std::optional<GappedRows> reduced;
  if (part.rows() < n) reduced.emplace(pool, data, kept, copies);
  Saturated result = saturated::iterate(pool, reduced ? *reduced : data, centre, covariance, budget);
  result.variables = std::move(kept);
  return result;
}

}  // namespace factorfit::detail::gaps
