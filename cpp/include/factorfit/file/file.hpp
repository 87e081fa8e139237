// The model's file, which Python's `save` and `load` share.
#pragma once

#include <filesystem>
#include <iosfwd>

#include "../model/model.hpp"

namespace factorfit {

/// Reads a file of any version. One that is missing, damaged, compressed or newer throws `InputError`.
/// No size that it declares is trusted, so the memory that this takes is bounded by the file's own size.
FACTORFIT_ENTRY Model load(const std::filesystem::path& path);

/// Readers of `path` see the old file or the new one, never a part. Throws `InputError` if it cannot write.
FACTORFIT_ENTRY void save(const Model& model, const std::filesystem::path& path);

/// The same with a binary stream, which for reading must be able to seek and hold nothing else.
FACTORFIT_ENTRY Model load(std::istream& stream);
FACTORFIT_ENTRY void save(const Model& model, std::ostream& stream);

}  // namespace factorfit
