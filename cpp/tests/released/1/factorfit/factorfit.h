/* The C interface of factorfit, for C, Fortran and Julia. Link with factorfit::c.
 *
 * Matrices are column-major, with a leading dimension. The caller owns all memory. Every function is
 * safe to call from several threads, and none prints or aborts. */
#ifndef FACTORFIT_FACTORFIT_H
#define FACTORFIT_FACTORFIT_H

#include <stdint.h>

#if !defined(FACTORFIT_BUILDING_C)
#define FACTORFIT_API
#elif defined(_WIN32)
#define FACTORFIT_API __declspec(dllexport)
#else
#define FACTORFIT_API __attribute__((visibility("default")))
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* What the fitting functions return. With any but the first, `loadings` and `noise` are untouched. */
enum {
  FACTORFIT_OK = 0,
  FACTORFIT_BAD_INPUT = 1,
  FACTORFIT_NO_MEMORY = 2,
  FACTORFIT_OPERATOR_FAILED = 3,
  FACTORFIT_INTERNAL_ERROR = 4
};

enum { FACTORFIT_AUTO = 0, FACTORFIT_AML = 1, FACTORFIT_EM = 2, FACTORFIT_LPD = 3 };

enum {
  FACTORFIT_CONVERGED = 0,
  FACTORFIT_MAX_ITER = 1,
  FACTORFIT_CALLBACK = 2,
  FACTORFIT_STALLED = 3,
  FACTORFIT_UNBOUNDED = 4
};

/* The fields mean what those of factorfit::Options do. Start from factorfit_default_options. */
typedef struct {
  int32_t method;
  int32_t n_threads; /* 0 for the default */
  int64_t max_iter;  /* -1 for the default */
  int64_t n_starts;  /* 0 for the default */
  uint64_t seed;
  double tol;
  double min_uniqueness;
  int64_t n_zeros;
  const int64_t* zero_uniqueness; /* n_zeros positions, counted from 0 */
  int64_t init_k;
  const double* init_loadings; /* n x init_k, with leading dimension n */
  const double* init_noise;    /* n; null for no warm start */
} factorfit_options;

typedef struct {
  double objective;
  int64_t n_iter;
  int64_t n_products;
  int64_t n_heywood;
  int32_t stop_reason;
  char message[252]; /* the cause of an error, or empty; always terminated */
} factorfit_report;

/* Sets product = S block, both n x columns with leading dimension n. Returns 0, or else ends the fit. */
typedef int (*factorfit_multiply)(void* context, int64_t n, int64_t columns, const double* block,
                                  double* product);

FACTORFIT_API void factorfit_default_options(factorfit_options* options);

/* Each fills `loadings` (n x k, leading dimension n) and `noise` (n). `options` and `report` may be null. */

FACTORFIT_API int factorfit_fit_cov(int64_t n, const double* covariance, int64_t leading, int64_t k,
                                    const factorfit_options* options, double* loadings, double* noise,
                                    factorfit_report* report);

FACTORFIT_API int factorfit_fit(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                                const factorfit_options* options, double* loadings, double* noise,
                                factorfit_report* report);

FACTORFIT_API int factorfit_fit_operator(int64_t n, factorfit_multiply multiply, void* context,
                                         const double* diagonal, int64_t k, const factorfit_options* options,
                                         double* loadings, double* noise, factorfit_report* report);

#ifdef __cplusplus
}
#endif

#endif
