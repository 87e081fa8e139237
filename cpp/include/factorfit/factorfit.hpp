// Maximum-likelihood factor analysis: the model HH' + D nearest to a covariance in I-divergence.
//
//     Eigen::MatrixXd covariance = ...;
//     const factorfit::Result model = factorfit::fit_cov(covariance, 4);
//     if (model.converged()) use(model.loadings, model.noise_variance);
//
// Bad input throws factorfit::InputError. Everything in factorfit::detail is private.
#pragma once

#include <Eigen/SparseCore>

#include "covariance/callback.hpp"
#include "covariance/dense.hpp"
#include "covariance/samples.hpp"
#include "covariance/sparse.hpp"
#include "errors.hpp"
#include "gaps/solve.hpp"
#include "model/model.hpp"
#include "options.hpp"
#include "ordinal/polychoric.hpp"
#include "result.hpp"
#include "solver/fit_input.hpp"

namespace factorfit {
namespace detail {

/// Calls action(memory, column_major). Only an expression, or a matrix with no unit stride, is copied.
template <class Derived, class Action>
Result with_memory(const Eigen::MatrixBase<Derived>& matrix, Action&& action) {
  using Scalar = typename Derived::Scalar;
  static_assert(std::is_same_v<Scalar, float> || std::is_same_v<Scalar, double>,
                "factorfit takes float or double");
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

/// The first NaN ends the reading of complete data, so those pay for no search for gaps.
template <class Scalar>
Result fit_rows(Team& team, View<const Scalar> memory, bool column_major, const Vector& weights, Index k,
                const Options& options) {
  std::optional<Samples<Scalar>> complete;
  try {
    complete.emplace(team, memory, column_major, weights, options.center);
  } catch (const InputError& error) {
    if (error.fault != Fault::not_finite || !is_gap(error.value)) throw;
  }
  if (complete) return fit_input(team, *complete, k, options);
  return gaps::solve(team, gaps::Margins(team, memory, column_major, weights, options.center), k, options,
                     solve);
}

}  // namespace detail

/// Fits k factors to a symmetric covariance or correlation matrix, with both triangles filled.
template <class Derived>
Result fit_cov(const Eigen::MatrixBase<Derived>& covariance, Index k, const Options& options = {}) {
  return detail::with_memory(covariance, [&](auto memory, bool column_major) {
    detail::Team team = detail::make_team(options);
    return detail::fit_input(
        team, detail::DenseCovariance<typename Derived::Scalar>(team, memory, column_major), k, options);
  });
}

/// Fits k factors to data with an observation in each row. Integer `weights` equal repeated rows.
/// NaN is a gap, and the fit is then of the likelihood of what was observed: see `Result::gaps`.
template <class Derived>
Result fit(const Eigen::MatrixBase<Derived>& data, Index k, const Options& options = {},
           const Eigen::VectorXd& weights = {}) {
  return detail::with_memory(data, [&](auto memory, bool column_major) {
    detail::Team team = detail::make_team(options);
    return detail::fit_rows(team, memory, column_major, weights, k, options);
  });
}

/// The same for sparse data, which are centred implicitly and never made dense.
template <class Derived>
Result fit(const Eigen::SparseMatrixBase<Derived>& data, Index k, const Options& options = {},
           const Eigen::VectorXd& weights = {}) {
  using Scalar = typename Derived::Scalar;
  using Integer = typename Derived::StorageIndex;
  using Plain = Eigen::SparseMatrix<Scalar, Derived::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor, Integer>;
  Plain compressed = data;
  compressed.makeCompressed();
  detail::Team team = detail::make_team(options);
  const detail::SparseSamples samples(
      team,
      detail::CompressedData<Scalar, Integer>{compressed.valuePtr(), compressed.innerIndexPtr(),
                                              compressed.outerIndexPtr(), compressed.nonZeros(), data.rows(),
                                              data.cols(), Plain::IsRowMajor},
      weights, options.center);
  Plain().swap(compressed);
  return detail::fit_input(team, samples, k, options);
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
  detail::Team team = detail::make_team(options);
  return detail::fit_input(
      team, detail::CallbackCovariance(multiply, covariance.diagonal().template cast<double>()), k, options);
}

}  // namespace factorfit
