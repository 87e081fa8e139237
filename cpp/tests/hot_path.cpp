#include <factorfit/factorfit.h>

#include <array>
#include <atomic>

#include "models.hpp"

namespace hot_path_tests {
std::atomic<long> allocations{0};
}

// Eigen allocates by malloc, so replacing operator new would not do.
#if defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define HAS_SANITIZER
#endif
#endif

#if defined(HAS_SANITIZER) || defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
extern "C" int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void*, size_t),
                                                         void (*)(const volatile void*));
const bool kCanCount = __sanitizer_install_malloc_and_free_hooks(
    [](const volatile void*, size_t) { ++hot_path_tests::allocations; }, [](const volatile void*) {});
#elif defined(__GLIBC__)
extern "C" void* __libc_malloc(size_t size);
extern "C" void* malloc(size_t size) noexcept { return ++hot_path_tests::allocations, __libc_malloc(size); }
const bool kCanCount = true;
#else
const bool kCanCount = false;
#endif

namespace hot_path_tests {

using namespace support;
using factorfit::Model;
using factorfit::Scores;

template <class Call>
long allocations_of(Call&& call) {
  const long before = allocations;
  call();
  return allocations - before;
}

Model correlated_model(Index n, Index k, Index zeros) {
  const Model plain = planted_model(n, k, zeros);
  auto model = factorfit::ModelParameters::of(plain.loadings(), plain.noise_variance(), plain.mean());
  model.factor_map = MatrixXd::Identity(k, k) + 0.1 * MatrixXd(random_block(k, k, 8));
  return Model(model);
}

TEST_CASE("one vector in a workspace gets what it gets in a block") {
  on_each_path([] {
    factorfit::Workspace workspace;
    for (const auto& [n, k, zeros] : {std::array<Index, 3>{5, 0, 0}, {8, 1, 0}, {61, 7, 0}, {35, 13, 4}}) {
      const Model model = correlated_model(n, k, zeros);
      MatrixXd block = random_block(n, 4), rows = block.transpose(), product(n, 4), solved(4, n),
               scores(k, 4);
      rows(1, 4) = NAN;
      // So far out along a factor that the quick way to its distance would cancel.
      if (k > 0) rows.row(2) = 1e4 * model.loadings().col(0).transpose();
      VectorXd densities(4);
      for (Index j = 0; j < 4; ++j) {
        model.multiply(block.col(j), product.col(j), workspace);
        model.solve(block.col(j), solved.row(j), workspace);
        model.log_density(rows.row(j), densities.segment(j, 1), workspace);
        model.scores(rows.row(j), scores.col(j), workspace, Scores::bartlett);
        if (k > 0)
          CHECK(agree(model.scores(Eigen::RowVectorXd(rows.row(j))), model.scores(rows).row(j), 1e-8));
      }
      CHECK(agree(product, model.multiply(block)));
      CHECK(agree(solved.transpose(), model.solve(block)));
      CHECK(agree(densities.cwiseQuotient(model.log_density(rows)), VectorXd::Ones(4), 1e-11));
      CHECK(agree(scores.transpose(), model.scores(rows, Scores::bartlett), 1e-8));
      CHECK_THROWS_AS(model.solve(rows.row(1).transpose(), product.col(0), workspace), factorfit::InputError);
      CHECK_THROWS_AS(model.solve(block, product.col(0), workspace), factorfit::InputError);
    }
  });
}

TEST_CASE("calls with a workspace allocate nothing" * doctest::skip(!kCanCount)) {
  for (const Index zeros : {0, 2}) {
    const Model model = correlated_model(40, 4, zeros);
    const MatrixXd block = random_block(40, 60);
    MatrixXd rows = block.transpose(), products(40, 60), scores(60, 4), densities(60, 1);
    factorfit::Workspace workspace;
    const auto work = [&](Index first, Index count) {
      model.multiply(block.middleCols(first, count), products.leftCols(count), workspace);
      model.solve(block.middleCols(first, count), products.leftCols(count), workspace);
      model.log_density(rows.middleRows(first, count), densities.topRows(count), workspace);
      for (const Scores method : {Scores::regression, Scores::bartlett, Scores::ten_berge})
        model.scores(rows.middleRows(first, count), scores.topRows(count), workspace, method);
    };
    rows(50, 9) = NAN;
    CHECK(allocations_of([&] { work(0, 1), work(0, 60); }) > 0);
    // Other patterns of gaps, and fewer rows
    rows(51, 0) = rows(51, 1) = NAN;
    rows.row(52).tail(25).setConstant(NAN);
    CHECK(allocations_of([&] { work(3, 1), work(51, 1), work(52, 1), work(0, 7), work(0, 60); }) == 0);
  }
}

TEST_CASE("C calls with a workspace allocate nothing" * doctest::skip(!kCanCount)) {
  const Model source = planted_model(40, 4, 0);
  const MatrixXd loadings = source.loadings();
  const Eigen::VectorXf row = random_block(40, 1).cast<float>();
  factorfit_model* model = nullptr;
  REQUIRE(!factorfit_model_create(40, 4, loadings.data(), source.noise_variance().data(),
                                  source.mean().data(), 0, &model, nullptr));
  factorfit_extras extras;
  factorfit_default_extras(&extras, sizeof extras);
  extras.workspace = factorfit_workspace_create();
  extras.float_data = row.data();
  VectorXd solved(40), scores(4);
  const auto work = [&] {
    factorfit_model_apply(model, FACTORFIT_SOLVE, 1, nullptr, 40, &extras, solved.data(), nullptr);
    factorfit_model_apply(model, FACTORFIT_REGRESSION, 1, nullptr, 1, &extras, scores.data(), nullptr);
  };
  CHECK(allocations_of(work) > 0);
  CHECK(allocations_of(work) == 0);
  CHECK(agree(solved, source.solve(row)));
  CHECK(agree(scores.transpose(), source.scores(row.transpose())));
  factorfit_workspace_destroy(extras.workspace);
  factorfit_model_destroy(model);
}

}  // namespace hot_path_tests
