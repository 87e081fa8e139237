// A model from its file, which docs/reference/file-format.md describes.
#pragma once

#include "../kernel/small.hpp"
#include "../model/model.hpp"
#include "../model/provenance.hpp"
#include "json.hpp"
#include "npy.hpp"
#include "zip.hpp"

namespace factorfit::detail::file {

constexpr const char* kFormat = "factorfit.FactorModel";
constexpr std::int64_t kNewestVersion = 3;

using Integers = Eigen::Matrix<std::int64_t, Eigen::Dynamic, Eigen::Dynamic>;

class ModelReader {
 public:
  explicit ModelReader(std::istream& stream) : archive_(stream) {}

  Model read() {
    read_header();
    read_arrays();
    ModelParameters model;
    model.loadings = take<double>("loadings", 2, true);
    model.noise_variance = take<double>("noise_variance", 1, true);
    model.scale = take<double>("scale", 1, true);
    const Index n = model.loadings.rows(), k = model.loadings.cols();
    expect(n > 0 && model.scale.size() == n, "its arrays do not agree on the number of variables");
    // Otherwise a small file could ask for a huge k x k matrix.
    expect(k <= std::max(n, kMostSpareFactors), "it has far more factors than variables");
    model.mean = take<double>("mean", 1);
    model.unrotated = take<double>("unrotated", 2);
    if (model.unrotated.size() == 0) model.unrotated = model.loadings;
    model.phi = take<double>("phi", 2);
    model.factor_map = take<double>("factor_map", 2);
    model.coefficients = take<double>("coefficients", 2);
    model.duplicates = duplicates_from(take<std::int64_t>("copies", 2), model.scale);
    if (has("n_named")) model.n_named = json::to_count(key("n_named"));
    read_rotation(model);
    check_record(n);
    kept_.names = labels("names", n);
    kept_.factor_names = labels("factor_names", k);
    model.provenance = std::make_shared<const Provenance>(std::move(kept_));
    try {
      return Model(std::move(model));
    } catch (const InputError& error) {
      throw_damaged(error.what());
    }
  }

 private:
  static constexpr Index kMostSpareFactors = 1000;
  static constexpr std::size_t kMostArrays = 1000;

  bool has(const std::string& name) const {
    return kept_.header.count(name) && kept_.header.at(name) != "null";
  }

  const std::string& key(const std::string& name) const {
    if (!kept_.header.count(name)) throw_damaged("the header lacks " + name);
    return kept_.header.at(name);
  }

  void read_header() {
    std::string text;
    if (archive_.has("header.npy")) text = Npy("header", archive_.read("header.npy")).text();
    if (Cursor(text).accept_token("{")) kept_.header = json::to_object(text);
    if (!has("format") || json::to_text(key("format")) != kFormat)
      throw_foreign("the archive has no factorfit header");
    const std::int64_t version = json::to_count(key("version"));
    expect(version >= 1, "its version is 0");
    if (version > kNewestVersion)
      throw Unreadable("is in format version " + std::to_string(version) +
                       ", from a newer factorfit; this one " + "reads up to version " +
                       std::to_string(kNewestVersion));
  }

  void read_arrays() {
    for (const std::string& name : json::to_texts(key("arrays"), kMostArrays)) {
      expect(name != "header", "the header lists itself");
      kept_.arrays[name] = archive_.read(name + ".npy");
    }
  }

  /// An array's values, or none if it is absent.
  template <class T>
  Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic> look_at(const std::string& name, int axes,
                                                           bool is_required) {
    if (kept_.arrays.count(name)) return Npy(name, kept_.arrays.at(name)).values<T>(axes);
    if (is_required || archive_.has(name + ".npy")) throw_damaged(name + " is missing or not listed");
    return Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>(0, 1);
  }

  /// The same for one that the model holds from now on. An empty one must not pass for an absent one.
  template <class T>
  Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic> take(const std::string& name, int axes,
                                                        bool is_required = false) {
    auto values = look_at<T>(name, axes, is_required);
    if (name == "loadings") has_factors_ = values.size() > 0;
    if (kept_.arrays.erase(name) && values.size() == 0 && (has_factors_ || axes == 1) &&
        name != "coefficients")
      throw_damaged(name + " is empty");
    return values;
  }

  static std::vector<Duplicate> duplicates_from(const Integers& copies, const Vector& scale) {
    std::vector<Duplicate> duplicates;
    for (Index c = 0; c < copies.rows(); ++c) {
      expect(copies.cols() == 3, "copies must have three columns");
      const std::int64_t copy = copies(c, 0), original = copies(c, 1), sign = copies(c, 2);
      expect(original >= 0 && original < copy && copy < scale.size() && (sign == 1 || sign == -1) &&
                 (c == 0 || copy > copies(c - 1, 0)) && scale[original] > 0,
             "copies does not describe groups of variables");
      duplicates.push_back({static_cast<Index>(copy), static_cast<Index>(original),
                            static_cast<double>(sign) * scale[copy] / scale[original]});
    }
    return duplicates;
  }

  void read_rotation(ModelParameters& model) {
    const Block matrix = look_at<double>("rotation_matrix", 2, has("rotation"));
    expect(has("rotation") == (kept_.arrays.count("rotation_matrix") > 0), "the rotation is partial");
    if (!has("rotation")) return;
    kept_.rotation = json::to_text(key("rotation"));
    const Index k = model.loadings.cols();
    expect(matrix.rows() == k && matrix.cols() == k && all_finite(matrix),
           "rotation_matrix is no k x k matrix");
    if (model.factor_map.size() == 0) model.factor_map = inverse(matrix);
  }

  /// The record of the fit is only carried along, but a file without it is no model to Python.
  void check_record(Index n) {
    for (const char* name : {"n_obs", "objective", "method", "stop_reason", "n_products", "n_optima",
                             "missing", "rotation", "facts"})
      key(name);
    look_at<double>("history", 1, true);
    const Integers heywood = look_at<std::int64_t>("heywood", 1, true);
    expect((heywood.array() >= 0).all() && (heywood.array() < n).all(),
           "heywood names a variable that is not there");
  }

  std::vector<std::string> labels(const std::string& name, Index count) const {
    if (!has(name)) return {};
    const auto size = static_cast<std::size_t>(count);
    std::vector<std::string> result = json::to_texts(key(name), size);
    if (result.size() != size) throw_damaged(name + " has a wrong length");
    return result;
  }

  ZipReader archive_;
  Provenance kept_;
  bool has_factors_ = false;
};

}  // namespace factorfit::detail::file
