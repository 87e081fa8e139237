// Makes new columns of a basis orthonormal, in the inner product of its coordinates: by SVQB (Stathopoulos
// and Wu, 2002) where they may be dependent, and otherwise by Cholesky QR (Fukaya and others, 2014).
#pragma once

#include "../../data/operators/cholesky.hpp"
#include "coordinates.hpp"

namespace factorfit::detail {

struct Whitening {
  Block matrix;
  /// How much the matrix magnifies errors in the Gram matrix, and about how long it makes a column of V.
  double growth = 0, longest = 0;
};

/// T with T' gram T = I, less the directions whose S-length is lost in the `rounding` of their product.
/// The diagonal of `gram` was `before` the overlap was taken off, and the columns have these squared
/// `lengths`. Only a `fresh` Gram matrix, which owes nothing to the basis, can prove S indefinite.
inline Whitening whiten(ThreadPool& pool, const Covariance& covariance, Block gram, const Vector& before,
                        const Vector& lengths, double rounding, bool fresh) {
  const double least_rayleigh =
      covariance.is_gram()
          ? tuning::kLeastRayleighOfData
          : std::max(tuning::kLeastRayleigh, tuning::kRoundingsInRayleigh * covariance.precision());
  const Vector sizes = before.cwiseAbs() + least_rayleigh * lengths;
  const Vector scales = sizes.unaryExpr([](double size) { return size > 0 ? 1 / std::sqrt(size) : 0; });
  kernel::scale_rows(gram, scales.data(), gram);
  scale_columns(gram, scales);
  SymmetricEigen eigen;
  eigen.compute(gram, &pool);
  Block& directions = eigen.vectors;
  kernel::scale_rows(directions, scales.data(), directions);
  const Block spans = cross_product(In(lengths.data(), lengths.size(), 1, 1), Block(directions.cwiseAbs2()));
  Whitening result;
  Positions kept;
  for (Index j = 0; j < gram.cols(); ++j) {
    const double value = eigen.values[j];
    if (fresh && value < -tuning::kIndefiniteLength - tuning::kIndefiniteRayleigh * spans(0, j) &&
        !covariance.is_gram())
      throw_indefinite();
    if (value <= std::max({tuning::kLeastSquaredLength, tuning::kRoundingsInLength * rounding,
                           least_rayleigh * spans(0, j)}))
      continue;
    kept.push_back(j);
    result.growth = 1 / value;
    result.longest = std::max(result.longest, std::sqrt(spans(0, j) / value));
  }
  scale_columns(directions, eigen.values.cwiseMax(kEpsilon).cwiseSqrt().cwiseInverse());
  result.matrix = columns_at(directions, kept);
  return result;
}

/// Joins the `count` columns past the basis to it. Returns about how long the longest new column of V is.
/// In the space of the rows, it can leave the images for the caller to fill.
inline double absorb(ThreadPool& pool, const Covariance& covariance, const Coordinates& coordinates,
                     Basis& basis, Index count, Accuracy accuracy, bool with_images = true) {
  const bool single = basis.is_single() || (accuracy == Accuracy::single && !coordinates.are_rows());
  const double rounding = single ? tuning::kFloatEpsilon : kEpsilon;
  const Index size = basis.size();
  double longest = 0;
  for (int pass = 0; pass < 2 && count > 0; ++pass) {
    const Columns w = basis.v(size, size + count), image = basis.y(size, size + count);
    const Block inner = cross(pool, coordinates.dual(basis, 0, size + count), nullptr, w);
    const In overlap = In(inner).row_range(0, size);
    Block gram = inner.bottomRows(count);
    gram = (gram + transpose(gram)) / 2;
    const Vector before = gram.diagonal();
    const Vector lengths =
        coordinates.are_rows() ? before : cross(pool, w, nullptr, w, Shape::lower).diagonal();
    const Block shared = cross_product(overlap, overlap);
    gram -= shared;
    const bool projected =
        (shared.diagonal().array() <= tuning::kNegligibleOverlap * before.array().abs()).all();
    const Whitening whitening =
        whiten(pool, covariance, gram, before, lengths, rounding, pass == 0 && projected);
    const Block whitened_overlap = product(overlap, whitening.matrix);
    count = whitening.matrix.cols();
    const bool overlaps =
        whitened_overlap.size() > 0 &&
        whitened_overlap.cwiseAbs().maxCoeff() >
            (basis.is_single() ? tuning::kOverlapInSingle : tuning::kRoundingsInLength * rounding);
    const auto orthonormalise = [&](const Columns& old, const Columns& added) {
      transform(pool, added, whitening.matrix, added.range(0, count));
      if (overlaps) times(pool, old, whitened_overlap, added.range(0, count), Update::subtract);
    };
    orthonormalise(basis.v(0, size), w);
    if (with_images) orthonormalise(basis.y(0, size), image);
    if (pass == 0) longest = whitening.longest;
    // The whitening has magnified the rounding of a single-precision product, which would stay in the basis
    // for good.
    if (accuracy == Accuracy::single && with_images && pass == 0 &&
        whitening.growth > tuning::kLargestGrowthInSingle && count > 0) {
      coordinates.fill_image(pool, basis, size, size + count, accuracy);
      if (!coordinates.are_rows()) continue;
    }
    if (whitening.growth < (basis.is_single() ? tuning::kLargestGrowthOfFloats : tuning::kLargestGrowth))
      break;
  }
  basis.set_size(size + count);
  return longest;
}

/// Whitens columns from `first` on, given the lower triangle of their Gram matrix. Returns the upper
/// triangular matrix that did it, or an empty one if the columns are dependent.
inline Block whiten_in_order(ThreadPool& pool, Basis& basis, Index first, In gram) {
  const Index count = gram.cols;
  Block root = transpose(gram), inverse = Block::Identity(count, count);
  if (!plain_cholesky(root)) return {};
  for (Index i = count - 1; i >= 0; --i) {
    const Out row = Out(inverse).block(i, i, 1, count - i);
    kernel::times(In(root).block(i, i + 1, 1, count - i - 1),
                  In(inverse).block(i + 1, i, count - i - 1, count - i), row, Update::subtract);
    row.eigen() *= 1 / root(i, i);
  }
  for (const Columns& columns : {basis.y(first, first + count), basis.v(first, first + count)})
    transform(pool, columns, inverse, columns, Shape::upper);
  return inverse;
}

}  // namespace factorfit::detail
