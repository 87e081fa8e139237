#pragma once

#include <map>
#include <string>

#include "../rotation/options.hpp"

namespace factorfit::detail {

/// The part of a model that takes no part in its numbers, and is kept for its file.
struct Provenance {
  /// Each key of the file's header, with its JSON text.
  std::map<std::string, std::string> header;
  /// The arrays that a model does not compute with, as .npy files.
  std::map<std::string, std::string> arrays;
  std::vector<std::string> names, factor_names;
  /// The method's name, or empty.
  std::string rotation;

  /// A rotation that was made since, which replaces the file's.
  std::optional<RotationReport> new_rotation;
  Block new_rotation_matrix;
};

}  // namespace factorfit::detail
