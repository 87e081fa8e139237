#include "bindings.hpp"
#include "factorfit/model/law.hpp"
#include "factorfit/model/sparse_rows.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;
using namespace detail::model;
using namespace py::literals;

using Floats = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Integers = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;
using Copies = std::vector<std::tuple<Index, Index, double>>;

/// The columns of an array, or with `axis` 0 its rows, where they lie.
Vectors vectors_along(int axis, const py::array& array) {
  require(array.ndim() == 2, "the array must have two axes");
  require((array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_) != 0, "the array is not aligned");
  const bool is_float = py::isinstance<py::array_t<float>>(array);
  require(is_float || py::isinstance<py::array_t<double>>(array), "the array must be float32 or float64");
  const auto stride = [&](int along) { return array.strides(along) / array.itemsize(); };
  return {array.data(), is_float, array.shape(1 - axis), array.shape(axis), stride(1 - axis), stride(axis)};
}

Target target_along(int axis, py::array array) {
  const Vectors layout = vectors_along(axis, array);
  require(!layout.is_float, "the array must be float64");
  return {static_cast<double*>(array.mutable_data()), layout.entry_stride, layout.vector_stride};
}

Scores scores_named(const std::string& name) {
  if (name == "bartlett") return Scores::bartlett;
  if (name == "ten_berge") return Scores::ten_berge;
  require(name == "regression", "method must be 'regression', 'bartlett' or 'ten_berge'");
  return Scores::regression;
}

/// The core of factorfit::Model on numpy's memory, which is neither copied nor checked again.
class BoundModel {
 public:
  BoundModel(Floats loadings, Floats noise, std::optional<Floats> mean, int n_threads, const Copies& copies)
      : loadings_(std::move(loadings)),
        noise_(std::move(noise)),
        mean_(std::move(mean)),
        n_threads_(n_threads),
        matrix_(parameters()) {
    for (const auto& [copy, original, slope] : copies) duplicates_.push_back({copy, original, slope});
    check_duplicates(duplicates_, n());
  }

  Floats multiply(const py::array& block) const { return map(&LowRankPlusDiagonal::multiply, block, n()); }
  Floats solve(const py::array& block) const { return map(&LowRankPlusDiagonal::solve, block, n()); }
  Floats posterior_mean(const py::array& block) const {
    return map(&LowRankPlusDiagonal::posterior_means, block, k());
  }

  double log_det() const {
    return with_pool(n_threads_, [&](ThreadPool& pool) { return matrix_.split(pool).log_det(); });
  }

  Vector inverse_diagonal() const {
    return with_pool(n_threads_,
                     [&](ThreadPool& pool) { return matrix_.regular_split(pool).inverse_diagonal(); });
  }

  Block posterior_covariance(const Floats& factor_map) const {
    const In map = with_rows(k(), factor_map);
    return with_pool(n_threads_,
                     [&](ThreadPool& pool) { return model::posterior_covariance(pool, matrix_, map); });
  }

  Floats measure(const py::array& data, bool as_log_density) const {
    const Vectors rows = vectors_along(0, data);
    Floats result(rows.count);
    const Target out{result.mutable_data(), 0, 1};
    with_pool(n_threads_, [&](ThreadPool& pool) { measure_rows(pool, matrix_, rows, as_log_density, out); });
    return result;
  }

  Floats measure_sparse(const Floats& values, const Integers& indices, const Integers& starts,
                        bool as_log_density) const {
    const Index count = starts.size() - 1;
    require(count >= 0 && std::is_sorted(starts.data(), starts.data() + count + 1) && starts.at(0) >= 0 &&
                starts.at(count) <= std::min(values.size(), indices.size()),
            "the sparse rows' starts must rise, and lie among their entries");
    const CompressedData<double, std::int64_t> rows{
        values.data(), indices.data(), starts.data(), values.size(), count, n(), true};
    Floats result(count);
    double* const out = result.mutable_data();
    with_pool(n_threads_, [&](ThreadPool& pool) {
      sparse_.get([&] { return SparseDistances(matrix_.regular_split(pool), matrix_.parameters); })
          .measure(pool, rows, as_log_density, out);
    });
    return result;
  }

