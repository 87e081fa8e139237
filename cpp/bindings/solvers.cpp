#include "bindings.hpp"
#include "factorfit/data/operators/schur.hpp"
#include "factorfit/entry/declarations.hpp"
#include "factorfit/optimise/prior/tuning.hpp"
#include "factorfit/optimise/step.hpp"
#include "factorfit/structure/counting.hpp"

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

Result solve(const Input& input, const py::object& given) {
  const Options options = read_options(given);
  const Index k = given.attr("k").cast<Index>();
  return with_pool(options.n_threads,
                   [&](ThreadPool& pool) { return fit_covariance(pool, *input.covariance, k, options); });
}

double penalty(const Block& loadings, const Vector& noise, int n_threads) {
  require(noise.size() == loadings.rows(), "the model's shapes do not agree");
  return with_pool(n_threads, [&](ThreadPool& pool) { return penalty_of(pool, loadings, noise); });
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

Options read_options(const py::object& given) {
  const auto read = [&](const char* name, auto& field) {
    field = given.attr(name).cast<std::decay_t<decltype(field)>>();
  };
  Options options;
  options.method = method_named(given.attr("method").cast<std::string>());
  read("tol", options.tol);
  read("max_iter", options.max_iter);
  read("n_starts", options.n_starts);
  read("seed", options.seed);
  read("zero_uniqueness", options.zero_uniqueness);
  read("min_uniqueness", options.min_uniqueness);
  read("n_threads", options.n_threads);
  read("shrinkage", options.shrinkage);
  read("center", options.center);
  read("prior", options.prior);
  read("n_obs", options.n_obs);
  const auto read_table = [&](const char* name, auto& field) {
    if (!given.attr(name).is_none()) read(name, field);
  };
  read_table("exposures", options.exposures);
  read_table("pattern", options.pattern);
  read_table("covariates", options.covariates);
  read("correlated", options.correlated);
  options.duplicates = given.attr("merge").cast<bool>() ? Duplicates::merge : Duplicates::keep;
  if (const py::object start = given.attr("init"); !start.is_none()) {
    const bool is_named = options.exposures.cols() + options.pattern.cols() > 0;
    options.init_loadings = start.attr(is_named ? "loadings" : "unrotated").cast<Block>();
    if (is_named) options.init_phi = start.attr("phi").cast<Block>();
    options.init_noise = start.attr("noise_variance").cast<Vector>();
  }
  if (const py::object callback = given.attr("callback"); !callback.is_none()) {
    options.callback = [function = py::handle(callback)](Index step, double objective) {
      const WithGil gil;
      return static_cast<bool>(py::bool_(call_python(function, py::make_tuple(step, objective))));
    };
  }
  return options;
}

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
      .def_readonly("n_parameters", &Result::n_parameters)
      .def_readonly("degrees_of_freedom", &Result::degrees_of_freedom)
      .def_readonly("log_likelihood", &Result::log_likelihood)
      .def_readonly("baseline_log_likelihood", &Result::baseline_log_likelihood)
      .def_property_readonly("structured_loadings",
                             [](const Result& result) { return Block(result.structured_loadings); })
      .def_property_readonly("phi", [](const Result& result) { return Block(result.phi); })
      .def_property_readonly("factor_map", [](const Result& result) { return Block(result.factor_map); })
      .def_property_readonly("coefficients", [](const Result& result) { return Block(result.coefficients); })
      .def_readonly("unidentified", &Result::unidentified)
      .def_readonly("singular_phi", &Result::singular_phi)
      .def_readonly("gaps", &Result::gaps)
      .def_property_readonly("duplicates", duplicates_of);
  module.attr("FIND_K") = detail::kFindK;
  module.attr("MOST_FACTORS") = detail::tuning::prior::kMostFactors;
  module.attr("LOWEST_NOISE") = detail::kLowestNoise;
  module.def("solve", solve, "input"_a, "options"_a);
  module.def("penalty", penalty, "loadings"_a, "noise"_a, "n_threads"_a);
  module.def("ledermann_bound", ledermann_bound);
  module.def("degrees_of_freedom",
             [](Index n, Index k) { return degrees_of_freedom(n, count_free_loadings(n, k)); });
  module.def("iterate", iterate, "covariance"_a, "method"_a, "loadings"_a, "factor_cov"_a, "noise"_a,
             "steps"_a);
}

}  // namespace factorfit::bindings
