#include <Eigen/Eigenvalues>

#include <factorfit/data/operators/cholesky.hpp>
#include <factorfit/data/operators/dense.hpp>
#include <factorfit/data/operators/float_copy.hpp>
#include <factorfit/data/operators/mostly_constant.hpp>
#include <factorfit/data/operators/samples.hpp>
#include <factorfit/data/operators/sparse.hpp>
#include <factorfit/data/operators/subset.hpp>
#include <factorfit/kernel/small.hpp>

#include "support.hpp"

// The widths and tiles of AVX-512 on portable vectors, so that every CPU tests their edges.
namespace factorfit::detail::wide {
template <class T>
using Simd = PortableSimd<T, 64, 32>;
#define FACTORFIT_TARGET
#include <factorfit/kernel/loops.inl>
#undef FACTORFIT_TARGET
}  // namespace factorfit::detail::wide

namespace kernel_tests {

using factorfit::BlockOf;
using namespace factorfit::detail;
using namespace support;

/// Every operand is allocated to its exact size, so that a sanitizer sees any access past an edge.
template <class T, class Product>
void check_products(Product&& product, double tolerance) {
  for (const auto& [rows, depth] : {std::pair<Index, Index>{1, 9}, {7, 0}, {13, 6}}) {
    for (const Index cols : {1, 3, 4, 7, 8, 12, 15, 16, 21, 24, 32, 41, 48, 63, 64, 70}) {
      const BlockOf<T> a = random_block(rows, depth).template cast<T>(),
                       b = random_block(depth, cols, 2).template cast<T>();
      const BlockOf<T> flipped = a.transpose(), start = random_block(rows, cols, 3).template cast<T>();
      const MatrixXd expected = support::times(a.template cast<double>(), b.template cast<double>());
      BlockOf<T> assigned = start, subtracted = start;
      product(as_is(View<const T>(a)), b, assigned, Update::assign);
      product(transposed(View<const T>(flipped)), b, subtracted, Update::subtract);
      CHECK(gap(assigned.template cast<double>(), expected) < tolerance);
      CHECK(gap((start - subtracted).template cast<double>(), expected) < tolerance);
    }
  }
}

TEST_CASE_TEMPLATE("products of any shape agree with plain loops", T, double, float) {
  const double tolerance = 30 * std::numeric_limits<T>::epsilon();
  on_each_path([&] { check_products<T>(kernel::product<T>, tolerance); });
  check_products<T>(
      [](Left<T> a, View<const T> b, View<T> c, Update update) { wide::product(a, b, c, update, false); },
      tolerance);
}

TEST_CASE_TEMPLATE("algebra on columns agrees with plain loops, over one panel and several", T, double,
                   float) {
  const double tolerance = 300 * std::numeric_limits<T>::epsilon();
  on_each_path([&] {
    ThreadPool pool(2);
    for (const auto& [rows, m, count] :
         {std::array<Index, 3>{1, 1, 1}, {61, 7, 3}, {170, 13, 13}, {1031, 21, 18}}) {
      const Block a = random_block(rows, m), b = random_block(rows, count, 2),
                  small = random_block(m, count, 3);
      const Vector weights = random_block(rows, 1, 4);
      const ColumnStore left = to_columns(pool, a, kAccuracyOf<T>),
                        right = to_columns(pool, b, kAccuracyOf<T>);
      const MatrixXd weighted = weights.asDiagonal() * b, expected = support::times(a.transpose(), weighted);
      CHECK(gap(cross(pool, left, weights.data(), right), expected) < tolerance);
      const Block lower = cross(pool, left, weights.data(), right, Shape::lower) - expected;
      CHECK(MatrixXd(lower.triangularView<Eigen::Lower>()).cwiseAbs().maxCoeff() < tolerance);
      factorfit::detail::times(pool, left, small, right, Update::subtract);
      CHECK(gap(to_block(pool, right), b - support::times(a, small)) < tolerance);
      const Block upper = small.triangularView<Eigen::Upper>();
      transform(pool, left, upper, left.range(0, count), Shape::upper);
      CHECK(gap(to_block(pool, left.range(0, count)), support::times(a, upper)) < tolerance);
    }
  });
}

TEST_CASE("the widest tiles of columns are right on any CPU") {
  for (const Index count : {1, 4, 5, 8, 11}) {
    for (const Index length : {8, 16, 32, 56}) {
      const Block a = random_block(count, length), factors = random_block(count, round_up(count, 2), 2);
      Block combined(count, length), dots = Block::Zero(count, round_up(count, 4));
      wide::combine<double>(a, factors, combined, Update::assign, Shape::full, {a.data(), 0});
      wide::add_dots<double>(a, combined, dots, false, a.data());
      CHECK(gap(combined, support::times(factors.leftCols(count).transpose(), a)) < 1e-13);
      CHECK(gap(dots.leftCols(count), support::times(a, combined.transpose())) < 1e-12);
    }
  }
}

TEST_CASE("the eigenproblem agrees with Eigen's, also with repeated and graded eigenvalues") {
  on_each_path([] {
    for (const Index m : {1, 2, 3, 8, 9, 26}) {
      const MatrixXd plain = random_block(m, m), thin = random_block(m, 2);
      MatrixXd graded = plain;
      graded.row(m / 2) *= 1e5;
      for (const MatrixXd& root :
           {plain, thin, graded, MatrixXd(MatrixXd::Identity(m, m)), MatrixXd(0 * plain)}) {
        const MatrixXd matrix = support::times(root, root.transpose());
        SymmetricEigen eigen;
        eigen.compute(Block(matrix));
        const MatrixXd vectors = eigen.vectors;
        const double tolerance = 1e-13 * (1 + eigen.values[0]);
        CHECK(gap(eigen.values, Eigen::SelfAdjointEigenSolver<MatrixXd>(matrix).eigenvalues().reverse()) <
              tolerance);
        CHECK(gap(support::times(matrix, vectors), vectors * eigen.values.asDiagonal()) < tolerance);
        CHECK(gap(support::times(vectors.transpose(), vectors), MatrixXd::Identity(m, m)) < 1e-13);
      }
    }
  });
}

TEST_CASE("the inverse root is symmetric and right, near the identity and far from it") {
  for (const double size : {1e-9, 0.05, 3.0}) {
    const MatrixXd root = random_block(5, 5), identity = MatrixXd::Identity(5, 5);
    const MatrixXd matrix = identity + size * support::times(root, root.transpose()) / 4;
    InverseRoot inverse;
    REQUIRE(inverse.compute(matrix));
    CHECK(gap(inverse.result, inverse.result.transpose()) < 1e-14);
    CHECK(gap(support::times(support::times(inverse.result, matrix), inverse.result), identity) < 1e-14);
  }
}

TEST_CASE("the positive inverse and its pivots are right, for few factors and for many") {
  for (const Index k : {1, 16, 17, 30}) {
    const MatrixXd root = MatrixXd(random_block(k, k) / 4).triangularView<Eigen::UnitLower>();
    const Vector expected = random_block(k, 1).array() + 2;
    const MatrixXd matrix = support::times(root * expected.asDiagonal(), root.transpose());
    Block inverted = matrix, indefinite = matrix;
    Vector pivots;
    REQUIRE(invert_positive(inverted, pivots));
    CHECK(gap(pivots, expected) < 1e-12);
    CHECK(gap(support::times(inverted, matrix), MatrixXd::Identity(k, k)) < 1e-12);
    indefinite(k - 1, k - 1) -= 4;
    CHECK_FALSE(invert_positive(indefinite, pivots));
  }
}

TEST_CASE("data multiply as their correlation matrix does, exactly and roughly, in either order") {
  on_each_path([] {
    for (const auto& [rows, n] : {std::pair<Index, Index>{13, 270}, {401, 27}}) {
      const MatrixXd by_variable = planted_data(rows, n, 2);
      const Block by_observation = by_variable, block = random_block(n, 11);
      const MatrixXd s = covariance(by_variable);
      const Vector inverse = s.diagonal().cwiseSqrt().cwiseInverse();
      const MatrixXd expected = support::times(inverse.asDiagonal() * s * inverse.asDiagonal(), block);
      ThreadPool pool(2);
      for (const Samples<double>& samples :
           {Samples<double>(pool, by_observation, false, {}),
            Samples<double>(pool, In(by_variable.data(), n, rows, rows), true, {})}) {
        Block product(n, 11);
        samples.multiply(pool, block, product, Accuracy::exact);
        CHECK(gap(product, expected) < 1e-12);
        samples.multiply(pool, block, product, Accuracy::single);
        CHECK(gap(product, expected) < 1e-4);
      }
    }
  });
}

/// Every way to a product with `data` gives that with `expected`.
void check_products_with(ThreadPool& pool, const Covariance& data, const MatrixXd& expected) {
  const Block block = random_block(data.size(), 5);
  CHECK(gap(data.correlation(pool), expected) < 1e-13);
  for (const Accuracy accuracy : {Accuracy::exact, Accuracy::single}) {
    const ColumnStore columns = to_columns(pool, block, Accuracy::exact),
                      scores(data.root_width(), 5, Accuracy::exact);
    data.data()->cross(pool, columns, scores, accuracy);
    data.data()->times(pool, scores, columns, accuracy);
    CHECK(gap(to_block(pool, columns), support::times(expected, block)) <
          (accuracy == Accuracy::exact ? 1e-12 : 1e-4));
  }
}

CompressedData<double, int> compressed(const Eigen::SparseMatrix<double>& matrix) {
  return {matrix.valuePtr(),
          matrix.innerIndexPtr(),
          matrix.outerIndexPtr(),
          matrix.nonZeros(),
          matrix.rows(),
          matrix.cols(),
          false};
}

MatrixXd correlations(const MatrixXd& data) {
  const MatrixXd s = covariance(data);
  const Vector inverse = s.diagonal().cwiseSqrt().cwiseInverse();
  return inverse.asDiagonal() * s * inverse.asDiagonal();
}

TEST_CASE("tiles of data are right with weights, in either order, in a subset and in a copy") {
  const Index rows = 301, n = 190;
  const MatrixXd by_variable = planted_data(rows, n, 2);
  const Block by_observation = by_variable;
  Vector weights = Vector::Ones(rows);
  weights.head(50).setConstant(2);
  MatrixXd repeated(rows + 50, n);
  repeated << by_variable, by_variable.topRows(50);
  const MatrixXd expected = correlations(repeated);
  const Positions kept{0, 2, 3, 4, 100, 189};
  ThreadPool pool(2);
  for (const Samples<double>& samples :
       {Samples<double>(pool, by_observation, false, weights),
        Samples<double>(pool, In(by_variable.data(), n, rows, rows), true, weights)}) {
    check_products_with(pool, samples, expected);
    check_products_with(pool, FloatCopyCovariance(pool, samples), expected);
    check_products_with(pool, SubsetCovariance(samples, kept),
                        columns_at(rows_at(Block(expected), kept), kept));
  }
}

TEST_CASE("sparse data multiply as their correlation matrix does, at every width and with long rows") {
  const MatrixXd data = (random_block(700, 40, 7).array() > 0.3).select(planted_data(700, 40, 2), 0.0);
  const Eigen::SparseMatrix<double> sparse = data.sparseView();
  const MatrixXd expected = correlations(data);
  on_each_path([&] {
    ThreadPool pool(2);
    const SparseSamples samples(pool, compressed(sparse), {});
    REQUIRE(samples.has_float_product());
    for (const Index width : {1, 8, 17, 40, 70}) {
      const Block block = random_block(40, width);
      Block product(40, width);
      samples.multiply(pool, block, product, Accuracy::exact);
      CHECK(gap(product, support::times(expected, block)) < 1e-12);
      const ColumnStore columns = to_columns(pool, block, Accuracy::single);
      samples.multiply_columns(pool, columns, columns, Accuracy::single);
      CHECK(gap(to_block(pool, columns), support::times(expected, block)) < 1e-5);
    }
  });
}

TEST_CASE("sparse data with a mean far beyond the spread are never multiplied in float") {
  MatrixXd data = (random_block(700, 5, 7).array() > 0.3).select(planted_data(700, 5, 1), 0.0);
  data.col(2).tail(699).array() += 1000;
  data(0, 2) = 0;
  const Eigen::SparseMatrix<double> sparse = data.sparseView();
  ThreadPool pool;
  Block product(5, 5);
  SparseSamples(pool, compressed(sparse), {})
      .multiply(pool, Block(Block::Identity(5, 5)), product, Accuracy::single);
  CHECK(gap(product, correlations(data)) < 1e-11);
}

TEST_CASE("inverses and logarithms are right for any length, and leave out what is not positive") {
  on_each_path([] {
    for (const Index length : {0, 1, 7, 8, 9, 1003}) {
      Vector values = (random_block(length, 1).array() * 100).exp(), inverses(length);
      for (Index i = 2; i < length; i += 5) values[i] = 0;
      const double largest = FACTORFIT_KERNEL(invert_positives(values.data(), inverses.data(), length));
      double logs = 0;
      for (Index i = 0; i < length; ++i) {
        CHECK(inverses[i] == (values[i] > 0 ? 1 / values[i] : 0));
        logs += values[i] > 0 ? std::log(values[i]) : 0;
      }
      CHECK(largest == (length > 0 ? inverses.maxCoeff() : 0));
      CHECK(std::abs(FACTORFIT_KERNEL(sum_of_logs(values.data(), length)) - logs) < 1e-10);
    }
  });
  for (const double x : {1e-30, 0.3, 0.7071, 1.0, 1.4143, 2.0, 1e9})
    CHECK(std::abs(wide::largest_lane(wide::single_log(x)) - std::log(x)) < 1e-7);
}

TEST_CASE("data that are mostly one value are copied as sparse ones, if there is room") {
  const Block dense = planted_data(200, 30, 2),
              data = (random_block(200, 30, 7).array() > 0.8).select(dense, 3.0);
  ThreadPool pool(2);
  const Samples<double> samples(pool, data, false, {});
  CHECK_FALSE(MostlyConstantCovariance::guess(Samples<double>(pool, dense, false, {})));
  const auto guess = MostlyConstantCovariance::guess(samples);
  REQUIRE(guess);
  CHECK_FALSE(MostlyConstantCovariance::of(pool, samples, guess->common, 1000));
  Block product(30, 30);
  MostlyConstantCovariance::of(pool, samples, guess->common, 30'000)
      ->multiply(pool, Block(Block::Identity(30, 30)), product, Accuracy::exact);
  CHECK(gap(product, correlations(data)) < 1e-13);
}

}  // namespace kernel_tests
