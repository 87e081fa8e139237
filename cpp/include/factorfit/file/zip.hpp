// ZIP archives of uncompressed members, with the 64-bit extension (PKWARE's APPNOTE, section 4).
#pragma once

#include <array>
#include <istream>
#include <map>
#include <ostream>

#include "bytes.hpp"

namespace factorfit::detail::file {

constexpr std::string_view kLocalHeader = "PK\3\4", kDirectoryEntry = "PK\1\2", kEnd = "PK\5\6",
                           kEnd64 = "PK\6\6", kEnd64Locator = "PK\6\7";
/// A field with this value has its true one in the 64-bit extension.
constexpr std::uint64_t kExtended = 0xffffffff, kExtensionTag = 1;

/// CRC-32, eight bytes at a time (Kounavis and Berry 2005).
inline std::uint32_t checksum(std::string_view bytes) {
  static const auto tables = [] {
    std::array<std::array<std::uint32_t, 256>, 8> made{};
    for (std::uint32_t byte = 0; byte < 256; ++byte) {
      std::uint32_t crc = byte;
      for (auto& table : made) {
        for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
        table[byte] = crc;
      }
    }
    return made;
  }();
  std::uint32_t crc = 0xffffffff;
  for (; bytes.size() >= 8; bytes.remove_prefix(8)) {
    const std::uint64_t word = number_at(bytes.data(), 8) ^ crc;
    crc = 0;
    for (int i = 0; i < 8; ++i) crc ^= tables[7 - i][word >> 8 * i & 0xff];
  }
  for (const char byte : bytes) crc = crc >> 8 ^ tables[0][(crc ^ static_cast<unsigned char>(byte)) & 0xff];
  return ~crc;
}

/// No size that the archive declares is trusted: all that is read from it together is no larger than it is.
class ZipReader {
 public:
  explicit ZipReader(std::istream& stream) : stream_(stream) {
    const auto end = stream.seekg(0, std::ios::end).tellg();
    if (end < 0) throw Unreadable("cannot be read");
    unread_ = size_ = static_cast<std::uint64_t>(end);
    if (size_ == 0) throw_foreign("it is empty");
    if (size_ < 2 || bytes_at(0, 2) != "PK") throw_foreign("it is not an .npz archive");
    const std::string directory = read_directory();
    for (Cursor entries(directory); !entries.rest.empty();) read_entry(entries);
  }

  bool has(const std::string& name) const { return members_.count(name) > 0; }

  std::string read(const std::string& name) {
    if (!has(name)) throw_damaged(name + " is missing");
    const Member& member = members_.at(name);
    if (member.is_packed)
      throw Unreadable(
          "is compressed or encrypted, and C and C++ read only what factorfit writes; load it in "
          "Python and save it again");
    expect(member.size <= unread_, "its members declare more bytes than it has");
    unread_ -= member.size;
    constexpr std::uint64_t kHeaderSize = 30, kLengthsAt = 26;
    const std::string header = bytes_at(member.offset, kHeaderSize);
    expect(Cursor(header).accept(kLocalHeader), "a member has no header");
    const std::uint64_t lengths = number_at(&header[kLengthsAt], 2) + number_at(&header[kLengthsAt + 2], 2);
    std::string content = bytes_at(member.offset + kHeaderSize + lengths, member.size);
    if (checksum(content) != member.crc) throw_damaged(name + " fails its checksum");
    return content;
  }

 private:
  struct Member {
    bool is_packed;
    std::uint64_t crc, size, offset;
  };

  std::string bytes_at(std::uint64_t offset, std::uint64_t size) {
    expect(offset <= size_ && size <= size_ - offset, "it declares more bytes than it has");
    std::string bytes;
    if (size > bytes.max_size()) throw std::bad_alloc();
    bytes.resize(static_cast<std::size_t>(size));
    stream_.seekg(static_cast<std::streamoff>(offset)).read(bytes.data(), static_cast<std::streamsize>(size));
    if (!stream_) throw Unreadable("cannot be read");
    return bytes;
  }

