// How parameters make the loadings A of a model AA' + D.
#pragma once

#include <memory>

#include "../likelihood/likelihood.hpp"
#include "../result.hpp"

namespace factorfit::detail {

struct Estimate;
struct Request;

/// An approximate inverse of the Hessian in a structure's parameters. Each descent has its own.
class Preconditioner {
 public:
  virtual ~Preconditioner() = default;

  /// Takes the likelihood's curvature at a new point.
  virtual void update(const Point& point, const Evaluation& at) = 0;

  /// `variances` are the inverses of the variables' precisions. With those in place of the noise, a zero in D
  /// holds nothing still.
  virtual void apply(const Point& point, const Vector& variances, const float* gradient, float* step) = 0;
};

/// The optimiser moves the noise itself. It sees all else, the coefficients of the mean too, as one list of
/// floats that only the structure can read. Directions need no more digits than that.
class Structure {
 public:
  virtual ~Structure() = default;

  /// The parameters that make A for n variables, with k free factors, less those that leave AA' as it is.
  virtual Index count_parameters(Index n, Index k) const = 0;

  /// The most loadings of one variable that are parameters, with k free factors.
  virtual Index count_loadings(Index k) const = 0;

  /// Whether any rotation of A is a model of the same kind.
  virtual bool may_rotate() const = 0;

  /// For a structure that may not rotate: brings an estimate to its own canonical form, and reports its
  /// parameters.
  virtual void describe(ThreadPool&, const Request&, Estimate&, Result&) const {}

  /// Gives a start its parameters, and the loadings that they make.
  virtual void adopt(ThreadPool& pool, Point& start) const = 0;

  /// The length of a direction.
  virtual Index direction_size(const Point& point) const = 0;

  /// Writes the gradient in the parameters, from that in A. Returns the largest of its squared entries, each
  /// times its variable's weight.
  virtual double pull_back(ThreadPool& pool, const Point& point, const Point& gradient, const Vector& weights,
                           float* out) const = 0;

  /// Sets all of `to` but the noise. It has the shape of `from`.
  virtual void move(ThreadPool& pool, const Point& from, const float* step, Point& to) const = 0;

  virtual std::unique_ptr<Preconditioner> preconditioner(ThreadPool& pool, const Likelihood& likelihood,
                                                         const Point& point) const = 0;
};

}  // namespace factorfit::detail
