#pragma once

#include <Eigen/Cholesky>

#include "../kernel/small.hpp"

namespace factorfit::detail::model {

/// out = the inverse of the lower triangle of `lower`.
inline void invert_lower(In lower, Out out) {
  auto result = out.eigen();
  result.setIdentity();
  if (lower.rows > 0) lower.eigen().triangularView<Eigen::Lower>().solveInPlace(result);
}

/// The Cholesky factor L of a small matrix LL', in memory that is reused whatever the size.
class Triangle {
 public:
  /// Room for the matrix. Fill its lower triangle, then call `factorise`.
  Out matrix(Index size) { return lower_ = memory_.view<double>(size, size); }

  /// False if the matrix is not positive definite.
  bool factorise() {
    auto mapped = lower_.eigen();
    return lower_.rows == 0 || Eigen::LLT<Eigen::Ref<Block>>(mapped).info() == Eigen::Success;
  }

  /// Whether each pivot keeps this share of a diagonal entry. If not, that many digits have cancelled.
  bool keeps(double share, const double* diagonal) const {
    for (Index j = 0; j < lower_.rows; ++j)
      if (!(lower_.row(j)[j] * lower_.row(j)[j] > share * diagonal[j])) return false;
    return true;
  }

  double log_det() const {
    double sum = 0;
    for (Index j = 0; j < lower_.rows; ++j) sum += std::log(lower_.row(j)[j]);
    return 2 * sum;
  }

  /// x = L^-1 x
  void forward(double* x) const {
    lower_.eigen().triangularView<Eigen::Lower>().solveInPlace(Eigen::Map<Vector>(x, lower_.rows));
  }

  /// x = L'^-1 x
  void backward(double* x) const {
    lower_.eigen().transpose().triangularView<Eigen::Upper>().solveInPlace(
        Eigen::Map<Vector>(x, lower_.rows));
  }

  /// L^-1, good until the next call.
  In inverse_root() {
    const Out root = inverse_memory_.view<double>(lower_.rows, lower_.rows);
    invert_lower(lower_, root);
    return root;
  }

  /// out = (LL')^-1
  void invert(Out out) {
    const In root = inverse_root();
    kernel::cross(root, root, out);
  }

 private:
  Buffer memory_, inverse_memory_;
  Out lower_{nullptr, 0, 0, 0};
};

}  // namespace factorfit::detail::model
