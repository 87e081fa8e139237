// Reads a factorfit_extras of any release, and converts its fields.
//
// To add a field: append it to the struct, with zero for its default and no padding before or after it, and
// use it below. An older caller then gets the default, and an older library sees whether it was set.
#pragma once

#include <algorithm>
#include <cstring>

#include "arrays.hpp"

namespace factorfit::c {

struct Cancelled {};

inline factorfit_extras default_extras() {
  factorfit_extras extras = {};
  extras.center = 1;
  return extras;
}

/// Whether a struct that starts with its size could have this one. Memory that was never set seldom passes.
inline bool is_struct_size(size_t size) {
  constexpr size_t kLargest = 4096;
  return size >= sizeof size && size <= kLargest && size % alignof(factorfit_extras) == 0;
}

/// Sets the caller's struct to the defaults, and any fields that are newer than the library to zero.
inline void reset(factorfit_extras* extras, size_t size) {
  if (!extras || !is_struct_size(size)) return;
  factorfit_extras defaults = default_extras();
  defaults.size = size;
  std::memset(extras, 0, size);
  std::memcpy(extras, &defaults, std::min(size, sizeof defaults));
}

/// The caller's fields, and the defaults of those that it does not know.
inline factorfit_extras read_extras(const factorfit_extras* given) {
  if (!given) return default_extras();
  const auto* const bytes = reinterpret_cast<const unsigned char*>(given);
  size_t size;
  std::memcpy(&size, bytes, sizeof size);
  require(is_struct_size(size), "extras must start from factorfit_default_extras");
  factorfit_extras extras;
  // A copy of a fixed size is much quicker, which a call for one row notices.
  if (size == sizeof extras) return *given;
  extras = default_extras();
  const size_t known = std::min(size, sizeof extras);
  require(std::all_of(bytes + known, bytes + size, [](unsigned char byte) { return byte == 0; }),
          "extras sets a field that is newer than this library; link with a newer factorfit");
  std::memcpy(&extras, bytes, known);
  return extras;
}

inline void set_options(const factorfit_extras& extras, Options& options) {
  options.shrinkage = extras.shrinkage;
  options.center = extras.center != 0;
  options.duplicates = static_cast<Duplicates>(extras.duplicates);
  options.prior = extras.prior != 0;
  options.n_obs = extras.n_obs;
  if (extras.interrupt)
    options.interrupt = [&extras] {
      if (extras.interrupt(extras.context)) throw Cancelled{};
    };
  if (extras.callback)
    options.callback = [&extras](Index step, double objective) {
      return extras.callback(extras.context, step, objective) != 0;
    };
}

inline void write_duplicates(const std::vector<Duplicate>& duplicates, Index n,
                             const factorfit_extras& extras) {
  for (Index i = 0; i < n; ++i) {
    if (extras.originals) extras.originals[i] = i;
    if (extras.slopes) extras.slopes[i] = 1;
  }
  for (const auto& [copy, original, slope] : duplicates) {
    if (extras.originals) extras.originals[copy] = original;
    if (extras.slopes) extras.slopes[copy] = slope;
  }
}

inline void write_results(const Result& result, const factorfit_extras& extras) {
  const Index n = result.noise_variance.size();
  store_if_wanted(result.mean.size() > 0 ? result.mean : Eigen::VectorXd::Zero(n), extras.mean);
  write_duplicates(result.duplicates, n, extras);
  if (extras.heywood) std::copy(result.heywood.begin(), result.heywood.end(), extras.heywood);
  if (extras.degrees_of_freedom) *extras.degrees_of_freedom = result.degrees_of_freedom;
}

/// The parts of a model beyond its loadings, which must be set, its noise and its mean.
inline void read_parts(const factorfit_extras& extras, ModelParameters& model) {
  const Index n = model.loadings.rows(), k = model.loadings.cols();
  require(!extras.originals == !extras.slopes, "duplicates need both originals and slopes");
  for (Index i = 0; i < n && extras.originals; ++i)
    if (extras.originals[i] != i)
      model.duplicates.push_back({i, static_cast<Index>(extras.originals[i]), extras.slopes[i]});
  model.phi = copy_of(k, k, extras.phi);
  model.factor_map = copy_of(k, k, extras.factor_map);
  model.unrotated = copy_of(n, k, extras.unrotated);
  model.scale = copy_of(n, extras.scale);
  model.n_named = extras.n_named;
  model.coefficients = packed_at<const double>(n, extras.n_covariates, extras.coefficients);
}

inline void write_parts(const ModelParameters& model, factorfit_extras& extras) {
  write_duplicates(model.duplicates, model.loadings.rows(), extras);
  store_if_wanted(model.phi, extras.phi);
  store_if_wanted(model.factor_map, extras.factor_map);
  store_if_wanted(model.unrotated, extras.unrotated);
  store_if_wanted(model.scale, extras.scale);
  store_if_wanted(model.coefficients, extras.coefficients);
  extras.n_named = model.n_named;
  extras.n_covariates = model.coefficients.cols();
}

inline RotationOptions rotation_options(const factorfit_extras& extras, Index n, Index free_factors) {
  RotationOptions options;
  options.normalize = static_cast<Normalize>(extras.normalize);
  require(extras.oblique >= FACTORFIT_DEFAULT && extras.oblique <= FACTORFIT_ON,
          "oblique must be FACTORFIT_DEFAULT, FACTORFIT_OFF or FACTORFIT_ON");
  if (extras.oblique != FACTORFIT_DEFAULT) options.oblique = extras.oblique == FACTORFIT_ON;
  if (extras.power != 0) options.power = extras.power;
  if (extras.gamma != 0) options.gamma = extras.gamma;
  if (extras.delta != 0) options.delta = extras.delta;
  options.target = copy_of(n, free_factors, extras.target);
  if (extras.rotation_starts != 0) options.n_starts = extras.rotation_starts;
  options.seed = extras.rotation_seed;
  return options;
}

}  // namespace factorfit::c
