// Loading and saving a model.
#pragma once

#include <cerrno>
#include <chrono>
#include <fstream>

#ifndef _WIN32
#include <fcntl.h>
#include <unistd.h>
#endif

#include "../file/file.hpp"
#include "../file/write.hpp"

namespace factorfit {
namespace detail::file {

namespace fs = std::filesystem;

[[noreturn]] inline void throw_about(const std::string& subject, const std::string& rest) {
  throw InputError(Fault::argument, subject + " " + rest);
}

/// The end of a long path only, since a C caller has a few lines of room for the whole message.
inline std::string quoted_name(const fs::path& path) {
  constexpr std::size_t kLongest = 80;
  const auto utf8 = path.u8string();
  const std::size_t start = utf8.size() > kLongest ? utf8.size() - kLongest : 0;
  return (start > 0 ? "'..." : "'") + std::string(utf8.begin() + start, utf8.end()) + "'";
}

inline std::string last_system_error() { return std::generic_category().message(errno); }

inline Model read_model(std::istream& stream, const std::string& subject) {
  try {
    return ModelReader(stream).read();
  } catch (const Unreadable& error) {
    throw_about(subject, error.what());
  }
}

/// False if the name is taken, even by a link that leads nowhere.
inline bool create_new(const fs::path& path) {
#ifdef _WIN32
  std::error_code ignored;
  return !fs::exists(path, ignored);
#else
  const int descriptor = ::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL, 0666);
  return descriptor >= 0 && ::close(descriptor) == 0;
#endif
}

inline bool flush_to_disk([[maybe_unused]] const fs::path& path) {
#ifdef _WIN32
  return true;
#else
  const int descriptor = ::open(path.c_str(), O_RDONLY);
  const bool is_flushed = descriptor >= 0 && ::fsync(descriptor) == 0;
  if (descriptor >= 0) ::close(descriptor);
  return is_flushed;
#endif
}

/// A name beside `target` that no other thread or process takes. Whatever has it in the end is removed.
struct TemporaryFile {
  explicit TemporaryFile(const fs::path& target) {
    const auto time = std::chrono::system_clock::now().time_since_epoch().count();
    const auto place = reinterpret_cast<std::uintptr_t>(this);
    path =
        target.parent_path() / (".factorfit-" + std::to_string(time) + "-" + std::to_string(place) + ".tmp");
  }

  ~TemporaryFile() {
    std::error_code ignored;
    fs::remove(path, ignored);
  }

  fs::path path;
};

}  // namespace detail::file

FACTORFIT_ENTRY Model load(std::istream& stream) { return detail::file::read_model(stream, "the stream"); }

FACTORFIT_ENTRY void save(const Model& model, std::ostream& stream) {
  detail::file::write_model(model, stream);
  detail::require(stream.good(), "the stream cannot be written");
}

FACTORFIT_ENTRY Model load(const std::filesystem::path& path) {
  using namespace detail::file;
  std::error_code error;
  if (!fs::is_regular_file(path, error))
    throw_about(quoted_name(path), error ? "cannot be opened: " + error.message() : "is not a file");
  std::ifstream stream(path, std::ios::binary);
  if (!stream) throw_about(quoted_name(path), "cannot be opened: " + last_system_error());
  return read_model(stream, quoted_name(path));
}

FACTORFIT_ENTRY void save(const Model& model, const std::filesystem::path& path) {
  using namespace detail::file;
  const auto refuse = [&](const std::string& cause) {
    throw_about(quoted_name(path), "cannot be written: " + cause);
  };
  std::error_code error;
  const fs::file_status old = fs::status(path, error);
  const fs::path target = fs::exists(old) ? fs::canonical(path, error) : path;
  if (!path.has_filename() || (fs::exists(old) && !fs::is_regular_file(old))) refuse("it is not a file");
  if (fs::exists(old) && !std::ofstream(target, std::ios::app)) refuse(last_system_error());

  const TemporaryFile temporary(target);
  if (!create_new(temporary.path)) refuse(last_system_error());
  std::ofstream stream(temporary.path, std::ios::binary);
  if (!stream) refuse(last_system_error());
  if (fs::exists(old)) fs::permissions(temporary.path, old.permissions(), error);
  write_model(model, stream);
  stream.close();
  if (!stream || !flush_to_disk(temporary.path)) refuse(last_system_error());
  fs::rename(temporary.path, target, error);
  if (error) refuse(error.message());
}

}  // namespace factorfit