  std::string read_directory() {
    // The end record is followed by a comment of at most 65,535 bytes.
    constexpr std::size_t kEndSize = 22, kLocatorSize = 20, kEnd64Size = 56;
    const std::uint64_t length = std::min<std::uint64_t>(size_, kLocatorSize + kEndSize + 0xffff);
    const std::string tail = bytes_at(size_ - length, length);
    const std::size_t at = tail.size() < kEndSize ? tail.npos : tail.rfind(kEnd, tail.size() - kEndSize);
    expect(at != tail.npos, "it is cut short");
    if (at < kLocatorSize || tail.compare(at - kLocatorSize, 4, kEnd64Locator) != 0)
      return bytes_at(number_at(&tail[at + 16], 4), number_at(&tail[at + 12], 4));
    const std::string end = bytes_at(number_at(&tail[at - kLocatorSize + 8], 8), kEnd64Size);
    expect(Cursor(end).accept(kEnd64), "its directory cannot be found");
    return bytes_at(number_at(&end[48], 8), number_at(&end[40], 8));
  }

  void read_entry(Cursor& entry) {
    expect(entry.accept(kDirectoryEntry), "its directory is broken");
    entry.take(4);  // Versions.
    const std::uint64_t flags = entry.number(2), method = entry.number(2);
    entry.take(4);  // The date.
    Member member{method != 0 || (flags & 1) != 0, entry.number(4), 0, 0};
    std::uint64_t stored_size = entry.number(4);
    member.size = entry.number(4);
    const std::uint64_t name_size = entry.number(2), extras_size = entry.number(2),
                        comment_size = entry.number(2);
    entry.take(8);  // The disk and the attributes.
    member.offset = entry.number(4);
    const std::string name(entry.take(name_size));
    for (Cursor extras(entry.take(extras_size)); extras.rest.size() >= 4;) {
      const std::uint64_t tag = extras.number(2);
      Cursor extra(extras.take(extras.number(2)));
      for (std::uint64_t* field : {&member.size, &stored_size, &member.offset})
        if (tag == kExtensionTag && *field == kExtended) *field = extra.number(8);
    }
    entry.take(comment_size);
    expect(member.is_packed || stored_size == member.size, "a member has two sizes");
    members_[name] = member;
  }

  std::istream& stream_;
  std::uint64_t size_ = 0, unread_ = 0;
  std::map<std::string, Member> members_;
};

/// Always uses the extension, so that small files take the same way as those over 4 GB.
class ZipWriter {
 public:
  explicit ZipWriter(std::ostream& stream) : stream_(stream) {}

  void add(const std::string& name, std::string_view content) {
    constexpr std::uint64_t kFirstOf1980 = 0x21;
    std::string shared, sizes;
    append(shared, {{kVersion, 2}, {0, 2}, {0, 2}, {0, 2}, {kFirstOf1980, 2}, {checksum(content), 4}});
    append(shared, {{kExtended, 4}, {kExtended, 4}, {name.size(), 2}});
    append(sizes, {{content.size(), 8}, {content.size(), 8}});

    directory_ += kDirectoryEntry;
    append(directory_, {{kVersion, 2}});
    append(directory_ += shared, {{28, 2}, {0, 2}, {0, 2}, {0, 2}, {0, 4}, {kExtended, 4}});
    append(directory_ += name, {{kExtensionTag, 2}, {24, 2}});
    append(directory_ += sizes, {{written_, 8}});
    ++count_;

    std::string header(kLocalHeader);
    append(header += shared, {{20, 2}});
    append(header += name, {{kExtensionTag, 2}, {16, 2}});
    write(header + sizes);
    write(content);
  }

  void finish() {
    const std::uint64_t start = written_, size = directory_.size();
    write(directory_);
    std::string end(kEnd64);
    append(end,
           {{44, 8}, {kVersion, 2}, {kVersion, 2}, {0, 8}, {count_, 8}, {count_, 8}, {size, 8}, {start, 8}});
    append(end += kEnd64Locator, {{0, 4}, {written_, 8}, {1, 4}});
    append(end += kEnd, {{0, 4}, {0xffff, 2}, {0xffff, 2}, {kExtended, 4}, {kExtended, 4}, {0, 2}});
    write(end);
  }

 private:
  /// Version 4.5 of the format brought the extension.
  static constexpr std::uint64_t kVersion = 45;

  struct Field {
    std::uint64_t value;
    int size;
  };

  static void append(std::string& bytes, std::initializer_list<Field> fields) {
    for (const Field& field : fields) append_number(bytes, field.value, field.size);
  }

  void write(std::string_view bytes) {
    stream_.write(bytes.data(), static_cast<std::streamsize>(bytes.size()));
    written_ += bytes.size();
  }

  std::ostream& stream_;
  std::string directory_;
  std::uint64_t written_ = 0, count_ = 0;
};

}  // namespace factorfit::detail::file
