#pragma once

#include <memory>

#include "../entry/declarations.hpp"
#include "../errors.hpp"
#include "../result.hpp"
#include "arguments.hpp"

namespace factorfit {

/// The covariance HH' + D as a matrix and as a normal law, with nothing n x n formed.
///
///     const factorfit::Model model(factorfit::fit(data, 4));
///     const Eigen::MatrixXd weights = model.solve(returns), factors = model.scores(data);
///
/// D may have zeros. A variable with neither loadings nor noise is a constant, and is left out. Arguments are
/// float or double, in any layout, and are read where they lie. The first call that needs it factorises the
/// model in O(nk^2). A model never changes, so threads may share it, and its copies share their memory.
///
/// As a matrix it has every variable. As a law it counts a group of duplicates once: a row's value is that of
/// the first member that it has, and the density is in the units of the original.
class Model {
 public:
  explicit Model(const Result& result)
      : Model(result.loadings, result.noise_variance, result.mean, result.duplicates) {}

  /// An empty mean is zero.
  Model(const Eigen::MatrixXd& loadings, const Eigen::VectorXd& noise_variance,
        const Eigen::VectorXd& mean = {}, const std::vector<Duplicate>& duplicates = {}) {
    detail::expect_same_eigen();
    set_parameters(loadings, noise_variance, mean, duplicates);
  }

  /// The same model, whose calls use this many threads. The default, 0, is as in `Options`.
  Model with_threads(int n_threads) const {
    detail::require(n_threads >= 0, "n_threads must not be negative");
    Model other = *this;
    other.n_threads_ = n_threads;
    return other;
  }

  FACTORFIT_ENTRY const BlockOf<double>& loadings() const;
  FACTORFIT_ENTRY const Eigen::VectorXd& noise_variance() const;
  FACTORFIT_ENTRY const Eigen::VectorXd& mean() const;
  FACTORFIT_ENTRY const std::vector<Duplicate>& duplicates() const;

  /// (HH' + D) block, with one vector a column.
  template <class Derived>
  Eigen::MatrixXd multiply(const Eigen::MatrixBase<Derived>& block) const {
    return multiply_vectors(columns(stored(block)));
  }

  /// (HH' + D)^-1 block. A constant variable gets zeros.
  template <class Derived>
  Eigen::MatrixXd solve(const Eigen::MatrixBase<Derived>& block) const {
    return solve_vectors(columns(stored(block)));
  }

  /// log|HH' + D|. It is minus infinity if variables without noise are dependent, where `solve` throws.
  FACTORFIT_ENTRY double log_det() const;

  /// The log-density of each row. NaN is a gap, and a row with gaps gets the density of the rest.
  template <class Derived>
  Eigen::VectorXd log_density(const Eigen::MatrixBase<Derived>& data) const {
    return measure_rows(rows(stored(data)));
  }

  /// A row of k scores for each row. Other than by regression, a factor that a row leaves open is NaN.
  template <class Derived>
  Eigen::MatrixXd scores(const Eigen::MatrixBase<Derived>& data, Scores method = Scores::regression) const {
    return score_rows(rows(stored(data)), method);
  }

  /// The data, with each gap set to its expectation given the rest of its row.
  template <class Derived>
  Eigen::MatrixXd impute(const Eigen::MatrixBase<Derived>& data) const {
    Eigen::MatrixXd result = data.template cast<double>();
    fill_gaps(result);
    return result;
  }

 private:
  struct State;
  using Vectors = detail::model::Vectors;

  // These are defined in entry/model.hpp.
  FACTORFIT_ENTRY void set_parameters(const Eigen::MatrixXd& loadings, const Eigen::VectorXd& noise_variance,
                                      const Eigen::VectorXd& mean, const std::vector<Duplicate>& duplicates);
  FACTORFIT_ENTRY Eigen::MatrixXd multiply_vectors(const Vectors& block) const;
  FACTORFIT_ENTRY Eigen::MatrixXd solve_vectors(const Vectors& block) const;
  FACTORFIT_ENTRY Eigen::VectorXd measure_rows(const Vectors& data) const;
  FACTORFIT_ENTRY Eigen::MatrixXd score_rows(const Vectors& data, Scores method) const;
  FACTORFIT_ENTRY void fill_gaps(Eigen::MatrixXd& data) const;

  /// The matrix itself, or the value of an expression.
  template <class Derived>
  static std::conditional_t<(Derived::Flags & Eigen::DirectAccessBit) != 0, const Derived&,
                            typename Derived::PlainObject>
  stored(const Eigen::MatrixBase<Derived>& values) {
    return values.derived();
  }

  template <class Stored>
  static Vectors columns(const Stored& values) {
    using Scalar = typename Stored::Scalar;
    constexpr bool kIsFloat = std::is_same_v<Scalar, float>;
    static_assert(kIsFloat || std::is_same_v<Scalar, double>, "factorfit takes float or double");
    return {values.data(), kIsFloat, values.rows(), values.cols(), values.rowStride(), values.colStride()};
  }

  template <class Stored>
  static Vectors rows(const Stored& values) {
    return columns(values.transpose());
  }

  std::shared_ptr<const State> state_;
  /// The same without the copies.
  std::shared_ptr<const State> law_;
  int n_threads_ = 0;
};

}  // namespace factorfit
