// Eigen's expressions on tall blocks, evaluated by the kernels on a pool's threads:
//
//     const Threaded threaded(pool);
//     threaded(B) = weights.asDiagonal() * L * small;
//
// Eigen only records the expression. A form that is not listed here does not compile.
#pragma once

#include "tall.hpp"

namespace factorfit::detail {

/// An operator with `multiply(pool, block, out)`, as a factor in an expression.
template <class Operator>
struct Implicit {
  struct Image {
    const Operator& matrix;
    const Block& block;
  };

  Image operator*(const Block& block) const { return {matrix, block}; }
  const Operator* operator->() const { return &matrix; }

  const Operator& matrix;
};

/// The result has its shape already, and is none of the operands.
class Threaded {
  template <class Left, class Right>
  using Times = Eigen::Product<Left, Right>;
  template <class Left, class Right>
  using Scaled = Eigen::Product<Left, Right, Eigen::LazyProduct>;

 public:
  struct ToBlock {
    /// tall small
    void operator=(const Times<Block, Block>& e) const { times(pool, e.lhs(), e.rhs(), out); }

    /// diagonal tall small
    template <class Weights>
    void operator=(const Times<Scaled<Eigen::DiagonalWrapper<Weights>, Block>, Block>& e) const {
      const In tall = e.lhs().rhs(), small = aligned(pool, e.rhs(), tall.rows);
      const double* const weights = e.lhs().lhs().diagonal().data();
      for_panels(pool, tall.rows, tall.cols * (small.cols + 4), [&](Index begin, Index end, int) {
        const Out rows = Out(out).row_range(begin, end);
        kernel::times(tall.row_range(begin, end), small, rows);
        kernel::scale_rows(rows, weights + begin, rows);
      });
    }

    /// tall' tall
    template <class Tall>
    void operator=(const Times<Eigen::Transpose<Tall>, Block>& e) const {
      cross(pool, e.lhs().nestedExpression(), nullptr, e.rhs(), out);
    }

    /// tall' diagonal tall
    template <class Tall, class Weights>
    void operator=(const Times<Scaled<Eigen::Transpose<Tall>, Weights>, Block>& e) const {
      cross(pool, e.lhs().lhs().nestedExpression(), e.lhs().rhs().diagonal().data(), e.rhs(), out);
    }

    /// operator tall
    template <class Image, class = decltype(Image::matrix)>
    void operator=(const Image& e) const {
      if (out.cols() > 0) e.matrix.multiply(pool, e.block, out);
    }

    /// A stored matrix plus or minus any of these.
    template <class Sign, class Form>
    void operator=(const Eigen::CwiseBinaryOp<Sign, const Block, Form>& e) const {
      *this = e.rhs();
      out = e.lhs().binaryExpr(out, e.functor());
    }

    ThreadPool& pool;
    Block& out;
  };

  struct ToVector {
    /// The diagonal of tall tall', or of tall small tall'.
    template <class Square>
    void operator=(const Eigen::Diagonal<Square>& e) const {
      set_to_row_dots(e.nestedExpression().lhs(), e.nestedExpression().rhs().nestedExpression());
    }

    void set_to_row_dots(const Block& left, In right) const {
      for_panels(pool, right.rows, 4 * right.cols, [&](Index begin, Index end, int) {
        kernel::row_dots(In(left).row_range(begin, end), right.row_range(begin, end), out.data() + begin);
      });
    }

    void set_to_row_dots(const Times<Block, Block>& left, In right) const {
      for_panels(pool, right.rows, right.cols * (right.cols + 4), [&](Index begin, Index end, int thread) {
        const Out rows = pool.scratch<double>(thread, end - begin, right.cols);
        kernel::times(In(left.lhs()).row_range(begin, end), left.rhs(), rows);
        kernel::row_dots(rows, right.row_range(begin, end), out.data() + begin);
      });
    }

    ThreadPool& pool;
    Vector& out;
  };

  explicit Threaded(ThreadPool& threads) : pool(threads) {}

  ToBlock operator()(Block& out) const { return {pool, out}; }
  ToVector operator()(Vector& out) const { return {pool, out}; }

  ThreadPool& pool;
};

}  // namespace factorfit::detail
