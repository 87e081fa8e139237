// The definitions behind `Model`.
#pragma once

#include "../model/complete.hpp"
#include "../model/model.hpp"
#include "../model/provenance.hpp"
#include "../model/state.hpp"

namespace factorfit {
namespace detail::model {

inline const Provenance& provenance_of(const ModelParameters& model) {
  static const Provenance none;
  return model.provenance ? *model.provenance : none;
}

inline void require_no_covariates(const State& model) {
  require(model.rest.coefficients.cols() == 0,
          "the model has covariates; subtract covariates * coefficients' from the rows, and pass them to "
          "without_covariates()");
}

}  // namespace detail::model

FACTORFIT_ENTRY void Model::set_parameters(ModelParameters parameters) {
  state_ = std::make_shared<const detail::model::State>(detail::model::completed(std::move(parameters)));
  k_ = loadings().cols();
}

FACTORFIT_ENTRY ModelParameters Model::parameters() const {
  ModelParameters result = state_->rest;
  result.loadings = loadings();
  result.unrotated = unrotated_loadings();
  return result;
}

FACTORFIT_ENTRY const BlockOf<double>& Model::loadings() const { return state_->loadings; }
FACTORFIT_ENTRY const BlockOf<double>& Model::unrotated_loadings() const { return state_->whole.loadings; }
FACTORFIT_ENTRY const Eigen::MatrixXd& Model::phi() const { return state_->rest.phi; }
FACTORFIT_ENTRY const Eigen::VectorXd& Model::noise_variance() const { return state_->whole.noise; }
FACTORFIT_ENTRY const Eigen::VectorXd& Model::mean() const { return state_->mean; }
FACTORFIT_ENTRY const std::vector<Duplicate>& Model::duplicates() const { return state_->rest.duplicates; }
FACTORFIT_ENTRY const Eigen::MatrixXd& Model::coefficients() const { return state_->rest.coefficients; }
FACTORFIT_ENTRY Index Model::n_named() const { return state_->rest.n_named; }

FACTORFIT_ENTRY const std::vector<std::string>& Model::names() const {
  return detail::model::provenance_of(state_->rest).names;
}

FACTORFIT_ENTRY const std::vector<std::string>& Model::factor_names() const {
  return detail::model::provenance_of(state_->rest).factor_names;
}

FACTORFIT_ENTRY const std::string& Model::rotation() const {
  return detail::model::provenance_of(state_->rest).rotation;
}

FACTORFIT_ENTRY Model Model::rotate(Rotation method, const RotationOptions& options,
                                    RotationReport* report) const {
  ModelParameters model = parameters();
  const Index free = k_ - model.n_named;
  const detail::In unrotated = detail::In(unrotated_loadings()).col_range(model.n_named, k_);
  detail::require(model.n_named == 0 || free > 0,
                  "every factor of this model is named, and rotate turns only free ones");
  // Beside named factors a fit need not match the input's variances, so the model's own standardise it.
  const Eigen::VectorXd scale = model.n_named > 0
                                    ? Eigen::VectorXd(state_->whole.matrix.parameters.variances().cwiseSqrt())
                                    : model.scale;
  detail::ThreadPool pool(n_threads_);
  const auto rotated = detail::rotation::rotate_loadings(pool, unrotated, scale.data(), method, options);
  model.loadings.rightCols(free) = detail::product(unrotated, rotated.matrix);
  model.factor_map.bottomRightCorner(free, free) = rotated.factor_map;
  model.phi.bottomRightCorner(free, free) = rotated.phi;

  auto provenance = std::make_shared<detail::Provenance>(detail::model::provenance_of(model));
  provenance->rotation = to_string(method);
  if (model.n_named == 0) {
    // The labels were those of other factors.
    provenance->factor_names.clear();
    provenance->header.erase("factor_names");
  }
  provenance->new_rotation = rotated.report;
  provenance->new_rotation_matrix.setIdentity(k_, k_);
  provenance->new_rotation_matrix.bottomRightCorner(free, free) = rotated.matrix;
  model.provenance = std::move(provenance);
  if (report) *report = rotated.report;
  return Model(std::move(model)).with_threads(n_threads_);
}

FACTORFIT_ENTRY Model Model::without_covariates() const {
  if (coefficients().cols() == 0) return *this;
  ModelParameters model = parameters();
  model.coefficients.resize(0, 0);
  // The record of the fit is not this model's.
  auto labels = std::make_shared<detail::Provenance>();
  labels->names = names();
  labels->factor_names = factor_names();
  model.provenance = std::move(labels);
  return Model(std::move(model)).with_threads(n_threads_);
}

FACTORFIT_ENTRY void Model::apply(const detail::model::Call& call, Workspace* workspace) const {
  using namespace detail::model;
  if (call.operation == Operation::log_density || call.operation == Operation::scores)
    require_no_covariates(*state_);
  if (!workspace) {
    detail::ThreadPool pool(n_threads_);
    SingleMemory memory;
    if (!apply_to_single(*state_, pool, call, memory)) apply_to_panels(*state_, pool, call, nullptr);
    return;
  }
  if (!workspace->memory_) workspace->memory_ = {new Memory, [](Memory* memory) { delete memory; }};
  Memory& memory = *workspace->memory_;
  if (apply_to_single(*state_, memory.pool, call, memory.single)) return;
  if (memory.model != state_) {
    memory.rows.forget_model();
    memory.model = state_;
  }
  apply_to_panels(*state_, memory.pool, call, &memory.rows);
}

FACTORFIT_ENTRY double Model::log_det() const {
  detail::ThreadPool pool(n_threads_);
  return state_->whole.matrix.split(pool).log_det();
}

FACTORFIT_ENTRY Eigen::MatrixXd Model::scoring_matrix(Scores method) const {
  detail::ThreadPool pool(n_threads_);
  return state_->scoring(pool, method).weights(pool);
}

FACTORFIT_ENTRY Eigen::MatrixXd Model::posterior_covariance() const {
  detail::ThreadPool pool(n_threads_);
  return detail::model::posterior_covariance(pool, state_->law().matrix, state_->factor_map);
}

FACTORFIT_ENTRY void Model::fill_gaps(Eigen::MatrixXd& data) const {
  using namespace detail::model;
  require_no_covariates(*state_);
  detail::ThreadPool pool(n_threads_);
  detail::model::fill_gaps(pool, state_->law().matrix, rows(data),
                           target_in(data, data.cols(), data.rows(), false));
}

}  // namespace factorfit
