// The C interface: it converts arguments, and turns exceptions into status codes.
// clang-format off
#include "isolation.hpp"
// clang-format on

#include "factorfit/factorfit.h"

#include <cstdio>

#include "factorfit/factorfit.hpp"

namespace {

using factorfit::detail::require;

struct OperatorFailed {
  int status;
};

struct Operator {
  using Scalar = double;
  using Block = factorfit::BlockOf<double>;

  Eigen::Map<const Eigen::VectorXd> diagonal() const { return {variances, n}; }

  void multiply(const Block& block, Block& product) const {
    const Eigen::MatrixXd columns = block;
    Eigen::MatrixXd result(n, block.cols());
    if (const int status = function(context, n, block.cols(), columns.data(), result.data()))
      throw OperatorFailed{status};
    product = result;
  }

  int64_t n;
  factorfit_multiply function;
  void* context;
  const double* variances;
};

auto matrix(int64_t rows, int64_t cols, const double* data, int64_t leading) {
  require(rows > 0 && cols > 0 && data, "the matrix must not be empty or null");
  require(leading >= rows, "the leading dimension must be at least the number of rows");
  return Eigen::Map<const Eigen::MatrixXd, 0, Eigen::OuterStride<>>(data, rows, cols,
                                                                    Eigen::OuterStride<>(leading));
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
    options.init_loadings = Eigen::Map<const Eigen::MatrixXd>(given->init_loadings, n, given->init_k);
    options.init_noise = Eigen::Map<const Eigen::VectorXd>(given->init_noise, n);
  }
  return options;
}

factorfit::Options with_extras(factorfit::Options options, const factorfit_extras* extras) {
  if (!extras) return options;
  require(extras->size == sizeof *extras, "extras must start from factorfit_default_extras");
  options.shrinkage = extras->shrinkage;
  options.center = extras->center != 0;
  options.duplicates = static_cast<factorfit::Duplicates>(extras->duplicates);
  return options;
}

void write_extras(const factorfit::Result& result, const factorfit_extras& extras) {
  for (int64_t i = 0; i < result.noise_variance.size(); ++i) {
    if (extras.mean) extras.mean[i] = result.mean.size() > 0 ? result.mean[i] : 0;
    if (extras.originals) extras.originals[i] = i;
    if (extras.slopes) extras.slopes[i] = 1;
  }
  for (const auto& [copy, original, slope] : result.duplicates) {
    if (extras.originals) extras.originals[copy] = original;
    if (extras.slopes) extras.slopes[copy] = slope;
  }
}

template <class Fit>
int guarded(int64_t n, int64_t k, const factorfit_options* options, const factorfit_extras* extras,
            double* loadings, double* noise, factorfit_report* report, Fit&& fit) noexcept {
  factorfit_report unwanted;
  factorfit_report& out = report ? *report : unwanted;
  out = {};
  out.stop_reason = FACTORFIT_STALLED;
  const auto fail = [&](int status, const char* cause) {
    std::snprintf(out.message, sizeof out.message, "%s", cause);
    return status;
  };
  try {
    require(n > 0, "n must be positive");
    require(noise && (loadings || k == 0), "loadings and noise must not be null");
    const factorfit::Result result = fit(with_extras(convert(options, n), extras));
    std::copy_n(result.loadings.data(), n * k, loadings);
    std::copy_n(result.noise_variance.data(), n, noise);
    if (extras) write_extras(result, *extras);
    out.objective = result.objective;
    out.n_iter = result.n_iter();
    out.n_products = result.n_products;
    out.n_heywood = static_cast<int64_t>(result.heywood.size());
    out.stop_reason = static_cast<int32_t>(result.stop_reason);
    return FACTORFIT_OK;
  } catch (const factorfit::InputError& error) {
    return fail(FACTORFIT_BAD_INPUT, error.what());
  } catch (const std::bad_alloc&) {
    return fail(FACTORFIT_NO_MEMORY, "there is not enough memory");
  } catch (const OperatorFailed& failure) {
    std::snprintf(out.message, sizeof out.message, "the operator returned %d", failure.status);
    return FACTORFIT_OPERATOR_FAILED;
  } catch (const std::exception& error) {
    return fail(FACTORFIT_INTERNAL_ERROR, error.what());
  } catch (...) {
    return fail(FACTORFIT_INTERNAL_ERROR, "an unknown exception was thrown");
  }
}

}  // namespace

void factorfit_default_options(factorfit_options* options) {
  if (!options) return;
  *options = {};
  options->max_iter = -1;
  options->tol = factorfit::Options().tol;
}

void factorfit_default_extras(factorfit_extras* extras, size_t size) {
  if (!extras || size < sizeof *extras) return;
  *extras = {};
  extras->size = sizeof *extras;
  extras->center = 1;
}

int factorfit_fit_cov_with(int64_t n, const double* covariance, int64_t leading, int64_t k,
                           const factorfit_options* options, const factorfit_extras* extras, double* loadings,
                           double* noise, factorfit_report* report) {
  return guarded(n, k, options, extras, loadings, noise, report, [&](const factorfit::Options& converted) {
    return factorfit::fit_cov(matrix(n, n, covariance, leading), k, converted);
  });
}

int factorfit_fit_with(int64_t rows, int64_t n, const double* data, int64_t leading, int64_t k,
                       const factorfit_options* options, const factorfit_extras* extras, double* loadings,
                       double* noise, factorfit_report* report) {
  return guarded(n, k, options, extras, loadings, noise, report, [&](const factorfit::Options& converted) {
    return factorfit::fit(matrix(rows, n, data, leading), k, converted);
  });
}

int factorfit_fit_operator_with(int64_t n, factorfit_multiply multiply, void* context, const double* diagonal,
                                int64_t k, const factorfit_options* options, const factorfit_extras* extras,
                                double* loadings, double* noise, factorfit_report* report) {
  return guarded(n, k, options, extras, loadings, noise, report, [&](const factorfit::Options& converted) {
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
