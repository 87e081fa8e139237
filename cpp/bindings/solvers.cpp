#include "bindings.hpp"
#include "factorfit/data/operators/schur.hpp"
#include "factorfit/entry/declarations.hpp"
#include "factorfit/optimise/step.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;
using namespace py::literals;

Method method_named(const std::string& name) {
  if (name == "aml") return Method::aml;
  if (name == "em") return Method::em;
  if (name == "lpd") return Method::lpd;
  require(name == "auto", "method must be 'auto', 'aml', 'em' or 'lpd'");
  return Method::automatic;
}

Result solve_input(const Input& input, Index k, const std::string& method, double tol, Index max_iter,
                   std::optional<Eigen::MatrixXd> init_loadings, std::optional<Vector> init_noise,
                   Index n_starts, std::uint64_t seed, Positions zeros, double min_uniqueness, int n_threads,
                   const py::object& callback, double shrinkage, bool merge) {
  Options options;
  options.method = method_named(method);
  options.tol = tol;
  if (max_iter != -1) options.max_iter = max_iter;
  if (init_loadings) options.init_loadings = std::move(*init_loadings);
  if (init_noise) options.init_noise = std::move(*init_noise);
  if (n_starts != 0) options.n_starts = n_starts;
  options.seed = seed;
  options.zero_uniqueness = std::move(zeros);
  options.min_uniqueness = min_uniqueness;
  options.shrinkage = shrinkage;
  options.duplicates = merge ? Duplicates::merge : Duplicates::keep;
  if (!callback.is_none()) {
    options.callback = [&callback](Index step, double objective) {
      const WithGil gil;
      return static_cast<bool>(py::bool_(call_python(callback, py::make_tuple(step, objective))));
    };
  }
  return with_pool(n_threads, [&](ThreadPool& pool) {
    return input.has_gaps ? solve_with_gaps(pool, input, k, options)
                          : fit_covariance(pool, *input.covariance, k, options);
  });
}

std::tuple<Block, Block, Vector> iterate(const Input& input, const std::string& name, const Block& loadings,
                                         const Block& factor_cov, const Vector& noise, Index steps) {
  const Covariance& covariance = *input.covariance;
  const Method method = method_named(name);
  require(method != Method::automatic, "only the paper's methods have steps to take");
  require(loadings.rows() == covariance.size() && noise.size() == covariance.size() &&
              factor_cov.rows() == loadings.cols() && factor_cov.cols() == loadings.cols(),
          "the shapes of the model and the covariance do not agree");
  require(noise.minCoeff() > 0, "the noise must be positive");
  return with_pool(0, [&](ThreadPool& pool) {
    const Vector &scale = covariance.scale(), &inverse = covariance.inverse_scale();
    const SchurComplement whole(pool, covariance, {});
    Step<SchurComplement> step(pool, whole, kEpsilon, inverse.asDiagonal() * loadings,
                               noise.cwiseProduct(inverse).cwiseProduct(inverse));
    step.set_factor_cov(factor_cov);
    for (Index t = 0; t < steps; ++t) {
      step.evaluate();
      step.advance(method);
      pool.poll();
    }
    return std::tuple<Block, Block, Vector>(scale.asDiagonal() * step.loadings, step.factor_cov,
                                            step.noise.cwiseProduct(scale).cwiseProduct(scale));
  });
}

template <class T>
py::array_t<T> to_array(const std::vector<T>& values) {
  return py::array_t<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

/// A row of (copy, original, sign) for each.
BlockOf<Index> duplicates_of(const Result& result) {
  BlockOf<Index> table(result.duplicates.size(), 3);
  Index row = 0;
  for (const auto& [copy, original, slope] : result.duplicates)
    table.row(row++) << copy, original, slope < 0 ? -1 : 1;
  return table;
}

}  // namespace

void bind_solvers(py::module_& module) {
  py::class_<Result>(module, "Result", py::module_local())
      .def_property_readonly("loadings", [](const Result& result) { return Block(result.loadings); })
      .def_property_readonly("noise_variance", [](const Result& result) { return result.noise_variance; })
      .def_property_readonly("mean", [](const Result& result) { return result.mean; })
      .def_readonly("objective", &Result::objective)
      .def_property_readonly("stop_reason",
                             [](const Result& result) { return to_string(result.stop_reason); })
      .def_readonly("residual", &Result::residual)
      .def_property_readonly("history", [](const Result& result) { return to_array(result.history); })
      .def_readonly("n_products", &Result::n_products)
      .def_readonly("n_optima", &Result::n_optima)
      .def_property_readonly("heywood", [](const Result& result) { return to_array(result.heywood); })
      .def_property_readonly("dependent", [](const Result& result) { return to_array(result.dependent); })
      .def_readonly("gaps", &Result::gaps)
      .def_property_readonly("duplicates", duplicates_of);
  module.attr("LOWEST_NOISE") = detail::kLowestNoise;
  module.def("solve", solve_input, "covariance"_a, "k"_a, "method"_a = "auto", "tol"_a = Options().tol,
             "max_iter"_a = -1, "init_loadings"_a = py::none(), "init_noise"_a = py::none(), "n_starts"_a = 0,
             "seed"_a = 0, "zeros"_a = Positions(), "min_uniqueness"_a = 0.0, "n_threads"_a = 0,
             "callback"_a = py::none(), "shrinkage"_a = 0.0, "merge"_a = false);
  module.def("iterate", iterate, "covariance"_a, "method"_a, "loadings"_a, "factor_cov"_a, "noise"_a,
             "steps"_a);
}

}  // namespace factorfit::bindings
