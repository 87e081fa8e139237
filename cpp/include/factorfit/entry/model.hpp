// The definitions behind `Model`.
#pragma once

#include "../model/law.hpp"
#include "../model/model.hpp"

namespace factorfit {

struct Model::State {
  State(const Eigen::MatrixXd& h, const Eigen::VectorXd& d, const Eigen::VectorXd& centre,
        std::vector<Duplicate> copies = {})
      : loadings(h),
        noise(d),
        mean(centre.size() > 0 ? centre : Eigen::VectorXd::Zero(d.size())),
        duplicates(std::move(copies)),
        matrix({loadings, noise.data(), mean.data(), &duplicates}) {}

  void check() const {
    const Index n = loadings.rows();
    detail::require(n > 0, "a model needs at least one variable");
    check_entries("noise_variance", noise);
    check_entries("mean", mean);
    const Eigen::VectorXd variances = matrix.parameters.variances();
    for (Index i = 0; i < n; ++i) {
      if (noise[i] < 0)
        throw InputError(Fault::negative_variance,
                         "noise_variance is negative for variable " + std::to_string(i), i, -1, noise[i]);
      const bool is_constant = detail::is_finite(variances[i]) && noise[i] == 0 && loadings.row(i).isZero(0);
      if (is_constant ||
          (detail::is_finite(variances[i]) && variances[i] >= std::numeric_limits<double>::min()))
        continue;
      for (Index j = 0; j < loadings.cols(); ++j)
        if (!detail::is_finite(loadings(i, j)))
          throw InputError(Fault::not_finite, detail::entry_name(i, j) + " of loadings is not finite", i, j,
                           loadings(i, j));
      throw InputError(Fault::out_of_range,
                       "the variance of variable " + std::to_string(i) + " is beyond a double; rescale it",
                       i);
    }
  }

  void check_entries(const std::string& name, const Eigen::VectorXd& values) const {
    if (values.size() != loadings.rows())
      throw InputError(Fault::argument, name + " has " + std::to_string(values.size()) +
                                            " entries, but loadings has " + std::to_string(loadings.rows()) +
                                            " rows; give one for each variable");
    for (Index i = 0; i < values.size(); ++i)
      if (!detail::is_finite(values[i]))
        throw InputError(Fault::not_finite, name + " is not finite for variable " + std::to_string(i), i, -1,
                         values[i]);
  }

  detail::Block loadings;
  Eigen::VectorXd noise, mean;
  std::vector<Duplicate> duplicates;
  detail::model::LowRankPlusDiagonal matrix;
};

namespace detail::model {

inline Target by_columns(Eigen::MatrixXd& result) {
  return {result.data(), result.rowStride(), result.colStride()};
}
inline Target by_rows(Eigen::MatrixXd& result) {
  return {result.data(), result.colStride(), result.rowStride()};
}

}  // namespace detail::model

FACTORFIT_ENTRY void Model::set_parameters(const Eigen::MatrixXd& loadings,
                                           const Eigen::VectorXd& noise_variance, const Eigen::VectorXd& mean,
                                           const std::vector<Duplicate>& duplicates) {
  law_ = state_ = std::make_shared<const State>(loadings, noise_variance, mean);
  state_->check();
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

FACTORFIT_ENTRY const BlockOf<double>& Model::loadings() const { return state_->loadings; }
FACTORFIT_ENTRY const Eigen::VectorXd& Model::noise_variance() const { return state_->noise; }
FACTORFIT_ENTRY const Eigen::VectorXd& Model::mean() const { return state_->mean; }
FACTORFIT_ENTRY const std::vector<Duplicate>& Model::duplicates() const { return law_->duplicates; }

FACTORFIT_ENTRY Eigen::MatrixXd Model::multiply_vectors(const Vectors& block) const {
  Eigen::MatrixXd result(block.size, block.count);
  detail::ThreadPool pool(n_threads_);
  state_->matrix.multiply(pool, block, detail::model::by_columns(result));
  return result;
}

FACTORFIT_ENTRY Eigen::MatrixXd Model::solve_vectors(const Vectors& block) const {
  Eigen::MatrixXd result(block.size, block.count);
  detail::ThreadPool pool(n_threads_);
  state_->matrix.solve(pool, block, detail::model::by_columns(result));
  return result;
}

FACTORFIT_ENTRY double Model::log_det() const {
  detail::ThreadPool pool(n_threads_);
  return state_->matrix.split(pool).log_det();
}

FACTORFIT_ENTRY Eigen::VectorXd Model::measure_rows(const Vectors& data) const {
  Eigen::VectorXd result(data.count);
  detail::ThreadPool pool(n_threads_);
  detail::model::measure_rows(pool, law_->matrix, data, true, result.data());
  return result;
}

FACTORFIT_ENTRY Eigen::MatrixXd Model::score_rows(const Vectors& data, Scores method) const {
  detail::require(method >= Scores::regression && method <= Scores::ten_berge,
                  "the method of scoring must be regression, bartlett or ten_berge");
  const Index k = loadings().cols();
  Eigen::MatrixXd result(data.count, k);
  detail::ThreadPool pool(n_threads_);
  const detail::model::Scoring scoring(pool, law_->matrix, method,
                                       detail::Block(detail::Block::Identity(k, k)), false);
  scoring.score(pool, data, detail::model::by_rows(result));
  return result;
}

FACTORFIT_ENTRY void Model::fill_gaps(Eigen::MatrixXd& data) const {
  detail::ThreadPool pool(n_threads_);
  detail::model::fill_gaps(pool, law_->matrix, rows(data), detail::model::by_rows(data));
}

}  // namespace factorfit
