// The C interface: it converts arguments, and turns exceptions into status codes.
// clang-format off
#include "isolation.hpp"
// clang-format on

#include "factorfit/factorfit.h"

#include <cstdio>

#include "extras.hpp"
#include "factorfit/factorfit.hpp"

struct factorfit_model {
  factorfit::Model model;
};

namespace {

using factorfit::detail::require;

using Columns = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor>;

struct OperatorFailed {
  int status;
};

struct Operator {
  using Scalar = double;
  using Block = factorfit::BlockOf<double>;

  Eigen::Map<const Eigen::VectorXd> diagonal() const { return {variances, n}; }

  void multiply(const Block& block, Block& product) const {
    const Columns columns = block;
    Columns result(n, block.cols());
    if (const int status = function(context, n, block.cols(), columns.data(), result.data()))
      throw OperatorFailed{status};
    product = result;
  }

  int64_t n;
  factorfit_multiply function;
  void* context;
  const double* variances;
};

/// The caller's matrix, which may be empty.
auto columns_at(int64_t rows, int64_t cols, const double* data, int64_t leading) {
  require(rows >= 0 && cols >= 0, "a size must not be negative");
  require(data || rows == 0 || cols == 0, "the matrix must not be null");
  require(leading >= rows, "the leading dimension must be at least the number of rows");
  return Eigen::Map<const Columns, 0, Eigen::OuterStride<>>(data, rows, cols, Eigen::OuterStride<>(leading));
}

auto matrix(int64_t rows, int64_t cols, const double* data, int64_t leading) {
  require(rows > 0 && cols > 0 && data, "the matrix must not be empty or null");
  return columns_at(rows, cols, data, leading);
}

/// Copies a result to the caller's memory, whose leading dimension is by default the number of rows.
template <class Values>
void store(const Values& values, double* memory, int64_t leading = 0) {
  if (values.size() == 0) return;
  require(memory, "the result must not be null");
  const Eigen::OuterStride<> stride(leading > 0 ? leading : values.rows());
  Eigen::Map<Columns, 0, Eigen::OuterStride<>>(memory, values.rows(), values.cols(), stride) = values;
}

factorfit::Options convert(const factorfit_options* given, int64_t n) {
  factorfit::Options options;
  if (!given) return options;
  options.method = static_cast<factorfit::Method>(given->method);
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
    options.init_loadings = Eigen::Map<const Columns>(given->init_loadings, n, given->init_k);
    options.init_noise = Eigen::Map<const Eigen::VectorXd>(given->init_noise, n);
  }
  return options;
}

/// Runs `work`, and reports what it throws.
template <class Work>
int guarded(factorfit_report* report, Work&& work) noexcept {
  factorfit_report unwanted;
  auto& message = (report ? *report : unwanted).message;
  const auto end = [&](int status, const char* cause) {
    std::snprintf(message, sizeof message, "%s", cause);
    return status;
  };
  try {
    work();
    return end(FACTORFIT_OK, "");
  } catch (const factorfit::InputError& error) {
    return end(FACTORFIT_BAD_INPUT, error.what());
  } catch (const std::bad_alloc&) {
    return end(FACTORFIT_NO_MEMORY, "there is not enough memory");
  } catch (const OperatorFailed& failure) {
    std::snprintf(message, sizeof message, "the operator returned %d", failure.status);
    return FACTORFIT_OPERATOR_FAILED;
  } catch (const std::exception& error) {
    return end(FACTORFIT_INTERNAL_ERROR, error.what());
  } catch (...) {
    return end(FACTORFIT_INTERNAL_ERROR, "an unknown exception was thrown");
  }
}

/// The same for fit(options), whose result it describes.
template <class Fit>
int guarded_fit(int64_t n, const factorfit_options* options, const factorfit_extras* extras,
                factorfit_report* report, Fit&& fit) noexcept {
  factorfit_report unwanted;
  factorfit_report& out = report ? *report : unwanted;
  out = {};
  out.stop_reason = FACTORFIT_STALLED;
  return guarded(report, [&] {
    require(n > 0, "n must be positive");
    const factorfit_extras known = factorfit::c::read_extras(extras);
    factorfit::Options converted = convert(options, n);
    factorfit::c::set_options(known, converted);
    const factorfit::Result result = fit(converted);
    factorfit::c::write_results(result, known);
    out.objective = result.objective;
    out.n_iter = result.n_iter();
    out.n_products = result.n_products;
    out.n_heywood = static_cast<int64_t>(result.heywood.size());
    out.stop_reason = static_cast<int32_t>(result.stop_reason);
  });
}

