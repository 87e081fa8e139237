/* A caller of all that a released header has. It is compiled against the copy of that header in the folder
 * RELEASE, and linked with today's library. CALLER returns 0, or the line of the first check that fails.
 * Each struct is on the stack with its old size, where a sanitizer sees any access beyond it. */
#include <factorfit/factorfit.h>
#include <math.h>
#include <stddef.h>

#define EXPECT(holds) \
  if (!(holds)) return __LINE__

enum { N = 4, ROWS = 8 };

static const double kLoadings[N] = {0.8, 0.6, 0.8, 0.6}, kNoise[N] = {0.36, 0.64, 0.36, 0.64};
static const double kOnes[N] = {1, 1, 1, 1};

static int is_near(const double* values, const double* expected, int count) {
  for (int i = 0; i < count; ++i)
    if (!(fabs(values[i] - expected[i]) < 1e-5)) return 0;
  return 1;
}

static int multiply(void* context, int64_t n, int64_t columns, const double* block, double* product) {
  const double* const covariance = (const double*)context;
  for (int64_t at = 0; at < n * columns; ++at) {
    product[at] = 0;
    for (int64_t j = 0; j < n; ++j) product[at] += covariance[at % n + n * j] * block[at / n * n + j];
  }
  return 0;
}

/* An entry of a Hadamard matrix, whose columns are orthogonal, and all but the first centred. */
static double sign(int row, int column) {
  const int shared = row & column;
  return (shared ^ shared >> 1 ^ shared >> 2) & 1 ? -1 : 1;
}

int CALLER(void) {
  double covariance[N * N], data[ROWS * N], loadings[N], noise[N];
  for (int j = 0; j < N; ++j) {
    for (int i = 0; i < N; ++i) covariance[i + N * j] = i == j ? 1 : kLoadings[i] * kLoadings[j];
    for (int r = 0; r < ROWS; ++r)
      data[r + ROWS * j] = 1 + kLoadings[j] * sign(r, 1) + (1.4 - kLoadings[j]) * sign(r, j + 2);
  }

  factorfit_options options;
  factorfit_report report;
  factorfit_default_options(&options);
  EXPECT(factorfit_fit_cov(N, covariance, N, 1, &options, loadings, noise, &report) == FACTORFIT_OK);
  EXPECT(report.stop_reason == FACTORFIT_CONVERGED && is_near(loadings, kLoadings, N));
  EXPECT(!factorfit_fit(ROWS, N, data, ROWS, 1, &options, loadings, noise, &report));
  EXPECT(is_near(noise, kNoise, N));
  EXPECT(!factorfit_fit_operator(N, multiply, covariance, kOnes, 1, &options, loadings, noise, &report));
  EXPECT(is_near(loadings, kLoadings, N) && report.n_products > 0);
  EXPECT(factorfit_fit_cov(N, covariance, N, N, NULL, loadings, noise, &report) == FACTORFIT_BAD_INPUT);
  EXPECT(report.message[0] != 0);

#if RELEASE >= 2
  double mean[N], slopes[N], result[N], value = 0, row[N] = {1.8, 1.6, NAN, 1.6};
  int64_t originals[N];
  factorfit_extras extras;
  factorfit_default_extras(&extras, sizeof extras);
  EXPECT(extras.size == sizeof extras && extras.center == 1);
  extras.mean = mean, extras.originals = originals, extras.slopes = slopes;
  EXPECT(!factorfit_fit_with(ROWS, N, data, ROWS, 1, &options, &extras, loadings, noise, &report));
  EXPECT(is_near(mean, kOnes, N) && is_near(slopes, kOnes, N) && originals[3] == 3);
  extras.shrinkage = 0.75;
  EXPECT(!factorfit_fit_cov_with(N, covariance, N, 1, &options, &extras, loadings, noise, &report));
  EXPECT(fabs(loadings[0] - 0.4) < 1e-5);
  EXPECT(!factorfit_fit_operator_with(N, multiply, covariance, kOnes, 1, NULL, &extras, result, noise, NULL));
  EXPECT(is_near(result, loadings, N));

  factorfit_model* model = NULL;
  EXPECT(!factorfit_fit_model(ROWS, N, data, ROWS, 1, &options, NULL, &model, &report));
  EXPECT(!factorfit_model_parameters(model, loadings, noise, mean, &report));
  factorfit_model_destroy(model);
  EXPECT(!factorfit_model_create(N, 1, loadings, noise, mean, 1, &model, &report));
  EXPECT(!factorfit_model_solve(model, 1, kOnes, N, result, &report));
  EXPECT(!factorfit_model_multiply(model, 1, result, N, result, &report) && is_near(result, kOnes, N));
  EXPECT(!factorfit_model_log_det(model, &value, &report) && fabs(value + 1.198828) < 1e-4);
  EXPECT(!factorfit_model_log_density(model, 1, kOnes, 1, &value, &report) && fabs(value + 3.076340) < 1e-4);
  EXPECT(!factorfit_model_scores(model, 1, row, 1, FACTORFIT_BARTLETT, &value, &report));
  EXPECT(is_near(&value, kOnes, 1));
  EXPECT(!factorfit_model_impute(model, 1, row, 1, &report) && fabs(row[2] - 1.595018) < 1e-4);
  factorfit_model_destroy(model);
#endif
  return 0;
}
