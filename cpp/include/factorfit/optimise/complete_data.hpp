// Data without gaps, or a covariance: all that a solver needs of them is an operator.
#pragma once

#include "../data/duplicates.hpp"
#include "../data/operators/shrunk.hpp"
#include "../data/operators/subset.hpp"
#include "../entry/declarations.hpp"
#include "alternating.hpp"
#include "pipeline.hpp"
#include "profile/solve.hpp"

namespace factorfit::detail {

/// Free factors, by the profile solver or by one of the paper's methods.
inline Estimate solve_free(ThreadPool& pool, const Covariance& input, const Request& request) {
  const Options& options = request.options;
  const bool automatic = options.method == Method::automatic;
  Route route(pool, input, request.k, automatic);
  const bool is_float = automatic && !route.root() && input.is_stored() && input.has_float_product();
  const Problem problem{
      route.covariance(),
      request.k,
      request.forced_zeros,
      std::max(options.min_uniqueness, kLowestNoise),
      is_float ? std::max(options.tol, tuning::fit::kFloatTolerance) : options.tol,
      options.max_iter.value_or(automatic ? tuning::fit::kProfileSteps : tuning::fit::kPlainSteps)};
  Estimate estimate = automatic ? solve_by_profile(pool, problem, route, request)
                                : solve_alternating(pool, problem, route, request);
  route.check_noise(estimate.noise);
  estimate.products += route.products;
  estimate.floors.setConstant(problem.size(), problem.floor);
  Positions dependent = dependent_variables(pool, problem, estimate.noise, estimate.products);
  estimate.is_unbounded = !dependent.empty();
  if (estimate.is_unbounded) estimate.dependent = std::move(dependent);
  return estimate;
}

class CompleteData final : public Data {
 public:
  /// `covariance` must outlive this.
  CompleteData(ThreadPool& pool, const Covariance& covariance) : pool_(pool), covariance_(covariance) {}
  CompleteData(ThreadPool& pool, std::unique_ptr<Covariance> own)
      : pool_(pool), covariance_(*own), own_(std::move(own)) {}

  const Variables& variables() const override { return covariance_; }

  std::vector<Copy> find_copies(Index k, const Options& options) override {
    if (covariance_.signatures().values.size() > 0) return as_copies(duplicates_by_signatures(covariance_));
    // Without factors the solver takes no product to read, and it would refuse zeros on two copies at once.
    if (k == 0 || !options.zero_uniqueness.empty()) return find_more_copies({});
    lookout_.emplace(covariance_);
    return {};
  }

  bool has_met_copies() const override { return lookout_ && lookout_->has_seen_repeats(); }

  std::vector<Copy> find_more_copies(const Positions&) override {
    lookout_.reset();
    return as_copies(duplicates_by_products(pool_, covariance_, products));
  }

  std::unique_ptr<Data> reduced(const Reduction& reduction) const override {
    return std::make_unique<CompleteData>(pool_,
                                          std::make_unique<SubsetCovariance>(watched(), reduction.kept()));
  }

  /// A shrunk operator is the same as a penalty on the likelihood, and costs nothing more.
  Estimate solve(const Request& request, Result::Gaps&) const override {
    require(request.options.covariates.size() == 0,
            "covariates need dense rows, not a matrix, an operator or sparse data");
    if (request.options.prior) return solve_with_prior(pool_, watched(), request);
    const double shrinkage = request.options.shrinkage;
    if (shrinkage == 0) return solve(watched(), request);
    return solve(ShrunkCovariance(watched(), shrinkage), request);
  }

 private:
  Estimate solve(const Covariance& covariance, const Request& request) const {
    if (count_named(request.options) > 0) return solve_named(pool_, covariance, request);
    return solve_free(pool_, covariance, request);
  }

  const Covariance& watched() const { return lookout_ ? *lookout_ : covariance_; }

  static std::vector<Copy> as_copies(const std::vector<Duplicate>& duplicates) {
    std::vector<Copy> copies;
    for (const Duplicate& duplicate : duplicates) copies.push_back({duplicate, 0});
    return copies;
  }

  ThreadPool& pool_;
  const Covariance& covariance_;
  std::unique_ptr<Covariance> own_;
  std::optional<Lookout> lookout_;
};

}  // namespace factorfit::detail
