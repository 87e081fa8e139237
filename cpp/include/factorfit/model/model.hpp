#pragma once

#include <memory>
#include <string>

#include "../entry/declarations.hpp"
#include "../rotation/options.hpp"
#include "arguments.hpp"
#include "description.hpp"

namespace factorfit {

namespace detail::model {
struct State;
struct Memory;
}  // namespace detail::model

/// Memory for the calls of one thread, with any models. It grows to suit the calls that it has served.
class Workspace {
  friend class Model;
  std::unique_ptr<detail::model::Memory, void (*)(detail::model::Memory*)> memory_{nullptr, nullptr};
};

/// The covariance L phi L' + D = HH' + D as a matrix and as a normal law, with nothing n x n formed.
///
///     const factorfit::Model model = factorfit::Model(factorfit::fit(data, 4)).rotate();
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
  explicit Model(const Result& result) : Model(ModelParameters::of(result)) {}

  /// Uncorrelated factors. An empty mean is zero.
  Model(const Eigen::MatrixXd& loadings, const Eigen::VectorXd& noise_variance,
        const Eigen::VectorXd& mean = {}, const std::vector<Duplicate>& duplicates = {})
      : Model(ModelParameters::of(loadings, noise_variance, mean, duplicates)) {}

  explicit Model(ModelParameters parameters) {
    detail::expect_same_eigen();
    set_parameters(std::move(parameters));
  }

  /// The same model, whose calls use this many threads. The default, 0, is as in `Options`.
  Model with_threads(int n_threads) const {
    detail::require(n_threads >= 0, "n_threads must not be negative");
    Model other = *this;
    other.n_threads_ = n_threads;
    return other;
  }

  /// These are the fields of `ModelParameters`.
  FACTORFIT_ENTRY ModelParameters parameters() const;
  FACTORFIT_ENTRY const BlockOf<double>& loadings() const;
  FACTORFIT_ENTRY const BlockOf<double>& unrotated_loadings() const;
  FACTORFIT_ENTRY const Eigen::MatrixXd& phi() const;
  FACTORFIT_ENTRY const Eigen::VectorXd& noise_variance() const;
  FACTORFIT_ENTRY const Eigen::VectorXd& mean() const;
  FACTORFIT_ENTRY const std::vector<Duplicate>& duplicates() const;
  FACTORFIT_ENTRY const Eigen::MatrixXd& coefficients() const;
  FACTORFIT_ENTRY Index n_named() const;

  /// The labels in the model's file, in UTF-8, or none. One that is no string comes as its JSON text.
  FACTORFIT_ENTRY const std::vector<std::string>& names() const;
  FACTORFIT_ENTRY const std::vector<std::string>& factor_names() const;
  /// The name of the rotation's method, or empty.
  FACTORFIT_ENTRY const std::string& rotation() const;

  /// The same covariance, with the free factors rotated. It starts again from the unrotated ones.
  FACTORFIT_ENTRY Model rotate(Rotation method = Rotation::varimax, const RotationOptions& options = {},
                               RotationReport* report = nullptr) const;

  /// The law of the rows less covariates * coefficients'. A model with covariates takes no rows itself.
  FACTORFIT_ENTRY Model without_covariates() const;

  /// (HH' + D) block, with one vector a column.
  template <class Derived>
  Eigen::MatrixXd multiply(const Eigen::MatrixBase<Derived>& block) const {
    Eigen::MatrixXd result(block.rows(), block.cols());
    on_columns(Operation::multiply, block, result, nullptr);
    return result;
  }

  /// (HH' + D)^-1 block. A constant variable gets zeros.
  template <class Derived>
  Eigen::MatrixXd solve(const Eigen::MatrixBase<Derived>& block) const {
    Eigen::MatrixXd result(block.rows(), block.cols());
    on_columns(Operation::solve, block, result, nullptr);
    return result;
  }

  /// log|HH' + D|. It is minus infinity if variables without noise are dependent, where `solve` throws.
  FACTORFIT_ENTRY double log_det() const;

  /// The log-density of each row. NaN is a gap, and a row with gaps gets the density of the rest.
  template <class Derived>
  Eigen::VectorXd log_density(const Eigen::MatrixBase<Derived>& data) const {
    Eigen::VectorXd result(data.rows());
    on_rows(Operation::log_density, {}, data, result, nullptr);
    return result;
  }

  /// A row of k scores for each row. Other than by regression, a factor that a row leaves open is NaN.
  template <class Derived>
  Eigen::MatrixXd scores(const Eigen::MatrixBase<Derived>& data, Scores method = Scores::regression) const {
    Eigen::MatrixXd result(data.rows(), k_);
    on_rows(Operation::scores, method, data, result, nullptr);
    return result;
  }

  /// The data, with each gap set to its expectation given the rest of its row.
  template <class Derived>
  Eigen::MatrixXd impute(const Eigen::MatrixBase<Derived>& data) const {
    Eigen::MatrixXd result = data.template cast<double>();
    fill_gaps(result);
    return result;
  }

  /// W, n x k: the scores of a complete row x are (x - mean) W.
  FACTORFIT_ENTRY Eigen::MatrixXd scoring_matrix(Scores method = Scores::regression) const;
  /// The covariance of the factors given a complete row.
  FACTORFIT_ENTRY Eigen::MatrixXd posterior_covariance() const;

  // The same on the calling thread, into a matrix, block or map of doubles that has the result's shape and
  // does not overlap the input. Once the workspace has served such a call, they allocate nothing. After an
  // error, `result` may be partly written.

  template <class Derived, class Matrix>
  void multiply(const Eigen::MatrixBase<Derived>& block, Matrix&& result, Workspace& workspace) const {
    on_columns(Operation::multiply, block, result, &workspace);
  }

  template <class Derived, class Matrix>
  void solve(const Eigen::MatrixBase<Derived>& block, Matrix&& result, Workspace& workspace) const {
    on_columns(Operation::solve, block, result, &workspace);
  }

  template <class Derived, class Matrix>
  void log_density(const Eigen::MatrixBase<Derived>& data, Matrix&& result, Workspace& workspace) const {
    on_rows(Operation::log_density, {}, data, result, &workspace);
  }

  template <class Derived, class Matrix>
  void scores(const Eigen::MatrixBase<Derived>& data, Matrix&& result, Workspace& workspace,
              Scores method = Scores::regression) const {
    on_rows(Operation::scores, method, data, result, &workspace);
  }

 private:
  using Operation = detail::model::Operation;

  // What has no body here is defined in entry/model.hpp.
  FACTORFIT_ENTRY void set_parameters(ModelParameters parameters);
  FACTORFIT_ENTRY void apply(const detail::model::Call& call, Workspace* workspace) const;
  FACTORFIT_ENTRY void fill_gaps(Eigen::MatrixXd& data) const;

  template <class Derived, class Matrix>
  void on_columns(Operation operation, const Eigen::MatrixBase<Derived>& block, Matrix& result,
                  Workspace* workspace) const {
    using namespace detail::model;
    apply({operation, {}, columns(stored(block)), target_in(result, block.rows(), block.cols(), true)},
          workspace);
  }

  template <class Derived, class Matrix>
  void on_rows(Operation operation, Scores method, const Eigen::MatrixBase<Derived>& data, Matrix& result,
               Workspace* workspace) const {
    using namespace detail::model;
    const Index size = operation == Operation::scores ? k_ : 1;
    apply({operation, method, rows(stored(data)), target_in(result, size, data.rows(), false)}, workspace);
  }

  std::shared_ptr<const detail::model::State> state_;
  Index k_ = 0;
  int n_threads_ = 0;
};

}  // namespace factorfit
