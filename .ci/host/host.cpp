// Uses the headers and the static C library in one program, so that both define the same templates.
#include <factorfit/factorfit.h>

#include <factorfit/factorfit.hpp>

#include <cmath>
#include <cstdint>
#include <cstring>
#include <iostream>

namespace {

using Columns = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor>;
constexpr int kVariables = 12, kFactors = 3, kRows = 2 * kVariables;

int multiply(void* matrix, int64_t n, int64_t width, const double* block, double* product) {
  Eigen::Map<Columns>(product, n, width) =
      static_cast<Columns*>(matrix)->lazyProduct(Eigen::Map<const Columns>(block, n, width));
  return 0;
}

bool check(const char* name, bool holds) {
  std::cout << name << (holds ? ": right\n" : ": WRONG\n");
  return holds;
}

}  // namespace

int main() {
  Columns truth(kVariables, kFactors), loadings(kVariables, kFactors);
  for (int i = 0; i < kVariables; ++i)
    for (int j = 0; j < kFactors; ++j) truth(i, j) = std::sin((1.0 + i) * (2 + j));
  Eigen::VectorXd noise(kVariables);
  const Eigen::VectorXd true_noise = Eigen::VectorXd::LinSpaced(kVariables, 0.5, 1.5);
  Columns covariance = truth.lazyProduct(truth.transpose());
  covariance.diagonal() += true_noise;
  const Eigen::VectorXd diagonal = covariance.diagonal();

  // Rows with a mean of zero and exactly that covariance.
  Columns root(kVariables, kFactors + kVariables);
  root << truth, Columns(true_noise.cwiseSqrt().asDiagonal());
  Columns data(kRows + 2 * kFactors, kVariables);
  data << root.transpose(), -root.transpose();
  data *= std::sqrt(data.rows() / 2.0);

  const auto recovers = [&](const char* name, int status) {
    Columns error = loadings.lazyProduct(loadings.transpose()) - covariance;
    error.diagonal() += noise;
    loadings.setZero();
    return check(name, status == FACTORFIT_OK && error.norm() < 1e-4);
  };
  const auto fit_cov = [&](const factorfit_options* options) {
    return factorfit_fit_cov(kVariables, covariance.data(), kVariables, kFactors, options, loadings.data(),
                             noise.data(), nullptr);
  };

  const factorfit::Result result = factorfit::fit_cov(covariance, kFactors);
  loadings = result.loadings;
  noise = result.noise_variance;
  bool good = recovers("headers", FACTORFIT_OK);
  good &= recovers("matrix", fit_cov(nullptr));
  good &= recovers("rows", factorfit_fit(data.rows(), kVariables, data.data(), data.rows(), kFactors, nullptr,
                                         loadings.data(), noise.data(), nullptr));
  good &=
      recovers("operator", factorfit_fit_operator(kVariables, multiply, &covariance, diagonal.data(),
                                                  kFactors, nullptr, loadings.data(), noise.data(), nullptr));

  factorfit_options options;
  factorfit_default_options(&options);
  options.method = FACTORFIT_EM;
  options.max_iter = 1;
  options.init_k = kFactors;
  options.init_loadings = truth.data();
  options.init_noise = true_noise.data();
  good &= recovers("warm start", fit_cov(&options));

  const std::uint64_t nan_bits = 0x7ff8000000000000;
  std::memcpy(&covariance(1, 1), &nan_bits, sizeof nan_bits);
  good &= check("NaN", fit_cov(nullptr) == FACTORFIT_BAD_INPUT);
  return good ? 0 : 1;
}
