// The functions that fit.

namespace factorfit::c {

struct Operator {
  using Scalar = double;
  using Block = BlockOf<double>;

  Eigen::Map<const Eigen::VectorXd> diagonal() const { return {variances, n}; }

  void multiply(const Block& block, Block& product) const {
    const Columns<double> columns = block;
    Columns<double> result(n, block.cols());
    if (const int status = function(context, n, block.cols(), columns.data(), result.data()))
      throw OperatorFailed{status};
    product = result;
  }

  int64_t n;
  factorfit_multiply function;
  void* context;
  const double* variances;
};

inline Options convert(const factorfit_options* given, int64_t n) {
  Options options;
  if (!given) return options;
  options.method = static_cast<Method>(given->method);
  options.n_threads = given->n_threads;
  if (given->max_iter != -1) options.max_iter = given->max_iter;
  if (given->n_starts != 0) options.n_starts = given->n_starts;
  options.seed = given->seed;
  options.tol = given->tol;
  options.min_uniqueness = given->min_uniqueness;
  require(given->n_zeros == 0 || (given->n_zeros > 0 && given->zero_uniqueness),
          "zero_uniqueness must hold n_zeros positions");
  options.zero_uniqueness.assign(given->zero_uniqueness, given->zero_uniqueness + given->n_zeros);
  if (given->init_noise || given->init_loadings) {
    require(given->init_noise && (given->init_k == 0 || (given->init_k > 0 && given->init_loadings)),
            "a warm start needs init_noise, and init_k columns of init_loadings");
    options.init_loadings = packed_at(n, given->init_k, given->init_loadings);
    options.init_noise = copy_of(n, given->init_noise);
  }
  return options;
}

inline void set_named_factors(const factorfit_extras& extras, int64_t n, Options& options) {
  options.exposures = packed_at(n, extras.n_exposures, extras.exposures);
  options.pattern = packed_at(n, extras.n_pattern, extras.pattern).array() != 0;
  options.correlated = extras.uncorrelated == 0;
  options.init_phi = copy_of(options.init_loadings.cols(), options.init_loadings.cols(), extras.init_phi);
}

inline void write_named_factors(const Result& result, const factorfit_extras& extras) {
  store_if_wanted(result.phi, extras.phi);
  store_if_wanted(result.factor_map, extras.factor_map);
  store_if_wanted(result.coefficients, extras.coefficients);
  if (extras.singular_phi) *extras.singular_phi = result.singular_phi;
  if (!extras.unidentified) return;
  std::fill_n(extras.unidentified, result.n_named, 0);
  for (const Index factor : result.unidentified) extras.unidentified[factor] = 1;
}

/// Where a fit goes. With a place for the model, the arrays are optional.
struct Destination {
  double *loadings, *noise;
  factorfit_model** model;
};

/// Runs fit(options, extras), and hands out its result.
template <class Fit>
int guarded_fit(int64_t n, int64_t k, const factorfit_options* given, const factorfit_extras* more,
                Destination to, factorfit_report* report, Fit&& fit) noexcept {
  factorfit_report unwanted;
  factorfit_report& out = report ? *report : unwanted;
  out = {};
  out.stop_reason = FACTORFIT_STALLED;
  return guarded(more, report, [&](const factorfit_extras& extras) {
    require(n > 0, "n must be positive");
    require(!to.model || !extras.model, "a fit makes one model, so extras.model must be null here");
    if (!to.model) to.model = extras.model;
    require(to.model || (to.noise && (to.loadings || k == 0)),
            "loadings and noise must not be null, unless there is a place for the model");
    static_assert(FACTORFIT_FIND_K == detail::kFindK);
    require(k != FACTORFIT_FIND_K || !extras.prior || !(to.loadings || extras.phi || extras.factor_map),
            "the fit finds k, so loadings, phi and factor_map must be null; take the model instead");
    Options options = convert(given, n);
    set_options(extras, options);
    set_named_factors(extras, n, options);
    const Result result = fit(options, extras);
    if (to.model) *to.model = new factorfit_model(Model(result).with_threads(options.n_threads));
    store_if_wanted(result.loadings, to.loadings);
    store_if_wanted(result.noise_variance, to.noise);
    write_results(result, extras);
    write_named_factors(result, extras);
    out.objective = result.objective;
    out.n_iter = result.n_iter();
    out.n_products = result.n_products;
    out.n_heywood = static_cast<int64_t>(result.heywood.size());
    out.stop_reason = static_cast<int32_t>(result.stop_reason);
  });
}

inline int fit_rows(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                    const factorfit_options* given, const factorfit_extras* more, Destination to,
                    factorfit_report* report) {
  return guarded_fit(n, k, given, more, to, report, [&](Options options, const factorfit_extras& extras) {
    require(rows > 0, "the matrix must not be empty");
    options.covariates = packed_at(rows, extras.n_covariates, extras.covariates, extras.row_major != 0);
    const Eigen::VectorXd weights = copy_of(rows, extras.weights);
    return with_data(rows, n, data, leading, extras,
                     [&](const auto& matrix) { return fit(matrix, k, options, weights); });
  });
}

}  // namespace factorfit::c

