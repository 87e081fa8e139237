// Tests for NaN and infinity that read a number's bits, so that a caller's -ffast-math cannot fold them away.
#pragma once

#include <cstdint>
#include <cstring>

namespace factorfit::detail {

constexpr std::int64_t kMagnitudeBits = 0x7fffffffffffffff, kInfinityBits = 0x7ff0000000000000;

inline std::uint64_t bits_at(const double* value) {
  std::uint64_t bits;
  std::memcpy(&bits, value, sizeof bits);
  return bits;
}

inline bool are_bits_of_nan(std::uint64_t bits) { return (bits & kMagnitudeBits) > kInfinityBits; }

/// For a number in memory, which is never loaded as a double. Loops over this vectorise.
inline bool is_gap_at(const double* value) { return are_bits_of_nan(bits_at(value)); }

/// For a number that the compiler has already seen as a double, and may have assumed to be no NaN.
inline bool is_gap(double value) {
  const volatile std::uint64_t opaque = bits_at(&value);
  return are_bits_of_nan(opaque);
}

/// These have their top bit set if the number is NaN or infinite, so one `or` gathers many tests.
inline std::uint64_t overflow_bit(const double* value) {
  return (bits_at(value) & kInfinityBits) + (1ULL << 52);
}

inline std::uint64_t overflow_bit(const float* value) {
  std::uint32_t bits;
  std::memcpy(&bits, value, sizeof bits);
  return (std::uint64_t{bits & 0xffU << 23} + (1U << 23)) << 32;
}

}  // namespace factorfit::detail
