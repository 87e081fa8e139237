// NumPy's .npy format (NEP 1), for the few types that a model's file has.
#pragma once

#include <cstring>

#include "../types.hpp"
#include "bytes.hpp"

namespace factorfit::detail::file {

constexpr std::string_view kNpyMagic = "\x93NUMPY";

using Shape = std::vector<std::int64_t>;

/// A view of an .npy file. Its shape is checked against its bytes before any value is read.
class Npy {
 public:
  Npy(std::string name, std::string_view bytes) : name_(std::move(name)) {
    Cursor file(bytes);
    if (!file.accept(kNpyMagic)) throw_damaged(name_ + " is no array");
    const std::uint64_t version = file.number(2) & 0xff;
    read_description(Cursor(file.take(file.number(version == 1 ? 2 : 4))));
    data_ = file.rest;
  }

  /// An array of `axes` axes as a matrix, whose one column is a vector. T is double or std::int64_t.
  template <class T>
  Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic> values(std::size_t axes) const {
    const std::string_view wanted = std::is_same_v<T, double> ? "f8" : "i8";
    if (type_ != wanted) throw_damaged(name_ + " has the wrong type");
    if (shape_.size() != axes) throw_damaged(name_ + " has the wrong number of axes");
    const std::int64_t rows = shape_[0], cols = axes > 1 ? shape_[1] : 1;
    const auto count = static_cast<std::int64_t>(data_.size() / sizeof(T));
    // Even an empty array must not claim an absurd axis.
    const bool fits = rows == 0 || cols == 0 ? count == 0 && rows + cols <= std::numeric_limits<int>::max()
                                             : count % cols == 0 && count / cols == rows;
    if (!fits || data_.size() % sizeof(T) != 0)
      throw_damaged(name_ + " claims a shape that it does not have");
    Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic> result(rows, cols);
    for (std::int64_t at = 0, i = 0, j = 0; at < count; ++at) {
      const std::uint64_t bits = number_at(data_.data() + at * sizeof(T), sizeof(T), is_big_endian_);
      std::memcpy(&result(i, j), &bits, sizeof bits);
      if (by_columns_ && ++i == rows) i = 0, ++j;
      if (!by_columns_ && ++j == cols) j = 0, ++i;
    }
    return result;
  }

  /// A lone string of bytes or of characters, in UTF-8. Empty for any other array.
  std::string text() const {
    std::string result;
    if (!shape_.empty() || type_.empty()) return result;
    if (type_[0] == 'S') result = data_;
    for (std::size_t at = 0; type_[0] == 'U' && at + 4 <= data_.size(); at += 4)
      append_utf8(result, static_cast<std::uint32_t>(number_at(&data_[at], 4, is_big_endian_)));
    result.erase(result.find_last_not_of('\0') + 1);
    return result;
  }

 private:
  /// A Python literal: {'descr': '<f8', 'fortran_order': False, 'shape': (9, 3), }
  void read_description(Cursor text) {
    const auto need = [&](bool holds) {
      if (!holds) throw_damaged(name_ + " has no valid preamble");
    };
    need(text.accept_token("{"));
    while (!text.accept_token("}")) {
      if (text.accept("'descr':")) {
        need(text.accept_token("'"));
        is_big_endian_ = text.take(1) == ">";
        type_ = text.take(text.rest.find('\''));
        text.take(1);
      } else if (text.accept("'fortran_order':")) {
        by_columns_ = text.accept_token("True");
        need(by_columns_ || text.accept("False"));
      } else {
        need(text.accept("'shape':") && text.accept_token("("));
        for (; !text.accept_token(")"); text.accept_token(",")) shape_.push_back(text.decimal());
      }
      text.accept_token(",");
    }
  }

  std::string name_;
  std::string_view type_, data_;
  Shape shape_;
  bool is_big_endian_ = false, by_columns_ = false;
};

/// The start of an .npy file, which its data follow in row-major order.
inline std::string npy_preamble(const std::string& type, const Shape& shape) {
  constexpr std::size_t kAlignment = 64, kPrefix = 10;
  std::string text = "{'descr': '" + type + "', 'fortran_order': False, 'shape': (";
  for (const std::int64_t size : shape) text += std::to_string(size) + ", ";
  text += "), }";
  text.append(kAlignment - 1 - (kPrefix + text.size()) % kAlignment, ' ') += '\n';
  std::string bytes(kNpyMagic);
  append_number(bytes, 1, 2);
  append_number(bytes, text.size(), 2);
  return bytes + text;
}

/// A vector has one axis, and a matrix two.
template <class Derived>
std::string to_npy(const Eigen::PlainObjectBase<Derived>& values) {
  const Shape shape =
      Derived::IsVectorAtCompileTime ? Shape{values.size()} : Shape{values.rows(), values.cols()};
  std::string bytes = npy_preamble(std::is_same_v<typename Derived::Scalar, double> ? "<f8" : "<i8", shape);
  bytes.reserve(bytes.size() + 8 * values.size());
  for (Index i = 0; i < values.rows(); ++i) {
    for (Index j = 0; j < values.cols(); ++j) {
      std::uint64_t bits;
      std::memcpy(&bits, &values.coeffRef(i, j), sizeof bits);
      append_number(bytes, bits, sizeof bits);
    }
  }
  return bytes;
}

}  // namespace factorfit::detail::file
