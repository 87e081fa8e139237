#include "bindings.hpp"
#include "factorfit/rotation/follow.hpp"

namespace factorfit::bindings {
namespace {

using namespace detail;
using namespace detail::rotation;

using Floats = py::array_t<double, py::array::c_style | py::array::forcecast>;

In matrix_in(const Floats& array) {
  require(array.ndim() == 2, "the array must have two axes");
  return {array.data(), array.shape(0), array.shape(1), array.shape(1)};
}

Floats to_array(const Block& block) { return Floats({block.rows(), block.cols()}, block.data()); }

Rotation rotation_named(const std::string& name) {
  int method = 0;
  while (method <= static_cast<int>(Rotation::target) && name != to_string(static_cast<Rotation>(method)))
    ++method;
  return static_cast<Rotation>(method);
}

/// From the keywords of `FactorModel.rotate`, of which any may be absent.
RotationOptions options_from(const py::dict& keywords) {
  RotationOptions options;
  for (const auto& [key, value] : keywords) {
    const auto name = key.cast<std::string_view>();
    if (name == "normalize")
      options.normalize = py::isinstance<py::str>(value) ? Normalize::throughout
                          : value.cast<bool>()           ? Normalize::on
                                                         : Normalize::off;
    if (name == "oblique") options.oblique = value.cast<bool>();
    if (name == "power") options.power = value.cast<double>();
    if (name == "gamma") options.gamma = value.cast<double>();
    if (name == "delta") options.delta = value.cast<double>();
    if (name == "target") options.target = matrix_in(value.cast<Floats>()).eigen();
    if (name == "n_starts") options.n_starts = value.cast<Index>();
    if (name == "seed") options.seed = PyLong_AsUnsignedLongLongMask(value.ptr());
  }
  return options;
}

/// The options that have a default which depends on the method or the model.
py::dict defaults_in(const RotationOptions& options) {
  py::dict keywords;
  keywords["normalize"] = options.normalize != Normalize::off;
  if (options.power) keywords["power"] = *options.power;
  if (options.gamma) keywords["gamma"] = *options.gamma;
  if (options.delta) keywords["delta"] = *options.delta;
  if (options.oblique) keywords["oblique"] = *options.oblique;
  keywords["n_starts"] = *options.n_starts;
  return keywords;
}

Problem make_problem(const Floats& loadings, const Floats& scale, const std::string& method,
                     const py::dict& keywords) {
  const In unrotated = matrix_in(loadings);
  require(scale.size() == unrotated.rows, "the model's shapes do not agree");
  return {unrotated, scale.data(), rotation_named(method), options_from(keywords)};
}

py::tuple rotate_array(const Floats& loadings, const Floats& scale, const std::string& method,
                       const py::dict& keywords, int n_threads) {
  const Problem problem = make_problem(loadings, scale, method, keywords);
  const Rotated rotated = with_pool(n_threads, [&](ThreadPool& pool) { return rotate(pool, problem); });
  return py::make_tuple(to_array(rotated.matrix), to_array(rotated.factor_map), to_array(rotated.phi),
                        defaults_in(rotated.report.options), rotated.report.n_optima,
                        rotated.report.converged);
}

Follower make_follower(const Floats& loadings, const Floats& scale, const std::string& method,
                       const py::dict& keywords, const Floats& matrix) {
  const Problem problem = make_problem(loadings, scale, method, keywords);
  const In turn = matrix_in(matrix);
  require(turn.rows == problem.loadings.cols() && turn.cols == turn.rows, "the rotation must be k x k");
  return with_pool(1, [&](ThreadPool& pool) { return Follower(pool, problem, turn); });
}

py::tuple follow(const Follower& follower, const Floats& loadings) {
  const In given = matrix_in(loadings);
  const Index n = follower.size(), k = follower.factors();
  require(given.rows == n && given.cols == k, "the loadings must have the model's shape");
  Block pattern(n, k), phi(k, k);
  const bool found =
      with_pool(1, [&](ThreadPool& pool) { return follower.follow(pool, given, pattern, phi); });
  return py::make_tuple(to_array(pattern), to_array(phi), found);
}

}  // namespace

void bind_rotation(py::module_& module) {
  module.def("rotate", rotate_array);
  py::class_<Follower>(module, "Follower", py::module_local())
      .def(py::init([](const Floats& loadings) { return Follower(matrix_in(loadings)); }))
      .def(py::init(&make_follower))
      .def("follow", follow);
}

}  // namespace factorfit::bindings
