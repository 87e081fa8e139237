#pragma once

#include "lazy.hpp"
#include "posterior.hpp"
#include "split.hpp"

namespace factorfit::detail::model {

/// HH' + D as a matrix, with the factorisations that are made on first use. Threads may share it.
class LowRankPlusDiagonal {
 public:
  explicit LowRankPlusDiagonal(const Parameters& model) : parameters(model) {}

  /// With `reused`, the pool must have one thread, and these allocate only while that memory grows.
  void multiply(ThreadPool& pool, const Vectors& block, Target result, Split::Parts* reused = nullptr) const {
    const In loadings = parameters.loadings;
    map_panels(pool, block, result, reused, [&](Out panel, Split::Parts& parts) {
      const Out coordinates = panel_in(parts.spare, loadings.cols, panel.cols);
      project(loadings, panel, coordinates);
      weigh(parameters.noise, panel);
      expand(loadings, coordinates, panel, Update::add);
      return panel;
    });
  }

  void solve(ThreadPool& pool, const Vectors& block, Target result, Split::Parts* reused = nullptr) const {
    const Split& factorised = regular_split(pool);
    map_panels(pool, block, result, reused, [&](Out panel, Split::Parts& parts) {
      factorised.solve(panel, parts);
      return panel;
    });
  }

  /// H' Sigma^-1 block
  void posterior_means(ThreadPool& pool, const Vectors& block, Target result,
                       Split::Parts* reused = nullptr) const {
    const Split& factorised = regular_split(pool);
    map_panels(pool, block, result, reused,
               [&](Out panel, Split::Parts& parts) { return factorised.means(panel, parts); });
  }

  const Split& split(ThreadPool& pool) const {
    return split_.get([&] { return Split(pool, parameters); });
  }

  const Split& regular_split(ThreadPool& pool) const {
    const Split& factorised = split(pool);
    factorised.require_regular();
    return factorised;
  }

  const Evidence& evidence() const {
    return evidence_.get([&] { return Evidence(parameters); });
  }

  const Parameters parameters;

 private:
  template <class Map>
  void map_panels(ThreadPool& pool, const Vectors& block, Target result, Split::Parts* reused,
                  Map&& map) const {
    if (block.size != parameters.size())
      throw InputError(Fault::argument, "the block has " + std::to_string(block.size) +
                                            " rows, but the model has " + std::to_string(parameters.size()) +
                                            " variables; pass one vector a column");
    const PanelPlan plan(block, parameters.factors());
    pool.run(plan.tasks(), [&](Index task, int thread) {
      Split::Parts own;
      Split::Parts& parts = reused ? *reused : own;
      plan.each_panel(pool, task, thread, [&](Index first, Out panel) {
        if (!load_panel(block, first, nullptr, panel)) refuse_first_not_finite(block);
        store_panel(map(panel, parts), result, first);
      });
    });
  }

  static void refuse_first_not_finite(const Vectors& block) {
    for (Index j = 0; j < block.count; ++j)
      for (Index i = 0; i < block.size; ++i)
        if (!is_finite(block(i, j))) throw_not_finite(i, j, block(i, j));
  }

  Lazy<Split> split_;
  Lazy<Evidence> evidence_;
};

}  // namespace factorfit::detail::model
