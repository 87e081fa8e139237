/* Loads a model that Python saved, and prints the scores and the log-density of each row of its input. */
#include <factorfit/factorfit.h>
#include <stdio.h>
#include <stdlib.h>

static int read_row(double* row, int64_t n) {
  for (int64_t i = 0; i < n; ++i)
    if (scanf("%lf", &row[i]) != 1) return 0;
  return 1;
}

int main(int count, char** arguments) {
  factorfit_model* model = NULL;
  factorfit_report report;
  int64_t n = 0, k = 0;
  if (count != 2) return fputs("usage: score_c MODEL < ROWS\n", stderr), 1;
  if (factorfit_model_load(arguments[1], 0, &model, &report) ||
      factorfit_model_sizes(model, &n, &k, NULL, &report))
    return fprintf(stderr, "%s\n", report.message), 1;

  /* The workspace grows in the first calls, and the later ones allocate nothing. */
  factorfit_extras extras;
  factorfit_default_extras(&extras, sizeof extras);
  extras.workspace = factorfit_workspace_create();
  double *row = calloc(n, sizeof *row), *results = calloc(k + 1, sizeof *results);
  int failed = !row || !results;
  while (!failed && read_row(row, n)) {
    failed = factorfit_model_apply(model, FACTORFIT_REGRESSION, 1, row, 1, &extras, results, &report) ||
             factorfit_model_apply(model, FACTORFIT_LOG_DENSITY, 1, row, 1, &extras, results + k, &report);
    if (failed) fprintf(stderr, "%s\n", report.message);
    for (int64_t j = 0; j <= k && !failed; ++j) printf("%.17g%c", results[j], j < k ? ' ' : '\n');
  }

  free(row);
  free(results);
  factorfit_workspace_destroy(extras.workspace);
  factorfit_model_destroy(model);
  return failed;
}
