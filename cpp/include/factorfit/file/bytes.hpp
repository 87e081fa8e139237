// What the readers and writers of a model's file share.
#pragma once

#include <algorithm>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

namespace factorfit::detail::file {

/// Why a file cannot be read, as the rest of a sentence that starts with its name.
struct Unreadable : std::runtime_error {
  using std::runtime_error::runtime_error;
};

[[noreturn]] inline void throw_damaged(const std::string& cause) {
  throw Unreadable("is damaged or incomplete: " + cause +
                   "; copy it again as a binary file, or save it again");
}

[[noreturn]] inline void throw_foreign(const std::string& cause) {
  throw Unreadable("is not a factorfit model: " + cause);
}

inline void expect(bool holds, const char* otherwise) {
  if (!holds) throw_damaged(otherwise);
}

/// An unsigned number of `size` bytes, whatever the machine's own order.
inline std::uint64_t number_at(const char* bytes, int size, bool is_big_endian = false) {
  std::uint64_t value = 0;
  for (int i = 0; i < size; ++i)
    value |= std::uint64_t{static_cast<unsigned char>(bytes[i])} << 8 * (is_big_endian ? size - 1 - i : i);
  return value;
}

/// In little-endian order.
inline void append_number(std::string& bytes, std::uint64_t value, int size) {
  for (int i = 0; i < size; ++i) bytes += static_cast<char>(value >> 8 * i & 0xff);
}

inline void append_utf8(std::string& text, std::uint32_t code) {
  const int more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  text += static_cast<char>(more == 0 ? code : (0xff80 >> more | code >> 6 * more) & 0xff);
  for (int i = more - 1; i >= 0; --i) text += static_cast<char>(0x80 | (code >> 6 * i & 0x3f));
}

/// Reads bytes in order, and never past their end.
class Cursor {
 public:
  explicit Cursor(std::string_view bytes) : rest(bytes) {}

  std::string_view take(std::uint64_t size) {
    expect(size <= rest.size(), "a record is cut short");
    const std::string_view taken = rest.substr(0, static_cast<std::size_t>(size));
    rest.remove_prefix(taken.size());
    return taken;
  }

  std::uint64_t number(int size) { return number_at(take(size).data(), size); }

  /// Takes `word` if it comes next.
  bool accept(std::string_view word) {
    if (rest.substr(0, word.size()) != word) return false;
    rest.remove_prefix(word.size());
    return true;
  }

  /// Takes the longest run of these characters.
  std::string_view run_of(std::string_view characters) {
    return take(std::min(rest.find_first_not_of(characters), rest.size()));
  }

  void skip_space() { run_of(" \t\r\n"); }

  /// The same as `accept`, after any white space.
  bool accept_token(std::string_view word) { return skip_space(), accept(word); }

  /// Takes a whole number in decimal, of at most 18 digits so that it fits.
  std::int64_t decimal() {
    const std::string_view digits = run_of("0123456789");
    expect(!digits.empty() && digits.size() <= 18, "a size or a count is no whole number");
    std::int64_t value = 0;
    for (const char digit : digits) value = 10 * value + (digit - '0');
    return value;
  }

  std::string_view rest;
};

}  // namespace factorfit::detail::file
