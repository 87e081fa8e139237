// As much JSON (RFC 8259) as a model's header needs. A value stays text until it is asked for, so what is not
// understood is written back as it came.
#pragma once

#include <locale>
#include <map>
#include <sstream>
#include <vector>

#include "bytes.hpp"

namespace factorfit::detail::file::json {

inline std::uint32_t take_code_unit(Cursor& text) {
  std::uint32_t code = 0;
  for (const char digit : text.take(4)) {
    const std::size_t place = std::string_view("0123456789abcdefABCDEF").find(digit);
    expect(place != std::string_view::npos, "the header has a bad escape");
    code = 16 * code + static_cast<std::uint32_t>(place < 16 ? place : place - 6);
  }
  return code;
}

/// What follows a backslash and a `u`. A character beyond 16 bits is a pair of surrogates.
inline std::uint32_t take_code_point(Cursor& text) {
  const std::uint32_t first = take_code_unit(text);
  Cursor ahead = text;
  if (first >> 10 != 0xd800 >> 10 || !ahead.accept("\\u")) return first;
  const std::uint32_t second = take_code_unit(ahead);
  if (second >> 10 != 0xdc00 >> 10) return first;
  text = ahead;
  return 0x10000 + ((first & 0x3ff) << 10) + (second & 0x3ff);
}

inline std::string take_string(Cursor& text) {
  expect(text.accept_token("\""), "the header lacks a string");
  std::string result;
  while (!text.accept("\"")) {
    if (text.accept("\\u")) {
      append_utf8(result, take_code_point(text));
    } else if (text.accept("\\")) {
      const std::size_t place = std::string_view("\"\\/bfnrt").find(text.take(1));
      expect(place != std::string_view::npos, "the header has a bad escape");
      result += "\"\\/\b\f\n\r\t"[place];
    } else {
      result += text.take(1);
    }
  }
  return result;
}

/// Calls take_item() for each item of a list or an object, whose opening bracket has been taken.
template <class TakeItem>
void take_items(Cursor& text, std::string_view closing, TakeItem&& take_item) {
  if (text.accept_token(closing)) return;
  do take_item();
  while (text.accept_token(","));
  expect(text.accept_token(closing), "the header has an open bracket");
}

inline std::string take_key(Cursor& text) {
  std::string key = take_string(text);
  expect(text.accept_token(":"), "the header has a key without a value");
  return key;
}

/// The text of the next value.
inline std::string_view take_value(Cursor& text, int depth = 0) {
  constexpr int kDeepest = 100;  // Labels nest a few deep, and the stack is finite.
  expect(depth < kDeepest, "the header is nested too deeply");
  text.skip_space();
  const std::string_view start = text.rest;
  if (text.accept("[")) {
    take_items(text, "]", [&] { take_value(text, depth + 1); });
  } else if (text.accept("{")) {
    take_items(text, "}", [&] { take_key(text), take_value(text, depth + 1); });
  } else if (start.substr(0, 1) == "\"") {
    take_string(text);
  } else {
    expect(text.accept("null") || text.accept("true") || text.accept("false") ||
               !text.run_of("0123456789+-.eE").empty(),
           "the header has a bad value");
  }
  return start.substr(0, start.size() - text.rest.size());
}

using Object = std::map<std::string, std::string>;

inline Object to_object(std::string_view value) {
  Cursor text(value);
  Object object;
  expect(text.accept_token("{"), "the header lacks an object");
  take_items(text, "}", [&] {
    std::string& place = object[take_key(text)];
    place = take_value(text);
  });
  text.skip_space();
  expect(text.rest.empty(), "the header goes on after its end");
  return object;
}

/// A string's own characters, or the text of any other value.
inline std::string to_text(std::string_view value) {
  Cursor text(value);
  return value.substr(0, 1) == "\"" ? take_string(text) : std::string(value);
}

/// `to_text` of each item of a list, which may have at most `most`.
inline std::vector<std::string> to_texts(std::string_view value, std::size_t most) {
  Cursor text(value);
  std::vector<std::string> items;
  expect(text.accept("["), "the header lacks a list");
  take_items(text, "]", [&] {
    expect(items.size() < most, "a list in the header is too long");
    items.push_back(to_text(take_value(text)));
  });
  return items;
}

inline std::int64_t to_count(std::string_view value) {
  Cursor text(value);
  const std::int64_t count = text.decimal();
  expect(text.rest.empty(), "a count in the header is no whole number");
  return count;
}

inline std::string from_text(std::string_view text) {
  std::string result = "\"";
  for (const char c : text) {
    if (static_cast<unsigned char>(c) < 0x20)
      ((result += "\\u00") += "01"[c >> 4]) += "0123456789abcdef"[c & 15];
    else
      (result += c == '"' || c == '\\' ? "\\" : "") += c;
  }
  return result + '"';
}

/// With all its digits, whatever the host's locale. It must be finite.
inline std::string from_number(double value) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  text.precision(16);
  text << std::scientific << value;
  return text.str();
}

/// Of items that are JSON already.
inline std::string from_items(const std::vector<std::string>& items, const char* brackets = "[]") {
  std::string result(1, brackets[0]);
  for (const std::string& item : items) (result += result.size() > 1 ? ", " : "") += item;
  return result + brackets[1];
}

inline std::string from_texts(std::vector<std::string> texts) {
  for (std::string& text : texts) text = from_text(text);
  return from_items(texts);
}

inline std::string from_object(const Object& object) {
  std::vector<std::string> items;
  for (const auto& [key, value] : object) items.push_back(from_text(key) + ": " + value);
  return from_items(items, "{}");
}

}  // namespace factorfit::detail::file::json
