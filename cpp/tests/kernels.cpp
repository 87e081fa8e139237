#include <Eigen/Eigenvalues>

#include <factorfit/data/operators/cholesky.hpp>
#include <factorfit/data/operators/dense.hpp>
#include <factorfit/data/operators/samples.hpp>
#include <factorfit/data/operators/sparse.hpp>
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

}  // namespace kernel_tests
