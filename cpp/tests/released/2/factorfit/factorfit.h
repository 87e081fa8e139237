/* The C interface of factorfit, for C, Fortran and Julia. Link with factorfit::c.
 *
 * Matrices are column-major, with a leading dimension. The caller owns all arrays. Every function is
 * safe to call from several threads, and none prints or aborts. */
#ifndef FACTORFIT_FACTORFIT_H
#define FACTORFIT_FACTORFIT_H

#include <stddef.h>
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

/* What the functions return. With any but the first, their results are untouched. */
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

enum { FACTORFIT_MERGE = 0, FACTORFIT_KEEP = 1 };

/* More options and results, for the functions whose names end in _with. Start from factorfit_default_extras.
 * Fields are only ever added at the end, and `size` tells the library which ones the caller knows. */
typedef struct {
  size_t size;
  double shrinkage;
  int32_t center;     /* 0 takes the mean of data to be zero */
  int32_t duplicates; /* FACTORFIT_MERGE or FACTORFIT_KEEP */
  /* Each of these is null, or has room for n results. */
  double* mean;       /* zeros unless the input was data */
  int64_t* originals; /* the variable that each is a copy of, or its own position */
  double* slopes;     /* about their means, each variable is this times its original */
} factorfit_extras;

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

/* Call it as factorfit_default_extras(&extras, sizeof extras). */
FACTORFIT_API void factorfit_default_extras(factorfit_extras* extras, size_t size);

/* The same three fits, with extras, which may be null. */

FACTORFIT_API int factorfit_fit_cov_with(int64_t n, const double* covariance, int64_t leading, int64_t k,
                                         const factorfit_options* options, const factorfit_extras* extras,
                                         double* loadings, double* noise, factorfit_report* report);

FACTORFIT_API int factorfit_fit_with(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                                     const factorfit_options* options, const factorfit_extras* extras,
                                     double* loadings, double* noise, factorfit_report* report);

FACTORFIT_API int factorfit_fit_operator_with(int64_t n, factorfit_multiply multiply, void* context,
                                              const double* diagonal, int64_t k,
                                              const factorfit_options* options,
                                              const factorfit_extras* extras, double* loadings, double* noise,
                                              factorfit_report* report);

/* HH' + D as a matrix and as a normal law: see factorfit::Model. It never changes, so threads may share it.
 */
typedef struct factorfit_model factorfit_model;

enum { FACTORFIT_REGRESSION = 0, FACTORFIT_BARTLETT = 1, FACTORFIT_TEN_BERGE = 2 };

/* As factorfit_fit_with, but makes a model. It has the fitted mean and duplicates, and the options' threads.
 */
FACTORFIT_API int factorfit_fit_model(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                                      const factorfit_options* options, const factorfit_extras* extras,
                                      factorfit_model** model, factorfit_report* report);

/* The functions below set only the `message` of `report`, which may be null. */

/* Copies `loadings` (n x k, leading dimension n), `noise` (n) and `mean` (n, or null for zero).
 * `n_threads` is 0 for the default. */
FACTORFIT_API int factorfit_model_create(int64_t n, int64_t k, const double* loadings, const double* noise,
                                         const double* mean, int32_t n_threads, factorfit_model** model,
                                         factorfit_report* report);

/* Does nothing with null. */
FACTORFIT_API void factorfit_model_destroy(factorfit_model* model);

/* Fills those of `loadings` (n x k, leading dimension n), `noise` (n) and `mean` (n) that are not null. */
FACTORFIT_API int factorfit_model_parameters(const factorfit_model* model, double* loadings, double* noise,
                                             double* mean, factorfit_report* report);

/* `block` and `result` are n x columns. `result` has leading dimension n, and may overlap `block`. */

FACTORFIT_API int factorfit_model_multiply(const factorfit_model* model, int64_t columns, const double* block,
                                           int64_t leading, double* result, factorfit_report* report);

FACTORFIT_API int factorfit_model_solve(const factorfit_model* model, int64_t columns, const double* block,
                                        int64_t leading, double* result, factorfit_report* report);

FACTORFIT_API int factorfit_model_log_det(const factorfit_model* model, double* log_det,
                                          factorfit_report* report);

/* `data` is rows x n, and NaN is a gap. */

/* Fills `log_density` (rows). */
FACTORFIT_API int factorfit_model_log_density(const factorfit_model* model, int64_t rows, const double* data,
                                              int64_t leading, double* log_density, factorfit_report* report);

/* Fills `scores` (rows x k, leading dimension rows). `method` is FACTORFIT_REGRESSION or one beside it. */
FACTORFIT_API int factorfit_model_scores(const factorfit_model* model, int64_t rows, const double* data,
                                         int64_t leading, int32_t method, double* scores,
                                         factorfit_report* report);

/* Sets each gap of `data` to its expectation given the rest of its row. */
FACTORFIT_API int factorfit_model_impute(const factorfit_model* model, int64_t rows, double* data,
                                         int64_t leading, factorfit_report* report);

#ifdef __cplusplus
}
#endif

#endif
