#pragma once

#include "../result.hpp"
#include "law.hpp"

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
        const Eigen::VectorXd& mean = {}, const std::vector<Duplicate>& duplicates = {})
      : state_(std::make_shared<const State>(loadings, noise_variance, mean)) {
    check();
    detail::model::check_duplicates(duplicates, loadings.rows());
    if (duplicates.empty()) return;
    Eigen::MatrixXd distinct_loadings = loadings;
    Eigen::VectorXd distinct_noise = noise_variance;
    for (const Duplicate& duplicate : duplicates) {
      distinct_loadings.row(duplicate.copy).setZero();
      distinct_noise[duplicate.copy] = 0;
    }
    law_ = std::make_shared<const State>(distinct_loadings, distinct_noise, mean, duplicates);
  }

  /// The same model, whose calls use this many threads. The default, 0, is as in `Options`.
  Model with_threads(int n_threads) const {
    detail::require(n_threads >= 0, "n_threads must not be negative");
    Model other = *this;
    other.n_threads_ = n_threads;
    return other;
  }

  const BlockOf<double>& loadings() const { return state_->loadings; }
  const Eigen::VectorXd& noise_variance() const { return state_->noise; }
  const Eigen::VectorXd& mean() const { return state_->mean; }
  const std::vector<Duplicate>& duplicates() const { return law_->duplicates; }

  /// (HH' + D) block, with one vector a column.
  template <class Derived>
  Eigen::MatrixXd multiply(const Eigen::MatrixBase<Derived>& block) const {
    Eigen::MatrixXd result(block.rows(), block.cols());
    detail::Team team(n_threads_);
    matrix().multiply(team, columns(stored(block)), by_columns(result));
    return result;
  }

  /// (HH' + D)^-1 block. A constant variable gets zeros.
  template <class Derived>
  Eigen::MatrixXd solve(const Eigen::MatrixBase<Derived>& block) const {
    Eigen::MatrixXd result(block.rows(), block.cols());
    detail::Team team(n_threads_);
    matrix().solve(team, columns(stored(block)), by_columns(result));
    return result;
  }

  /// log|HH' + D|. It is minus infinity if variables without noise are dependent, where `solve` throws.
  double log_det() const {
    detail::Team team(n_threads_);
    return matrix().split(team).log_det();
  }

  /// The log-density of each row. NaN is a gap, and a row with gaps gets the density of the rest.
  template <class Derived>
  Eigen::VectorXd log_density(const Eigen::MatrixBase<Derived>& data) const {
    Eigen::VectorXd result(data.rows());
    detail::Team team(n_threads_);
    detail::model::measure_rows(team, law_->matrix, rows(stored(data)), true, result.data());
    return result;
  }

  /// A row of k scores for each row. Other than by regression, a factor that a row leaves open is NaN.
  template <class Derived>
  Eigen::MatrixXd scores(const Eigen::MatrixBase<Derived>& data, Scores method = Scores::regression) const {
    detail::require(method >= Scores::regression && method <= Scores::ten_berge,
                    "the method of scoring must be regression, bartlett or ten_berge");
    const Index k = loadings().cols();
    Eigen::MatrixXd result(data.rows(), k);
    detail::Team team(n_threads_);
    const detail::model::Scoring scoring(team, law_->matrix, method,
                                         detail::Block(detail::Block::Identity(k, k)), false);
    scoring.score(team, rows(stored(data)), by_rows(result));
    return result;
  }

  /// The data, with each gap set to its expectation given the rest of its row.
  template <class Derived>
  Eigen::MatrixXd impute(const Eigen::MatrixBase<Derived>& data) const {
    Eigen::MatrixXd result = data.template cast<double>();
    detail::Team team(n_threads_);
    detail::model::fill_gaps(team, law_->matrix, rows(result), by_rows(result));
    return result;
  }

 private:
  struct State {
    State(const Eigen::MatrixXd& h, const Eigen::VectorXd& d, const Eigen::VectorXd& centre,
          std::vector<Duplicate> copies = {})
        : loadings(h),
          noise(d),
          mean(centre.size() > 0 ? centre : Eigen::VectorXd::Zero(d.size())),
          duplicates(std::move(copies)),
          matrix({loadings, noise.data(), mean.data(), &duplicates}) {}

    detail::Block loadings;
    Eigen::VectorXd noise, mean;
    std::vector<Duplicate> duplicates;
    detail::model::LowRankPlusDiagonal matrix;
  };

  const detail::model::LowRankPlusDiagonal& matrix() const { return state_->matrix; }

  void check() const {
    const Index n = loadings().rows();
    detail::require(n > 0, "a model needs at least one variable");
    check_entries("noise_variance", noise_variance());
    check_entries("mean", mean());
    const Eigen::VectorXd variances = matrix().parameters.variances();
    for (Index i = 0; i < n; ++i) {
      const double noise = noise_variance()[i];
      if (noise < 0)
        throw InputError(Fault::negative_variance,
                         "noise_variance is negative for variable " + std::to_string(i), i, -1, noise);
      const bool is_constant = detail::is_finite(variances[i]) && noise == 0 && loadings().row(i).isZero(0);
      if (is_constant ||
          (detail::is_finite(variances[i]) && variances[i] >= std::numeric_limits<double>::min()))
        continue;
      for (Index j = 0; j < loadings().cols(); ++j)
        if (!detail::is_finite(loadings()(i, j)))
          throw InputError(Fault::not_finite, detail::entry_name(i, j) + " of loadings is not finite", i, j,
                           loadings()(i, j));
      throw InputError(Fault::out_of_range,
                       "the variance of variable " + std::to_string(i) + " is beyond a double; rescale it",
                       i);
    }
  }

  void check_entries(const std::string& name, const Eigen::VectorXd& values) const {
    if (values.size() != loadings().rows())
      throw InputError(Fault::argument,
                       name + " has " + std::to_string(values.size()) + " entries, but loadings has " +
                           std::to_string(loadings().rows()) + " rows; give one for each variable");
    for (Index i = 0; i < values.size(); ++i)
      if (!detail::is_finite(values[i]))
        throw InputError(Fault::not_finite, name + " is not finite for variable " + std::to_string(i), i, -1,
                         values[i]);
  }

  /// The matrix itself, or the value of an expression.
  template <class Derived>
  static std::conditional_t<(Derived::Flags & Eigen::DirectAccessBit) != 0, const Derived&,
                            typename Derived::PlainObject>
  stored(const Eigen::MatrixBase<Derived>& values) {
    return values.derived();
  }

  template <class Stored>
  static detail::model::Vectors columns(const Stored& values) {
    using Scalar = typename Stored::Scalar;
    constexpr bool kIsFloat = std::is_same_v<Scalar, float>;
    static_assert(kIsFloat || std::is_same_v<Scalar, double>, "factorfit takes float or double");
    return {values.data(), kIsFloat, values.rows(), values.cols(), values.rowStride(), values.colStride()};
  }

  template <class Stored>
  static detail::model::Vectors rows(const Stored& values) {
    return columns(values.transpose());
  }

  static detail::model::Target by_columns(Eigen::MatrixXd& result) {
    return {result.data(), result.rowStride(), result.colStride()};
  }
  static detail::model::Target by_rows(Eigen::MatrixXd& result) {
    return {result.data(), result.colStride(), result.rowStride()};
  }

  std::shared_ptr<const State> state_;
  /// The same without the copies.
  std::shared_ptr<const State> law_ = state_;
  int n_threads_ = 0;
};

}  // namespace factorfit
