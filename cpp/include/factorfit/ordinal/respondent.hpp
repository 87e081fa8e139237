// The factors of one respondent, given the interval in which each answer puts its normal variable.
//
// That posterior has no closed form. Expectation propagation (Minka, 2001) stands a normal term in for each
// answer, and revises each in turn until the posterior's mean and variance are those that the answer itself
// would give beside the other terms.
#pragma once

#include <algorithm>

#include "../types.hpp"
#include "maximise.hpp"
#include "normal.hpp"

namespace factorfit::detail {

/// A standard normal variable, given that it lies in an interval.
struct Truncated {
  double mean, variance, log_probability;
};

/// An interval without width is a measured value, and has a density for a probability.
inline Truncated truncated_normal(double low, double high) {
  if (low == high) return {low, 0, -(low * low + std::log(2 * kPi)) / 2};
  if (low + high > 0) {  // Mirrored into the lower tail, where differences keep their digits.
    const Truncated mirrored = truncated_normal(-high, -low);
    return {-mirrored.mean, mirrored.variance, mirrored.log_probability};
  }
  const double probability = normal_cdf(high) - normal_cdf(low);
  if (probability <= kLeastProbability) {  // So far out, the tail is exponential.
    const double rate = std::max(-high, 1.0);
    return {high - 1 / rate, 1 / (rate * rate), -(high * high + std::log(2 * kPi * rate * rate)) / 2};
  }
  const double lower = normal_density(low) / probability, upper = normal_density(high) / probability;
  const double mean = lower - upper;
  return {mean, std::clamp(1 + low * lower - high * upper - mean * mean, 0.0, 1.0), std::log(probability)};
}

/// Keeps its memory from row to row.
class Respondent {
 public:
  /// Stands for the open end of the first or last level.
  static constexpr double kOpenEnd = 1e30;

  /// The loadings and noise are those of variables with unit variance, and outlive this.
  Respondent(const Block& loadings, const Vector& noise) : loadings_(loadings), noise_(noise) {}

  void clear() { terms_.clear(); }
  void add_answer(Index variable, double low, double high) { terms_.push_back({variable, low, high, {}}); }

  void infer() {
    constexpr int kMostSweeps = 50;
    constexpr double kSettled = 1e-4;  // The next sweep would move the mean far less again.
    mean.setZero(loadings_.cols());
    covariance.setIdentity(loadings_.cols(), loadings_.cols());
    log_normaliser_ = 0;
    for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
      double largest_move = 0, log_constants = 0;
      for (Term& term : terms_) largest_move = std::max(largest_move, revise(term, log_constants));
      log_probability = log_normaliser_ + log_constants;
      if (largest_move < kSettled) return;
    }
  }

  Vector mean;
  Block covariance;
  /// Of all the answers together.
  double log_probability = 0;

 private:
  /// exp(shift u - precision u^2 / 2), where u is the factors' part of a variable.
  struct Normal {
    double precision = 0, shift = 0;

    /// The logarithm of its expectation, for u of this mean and variance.
    double log_mean(double centre, double variance) const {
      const double gain = 1 + precision * variance;
      return ((shift * (2 * centre + shift * variance) - precision * centre * centre) / gain -
              std::log(gain)) /
             2;
    }
  };

  struct Term {
    Index variable;
    double low, high;
    Normal normal;
  };

  /// Returns how far the variable's expectation moved.
  double revise(Term& term, double& log_constants) {
    constexpr double kLeastNoise = 1e-6;  // Without noise, answers can contradict each other outright.
    const auto loading = loadings_.row(term.variable).transpose();
    reach_.noalias() = covariance.lazyProduct(loading);
    const double centre = loading.dot(mean), variance = loading.dot(reach_);

    // The posterior without this term, and what the answer then says.
    const double others = 1 - term.normal.precision * variance;
    if (!(others > 0)) return 0;
    const double prior_centre = (centre - term.normal.shift * variance) / others,
                 prior_variance = variance / others;
    const double noise = std::max(noise_[term.variable], kLeastNoise),
                 deviation = std::sqrt(prior_variance + noise);
    const Truncated answer =
        truncated_normal((term.low - prior_centre) / deviation, (term.high - prior_centre) / deviation);

    const double width = noise + answer.variance * prior_variance, precision = (1 - answer.variance) / width;
    const Normal revised{precision, answer.mean * deviation / width + precision * prior_centre};
    const Normal change{revised.precision - term.normal.precision, revised.shift - term.normal.shift};
    term.normal = revised;
    log_normaliser_ += change.log_mean(centre, variance);
    log_constants += answer.log_probability - revised.log_mean(prior_centre, prior_variance);
    if (term.low == term.high) log_constants -= std::log(deviation);

    const double gain = 1 + change.precision * variance,
                 move = (change.shift - change.precision * centre) / gain;
    mean += move * reach_;
    covariance.noalias() -= (change.precision / gain * reach_).lazyProduct(reach_.transpose());
    return std::max(std::abs(move), std::abs(change.precision) / gain * variance) * variance;
  }

  const Block& loadings_;
  const Vector& noise_;
  std::vector<Term> terms_;
  Vector reach_;
  double log_normaliser_ = 0;
};

}  // namespace factorfit::detail