  void fill(const py::array& data) const {
    const Vectors rows = vectors_along(0, data);
    const Target filled = target_along(0, data);
    with_pool(n_threads_, [&](ThreadPool& pool) { fill_gaps(pool, matrix_, rows, filled); });
  }

  Floats scores(const py::array& data, const std::string& method, const Floats& pattern,
                const Floats& factor_map, bool as_variances) const {
    const Factors factors{with_rows(n(), pattern), with_rows(k(), factor_map)};
    const Vectors rows = vectors_along(0, data);
    Floats result({rows.count, k()});
    const Target target = target_along(0, result);
    with_pool(n_threads_, [&](ThreadPool& pool) {
      Scoring(pool, matrix_, scores_named(method), factors, as_variances).score(pool, rows, target);
    });
    return result;
  }

  Block score_weights(const std::string& method, const Floats& pattern, const Floats& factor_map) const {
    const Factors factors{with_rows(n(), pattern), with_rows(k(), factor_map)};
    return with_pool(n_threads_, [&](ThreadPool& pool) {
      return Scoring(pool, matrix_, scores_named(method), factors, false).weights(pool);
    });
  }

 private:
  Index n() const { return matrix_.parameters.size(); }
  Index k() const { return matrix_.parameters.factors(); }

  Parameters parameters() const {
    require(loadings_.ndim() == 2 && loadings_.shape(0) > 0,
            "the loadings must have a row for each variable");
    const Index rows = loadings_.shape(0), cols = loadings_.shape(1);
    require(noise_.size() == rows && (!mean_ || mean_->size() == rows), "the model's shapes do not agree");
    return {In(loadings_.data(), rows, cols, cols), noise_.data(), mean_ ? mean_->data() : nullptr,
            &duplicates_};
  }

  Floats map(void (LowRankPlusDiagonal::*operation)(ThreadPool&, const Vectors&, Target, Split::Parts*) const,
             const py::array& block, Index result_size) const {
    const Vectors columns = vectors_along(1, block);
    Floats result({result_size, columns.count});
    const Target target = target_along(1, result);
    with_pool(n_threads_, [&](ThreadPool& pool) { (matrix_.*operation)(pool, columns, target, nullptr); });
    return result;
  }

  In with_rows(Index count, const Floats& array) const {
    require(array.ndim() == 2 && array.shape(0) == count && array.shape(1) == k(),
            "the model's shapes do not agree");
    return {array.data(), count, k(), k()};
  }

  Floats loadings_, noise_;
  std::optional<Floats> mean_;
  int n_threads_;
  std::vector<Duplicate> duplicates_;
  LowRankPlusDiagonal matrix_;
  Lazy<SparseDistances> sparse_;
};

}  // namespace

void bind_model(py::module_& module) {
  py::class_<BoundModel>(module, "Model", py::module_local())
      .def(py::init<Floats, Floats, std::optional<Floats>, int, Copies>(), "loadings"_a, "noise"_a,
           "mean"_a = py::none(), "n_threads"_a = 0, "duplicates"_a = Copies())
      .def("multiply", &BoundModel::multiply, "block"_a)
      .def("solve", &BoundModel::solve, "block"_a)
      .def("posterior_mean", &BoundModel::posterior_mean, "block"_a)
      .def("log_det", &BoundModel::log_det)
      .def("inverse_diagonal", &BoundModel::inverse_diagonal)
      .def("posterior_covariance", &BoundModel::posterior_covariance)
      .def("measure", &BoundModel::measure, "rows"_a, "as_log_density"_a)
      .def("measure_sparse", &BoundModel::measure_sparse)
      .def("fill", &BoundModel::fill, "rows"_a)
      .def("scores", &BoundModel::scores, "rows"_a, "method"_a, "pattern"_a, "factor_map"_a, "as_variances"_a)
      .def("score_weights", &BoundModel::score_weights, "method"_a, "pattern"_a, "factor_map"_a);
}

}  // namespace factorfit::bindings
