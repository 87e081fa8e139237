/* The C interface of factorfit, for C, Fortran and Julia. Link with factorfit::c.
 *
 * Matrices are column-major, with a leading dimension where there is an argument for one.
 * The caller owns all arrays. Every function is
 * safe to call from several threads, and none prints or aborts. */
#ifndef FACTORFIT_FACTORFIT_H
#define FACTORFIT_FACTORFIT_H

#include <stddef.h>
#include <stdint.h>

/* 10,000 major + 100 minor + patch */
#define FACTORFIT_VERSION 100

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
  FACTORFIT_INTERNAL_ERROR = 4,
  FACTORFIT_CANCELLED = 5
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

/* In place of k, with the extras' `prior`: as many factors as the data support. The result is a model. */
enum { FACTORFIT_FIND_K = -1 };

enum { FACTORFIT_MERGE = 0, FACTORFIT_KEEP = 1 };

/* HH' + D as a matrix and as a normal law: see factorfit::Model. It never changes, so threads may share it.
 */
typedef struct factorfit_model factorfit_model;

/* Memory for the calls of one thread: see factorfit::Workspace. */
typedef struct factorfit_workspace factorfit_workspace;

enum { FACTORFIT_DEFAULT = 0, FACTORFIT_OFF = 1, FACTORFIT_ON = 2, FACTORFIT_THROUGHOUT = 3 };

/* More options and results. Start from factorfit_default_extras. Each function reads the fields of its own
 * kind of work, and any pointer may be null.
 *
 * Fields are only ever added at the end, and `size` tells the library which ones the caller knows. A shorter
 * struct gets the defaults for the rest. A longer one works too, unless it sets a field that the library
 * lacks: that is an error, so that no option is ignored. */
