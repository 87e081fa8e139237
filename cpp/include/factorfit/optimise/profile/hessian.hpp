// Products with the exact Hessian of the profile likelihood (Jennrich and Robinson, 1969, "A Newton-Raphson
// algorithm for maximum likelihood factor analysis"; Clarke, 1970), from first-order perturbation of the
// eigenvectors.
#pragma once

#include "profile.hpp"

namespace factorfit::detail {

/// The part of a profile's Hessian that comes from its eigenvectors, never formed. With Z = D^-1/2 YQ, it
/// takes x to the diagonal of Z (C o Z' diag(x) Z) Z', where C couples each factor to the later vectors.
class Couplings {
 public:
  void prepare(const Profile& at) {
    const Vector& values = at.eigen.values;
    couplings_.setZero(values.size(), at.active);
    for (Index l = 0; l < values.size(); ++l) {
      for (Index j = 0; j < std::min(l + 1, at.active); ++j)
        couplings_(l, j) = l < at.active ? (l == j ? -1 : -2) / (values[j] * values[l])
                                         : 2 * (1 / values[j] - 1) /
                                               std::max(values[j] - values[l], tuning::kLeastEigenvalueGap);
    }
  }

  /// Where the profile has not rotated all of Y, the small matrices are turned in its place.
  void multiply(ThreadPool& pool, const Basis& basis, const Profile& at, const Vector& x, Vector& image) {
    const bool is_rotated = at.components().cols() == basis.free().cols();
    const Columns all = is_rotated ? at.components() : basis.free(), t = at.components().range(0, at.active);
    const Shape shape = is_rotated ? Shape::lower : Shape::full;
    image = x.cwiseProduct(at.weights);
    Block mixed = cross(pool, all, image.data(), t, shape);
    if (!is_rotated) mixed = cross_product(at.eigen.vectors, mixed);
    mixed.array() *= couplings_.array();
    if (!is_rotated) mixed = product(at.eigen.vectors, mixed);
    in_type(all.accuracy(), [&](auto zero) {
      using T = decltype(zero);
      const View<const T> factors = packed_factors<T>(pool, mixed);
      each_panel(pool, all, all.cols() * t.cols(), [&](Index p, int thread) {
        const View<T> product = scratch_like<T>(pool, thread, t.panel<T>(p), t.cols());
        combine_panel<T>(all, p, factors, product, Update::assign, shape);
        PanelVector<T> sums;
        FACTORFIT_KERNEL(lane_sums<T>(product, t.panel<T>(p), nullptr, sums.data));
        const Index top = all.panel_top(p), rows = all.panel_rows(p);
        FACTORFIT_KERNEL(
            convert<T, double>(View<T>(sums.data, 1, rows, 0), Out(image.data() + top, 1, rows, 0)));
        image.segment(top, rows).array() *= at.weights.segment(top, rows).array();
      });
    });
  }

 private:
  Block couplings_;
};

}  // namespace factorfit::detail