void factorfit_default_options(factorfit_options* options) {
  if (!options) return;
  *options = {};
  options->max_iter = -1;
  options->tol = factorfit::Options().tol;
}

void factorfit_default_extras(factorfit_extras* extras, size_t size) { factorfit::c::reset(extras, size); }

int factorfit_fit_cov_with(int64_t n, const double* covariance, int64_t leading, int64_t k,
                           const factorfit_options* options, const factorfit_extras* extras, double* loadings,
                           double* noise, factorfit_report* report) {
  using namespace factorfit::c;
  return guarded_fit(n, k, options, extras, {loadings, noise, nullptr}, report,
                     [&](const factorfit::Options& converted, const factorfit_extras& known) {
                       require(!known.weights && !known.covariates,
                               "weights and covariates belong to rows, and a covariance has none");
                       return with_data(n, n, covariance, leading, known, [&](const auto& matrix) {
                         return factorfit::fit_cov(matrix, k, converted);
                       });
                     });
}

int factorfit_fit_with(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                       const factorfit_options* options, const factorfit_extras* extras, double* loadings,
                       double* noise, factorfit_report* report) {
  return factorfit::c::fit_rows(rows, n, data, leading, k, options, extras, {loadings, noise, nullptr},
                                report);
}

int factorfit_fit_operator_with(int64_t n, factorfit_multiply multiply, void* context, const double* diagonal,
                                int64_t k, const factorfit_options* options, const factorfit_extras* extras,
                                double* loadings, double* noise, factorfit_report* report) {
  using namespace factorfit::c;
  return guarded_fit(n, k, options, extras, {loadings, noise, nullptr}, report,
                     [&](const factorfit::Options& converted, const factorfit_extras& known) {
                       require(multiply && diagonal, "multiply and diagonal must not be null");
                       require(!known.weights && !known.covariates && !known.float_data && !known.row_major,
                               "an operator takes neither weights, covariates, float_data nor row_major");
                       return factorfit::fit_operator(Operator{n, multiply, context, diagonal}, k, converted);
                     });
}

int factorfit_fit_cov(int64_t n, const double* covariance, int64_t leading, int64_t k,
                      const factorfit_options* options, double* loadings, double* noise,
                      factorfit_report* report) {
  return factorfit_fit_cov_with(n, covariance, leading, k, options, nullptr, loadings, noise, report);
}

int factorfit_fit(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                  const factorfit_options* options, double* loadings, double* noise,
                  factorfit_report* report) {
  return factorfit_fit_with(rows, n, data, leading, k, options, nullptr, loadings, noise, report);
}

int factorfit_fit_operator(int64_t n, factorfit_multiply multiply, void* context, const double* diagonal,
                           int64_t k, const factorfit_options* options, double* loadings, double* noise,
                           factorfit_report* report) {
  return factorfit_fit_operator_with(n, multiply, context, diagonal, k, options, nullptr, loadings, noise,
                                     report);
}

int factorfit_fit_model(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                        const factorfit_options* options, const factorfit_extras* extras,
                        factorfit_model** model, factorfit_report* report) {
  return factorfit::c::fit_rows(rows, n, data, leading, k, options, extras, {nullptr, nullptr, model},
                                report);
}
