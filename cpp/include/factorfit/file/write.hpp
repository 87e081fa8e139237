// A model as its file, which docs/reference/file-format.md describes.
#pragma once

#include "../kernel/float_bits.hpp"
#include "../model/tuning.hpp"
#include "read.hpp"

namespace factorfit::detail::file {

/// The record of a model that was made from parameters.
inline void record_no_fit(const ModelParameters& model, Provenance& file) {
  file.header = {{"format", json::from_text(kFormat)},
                 {"version", "1"},
                 {"n_obs", "null"},
                 {"objective", "\"nan\""},
                 {"method", "\"none\""},
                 {"stop_reason", "\"not_fitted\""},
                 {"n_products", "0"},
                 {"n_optima", "0"},
                 {"missing", "null"},
                 {"rotation", "null"},
                 {"facts", "{}"}};
  file.header["names"] = file.names.empty() ? "null" : json::from_texts(file.names);
  if (!file.factor_names.empty()) file.header["factor_names"] = json::from_texts(file.factor_names);
  VectorOf<std::int64_t> heywood(model.scale.size());
  Index count = 0;
  for (Index i = 0; i < heywood.size(); ++i)
    if (model.noise_variance[i] == 0 && model.scale[i] > 0) heywood[count++] = i;
  heywood.conservativeResize(count);
  file.arrays["heywood"] = to_npy(heywood);
  file.arrays["history"] = to_npy(Vector(Vector::Constant(1, std::numeric_limits<double>::quiet_NaN())));
}

inline std::string target_as_json(const Eigen::MatrixXd& target) {
  std::vector<std::string> rows;
  for (Index i = 0; i < target.rows(); ++i) {
    std::vector<std::string> entries;
    for (Index j = 0; j < target.cols(); ++j)
      entries.push_back(is_gap_at(&target(i, j)) ? "null" : json::from_number(target(i, j)));
    rows.push_back(json::from_items(entries));
  }
  return json::from_items(rows);
}

inline void record_rotation(const RotationReport& report, Provenance& file) {
  const RotationOptions& options = report.options;
  json::Object keywords{{"n_starts", std::to_string(*options.n_starts)},
                        {"seed", std::to_string(options.seed)}};
  keywords["normalize"] = options.normalize == Normalize::throughout ? "\"throughout\""
                          : options.normalize == Normalize::on       ? "true"
                                                                     : "false";
  if (options.oblique) keywords["oblique"] = *options.oblique ? "true" : "false";
  if (options.power) keywords["power"] = json::from_number(*options.power);
  if (options.gamma) keywords["gamma"] = json::from_number(*options.gamma);
  if (options.delta) keywords["delta"] = json::from_number(*options.delta);
  if (report.method == Rotation::target) keywords["target"] = target_as_json(options.target);
  file.header["rotation"] = json::from_text(to_string(report.method));
  file.header["rotation_optima"] = std::to_string(report.n_optima);
  file.header["rotation_options"] = json::from_object(keywords);
  file.arrays["rotation_matrix"] = to_npy(file.new_rotation_matrix);
}

/// A file keeps only the sign of a slope, whose size is the ratio of the two scales.
inline Integers copies_table(const ModelParameters& model) {
  std::vector<Duplicate> sorted = model.duplicates;
  std::sort(sorted.begin(), sorted.end(),
            [](const Duplicate& a, const Duplicate& b) { return a.copy < b.copy; });
  Integers table(static_cast<Index>(sorted.size()), 3);
  for (Index c = 0; c < table.rows(); ++c) {
    const auto& [copy, original, slope] = sorted[c];
    require(original < copy, "in a model's file, the original must be the first of its group of duplicates");
    const double scale = model.scale[copy], implied = std::abs(slope) * model.scale[original];
    require(scale > 0 && std::abs(scale - implied) <= model::tuning::kSameParameters * scale,
            "in a model's file, a copy must vary, and its scale be that of its original times its slope");
    table.row(c) << copy, original, slope > 0 ? 1 : -1;
  }
  return table;
}

/// Adds the parameters, and returns the lowest version whose readers get them right.
inline std::int64_t record_parameters(const ModelParameters& model, Provenance& file) {
  const bool is_rotated = file.arrays.count("rotation_matrix") > 0;
  const bool needs_map = model.n_named > 0 || (!is_rotated && !model.factor_map.isIdentity(0));
  file.arrays["loadings"] = to_npy(model.loadings);
  file.arrays["noise_variance"] = to_npy(model.noise_variance);
  file.arrays["scale"] = to_npy(model.scale);
  if (model.mean.size() > 0) file.arrays["mean"] = to_npy(model.mean);
  if (model.unrotated != model.loadings) file.arrays["unrotated"] = to_npy(model.unrotated);
  if (is_rotated || needs_map) file.arrays["phi"] = to_npy(model.phi);
  if (needs_map) file.arrays["factor_map"] = to_npy(model.factor_map);
  if (model.n_named > 0) file.header["n_named"] = std::to_string(model.n_named);
  if (model.coefficients.size() > 0) file.arrays["coefficients"] = to_npy(model.coefficients);
  if (!model.duplicates.empty()) file.arrays["copies"] = to_npy(copies_table(model));
  return needs_map || model.coefficients.size() > 0 ? 3 : model.duplicates.empty() ? 1 : 2;
}

inline void write_model(const Model& source, std::ostream& stream) {
  const ModelParameters model = source.parameters();
  Provenance file = model.provenance ? *model.provenance : Provenance();
  if (file.header.empty()) record_no_fit(model, file);
  if (file.new_rotation) record_rotation(*file.new_rotation, file);
  const std::int64_t version = record_parameters(model, file);
  file.header["version"] = std::to_string(std::max(version, json::to_count(file.header["version"])));
  std::vector<std::string> names;
  for (const auto& array : file.arrays) names.push_back(array.first);
  file.header["arrays"] = json::from_texts(names);

  ZipWriter archive(stream);
  const std::string header = json::from_object(file.header);
  archive.add("header.npy", npy_preamble("|S" + std::to_string(header.size()), {}) + header);
  for (const auto& [name, content] : file.arrays) archive.add(name + ".npy", content);
  archive.finish();
}

}  // namespace factorfit::detail::file