template <class Fit>
int fit_into(int64_t n, int64_t k, const factorfit_options* options, const factorfit_extras* extras,
             double* loadings, double* noise, factorfit_report* report, Fit&& fit) noexcept {
  return guarded_fit(n, options, extras, report, [&](const factorfit::Options& converted) {
    require(noise && (loadings || k == 0), "loadings and noise must not be null");
    factorfit::Result result = fit(converted);
    store(result.loadings, loadings);
    store(result.noise_variance, noise);
    return result;
  });
}

const factorfit::Model& use(const factorfit_model* handle) {
  require(handle, "the model must not be null");
  return handle->model;
}

int64_t variables(const factorfit_model* handle) { return use(handle).loadings().rows(); }

}  // namespace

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
  return fit_into(n, k, options, extras, loadings, noise, report, [&](const factorfit::Options& converted) {
    return factorfit::fit_cov(matrix(n, n, covariance, leading), k, converted);
  });
}

int factorfit_fit_with(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                       const factorfit_options* options, const factorfit_extras* extras, double* loadings,
                       double* noise, factorfit_report* report) {
  return fit_into(n, k, options, extras, loadings, noise, report, [&](const factorfit::Options& converted) {
    return factorfit::fit(matrix(rows, n, data, leading), k, converted);
  });
}

int factorfit_fit_operator_with(int64_t n, factorfit_multiply multiply, void* context, const double* diagonal,
                                int64_t k, const factorfit_options* options, const factorfit_extras* extras,
                                double* loadings, double* noise, factorfit_report* report) {
  return fit_into(n, k, options, extras, loadings, noise, report, [&](const factorfit::Options& converted) {
    require(multiply && diagonal, "multiply and diagonal must not be null");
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
  return guarded_fit(n, options, extras, report, [&](const factorfit::Options& converted) {
    require(model, "the place for the model must not be null");
    factorfit::Result result = factorfit::fit(matrix(rows, n, data, leading), k, converted);
    *model = new factorfit_model{factorfit::Model(result).with_threads(converted.n_threads)};
    return result;
  });
}

int factorfit_model_create(int64_t n, int64_t k, const double* loadings, const double* noise,
                           const double* mean, int32_t n_threads, factorfit_model** model,
                           factorfit_report* report) {
  return guarded(report, [&] {
    require(n > 0, "n must be positive");
    require(noise && (loadings || k == 0), "loadings and noise must not be null");
    require(model, "the place for the model must not be null");
    using Entries = Eigen::Map<const Eigen::VectorXd>;
    const factorfit::Model made(columns_at(n, k, loadings, n), Entries(noise, n),
                                Entries(mean, mean ? n : 0));
    *model = new factorfit_model{made.with_threads(n_threads)};
  });
}

void factorfit_model_destroy(factorfit_model* model) { delete model; }

int factorfit_model_parameters(const factorfit_model* model, double* loadings, double* noise, double* mean,
                               factorfit_report* report) {
  return guarded(report, [&] {
    const factorfit::Model& source = use(model);
    if (loadings) store(source.loadings(), loadings);
    if (noise) store(source.noise_variance(), noise);
    if (mean) store(source.mean(), mean);
  });
}

int factorfit_model_multiply(const factorfit_model* model, int64_t columns, const double* block,
                             int64_t leading, double* result, factorfit_report* report) {
  return guarded(report, [&] {
    store(use(model).multiply(columns_at(variables(model), columns, block, leading)), result);
  });
}

int factorfit_model_solve(const factorfit_model* model, int64_t columns, const double* block, int64_t leading,
                          double* result, factorfit_report* report) {
  return guarded(report, [&] {
    store(use(model).solve(columns_at(variables(model), columns, block, leading)), result);
  });
}

int factorfit_model_log_det(const factorfit_model* model, double* log_det, factorfit_report* report) {
  return guarded(report, [&] {
    require(log_det, "the result must not be null");
    *log_det = use(model).log_det();
  });
}

int factorfit_model_log_density(const factorfit_model* model, int64_t rows, const double* data,
                                int64_t leading, double* log_density, factorfit_report* report) {
  return guarded(report, [&] {
    store(use(model).log_density(columns_at(rows, variables(model), data, leading)), log_density);
  });
}

int factorfit_model_scores(const factorfit_model* model, int64_t rows, const double* data, int64_t leading,
                           int32_t method, double* scores, factorfit_report* report) {
  return guarded(report, [&] {
    const auto values = columns_at(rows, variables(model), data, leading);
    store(use(model).scores(values, static_cast<factorfit::Scores>(method)), scores);
  });
}

int factorfit_model_impute(const factorfit_model* model, int64_t rows, double* data, int64_t leading,
                           factorfit_report* report) {
  return guarded(report, [&] {
    store(use(model).impute(columns_at(rows, variables(model), data, leading)), data, leading);
  });
}
