// The functions that make a model, and take it apart.

namespace factorfit::c {

inline void hand_over(const Model& made, factorfit_model** place) {
  require(place, "the place for the model must not be null");
  *place = new factorfit_model(made);
}

inline std::filesystem::path path_from(const char* utf8) {
  require(utf8, "the path must not be null");
#ifdef __cpp_lib_char8_t
  return std::u8string(utf8, utf8 + std::strlen(utf8));
#else
  return std::filesystem::u8path(utf8);
#endif
}

inline const char* label_at(const std::vector<std::string>& labels, int64_t position) {
  return position >= 0 && position < static_cast<int64_t>(labels.size()) ? labels[position].c_str() : nullptr;
}

}  // namespace factorfit::c

int factorfit_model_create_with(int64_t n, int64_t k, const double* loadings, const double* noise,
                                const double* mean, int32_t n_threads, const factorfit_extras* extras,
                                factorfit_model** model, factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(extras, report, [&](const factorfit_extras& known) {
    require(n > 0, "n must be positive");
    require(noise && (loadings || k == 0), "loadings and noise must not be null");
    factorfit::ModelParameters parameters;
    parameters.loadings = packed_at(n, k, loadings);
    parameters.noise_variance = copy_of(n, noise);
    parameters.mean = copy_of(n, mean ? mean : known.mean);
    read_parts(known, parameters);
    hand_over(factorfit::Model(std::move(parameters)).with_threads(n_threads), model);
  });
}

int factorfit_model_create(int64_t n, int64_t k, const double* loadings, const double* noise,
                           const double* mean, int32_t n_threads, factorfit_model** model,
                           factorfit_report* report) {
  return factorfit_model_create_with(n, k, loadings, noise, mean, n_threads, nullptr, model, report);
}

void factorfit_model_destroy(factorfit_model* model) { delete model; }

int factorfit_model_load(const char* path, int32_t n_threads, factorfit_model** model,
                         factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(report, [&] { hand_over(factorfit::load(path_from(path)).with_threads(n_threads), model); });
}

int factorfit_model_save(const factorfit_model* model, const char* path, factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(report, [&] { factorfit::save(use(model).model, path_from(path)); });
}

int factorfit_model_rotate(const factorfit_model* model, int32_t method, const factorfit_extras* extras,
                           factorfit_model** rotated, factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(extras, report, [&](const factorfit_extras& known) {
    const factorfit::Model& source = use(model).model;
    const int64_t free = source.loadings().cols() - source.n_named();
    const auto options = rotation_options(known, source.loadings().rows(), free);
    factorfit::RotationReport outcome;
    hand_over(source.rotate(static_cast<factorfit::Rotation>(method), options, &outcome), rotated);
    if (report) report->stop_reason = outcome.converged ? FACTORFIT_CONVERGED : FACTORFIT_STALLED;
  });
}

int factorfit_model_sizes(const factorfit_model* model, int64_t* n, int64_t* k, int64_t* n_covariates,
                          factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(report, [&] {
    const factorfit::Model& source = use(model).model;
    if (n) *n = source.loadings().rows();
    if (k) *k = source.loadings().cols();
    if (n_covariates) *n_covariates = source.coefficients().cols();
  });
}

const char* factorfit_model_name(const factorfit_model* model, int64_t variable) {
  return model ? factorfit::c::label_at(model->model.names(), variable) : nullptr;
}

const char* factorfit_model_factor_name(const factorfit_model* model, int64_t factor) {
  return model ? factorfit::c::label_at(model->model.factor_names(), factor) : nullptr;
}

int factorfit_model_parameters_with(const factorfit_model* model, double* loadings, double* noise,
                                    double* mean, factorfit_extras* extras, factorfit_report* report) {
  using namespace factorfit::c;
  return guarded(extras, report, [&](factorfit_extras known) {
    const factorfit::Model& source = use(model).model;
    const factorfit::ModelParameters parameters = source.parameters();
    const bool is_whole = known.phi || known.factor_map || parameters.phi.isIdentity(0);
    store_if_wanted(is_whole ? parameters.loadings : parameters.unrotated, loadings);
    store_if_wanted(parameters.noise_variance, noise);
    for (double* const place : {mean, known.mean}) store_if_wanted(source.mean(), place);
    write_parts(parameters, known);
    if (extras) std::memcpy(extras, &known, std::min(known.size, sizeof known));
  });
}

int factorfit_model_parameters(const factorfit_model* model, double* loadings, double* noise, double* mean,
                               factorfit_report* report) {
  return factorfit_model_parameters_with(model, loadings, noise, mean, nullptr, report);
}
