/* Fits one factor to four variables, solves and scores with the model, and shows how an error is reported. */
#include <factorfit/factorfit.h>
#include <math.h>
#include <stdio.h>

enum { N = 4 };

static int is_near(double value, double expected) { return (value - expected) * (value - expected) < 1e-10; }

static int solves_and_scores(const double* covariance, const double* loadings, const double* noise) {
  /* What a factor of 2 gives without noise. The third variable is missing. */
  const double row[N] = {1.8, 1.6, NAN, 1.2};
  double solved[N], score = 0;
  factorfit_model* model = NULL;
  factorfit_report report;

  int status = factorfit_model_create(N, 1, loadings, noise, NULL, 0, &model, &report);
  /* Solving for the covariance's first column gives the first unit vector. */
  if (status == FACTORFIT_OK) status = factorfit_model_solve(model, 1, covariance, N, solved, &report);
  if (status == FACTORFIT_OK)
    status = factorfit_model_scores(model, 1, row, 1, FACTORFIT_BARTLETT, &score, &report);
  factorfit_model_destroy(model);
  if (status != FACTORFIT_OK) {
    fprintf(stderr, "%s\n", report.message);
    return 0;
  }
  printf("solved %.4f, %.4f, ...; score %.4f\n", solved[0], solved[1], score);
  return is_near(solved[0], 1) && is_near(solved[1], 0) && is_near(score, 2);
}

int main(void) {
  const double truth[N] = {0.9, 0.8, 0.7, 0.6};
  double covariance[N * N], loadings[N], noise[N];
  factorfit_options options;
  factorfit_report report;
  int good = 1;

  for (int j = 0; j < N; ++j)
    for (int i = 0; i < N; ++i) covariance[i + N * j] = i == j ? 1 : truth[i] * truth[j];

  factorfit_default_options(&options);
  options.n_threads = 1;
  if (factorfit_fit_cov(N, covariance, N, 1, &options, loadings, noise, &report) != FACTORFIT_OK) {
    fprintf(stderr, "%s\n", report.message);
    return 1;
  }
  for (int i = 0; i < N; ++i) {
    const double error = loadings[i] - truth[i];
    printf("loading %.4f, noise %.4f\n", loadings[i], noise[i]);
    good &= error * error < 1e-12;
  }
  good &= report.stop_reason == FACTORFIT_CONVERGED;
  good &= solves_and_scores(covariance, loadings, noise);

  good &= factorfit_fit_cov(N, covariance, N, N, NULL, loadings, noise, &report) == FACTORFIT_BAD_INPUT;
  printf("refused: %s\n", report.message);
  return !good;
}
