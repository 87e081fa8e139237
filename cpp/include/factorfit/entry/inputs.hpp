// Each kind of input becomes an operator, and goes to its solver.
#pragma once

#include "../data/covariates.hpp"
#include "../data/operators/callback.hpp"
#include "../data/operators/dense.hpp"
#include "../data/operators/samples.hpp"
#include "../data/operators/sparse.hpp"
#include "declarations.hpp"

namespace factorfit::detail {

inline ThreadPool make_pool(const Options& options) {
  require(options.n_threads >= 0, "n_threads must not be negative");
  return ThreadPool(options.n_threads, options.interrupt);
}

template <class Scalar>
Result fit_matrix(View<const Scalar> memory, bool column_major, Index k, const Options& options) {
  ThreadPool pool = make_pool(options);
  return fit_covariance(pool, DenseCovariance<Scalar>(pool, memory, column_major), k, options);
}

/// Fits what least squares leaves. Only with gaps can the fit improve on that regression.
inline Result fit_with_covariates(ThreadPool& pool, const gaps::GappedRows& rows, const Vector& weights,
                                  Index k, Options options) {
  const Regression first = regress_out(pool, rows, options.covariates);
  const In residuals = first.residuals;
  const Samples<double> complete(pool, residuals, false, weights, options.center);
  if (!complete.gap() || options.prior) options.covariates.resize(0, 0);
  Result result =
      complete.gap()
          ? fit_gapped_rows(pool, gaps::GappedRows(pool, residuals, false, weights, options.center), k,
                            options)
          : fit_covariance(pool, complete, k, options);
  result.mean += first.intercept;
  if (result.coefficients.size() == 0)
    result.coefficients.setZero(first.coefficients.rows(), first.coefficients.cols());
  result.coefficients += first.coefficients;
  return result;
}

/// A gap shows in the moments, so complete data pay for no search for one.
template <class Scalar>
Result fit_rows(View<const Scalar> memory, bool column_major, const Vector& weights, Index k,
                const Options& options) {
  ThreadPool pool = make_pool(options);
  if (options.covariates.size() > 0)
    return fit_with_covariates(pool, gaps::GappedRows(pool, memory, column_major, weights, options.center),
                               weights, k, options);
  const Samples<Scalar> complete(pool, memory, column_major, weights, options.center);
  if (!complete.gap()) return fit_covariance(pool, complete, k, options);
  return fit_gapped_rows(pool, gaps::GappedRows(pool, memory, column_major, weights, options.center), k,
                         options);
}

template <class Scalar, class Integer>
Result fit_compressed(const CompressedData<Scalar, Integer>& data, const std::function<void()>& release,
                      const Vector& weights, Index k, const Options& options) {
  ThreadPool pool = make_pool(options);
  const SparseSamples samples(pool, data, weights, options.center);
  release();
  return fit_covariance(pool, samples, k, options);
}

FACTORFIT_ENTRY Result fit_products(const std::function<void(const Block&, Block&)>& multiply,
                                    const Vector& variances, Index k, const Options& options) {
  ThreadPool pool = make_pool(options);
  return fit_covariance(pool, CallbackCovariance(multiply, variances), k, options);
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
