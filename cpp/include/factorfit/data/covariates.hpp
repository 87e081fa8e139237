// Covariates of the mean. For complete data, least squares and then a fit of the residuals is the maximum of
// the joint likelihood, as every variable has the same regressors: Anderson (2003), An Introduction to
// Multivariate Statistical Analysis, section 8.2. With gaps it is the start of one.
#pragma once

#include "gaps/gapped_rows.hpp"

namespace factorfit::detail {

/// The constant, which is 0 without centring, and the covariates made orthonormal to it and to each other.
class Design {
 public:
  Design(const gaps::GappedRows& rows, const Eigen::MatrixXd& covariates)
      : regressors(rows.shares().size(), covariates.cols() + 1),
        to_given_(Block::Identity(regressors.cols(), regressors.cols())) {
    require(covariates.size() == 0 || covariates.rows() == regressors.rows(),
            "covariates must have one row for each of the data");
    require(all_finite(covariates), "covariates must be finite, and may have no gaps");
    regressors.col(0).setConstant(rows.center());
    const auto inner = [&](Index a, Index b) {
      return regressors.col(a).cwiseProduct(regressors.col(b)).dot(rows.shares());
    };
    const auto remove = [&](Index j, Index earlier) {
      const double overlap = inner(j, earlier);
      regressors.col(j) -= overlap * regressors.col(earlier);
      to_given_.row(j) -= overlap * to_given_.row(earlier);
    };
    for (Index j = 1; j < regressors.cols(); ++j) {
      regressors.col(j) = covariates.col(j - 1);
      const double size = std::sqrt(inner(j, j));
      remove(j, 0);
      const double deviation = std::sqrt(inner(j, j));
      // Gram-Schmidt is accurate if done twice.
      for (Index step = 0; step < 2 * j; ++step) remove(j, step % j);
      const double rest = std::sqrt(inner(j, j));
      if (!(rest > std::max(kCopyDistance * deviation, tuning::named::kRoundingOfCovariate * size)))
        throw InputError(
            Fault::argument,
            "covariate " + std::to_string(j - 1) + " is constant, or a combination of earlier ones", -1,
            j - 1);
      regressors.col(j) /= rest;
      to_given_.row(j) /= rest;
    }
  }

  /// From coefficients on the regressors, a row for each variable, to those on 1 and the given covariates.
  Block to_given(In coefficients) const { return product(coefficients, to_given_); }

  Block regressors;

 private:
  Block to_given_;
};

/// x = intercept + coefficients z + residual, by each variable's own least squares. Gaps stay NaN.
struct Regression {
  Block residuals;
  Vector intercept;
  Block coefficients;
};

/// A variable with gaps has fewer rows, on which its regressors are no longer orthonormal. What those rows
/// leave open, such as a batch without a value, gets no slope.
inline void solve_for_gaps(ThreadPool& pool, const gaps::GappedRows& rows, const Design& design,
                           Block& slopes) {
  const Index width = design.regressors.cols();
  const Positions counted = rows.counted_rows();
  const gaps::BitRows having = rows.seen().transposed(counted);
  for_panels(pool, rows.size(), width * width * static_cast<Index>(counted.size()),
             [&](Index begin, Index end, int) {
               SymmetricEigen eigen;
               for (Index i = begin; i < end; ++i) {
                 if (rows.counts()[i] == static_cast<double>(counted.size())) continue;
                 Positions own = having.members(i);
                 for (Index& t : own) t = counted[t];
                 Block rooted = rows_at(design.regressors, own);
                 for (Index r = 0; r < rooted.rows(); ++r) rooted.row(r) *= std::sqrt(rows.shares()[own[r]]);
                 eigen.compute(cross_product(rooted, rooted));
                 Block along = product(In(slopes).row_range(i, i + 1), eigen.vectors);
                 for (Index j = 0; j < width; ++j)
                   along(0, j) = eigen.values[j] > tuning::named::kCollinear * eigen.values[0]
                                     ? along(0, j) / eigen.values[j]
                                     : 0;
                 slopes.row(i) = product(along, transpose(eigen.vectors));
               }
             });
}

inline Regression regress_out(ThreadPool& pool, const gaps::GappedRows& rows,
                              const Eigen::MatrixXd& covariates) {
  const Design design(rows, covariates);
  const Index count = design.regressors.rows(), n = rows.size(), width = design.regressors.cols();
  const Positions all = all_positions(count);
  const Vector ones = Vector::Ones(n), zeros = Vector::Zero(n);
  Block residuals(count, n), slopes(n, width);
  for_panels(pool, count, 4 * n, [&](Index begin, Index end, int thread) {
    rows.each_row(pool, thread, &all[begin], end - begin, [&](Index r, const auto* row) {
      FACTORFIT_KERNEL(read_seen(row, rows.seen()[begin + r], rows.mean().data(), ones.data(), zeros.data(),
                                 n, &residuals(begin + r, 0)));
    });
  });
  cross(pool, residuals, rows.shares().data(), design.regressors, slopes);
  solve_for_gaps(pool, rows, design, slopes);
  times(pool, design.regressors, transpose(slopes), residuals, Update::subtract);

  Vector left = Vector::Zero(n);
  for (Index t = 0; t < count; ++t)
    rows.seen().each(t, [&](Index i) { left[i] += rows.shares()[t] * residuals(t, i) * residuals(t, i); });
  // A variable that the covariates determine has only rounding left, and becomes a constant.
  const Vector varies =
      (left.cwiseSqrt().array() > kCopyDistance * rows.scale().array() * rows.coverage().array().sqrt())
          .cast<double>();
  for (Index t = 0; t < count; ++t)
    for (Index i = 0; i < n; ++i)
      residuals(t, i) = gaps::has(rows.seen()[t], i) ? varies[i] * residuals(t, i)
                                                     : std::numeric_limits<double>::quiet_NaN();

  const Block given = design.to_given(slopes);
  return {std::move(residuals), rows.mean() + given.col(0), given.rightCols(width - 1)};
}

}  // namespace factorfit::detail
