#pragma once

#include "../kernel/cholesky.hpp"
#include "../kernel/gap_pattern_kernels.hpp"
#include "../kernel/small.hpp"
#include "point.hpp"

namespace factorfit::detail::gaps {

/// Rows along the vector lanes, padded to whole lines. An odd number of lines keeps them in different sets of
/// the cache.
template <class T>
View<T> lanes(Buffer& buffer, Index rows, Index cols) {
  const Index lines = ceil_div(cols, kLine<T>);
  return buffer.view<T>(rows, lines * kLine<T>, (lines | 1) * kLine<T>);
}

template <class T>
View<T> cleared_lanes(Buffer& buffer, Index rows, Index cols) {
  const View<T> block = lanes<T>(buffer, rows, cols);
  std::fill_n(block.data, rows * block.stride, T{0});
  return block;
}

/// Writes the leading rows and columns of a packed matrix in full.
template <class T>
void unpack(const T* packed, Out full) {
  for (Index a = 0; a < full.rows; ++a)
    for (Index b = 0; b <= a; ++b) full.row(a)[b] = full.row(b)[a] = *packed++;
}

template <class T>
Block unpacked(const T* packed, Index order) {
  Block full(order, order);
  unpack(packed, full);
  return full;
}

/// What a whitened model works in, in either precision.
struct WhitenedMemory {
  Buffer scaled, turned, by_column, bases;
  Cholesky cholesky;
};

/// A model in the units that suit floats, which every task of an evaluation reads.
///
/// Each variable is in units of its noise: G = inv(D)^1/2 H. The factors are f = B u, where B'(I + G'G)B = I.
/// So a complete row has the identity as its information on u, however strong the factors are.
template <class T>
class Whitened {
 public:
  /// `roots` has the inverse roots of the noise, and 1 for the `low_noise` variables. With `coverage`, it is
  /// the mean row that has the identity, and not a complete one.
  Whitened(const Point& point, const Vector& roots, const Positions& low_noise_variables,
           const Vector* coverage, WhitenedMemory& memory)
      : k(point.k()),
        order(k + static_cast<Index>(low_noise_variables.size())),
        low_noise(low_noise_variables) {
    const Index n = point.size(), span = point.width();
    const Out scaled = lanes<double>(memory.scaled, span, n), of_factors = scaled.row_range(0, k);
    FACTORFIT_KERNEL(convert_transposed<double, double>(In(point.all).col_range(0, span), scaled));
    scaled.col_range(0, n).eigen().array().rowwise() *= roots.transpose().array();
    for (const Index i : low_noise) of_factors.eigen().col(i).setZero();

    Block gram = Block::Zero(k, round_up(k, 4));
    const Out turned = lanes<double>(memory.turned, k, n);
    if (coverage) {
      Vector weights = Vector::Zero(turned.cols);
      weights.head(n) = *coverage;
      FACTORFIT_KERNEL(scale_lanes<double>(of_factors, weights.data(), nullptr, turned, Update::assign));
    }
    FACTORFIT_KERNEL(add_dots<double>(coverage ? turned : of_factors, of_factors, gram, true, nullptr));
    is_singular = !memory.cholesky.compute(In(gram).col_range(0, k), 1);
    if (is_singular) return;
    log_det = memory.cholesky.log_det();
    inverse_basis = memory.cholesky.upper().eigen().cast<T>();
    basis = memory.cholesky.inverse_root().eigen();

    kernel::cross(basis, of_factors, turned);
    const View<T> by_column = lanes<T>(memory.by_column, span, n);
    FACTORFIT_KERNEL(convert<double, T>(turned, by_column.row_range(0, k)));
    FACTORFIT_KERNEL(convert<double, T>(scaled.row_range(k, span), by_column.row_range(k, span)));
    loadings = by_column.row_range(0, k);
    slopes = by_column.row_range(k + 1, span);
    prior = cross_product(basis, basis).template cast<T>();
    set_bases(point, memory.bases);
  }

  /// The factors' covariance, from that of u.
  template <class Scalar>
  Block covariance(const Scalar* packed) const {
    return product(product(basis, unpacked(packed, k)), transpose(basis));
  }

  /// The factors, and those and the low-noise variables.
  const Index k, order;
  const Positions& low_noise;
  bool is_singular = false;
  /// log |I + G'G|
  double log_det = 0;
  /// B, its inverse, and B'B, which is the information on u without any variable.
  Block basis;
  BlockOf<T> inverse_basis, prior;
  /// (GB)', with zeros for the low-noise variables; and a row for each covariate.
  View<const T> loadings{nullptr, 0, 0, 0}, slopes{nullptr, 0, 0, 0};
  /// That information packed, and the identity, which is that with all of them. Both have the border of
  /// bordered.hpp for all the low-noise variables.
  View<const T> bases{nullptr, 0, 0, 0};

 private:
  void set_bases(const Point& point, Buffer& memory) {
    const View<T> both = cleared_lanes<T>(memory, 2, packed_size(order));
    for (Index a = 0; a < k; ++a) {
      for (Index b = 0; b <= a; ++b) both.row(0)[packed_size(a) + b] = prior(a, b);
      both.row(1)[packed_size(a) + a] = 1;
    }
    const Block border = product(rows_at(In(point.all).col_range(0, k), low_noise), basis);
    for (Index a = k; a < order; ++a) {
      for (Index side = 0; side < 2; ++side) {
        T* const row = both.row(side) + packed_size(a);
        for (Index b = 0; b < k; ++b) row[b] = static_cast<T>(border(a - k, b));
        row[a] = static_cast<T>(-point.noise()[low_noise[a - k]]);
      }
    }
    bases = both;
  }
};

}  // namespace factorfit::detail::gaps
