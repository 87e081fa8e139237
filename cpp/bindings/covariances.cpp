#include "factorfit/data/operators/callback.hpp"
#include "factorfit/data/operators/dense.hpp"
#include "factorfit/data/operators/samples.hpp"
#include "factorfit/data/operators/sparse.hpp"
#include "memory.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;
using namespace py::literals;

Input dense_covariance(const py::array& matrix, int n_threads) {
  return with_memory(matrix, [&](auto memory, bool column_major, auto zero) {
    using Scalar = decltype(zero);  // MSVC may make that a reference in an inner lambda.
    auto dense = with_pool(n_threads, [&](ThreadPool& pool) {
      return std::make_unique<DenseCovariance<Scalar>>(pool, memory, column_major);
    });
    const double asymmetry = dense->asymmetry();
    return Input{matrix, std::move(dense), asymmetry};
  });
}

/// The operator, or the row and the column of a gap.
py::object samples(const py::array& data, const std::optional<Vector>& weights, int n_threads, bool center) {
  return with_memory(data, [&](auto memory, bool column_major, auto zero) {
    using Scalar = decltype(zero);
    auto made = with_pool(n_threads, [&](ThreadPool& pool) {
      return std::make_unique<Samples<Scalar>>(pool, memory, column_major, weights.value_or(Vector()),
                                               center);
    });
    if (const auto& gap = made->gap()) return py::object(py::make_tuple(gap->observation, gap->variable));
    return py::cast(Input{data, std::move(made)});
  });
}

Input sparse_samples(const py::array& values, const py::array& indices, const py::array& starts,
                     std::pair<Index, Index> shape, bool by_rows, const std::optional<Vector>& weights,
                     int n_threads, bool center) {
  require(starts.size() == (by_rows ? shape.first : shape.second) + 1 &&
              starts.dtype().equal(indices.dtype()) &&
              (values.flags() & indices.flags() & starts.flags() & py::array::c_style) != 0,
          "the arrays of the sparse matrix do not fit together");
  return with_type<double, float>(values, [&](auto zero) {
    using Scalar = decltype(zero);
    return with_type<std::int32_t, std::int64_t>(indices, [&](auto index) {
      using Integer = decltype(index);
      const CompressedData<Scalar, Integer> data{static_cast<const Scalar*>(values.data()),
                                                 static_cast<const Integer*>(indices.data()),
                                                 static_cast<const Integer*>(starts.data()),
                                                 std::min(values.size(), indices.size()),
                                                 shape.first,
                                                 shape.second,
                                                 by_rows};
      auto made = with_pool(n_threads, [&](ThreadPool& pool) {
        return std::make_unique<SparseSamples>(pool, data, weights.value_or(Vector()), center);
      });
      return Input{py::none(), std::move(made)};
    });
  });
}

Input callback_covariance(const py::function& function, const Vector& diagonal) {
  const auto multiply = [function = py::handle(function)](const Block& block, Block& product) {
    const WithGil gil;
    // A copy, because the function may keep its argument.
    product = call_python(function, py::make_tuple<py::return_value_policy::copy>(block)).cast<Block>();
  };
  return {function, std::make_unique<CallbackCovariance>(multiply, diagonal)};
}

Block multiply(const Input& input, const Block& block, int n_threads) {
  require(block.rows() == input.covariance->size(), "the block must have a row for each variable");
  return with_pool(n_threads, [&](ThreadPool& pool) {
    Block product(block.rows(), block.cols());
    if (block.cols() > 0) input.covariance->multiply(pool, block, product, Accuracy::exact);
    return product;
  });
}

}  // namespace

void bind_covariances(py::module_& module) {
  py::class_<Input>(module, "Covariance", py::module_local())
      .def_property_readonly("size", [](const Input& input) { return input.covariance->size(); })
      .def_property_readonly("scale", [](const Input& input) { return Vector(input.covariance->scale()); })
      .def_property_readonly("mean",
                             [](const Input& input) {
                               const Vector& mean = input.covariance->mean();
                               return mean.size() > 0 ? std::optional(mean) : std::nullopt;
                             })
      .def_property_readonly("fingerprint",
                             [](const Input& input) { return input.covariance->fingerprint(); })
      .def_readonly("asymmetry", &Input::asymmetry)
      .def("multiply", multiply, "block"_a, "n_threads"_a = 0)
      .def(
          "correlation",
          [](const Input& input, int n_threads) {
            return with_pool(n_threads,
                             [&](ThreadPool& pool) { return input.covariance->correlation(pool); });
          },
          "n_threads"_a = 0);
  module.def("dense_covariance", dense_covariance, "matrix"_a, "n_threads"_a = 0);
  module.def("samples", samples, "data"_a, "weights"_a = py::none(), "n_threads"_a = 0, "center"_a = true);
  module.def("sparse_samples", sparse_samples, "values"_a, "indices"_a, "starts"_a, "shape"_a, "by_rows"_a,
             "weights"_a = py::none(), "n_threads"_a = 0, "center"_a = true);
  module.def("callback_covariance", callback_covariance, "multiply"_a, "diagonal"_a);
}

}  // namespace factorfit::bindings
