#pragma once

#include <cstdint>

#include "types.hpp"

namespace factorfit::detail {

/// SplitMix64. The standard distributions differ between libraries, and a seed must mean one thing.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  std::uint64_t next() {
    std::uint64_t z = state_ += 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
  }

  /// Uniform on [0, 1).
  double uniform() { return static_cast<double>(static_cast<std::int64_t>(next() >> 11)) * 0x1p-53; }

  void fill_signed(Out block) {
    for (Index i = 0; i < block.rows; ++i)
      for (Index j = 0; j < block.cols; ++j) block.row(i)[j] = 2 * uniform() - 1;
  }

 private:
  std::uint64_t state_;
};

/// Fixed weights for checksums. None is near zero, so that no entry escapes them.
inline Vector probe(Index size) {
  Random random(0x5eed);
  Vector weights(size);
  for (Index i = 0; i < size; ++i) {
    const double u = random.uniform();
    weights[i] = u < 0.5 ? u - 1 : u;
  }
  return weights;
}

}  // namespace factorfit::detail
