// From data and the user's options to a result in the user's units. Every fit takes this way:
//
//     check the options -> take out constants and copies -> start and search -> canonical form -> expand
#pragma once

#include "../data/operators/schur.hpp"
#include "../likelihood/shrinkage.hpp"
#include "canonical.hpp"

namespace factorfit::detail {

/// What the pipeline needs of a kind of data.
class Data {
 public:
  virtual ~Data() = default;

  virtual const Variables& variables() const = 0;
  /// For each variable, the share of the rows that have it.
  virtual const Vector& coverage() const { return variables().diagonal(); }
  /// And their number. Empty without gaps.
  virtual Positions counts() const { return {}; }

  /// The copies that can be found cheaply before a fit, in order.
  virtual std::vector<Copy> find_copies(Index k, const Options& options) = 0;
  /// Whether the fit that is running has shown more, and should stop.
  virtual bool has_met_copies() const { return false; }
  /// All the copies, after a closer look at what a fit has shown.
  virtual std::vector<Copy> find_more_copies(const Positions& suspects) = 0;

  /// The variables that a reduction keeps. This must outlive them.
  virtual std::unique_ptr<Data> reduced(const Reduction& reduction) const = 0;

  /// Picks the solver, and runs it. Says what any gaps leave undetermined.
  virtual Estimate solve(const Request& request, Result::Gaps& gaps) const = 0;

  /// Products that went into finding copies.
  Index products = 0;
};

inline void count_parameters(const Request& request, Result& result) {
  const Index n = static_cast<Index>(request.variables.diagonal().sum());
  result.n_parameters =
      request.structure->count_parameters(n, std::min(result.loadings.cols() - result.n_named, n)) + n;
  result.degrees_of_freedom = degrees_of_freedom(n, result.n_parameters - n) - result.gaps.unseen_pairs;
}

/// The objective is on the standardised scale, lacks the normal law's constant, and may hold a penalty.
inline void set_log_likelihoods(ThreadPool& pool, const Data& data, const Estimate& estimate,
                                double shrinkage, Result& result) {
  constexpr double kLogTwoPi = 1.8378770664093454836;
  const Vector &coverage = data.coverage(), &scale = data.variables().scale();
  double objective = estimate.plain_objective.value_or(estimate.objective), values = 0, units = 0;
  if (shrinkage > 0)
    objective = (objective - shrinkage * shrinkage_penalty(pool, estimate.loadings, estimate.noise)) /
                (1 - shrinkage);
  for (Index i = 0; i < scale.size(); ++i)
    if (scale[i] > 0) values += coverage[i], units += coverage[i] * std::log(scale[i]);
  result.log_likelihood = -(objective + units + values * kLogTwoPi / 2);
  result.baseline_log_likelihood = -(values / 2 + units + values * kLogTwoPi / 2);
}

/// Fits data as they are. `suspects` gets the variables that might yet be copies.
inline Result fit_distinct(ThreadPool& pool, const Data& data, const Request& request, Positions& suspects) {
  Result result;
  Estimate estimate = data.solve(request, result.gaps);
  if (!request.structure->may_rotate())
    request.structure->describe(pool, request, estimate, result);
  else if (request.options.method == Method::automatic) {
    make_canonical(pool, request, estimate);
    if (request.warm) follow_signs(pool, request.warm->loadings, estimate.loadings);
  }

  const Variables& variables = data.variables();
  const Vector& scale = variables.scale();
  result.loadings = scale.asDiagonal() * estimate.loadings;
  result.noise_variance = estimate.noise.cwiseProduct(scale).cwiseProduct(scale);
  result.mean = variables.mean();
  if (estimate.coefficients.size() > 0) result.mean += scale.cwiseProduct(estimate.coefficients.col(0));
  if (const Index slopes = estimate.coefficients.cols() - 1; slopes > 0)
    result.coefficients = scale.asDiagonal() * estimate.coefficients.rightCols(slopes);
  for (Index i = 0; i < estimate.floors.size(); ++i)
    if (scale[i] > 0 && estimate.noise[i] <= estimate.floors[i]) result.heywood.push_back(i);

  const bool is_unbounded = estimate.is_unbounded && estimate.stop_reason != StopReason::callback;
  result.stop_reason = is_unbounded ? StopReason::unbounded : estimate.stop_reason;
  result.prior = request.options.prior;
  result.objective = estimate.objective;
  result.residual = estimate.residual;
  result.history = std::move(estimate.history);
  result.n_products = estimate.products;
  result.n_optima = estimate.optima;
  result.dependent = std::move(estimate.dependent);
  count_parameters(request, result);
  set_log_likelihoods(pool, data, estimate, request.options.shrinkage, result);
  const bool was_cut_short = estimate.stop_reason == StopReason::callback ||
                             (estimate.stop_reason == StopReason::max_iter && request.options.max_iter);
  suspects = was_cut_short ? Positions() : std::move(estimate.suspects);
  return result;
}

/// Fits what a reduction leaves of the data, and returns the result for all the variables.
inline Result fit_reduced(ThreadPool& pool, const Data& whole, const Reduction& reduction, Index k,
                          const Options& options, Positions& suspects) {
  const auto fit = [&](const Data& data, const Options& own) {
    Request request(data.variables(), k, own);
    request.callback = [&](Index step, double objective) {
      return whole.has_met_copies() || (own.callback && own.callback(step, objective));
    };
    return fit_distinct(pool, data, request, suspects);
  };
  if (!reduction.removes_any()) return fit(whole, options);
  try {
    Result result = fit(*whole.reduced(reduction), reduction.reduce(options));
    reduction.expand(options, whole.counts(), result);
    reduction.restore(suspects);
    return result;
  } catch (const InputError& error) {
    // The error names a variable by its place among those kept.
    if (error.fault != Fault::dependent_zeros) throw;
    throw_dependent_zero(reduction.kept()[error.column]);
  }
}

/// Whether each of the variables is a copy or has one, by the `copies` that are not among those `known`.
inline bool are_explained(const Positions& variables, const std::vector<Copy>& copies,
                          const std::vector<Copy>& known, Index n) {
  std::vector<bool> was_copy(n), is_explained(n);
  for (const Copy& copy : known) was_copy[copy.copy] = true;
  for (const Copy& copy : copies)
    if (!was_copy[copy.copy]) is_explained[copy.copy] = is_explained[copy.original] = true;
  return copies.size() > known.size() &&
         std::all_of(variables.begin(), variables.end(), [&](Index i) { return is_explained[i]; });
}

/// Some copies show only in a fit, which then starts again without them: but only if they are all that made
/// it unbounded, and never because it was cut short, as its objective would then be that of other variables.
inline Result fit_data(ThreadPool& pool, Data& data, Index k, const Options& options) {
  check_options(data.variables(), k, options);
  const bool merges = options.duplicates == Duplicates::merge;
  std::vector<Copy> copies;
  if (merges) copies = data.find_copies(k, options);
  for (Positions suspects;;) {
    Result result =
        fit_reduced(pool, data, Reduction(data.variables(), copies, k, options), k, options, suspects);
    result.n_products = data.products += result.n_products;
    const bool has_met_copies = data.has_met_copies();
    if (!has_met_copies && (!merges || suspects.empty())) return result;
    std::vector<Copy> more = data.find_more_copies(suspects);
    if (!has_met_copies && !are_explained(suspects, more, copies, data.variables().size())) return result;
    copies = std::move(more);
  }
}

}  // namespace factorfit::detail
