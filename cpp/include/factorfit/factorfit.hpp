// Maximum-likelihood factor analysis: the model HH' + D nearest to a covariance in I-divergence.
//
//     Eigen::MatrixXd covariance = ...;
//     const factorfit::Result model = factorfit::fit_cov(covariance, 4);
//     if (model.converged()) use(model.loadings, model.noise_variance);
//
// The core is header-only, unless FACTORFIT_COMPILED says that it is linked as a library.
// Bad input throws factorfit::InputError. Everything in factorfit::detail is private.
#pragma once

#include <Eigen/SparseCore>

// <windows.h> makes macros of these names.
#pragma push_macro("min")
#pragma push_macro("max")
#pragma push_macro("small")
#pragma push_macro("near")
#pragma push_macro("far")
#undef min
#undef max
#undef small
#undef near
#undef far

#include "entry/declarations.hpp"
#include "errors.hpp"
#include "file/file.hpp"
#include "model/model.hpp"
#include "options.hpp"
#include "ordinal/polychoric.hpp"
#include "result.hpp"

#ifndef FACTORFIT_COMPILED
#include "entry/file.hpp"
#include "entry/gaps.hpp"
#include "entry/inputs.hpp"
#include "entry/model.hpp"
#include "entry/ordinal.hpp"
#include "entry/prior.hpp"
#include "entry/rotation.hpp"
#include "entry/solver.hpp"
#endif

#pragma pop_macro("min")
#pragma pop_macro("max")
#pragma pop_macro("small")
#pragma pop_macro("near")
#pragma pop_macro("far")

namespace factorfit {
namespace detail {

/// Calls action(memory, column_major). Only an expression, or a matrix with no unit stride, is copied.
template <class Derived, class Action>
Result with_memory(const Eigen::MatrixBase<Derived>& matrix, Action&& action) {
  using Scalar = typename Derived::Scalar;
  static_assert(std::is_same_v<Scalar, float> || std::is_same_v<Scalar, double>,
                "factorfit takes float or double");
  expect_same_eigen();
  if constexpr ((Derived::Flags & Eigen::DirectAccessBit) != 0) {
    const Derived& m = matrix.derived();
    if (m.colStride() == 1)
      return action(View<const Scalar>(m.data(), m.rows(), m.cols(), m.rowStride()), false);
    if (m.rowStride() == 1)
      return action(View<const Scalar>(m.data(), m.cols(), m.rows(), m.colStride()), true);
  }
  const BlockOf<Scalar> copy = matrix;
  return action(View<const Scalar>(copy), false);
}

}  // namespace detail

/// Fits k factors to a symmetric covariance or correlation matrix, with both triangles filled.
template <class Derived>
Result fit_cov(const Eigen::MatrixBase<Derived>& covariance, Index k, const Options& options = {}) {
  return detail::with_memory(covariance, [&](auto memory, bool column_major) {
    return detail::fit_matrix(memory, column_major, k, options);
  });
}

/// The same for the correlations of ordinal items. Their `unknown` pairs are left out.
/// As a template it costs nothing to compile where it is not called.
template <class Items, class = std::enable_if_t<std::is_same_v<Items, Polychoric>>>
Result fit_cov(const Items& items, Index k, const Options& options = {}) {
  Result result = fit_cov(detail::without_unknown_pairs(items, k, options), k, options);
  result.gaps.unseen_pairs = static_cast<Index>(items.unknown.size());
  result.degrees_of_freedom -= result.gaps.unseen_pairs;
  return result;
}

/// Fits k factors to data with an observation in each row. Integer `weights` equal repeated rows.
/// NaN is a gap, and the fit is then of the likelihood of what was observed: see `Result::gaps`.
template <class Derived>
Result fit(const Eigen::MatrixBase<Derived>& data, Index k, const Options& options = {},
           const Eigen::VectorXd& weights = {}) {
  return detail::with_memory(data, [&](auto memory, bool column_major) {
    return detail::fit_rows(memory, column_major, weights, k, options);
  });
}

/// The same for sparse data, which are centred implicitly and never made dense.
template <class Derived>
Result fit(const Eigen::SparseMatrixBase<Derived>& data, Index k, const Options& options = {},
           const Eigen::VectorXd& weights = {}) {
  using Scalar = std::conditional_t<std::is_same_v<typename Derived::Scalar, float>, float, double>;
  using Integer = std::conditional_t<sizeof(typename Derived::StorageIndex) <= 4, std::int32_t, std::int64_t>;
  using Plain = Eigen::SparseMatrix<Scalar, Derived::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor, Integer>;
  Plain compressed = data.template cast<Scalar>();
  compressed.makeCompressed();
  detail::expect_same_eigen();
  return detail::fit_compressed<Scalar, Integer>(
      {compressed.valuePtr(), compressed.innerIndexPtr(), compressed.outerIndexPtr(), compressed.nonZeros(),
       data.rows(), data.cols(), Plain::IsRowMajor},
      [&] { Plain().swap(compressed); }, weights, k, options);
}

/// Fits k factors to a covariance that is known only as an operator. It needs:
///
///     using Scalar = double;  // or float
///     diagonal() const;       // the variances, as an Eigen vector
///     void multiply(const BlockOf<Scalar>& block, BlockOf<Scalar>& product) const;
///
/// `product` arrives with the shape of `block`. Both are called on the calling thread only, and what
/// they throw reaches the caller.
template <class Operator>
Result fit_operator(Operator&& covariance, Index k, const Options& options = {}) {
  using Scalar = typename std::decay_t<Operator>::Scalar;
  const auto multiply = [&](const detail::Block& block, detail::Block& product) {
    if constexpr (std::is_same_v<Scalar, double>) {
      covariance.multiply(block, product);
    } else {
      BlockOf<Scalar> narrow(block.rows(), block.cols());
      covariance.multiply(BlockOf<Scalar>(block.cast<Scalar>()), narrow);
      product = narrow.template cast<double>();
    }
  };
  detail::expect_same_eigen();
  return detail::fit_products(multiply, covariance.diagonal().template cast<double>(), k, options);
}

/// Without k the prior is on, and the model has the factors that the data support. They may be sparse.
template <class Derived>
Result fit(const Eigen::EigenBase<Derived>& data, Options options = {}, const Eigen::VectorXd& weights = {}) {
  options.prior = true;
  return fit(data.derived(), detail::kFindK, options, weights);
}

/// A matrix or an operator needs `options.n_obs` for that.
template <class Derived>
Result fit_cov(const Eigen::MatrixBase<Derived>& covariance, Options options) {
  options.prior = true;
  return fit_cov(covariance, detail::kFindK, options);
}

template <class Operator>
Result fit_operator(Operator&& covariance, Options options) {
  options.prior = true;
  return fit_operator(std::forward<Operator>(covariance), detail::kFindK, options);
}

}  // namespace factorfit
