// Large-sample errors of a structured model's standardised parameters, by the delta method.
//
// The information is singular where the structure leaves something open, such as a rotation. A tiny ridge
// makes it regular. That leaves the error of whatever is identified as it is, and all else is told by a
// variance that the ridge has set.
#pragma once

#include "information.hpp"

namespace factorfit::detail {

/// A figure for each loading in units of its variable and its factor, each uniqueness, and each correlation.
struct Standardised {
  Block loadings, uniquenesses, phi;
};

class StandardErrors {
 public:
  /// The error of what is not identified.
  static constexpr double kUnidentified = -1;

  StandardErrors(ThreadPool& pool, const StructuredModel& model, double n_obs)
      : pool_(pool), model_(model), information_(pool, model) {
    Block expected = information_.expected(n_obs);
    units_ = units_of(expected);
    covariance_ = inverse(std::move(expected), units_);
    if (kRidge * covariance_.trace() > kOpenShare) open_ = kRidge * square(covariance_);
  }

  /// For complete data.
  Standardised expected() const { return errors(covariance_); }

  /// For data with gaps, as `Information::observed` takes them.
  Standardised observed(In residuals, const Vector& weights, In regressors) const {
    const Index size = information_.size();
    Block hessian = information_.observed(residuals, weights, regressors);
    Vector units = units_of(hessian);
    units.head(size) = units_;
    // In the open directions the Hessian is zero only to the fit's tolerance, so a projector fills them.
    for (Index a = 0; a < open_.rows(); ++a)
      for (Index b = a; b < size; ++b) hessian(a, b) += kRidge * open_(a, b) / (units_[a] * units_[b]);
    return errors(inverse(std::move(hessian), units).topLeftCorner(size, size));
  }

 private:
  /// On a unit diagonal: far above the rounding of a zero eigenvalue, and far below any that is of use.
  static constexpr double kRidge = 1e-11;
  /// If the ridge has set this share of a variance, the parameter is not identified.
  static constexpr double kOpenShare = 1e-2;

  /// A gradient in the scaled parameters, by its entries that are not zero.
  using Gradient = std::vector<std::pair<Index, double>>;

  static Vector units_of(const Block& information) {
    const Vector diagonal = information.diagonal();
    return (diagonal.array() > 0).select(diagonal.array().rsqrt(), 1.0);
  }

  Block square(const Block& symmetric) const {
    Block result(symmetric.rows(), symmetric.rows());
    times(pool_, symmetric, symmetric, result);
    return result;
  }

  /// In the given units, and with the ridge.
  Block inverse(Block upper, const Vector& units) const {
    for (Index a = 0; a < upper.rows(); ++a) upper.row(a).array() *= units[a] * units.transpose().array();
    upper.diagonal().array() += kRidge;
    if (!plain_cholesky(upper, 0))
      throw InputError(Fault::indefinite, "the information has a negative eigenvalue");
    Block root(upper.rows(), upper.rows());
    invert_upper(upper, root);
    times(pool_, root, transpose(root), upper);
    return upper;
  }

  Standardised errors(const Block& covariance) const {
    Standardised result = variances(covariance), whole, open;
    if (open_.size() > 0) whole = variances(covariance_), open = variances(open_);
    for (const auto part : {&Standardised::loadings, &Standardised::uniquenesses, &Standardised::phi}) {
      Block& values = result.*part;
      values = values.cwiseMax(0.0).cwiseSqrt();
      if (open_.size() > 0)
        values = ((open.*part).array() > kOpenShare * (whole.*part).array()).select(kUnidentified, values);
    }
    return result;
  }

  Gradient gradient(Gradient entries) const {
    Gradient scaled;
    for (const auto& [at, slope] : entries)
      if (at != Information::kFixed && slope != 0) scaled.emplace_back(at, slope * units_[at]);
    return scaled;
  }

  static double form(const Block& covariance, const Gradient& left, const Gradient& right) {
    double sum = 0;
    for (const auto& [a, first] : left)
      for (const auto& [b, second] : right) sum += first * covariance(a, b) * second;
    return sum;
  }

  Gradient gradient_of_variance(Index i) const {
    const auto loadings = model_.loadings.row(i);
    Gradient entries = {{information_.noise_at[i], 1}};
    for (Index a = 0; a < loadings.size(); ++a) {
      entries.emplace_back(information_.loading_at(i, a), 2 * information_.structure(i, a));
      for (Index b = 0; b <= a && loadings[a] != 0; ++b)
        entries.emplace_back(information_.phi_at(a, b), (a == b ? 1 : 2) * loadings[a] * loadings[b]);
    }
    return gradient(std::move(entries));
  }

  Standardised variances(const Block& covariance) const {
    const Index n = model_.loadings.rows(), k = model_.loadings.cols();
    const Block& phi = model_.phi;
    const BlockOf<Index>& phi_at = information_.phi_at;
    Standardised result{Block::Zero(n, k), Block::Zero(n, 1), Block::Zero(k, k)};
    pool_.run(n, [&](Index i, int) {
      const double total = information_.variance(i);
      const Gradient of_total = gradient_of_variance(i);
      const double variance_of_total = form(covariance, of_total, of_total);
      // Of a function with the gradient own + slope * of_total.
      const auto variance = [&](const Gradient& own, double slope) {
        return form(covariance, own, own) +
               slope * (2 * form(covariance, own, of_total) + slope * variance_of_total);
      };
      result.uniquenesses(i, 0) =
          variance(gradient({{information_.noise_at[i], 1 / total}}), -model_.noise[i] / (total * total));
      for (Index j = 0; j < k; ++j) {
        if (phi(j, j) <= 0) continue;
        const double unit = std::sqrt(phi(j, j) / total), half = model_.loadings(i, j) * unit / 2;
        result.loadings(i, j) =
            variance(gradient({{information_.loading_at(i, j), unit}, {phi_at(j, j), half / phi(j, j)}}),
                     -half / total);
      }
    });
    for (Index a = 0; a < k; ++a)
      for (Index b = 0; b < a; ++b) {
        if (phi(a, a) <= 0 || phi(b, b) <= 0) continue;
        const double unit = 1 / std::sqrt(phi(a, a) * phi(b, b)), half = phi(a, b) * unit / 2;
        const Gradient own = gradient(
            {{phi_at(a, b), unit}, {phi_at(a, a), -half / phi(a, a)}, {phi_at(b, b), -half / phi(b, b)}});
        result.phi(a, b) = result.phi(b, a) = form(covariance, own, own);
      }
    return result;
  }

  ThreadPool& pool_;
  const StructuredModel& model_;
  Information information_;
  /// What gives the expected information a unit diagonal.
  Vector units_;
  /// Its inverse in those units; and the part of that which the ridge has set, if there is any.
  Block covariance_, open_;
};

}  // namespace factorfit::detail
