// The functions that compute with a model.

namespace factorfit::c {

inline Scores method_of(int32_t method) {
  require(method >= FACTORFIT_REGRESSION && method <= FACTORFIT_TEN_BERGE,
          "the method of scoring must be regression, bartlett or ten_berge");
  return static_cast<Scores>(method);
}

/// Without a workspace, the result is made apart, so that an error leaves the caller's memory alone.
template <class Matrix>
void apply_to_block(const Model& model, bool solves, const Matrix& block, const factorfit_extras& extras,
                    double* result) {
  auto out = packed_at(block.rows(), block.cols(), result, extras.row_major != 0);
  if (!extras.workspace)
    out = solves ? model.solve(block) : model.multiply(block);
  else if (solves)
    model.solve(block, out, extras.workspace->memory);
  else
    model.multiply(block, out, extras.workspace->memory);
}

template <class Matrix>
void apply_to_rows(const Model& model, int32_t operation, const Matrix& rows, const factorfit_extras& extras,
                   double* result) {
  if (operation == FACTORFIT_IMPUTE) return store(model.impute(rows), result, extras.row_major != 0);
  if (operation == FACTORFIT_LOG_DENSITY) {
    if (!extras.workspace) return store(model.log_density(rows), result);
    return model.log_density(rows, packed_at(rows.rows(), 1, result), extras.workspace->memory);
  }
  if (!extras.workspace)
    return store(model.scores(rows, method_of(operation)), result, extras.row_major != 0);
  model.scores(rows, packed_at(rows.rows(), model.loadings().cols(), result, extras.row_major != 0),
               extras.workspace->memory, method_of(operation));
}

/// Takes the covariates' part out of a copy of the rows, and puts it back into their gaps.
inline void apply_beside_covariates(const factorfit_model& handle, int32_t operation,
                                    const Eigen::MatrixXd& rows, const factorfit_extras& extras,
                                    double* result) {
  const Eigen::MatrixXd& coefficients = handle.model.coefficients();
  require(coefficients.cols() > 0, "the model has no covariates");
  require(extras.covariates, "the model has covariates; give them in the extras of factorfit_model_apply");
  const auto covariates =
      packed_at(rows.rows(), coefficients.cols(), extras.covariates, extras.row_major != 0);
  require(detail::all_finite(covariates), "the covariates must be finite");
  const Eigen::MatrixXd part = covariates.lazyProduct(coefficients.transpose()), rest = rows - part;
  if (operation != FACTORFIT_IMPUTE) return apply_to_rows(handle.of_rest, operation, rest, extras, result);
  Eigen::MatrixXd filled = handle.of_rest.impute(rest) + part;
  for (Index at = 0; at < rows.size(); ++at)
    if (detail::is_finite(rows(at))) filled(at) = rows(at);
  store(filled, result, extras.row_major != 0);
}

}  // namespace factorfit::c

factorfit_workspace* factorfit_workspace_create(void) { return new (std::nothrow) factorfit_workspace; }

void factorfit_workspace_destroy(factorfit_workspace* workspace) { delete workspace; }

int factorfit_model_apply(const factorfit_model* model, int32_t operation, int64_t count, const double* data,
                          int64_t leading, const factorfit_extras* extras, double* result,
                          factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(extras, report, [&](const factorfit_extras& known) {
    const factorfit::Model& source = use(model).model;
    const int64_t n = source.loadings().rows();
    if (operation == FACTORFIT_MULTIPLY || operation == FACTORFIT_SOLVE)
      return with_data(n, count, data, leading, known, [&](const auto& block) {
        apply_to_block(source, operation == FACTORFIT_SOLVE, block, known, result);
      });
    with_data(count, n, data, leading, known, [&](const auto& rows) {
      if (known.covariates || source.coefficients().cols() > 0)
        return apply_beside_covariates(*model, operation, rows.template cast<double>(), known, result);
      apply_to_rows(source, operation, rows, known, result);
    });
  });
}

int factorfit_model_multiply(const factorfit_model* model, int64_t columns, const double* block,
                             int64_t leading, double* result, factorfit_report* report) {
  return factorfit_model_apply(model, FACTORFIT_MULTIPLY, columns, block, leading, nullptr, result, report);
}

int factorfit_model_solve(const factorfit_model* model, int64_t columns, const double* block, int64_t leading,
                          double* result, factorfit_report* report) {
  return factorfit_model_apply(model, FACTORFIT_SOLVE, columns, block, leading, nullptr, result, report);
}

int factorfit_model_log_density(const factorfit_model* model, int64_t rows, const double* data,
                                int64_t leading, double* log_density, factorfit_report* report) {
  return factorfit_model_apply(model, FACTORFIT_LOG_DENSITY, rows, data, leading, nullptr, log_density,
                               report);
}

int factorfit_model_scores(const factorfit_model* model, int64_t rows, const double* data, int64_t leading,
                           int32_t method, double* scores, factorfit_report* report) {
  using namespace factorfit::c;
  if (const int status = guarded(report, [&] { method_of(method); })) return status;
  return factorfit_model_apply(model, method, rows, data, leading, nullptr, scores, report);
}

int factorfit_model_impute(const factorfit_model* model, int64_t rows, double* data, int64_t leading,
                           factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(report, [&] {
    auto values = matrix_at(rows, use(model).model.loadings().rows(), data, leading);
    values = model->model.impute(values);
  });
}

int factorfit_model_log_det(const factorfit_model* model, double* log_det, factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(report, [&] {
    require(log_det, "the result must not be null");
    *log_det = use(model).model.log_det();
  });
}

int factorfit_model_scoring_matrix(const factorfit_model* model, int32_t method, double* weights,
                                   factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(report, [&] { store(use(model).model.scoring_matrix(method_of(method)), weights); });
}

int factorfit_model_posterior_covariance(const factorfit_model* model, double* covariance,
                                         factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(report, [&] { store(use(model).model.posterior_covariance(), covariance); });
}