typedef struct {
  size_t size;
  double shrinkage;
  int32_t center;     /* 0 takes the mean of data to be zero */
  int32_t duplicates; /* FACTORFIT_MERGE or FACTORFIT_KEEP */
  /* Each of these has room for n results. They are also parts of a model. */
  double* mean;       /* zeros unless the input was data */
  int64_t* originals; /* the variable that each is a copy of, or its own position */
  double* slopes;     /* about their means, each variable is this times its original */

  /* The main matrix of a fit or of factorfit_model_apply */
  const float* float_data; /* in place of the doubles, whose pointer is then null */
  int64_t row_major;       /* if not 0, the leading dimension is the distance between two rows */

  /* Any call */
  int64_t* error_place; /* room for 2: the row and the column of bad input, or -1 */

  /* A fit. Its two functions run on the calling thread, and get `context`. */
  const double* weights; /* one for each row */
  int64_t prior;
  double n_obs;
  int (*interrupt)(void* context); /* about every 50 ms; all but 0 ends the fit with FACTORFIT_CANCELLED */
  int (*callback)(void* context, int64_t step, double objective); /* all but 0 keeps the model so far */
  void* context;
  int64_t* heywood;            /* room for n; gets the report's n_heywood positions */
  int64_t* degrees_of_freedom; /* room for 1; negative if there are more parameters than covariances */
  factorfit_model** model;     /* gets a new model; `loadings` and `noise` may then be null */

  /* The parts of a model: see factorfit::ModelParameters. */
  double* phi;          /* k x k */
  double* factor_map;   /* k x k */
  double* unrotated;    /* n x k */
  double* scale;        /* n */
  double* coefficients; /* n x n_covariates */
  int64_t n_covariates;
  int64_t n_named;

  /* factorfit_model_apply */
  factorfit_workspace* workspace; /* the call then uses one thread, and allocates nothing once it has grown */
  const double* covariates;       /* rows x n_covariates, in the order of the data */

  /* factorfit_model_rotate: see factorfit::RotationOptions. 0 is each one's default. */
  int32_t normalize; /* FACTORFIT_DEFAULT or one beside it */
  int32_t oblique;
  double power;
  double gamma;
  double delta;
  const double* target; /* n x (k - n_named) */
  int64_t rotation_starts;
  uint64_t rotation_seed;

  /* A fit with named factors, which come before the k free ones: see factorfit::Options. Its `loadings` have
   * room for them all, and are the H of HH' + D. A fit of data also takes `covariates` and `n_covariates`. */
  const double* exposures; /* n x n_exposures */
  int64_t n_exposures;
  const uint8_t* pattern; /* n x n_pattern; all but 0 lets a factor load on a variable */
  int64_t n_pattern;
  int64_t uncorrelated;   /* if not 0, the named factors do not correlate */
  const double* init_phi; /* init_k x init_k */
  int64_t* unidentified;  /* room for each named factor; gets 1 if the structure does not identify it, or 0 */
  int64_t* singular_phi;  /* room for 1 */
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

/* The library's own FACTORFIT_VERSION, which may be newer than this header's. */
FACTORFIT_API int32_t factorfit_version(void);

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

/* Fills those that are not null. */
FACTORFIT_API int factorfit_model_sizes(const factorfit_model* model, int64_t* n, int64_t* k,
                                        int64_t* n_covariates, factorfit_report* report);

/* A label from the model's file, in UTF-8, or null. It lives as long as the model. */
FACTORFIT_API const char* factorfit_model_name(const factorfit_model* model, int64_t variable);
FACTORFIT_API const char* factorfit_model_factor_name(const factorfit_model* model, int64_t factor);

/* Fills those of `loadings` (n x k, leading dimension n), `noise` (n) and `mean` (n) that are not null.
 * The covariance is always loadings loadings' + D, so correlated factors come as the unrotated ones. */
FACTORFIT_API int factorfit_model_parameters(const factorfit_model* model, double* loadings, double* noise,
                                             double* mean, factorfit_report* report);

/* The same two with the other parts of a model, which lose none of its numbers. The first fills the parts
 * that have room, and sets n_covariates and n_named. With `phi` or `factor_map`, its loadings are the rotated
 * ones. */

FACTORFIT_API int factorfit_model_parameters_with(const factorfit_model* model, double* loadings,
                                                  double* noise, double* mean, factorfit_extras* extras,
                                                  factorfit_report* report);

FACTORFIT_API int factorfit_model_create_with(int64_t n, int64_t k, const double* loadings,
                                              const double* noise, const double* mean, int32_t n_threads,
                                              const factorfit_extras* extras, factorfit_model** model,
                                              factorfit_report* report);

/* The file of Python's `save` and `load`, by a path in UTF-8. Any trouble with it is FACTORFIT_BAD_INPUT. */

FACTORFIT_API int factorfit_model_load(const char* path, int32_t n_threads, factorfit_model** model,
                                       factorfit_report* report);

FACTORFIT_API int factorfit_model_save(const factorfit_model* model, const char* path,
                                       factorfit_report* report);

enum {
  FACTORFIT_VARIMAX = 0,
  FACTORFIT_QUARTIMAX = 1,
  FACTORFIT_EQUAMAX = 2,
  FACTORFIT_PROMAX = 3,
  FACTORFIT_OBLIMIN = 4,
  FACTORFIT_GEOMIN = 5,
  FACTORFIT_BIFACTOR = 6,
  FACTORFIT_TARGET = 7
};

/* Makes a new model. It also sets the report's `stop_reason`, to FACTORFIT_CONVERGED or FACTORFIT_STALLED. */
FACTORFIT_API int factorfit_model_rotate(const factorfit_model* model, int32_t method,
                                         const factorfit_extras* extras, factorfit_model** rotated,
                                         factorfit_report* report);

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

/* Fills `weights` (n x k): the scores of a complete row x are (x - mean) weights. */
FACTORFIT_API int factorfit_model_scoring_matrix(const factorfit_model* model, int32_t method,
                                                 double* weights, factorfit_report* report);

/* Fills `covariance` (k x k) with that of the factors given a complete row. */
FACTORFIT_API int factorfit_model_posterior_covariance(const factorfit_model* model, double* covariance,
                                                       factorfit_report* report);

enum { FACTORFIT_LOG_DENSITY = 100, FACTORFIT_IMPUTE = 101, FACTORFIT_MULTIPLY = 102, FACTORFIT_SOLVE = 103 };

/* One of those operations, or scores by FACTORFIT_REGRESSION or one beside it, with extras. `count` is that
 * of the rows, or of the block's columns. `result` has the order of the data, and no room between its columns
 * or rows. With a workspace it must not overlap the data, and an error may leave it partly written. */
FACTORFIT_API int factorfit_model_apply(const factorfit_model* model, int32_t operation, int64_t count,
                                        const double* data, int64_t leading, const factorfit_extras* extras,
                                        double* result, factorfit_report* report);

/* Null if there is no memory. */
FACTORFIT_API factorfit_workspace* factorfit_workspace_create(void);

/* Does nothing with null. */
FACTORFIT_API void factorfit_workspace_destroy(factorfit_workspace* workspace);

#ifdef __cplusplus
}
#endif

#endif
