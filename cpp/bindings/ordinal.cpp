#include "bindings.hpp"
#include "factorfit/ordinal/completion.hpp"
#include "factorfit/ordinal/estimator.hpp"
#include "factorfit/ordinal/scaled_test.hpp"
#include "factorfit/ordinal/scores.hpp"

namespace factorfit::bindings {
namespace {

using Strided = Eigen::Ref<const Eigen::MatrixXd, 0, Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;

using Choices = std::vector<std::optional<bool>>;
using detail::Block;
using detail::Vector;

std::vector<ColumnKind> kinds_of(const Choices& ordinal) {
  std::vector<ColumnKind> kinds;
  for (const std::optional<bool>& choice : ordinal)
    kinds.push_back(!choice ? ColumnKind::automatic : *choice ? ColumnKind::ordinal : ColumnKind::continuous);
  return kinds;
}

Polychoric estimate(const Strided& data, const std::optional<Vector>& weights, const Choices& ordinal,
                    int n_threads) {
  return with_pool(n_threads, [&](detail::ThreadPool& pool) {
    return detail::PolychoricEstimator(pool, data.rows(), weights.value_or(Vector()))
        .run(detail::ColumnReader(data), kinds_of(ordinal));
  });
}

Block complete(const Block& correlations, const Polychoric::Pairs& unknown, Index k) {
  return with_pool(1, [&](detail::ThreadPool& pool) {
    return detail::complete_correlations(pool, correlations, unknown, k);
  });
}

std::pair<double, double> scaled_test(const Strided& data, const Vector& weights, const Choices& ordinal,
                                      const Polychoric::Pairs& unknown, const Block& factors,
                                      const Block& is_free, Index df, int n_threads) {
  return with_pool(n_threads, [&](detail::ThreadPool& pool) {
    const detail::ScaledTest test(pool, detail::ColumnReader(data), kinds_of(ordinal), weights, unknown);
    return std::pair(test.chi_square({factors, is_free}, df), test.respondents());
  });
}

std::tuple<Block, Block, Vector> score(const Eigen::Ref<const Block>& answers,
                                       const std::vector<std::optional<Vector>>& thresholds,
                                       const Block& loadings, const Vector& noise, const Block& turn,
                                       int n_threads) {
  return with_pool(n_threads, [&](detail::ThreadPool& pool) {
    detail::OrdinalScores scores = detail::score_answers(pool, answers, thresholds, loadings, noise, turn);
    return std::tuple(std::move(scores.means), std::move(scores.variances),
                      std::move(scores.log_probabilities));
  });
}

std::vector<bool> which_are_ordinal(const Polychoric& result) {
  std::vector<bool> ordinal;
  for (const ColumnKind kind : result.kinds) ordinal.push_back(kind == ColumnKind::ordinal);
  return ordinal;
}

}  // namespace

void bind_ordinal(py::module_& module) {
  py::class_<Polychoric>(module, "Polychoric", py::module_local())
      .def_readonly("matrix", &Polychoric::matrix)
      .def_property_readonly("ordinal", which_are_ordinal)
      .def_readonly("levels", &Polychoric::levels)
      .def_readonly("thresholds", &Polychoric::thresholds)
      .def_readonly("corrected", &Polychoric::corrected)
      .def_readonly("unknown", &Polychoric::unknown);
  module.def("polychoric", estimate);
  module.def("complete_correlations", complete);
  module.def("scaled_test", scaled_test);
  module.def("score_answers", score);
  module.attr("MOST_LEVELS") = PolychoricOptions::kMostLevels;
}

}  // namespace factorfit::bindings
