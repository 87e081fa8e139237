// What the tests of the engine's parts share.
#pragma once

#include <factorfit/data/operators/dense.hpp>
#include <factorfit/likelihood/shrinkage.hpp>
#include <factorfit/likelihood/with_gaps.hpp>
#include <factorfit/structure/free.hpp>

#include "support.hpp"

namespace engine {

using namespace support;
using namespace factorfit::detail;
using factorfit::Index;

/// A model that is no optimum, with noise between 0.3 and 0.7.
inline Point some_point(Index n, Index k, Index regressors, std::uint64_t seed = 5) {
  Point point(n, k, regressors);
  point.all = 0.4 * random_block(n, point.all.cols(), seed);
  point.noise() = (0.5 + 0.5 * point.noise().array()).matrix();
  return point;
}

inline Evaluation evaluated(Likelihood& likelihood, const Point& point, const Positions& low_noise = {},
                            Accuracy accuracy = Accuracy::exact) {
  Evaluation result;
  likelihood.evaluate(point, low_noise, accuracy, result);
  return result;
}

/// The derivative of f at 0, by central differences.
template <class Function>
double derivative(Function&& f, double step = 1e-5) {
  return (f(step) - f(-step)) / (2 * step);
}

/// Planted rows, as an operator and as a table with a share of gaps.
struct Inputs {
  Inputs(Index rows, Index n, Index k, double gap_share, bool center = true)
      : data(planted_data(rows, n, k)),
        s(support::covariance(data)),
        matrix(pool, In(s)),
        holed(with_gaps(data, gap_share)),
        gapped(pool, In(holed), false, {}, center),
        table(pool, gapped, k, 0) {}

  ThreadPool pool;
  MatrixXd data;
  Block s;
  DenseCovariance<double> matrix;
  Block holed;
  gaps::GappedRows gapped;
  gaps::Table table;
};

}  // namespace engine
