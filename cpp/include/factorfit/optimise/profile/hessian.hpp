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
  /// `in_float` halves the cost, and loses about a float's rounding of the diagonal 1 that this is added to.
  void prepare(ThreadPool& pool, const Profile& at, bool in_float) {
    const In t = at.components();
    const Vector& values = at.eigen.values;
    in_float_ = in_float;
    rows_ = t.rows;
    couplings_.setZero(t.cols, std::min(t.cols, round_up(at.active, in_float ? 8 : 4)));
    for (Index l = 0; l < t.cols; ++l) {
      for (Index j = 0; j < std::min(l + 1, at.active); ++j)
        couplings_(l, j) = l < at.active ? (l == j ? -1 : -2) / (values[j] * values[l])
                                         : 2 * (1 / values[j] - 1) /
                                               std::max(values[j] - values[l], tuning::kLeastEigenvalueGap);
    }
    const Vector roots = at.weights.cwiseSqrt();
    const auto fill = [&](auto z) {
      for_panels(pool, t.rows, 4 * t.cols, [&](Index begin, Index end, int) {
        FACTORFIT_KERNEL(scale_rows(t.row_range(begin, end), roots.data() + begin, z.row_range(begin, end)));
      });
    };
    in_float ? fill(vectors<float>()) : fill(vectors<double>());
  }

  void multiply(ThreadPool& pool, const Vector& x, Vector& image) {
    in_float_ ? multiply_in<float>(pool, x, image) : multiply_in<double>(pool, x, image);
  }

 private:
  template <class T>
  View<T> vectors() {
    // An odd number of vectors in a row spreads a column over the cache sets.
    constexpr Index unit = 32 / sizeof(T);
    return memory_.view<T>(rows_, couplings_.rows(), round_up(couplings_.rows(), unit) | unit);
  }

  template <class T>
  void multiply_in(ThreadPool& pool, const Vector& x, Vector& image) {
    const View<const T> z = vectors<T>();
    const Index m = z.cols, q = couplings_.cols(), cost = (m - q / 2 + 4) * q * Index{sizeof(T)} / 8;
    mixed_.resize(m, q);
    const RowChunks chunks(z.rows, cost, 32, 256 * m * q);
    sum_tasks(pool, chunks.count(), mixed_, [&](Index chunk, int thread, Out sum) {
      const View<T> partial = pool.second_scratch<T>(thread, m, q);
      std::fill_n(partial.data, m * partial.stride, T{0});
      chunks.each_panel(chunk, [&](Index begin, Index end) {
        const View<T> scaled = pool.scratch<T>(thread, end - begin, q);
        FACTORFIT_KERNEL(scale_rows<T>(z.block(begin, 0, end - begin, q), x.data() + begin, scaled));
        FACTORFIT_KERNEL(product<T>(transposed(z.row_range(begin, end)), scaled, partial, Update::add, true));
      });
      FACTORFIT_KERNEL(add_to_doubles<T>(partial, sum));
    });
    const View<T> coupled = pool.right_factor.view<T>(m, q);
    coupled.eigen() = mixed_.cwiseProduct(couplings_).template cast<T>();
    for_panels(pool, z.rows, cost, [&](Index begin, Index end, int thread) {
      const View<T> product = pool.scratch<T>(thread, end - begin, q);
      kernel::times_triangle<T>(z.row_range(begin, end), coupled, product, false);
      FACTORFIT_KERNEL(
          row_dots<T>(product, z.block(begin, 0, end - begin, q), nullptr, image.data() + begin));
    });
  }

  bool in_float_ = false;
  Index rows_ = 0;
  Buffer memory_;
  Block couplings_, mixed_;
};

}  // namespace factorfit::detail
