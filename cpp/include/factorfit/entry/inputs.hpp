// Each kind of input becomes an operator, and goes to its solver.
#pragma once

#include "../covariance/callback.hpp"
#include "../covariance/dense.hpp"
#include "../covariance/samples.hpp"
#include "../covariance/sparse.hpp"
#include "../gaps/margins.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

inline Team make_team(const Options& options) {
  require(options.n_threads >= 0, "n_threads must not be negative");
  return Team(options.n_threads, options.interrupt);
}

template <class Scalar>
Result fit_matrix(View<const Scalar> memory, bool column_major, Index k, const Options& options) {
  Team team = make_team(options);
  return fit_covariance(team, DenseCovariance<Scalar>(team, memory, column_major), k, options);
}

/// The first NaN ends the reading of complete data, so those pay for no search for gaps.
template <class Scalar>
Result fit_rows(View<const Scalar> memory, bool column_major, const Vector& weights, Index k,
                const Options& options) {
  Team team = make_team(options);
  std::optional<Samples<Scalar>> complete;
  try {
    complete.emplace(team, memory, column_major, weights, options.center);
  } catch (const InputError& error) {
    if (error.fault != Fault::not_finite || !is_gap(error.value)) throw;
  }
  if (complete) return fit_covariance(team, *complete, k, options);
  return fit_margins(team, gaps::Margins(team, memory, column_major, weights, options.center), k, options);
}

template <class Scalar, class Integer>
Result fit_compressed(const CompressedData<Scalar, Integer>& data, const std::function<void()>& release,
                      const Vector& weights, Index k, const Options& options) {
  Team team = make_team(options);
  const SparseSamples samples(team, data, weights, options.center);
  release();
  return fit_covariance(team, samples, k, options);
}

FACTORFIT_ENTRY Result fit_products(const std::function<void(const Block&, Block&)>& multiply,
                                    const Vector& variances, Index k, const Options& options) {
  Team team = make_team(options);
  return fit_covariance(team, CallbackCovariance(multiply, variances), k, options);
}

#ifdef FACTORFIT_COMPILED
void compile_library_and_caller_with_the_same(OwnEigenSettings) {}

#define FACTORFIT_INSTANTIATE(Scalar)                                                                       \
  template Result fit_matrix(View<const Scalar>, bool, Index, const Options&);                              \
  template Result fit_rows(View<const Scalar>, bool, const Vector&, Index, const Options&);                 \
  template Result fit_compressed(const CompressedData<Scalar, std::int32_t>&, const std::function<void()>&, \
                                 const Vector&, Index, const Options&);                                     \
  template Result fit_compressed(const CompressedData<Scalar, std::int64_t>&, const std::function<void()>&, \
                                 const Vector&, Index, const Options&);
FACTORFIT_INSTANTIATE(float)
FACTORFIT_INSTANTIATE(double)
#undef FACTORFIT_INSTANTIATE
#endif

}  // namespace factorfit::detail
