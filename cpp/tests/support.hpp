// Planted inputs, and dense formulas that owe nothing to the core.
#pragma once

#include <doctest/doctest.h>

#include <factorfit/factorfit.hpp>
#include <factorfit/kernel/path.hpp>
#include <factorfit/random.hpp>

namespace support {

using Eigen::Index;
using Eigen::MatrixXd;

inline factorfit::detail::Block random_block(Index rows, Index cols, std::uint64_t seed = 1) {
  factorfit::detail::Block block(rows, cols);
  factorfit::detail::Random(seed).fill_signed(block);
  return block;
}

inline MatrixXd times(const MatrixXd& a, const MatrixXd& b) {
  MatrixXd result = MatrixXd::Zero(a.rows(), b.cols());
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index p = 0; p < b.rows(); ++p) {
      const double factor = b(p, j), *const column = a.data() + p * a.rows();
      double* const sums = result.data() + j * a.rows();
      for (Index i = 0, rows = a.rows(); i < rows; ++i) sums[i] += factor * column[i];
    }
  }
  return result;
}

inline double gap(const MatrixXd& a, const MatrixXd& b) {
  return a.size() ? (a - b).cwiseAbs().maxCoeff() : 0;
}

inline MatrixXd planted_data(Index rows, Index n, Index k) {
  return 2 * times(random_block(rows, k, 2), random_block(k, n, 3)) + MatrixXd(random_block(rows, n, 4));
}

constexpr double kGap = std::numeric_limits<double>::quiet_NaN();

inline MatrixXd with_gaps(MatrixXd data, double share) {
  const factorfit::detail::Block chance = random_block(data.rows(), data.cols(), 9);
  for (Index t = 0; t < data.rows(); ++t)
    for (Index i = 0; i < data.cols(); ++i)
      if (std::abs(chance(t, i)) < share) data(t, i) = kGap;
  return data;
}

inline MatrixXd covariance(MatrixXd data) {
  data.rowwise() -= data.colwise().mean().eval();
  return times(data.transpose(), data) / static_cast<double>(data.rows());
}

/// By Gaussian elimination on [Sigma S].
inline double objective(const MatrixXd& s, const factorfit::Result& model) {
  const Index n = s.rows();
  factorfit::detail::Block both(n, 2 * n);
  both.leftCols(n) = times(model.loadings, model.loadings.transpose());
  both.leftCols(n).diagonal() += model.noise_variance;
  both.rightCols(n) = s;
  double log_det = 0;
  for (Index p = 0; p < n; ++p) {
    log_det += std::log(both(p, p) / s(p, p));
    both.row(p) /= double{both(p, p)};
    for (Index i = 0; i < n; ++i)
      if (i != p) both.row(i) -= double{both(i, p)} * both.row(p);
  }
  return (log_det + both.rightCols(n).trace()) / 2;
}

template <class T>
struct MatrixOperator {
  using Scalar = T;

  Eigen::VectorXd diagonal() const { return matrix.diagonal(); }
  void multiply(const factorfit::BlockOf<T>& block, factorfit::BlockOf<T>& product) const {
    if (fails) throw std::domain_error("the caller's own");
    product = times(matrix, block.template cast<double>()).template cast<T>();
  }

  MatrixXd matrix;
  bool fails = false;
};

/// Runs `check` on each kernel path that this CPU has.
template <class Check>
void on_each_path(Check&& check) {
  using factorfit::detail::Path;
  const Path best = factorfit::detail::active_path();
  for (const Path path : {Path::avx512, Path::avx2, Path::portable}) {
    if (!factorfit::detail::cpu_supports(path)) continue;
    factorfit::detail::active_path() = path;
    check();
  }
  factorfit::detail::active_path() = best;
}

}  // namespace support
