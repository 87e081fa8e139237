/* Fits one factor to four variables, and shows how an error is reported. */
#include <factorfit/factorfit.h>
#include <stdio.h>

int main(void) {
  enum { N = 4 };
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

  good &= factorfit_fit_cov(N, covariance, N, N, NULL, loadings, noise, &report) == FACTORFIT_BAD_INPUT;
  printf("refused: %s\n", report.message);
  return !good;
}
