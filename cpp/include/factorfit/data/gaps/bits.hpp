// Sets of variables, or of rows, as bits.
#pragma once

#include "../../kernel/gap_kernels.hpp"

namespace factorfit::detail::gaps {

using List = std::vector<std::int32_t>;

/// The baseline instruction set has no such count, and the library's is a call.
inline Index count_bits(Word word) {
  word -= word >> 1 & 0x5555555555555555;
  word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
  return static_cast<Index>(((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56);
}

inline Index lowest_bit(Word word) {
#ifdef __GNUC__
  return __builtin_ctzll(word);
#else
  return count_bits(~word & (word - 1));
#endif
}

inline bool has(const Word* set, Index i) { return set[i / kWordBits] >> i % kWordBits & 1; }
inline void insert(Word* set, Index i) { set[i / kWordBits] |= Word{1} << i % kWordBits; }

/// The size of the set whose words `word_at` gives.
template <class WordAt>
Index count_members(Index words, WordAt&& word_at) {
  Index count = 0;
  for (Index w = 0; w < words; ++w) count += count_bits(word_at(w));
  return count;
}

template <class WordAt, class Visit>
void each_member(Index words, WordAt&& word_at, Visit&& visit) {
  for (Index w = 0; w < words; ++w)
    for (Word word = word_at(w); word != 0; word &= word - 1) visit(w * kWordBits + lowest_bit(word));
}

/// Writes the members to `list`, which has room for them, and returns how many there are.
template <class WordAt>
Index list_members(Index words, WordAt&& word_at, std::int32_t* list) {
  std::int32_t* next = list;
  each_member(words, word_at, [&](Index i) { *next++ = static_cast<std::int32_t>(i); });
  return next - list;
}

inline Index count_common(Index words, const Word* a, const Word* b) {
  return count_members(words, [&](Index w) { return a[w] & b[w]; });
}

inline void unite(Index words, const Word* other, Word* set) {
  for (Index w = 0; w < words; ++w) set[w] |= other[w];
}

/// Equally long rows of bits, all clear at first.
class BitRows {
 public:
  BitRows() = default;
  BitRows(Index rows, Index bits) : rows_(rows), words_(ceil_div(bits, kWordBits)), memory_(rows * words_) {}

  Index rows() const { return rows_; }
  Index words() const { return words_; }
  Word* operator[](Index row) { return memory_.data() + row * words_; }
  const Word* operator[](Index row) const { return memory_.data() + row * words_; }

  Index count(Index row) const {
    return count_members(words_, [set = (*this)[row]](Index w) { return set[w]; });
  }

  template <class Visit>
  void each(Index row, Visit&& visit) const {
    each_member(words_, [set = (*this)[row]](Index w) { return set[w]; }, visit);
  }

  Positions members(Index row) const {
    Positions found;
    each(row, [&](Index i) { found.push_back(i); });
    return found;
  }

  /// Bit r of row i of the result is bit i of row which[r].
  BitRows transposed(const Positions& which) const {
    const Index count = static_cast<Index>(which.size());
    BitRows result(words_ * kWordBits, count);
    Word square[kWordBits];
    for (Index top = 0; top < count; top += kWordBits) {
      for (Index w = 0; w < words_; ++w) {
        for (Index r = 0; r < kWordBits; ++r) square[r] = top + r < count ? (*this)[which[top + r]][w] : 0;
        transpose_square(square);
        for (Index i = 0; i < kWordBits; ++i) result[w * kWordBits + i][top / kWordBits] = square[i];
      }
    }
    return result;
  }

 private:
  /// Swaps the off-diagonal quarters of ever smaller squares.
  static void transpose_square(Word* square) {
    Word low = 0xffffffff;
    for (Index half = 32; half > 0; half /= 2, low ^= low << half) {
      for (Index r = 0; r < kWordBits; r = (r + half + 1) & ~half) {
        const Word differences = (square[r] >> half ^ square[r + half]) & low;
        square[r] ^= differences << half;
        square[r + half] ^= differences;
      }
    }
  }

  Index rows_ = 0, words_ = 0;
  std::vector<Word> memory_;
};

}  // namespace factorfit::detail::gaps
