// The distances of sparse rows from the mean, at a cost that follows their stored entries.
//
// A row is its entries less the mean, and all that `Split` does to it is linear but for one sum of squares.
// So the mean's part is worked out once, and the square is expanded. That can cancel. The few variables whose
// mean dwarfs their noise are therefore centred in each row, where they are mostly stored anyway.
#pragma once

#include "split.hpp"

namespace factorfit::detail::model {

class SparseDistances {
 public:
  /// The split must be regular.
  SparseDistances(const Split& split, const Parameters& model)
      : split_(split),
        mean_(model.mean),
        n_(model.size()),
        k_(model.factors()),
        pivots_(static_cast<Index>(split.pivots().size())),
        shift_(Vector::Zero(n_)),
        directions_(n_, pivots_ + k_) {
    for (Index i = 0; mean_ && i < n_; ++i) {
      const double shift = mean_[i] * split.weights()[i];
      if (std::abs(shift) > tuning::kLargeMean)
        centred_.push_back(i);
      else
        shift_[i] = shift;
    }
    copy(split.on_pivots(), Out(directions_).col_range(0, pivots_));
    copy(split.basis(), Out(directions_).col_range(pivots_, pivots_ + k_));
    overlaps_ = cross_product(split.on_pivots(), directions_);
    of_mean_ = -cross_product(In(shift_.data(), n_, 1, 1), directions_);
    mean_squares_ = shift_.squaredNorm();
  }

  /// The squared distances, or the log-densities. A row that has a gap, or in which too much cancels, gets
  /// NaN: it must be measured as a dense one.
  template <class Integer>
  void measure(ThreadPool& pool, const CompressedData<double, Integer>& rows, bool as_log_density,
               double* result) const {
    const double constant = normaliser(split_.dimension(), split_.log_det());
    const Index cost = (k_ + tuning::kCopyCost) * (rows.entries / std::max<Index>(rows.rows, 1) + 1);
    const RowChunks chunks(rows.rows, cost, tuning::kMostSparseTasks, n_ * tuning::kCopyCost);
    pool.run(chunks.count(), [&](Index chunk, int) {
      Memory memory{Vector::Zero(n_), Vector(pivots_), Eigen::RowVectorXd(pivots_ + k_)};
      for (Index r = chunks.begin(chunk); r < chunks.begin(chunk + 1); ++r) {
        const Index first = rows.starts[r];
        const double squares =
            distance(rows.indices + first, rows.values + first, rows.starts[r + 1] - first, memory);
        result[r] = as_log_density ? log_density_at(squares, constant) : squares;
      }
    });
  }

 private:
  struct Memory {
    /// All zeros between two rows.
    Vector dense;
    Vector white;
    Eigen::RowVectorXd sums;
  };

  template <class Integer>
  double distance(const Integer* indices, const double* values, Index count, Memory& memory) const {
    auto& [dense, white, sums] = memory;
    for (Index e = 0; e < count; ++e) {
      require(indices[e] >= 0 && indices[e] < n_, "a sparse row has an entry beyond the model's variables");
      dense[indices[e]] += values[e];
    }
    for (const Index i : centred_) dense[i] -= mean_[i];
    white.setZero();
    for (Index p = 0; p < pivots_; ++p) {
      const Index i = split_.pivots()[p];
      white += (dense[i] - (mean_ ? mean_[i] : 0)) * split_.whitener().col(p);
    }

    sums = of_mean_;
    double gross = mean_squares_, cross = 0;
    const auto take = [&](Index i) {
      const double value = std::exchange(memory.dense[i], 0.0) * split_.weights()[i];
      gross += value * value;
      cross += value * shift_[i];
      memory.sums += value * directions_.row(i);
    };
    std::for_each(indices, indices + count, take);
    std::for_each(centred_.begin(), centred_.end(), take);

    for (Index p = 0; p < pivots_; ++p) {
      cross += white[p] * sums[p];
      gross += white[p] * (white[p] + overlaps_.row(p).head(pivots_).dot(white));
      sums.tail(k_) -= white[p] * overlaps_.row(p).tail(k_);
    }
    const double squares = gross - 2 * cross - sums.tail(k_).squaredNorm();
    const bool is_accurate = is_finite(squares) && squares >= tuning::kLeastRemainder * gross;
    return is_accurate ? squares : std::numeric_limits<double>::quiet_NaN();
  }

  const Split& split_;
  const double* mean_;
  Index n_, k_, pivots_;
  Positions centred_;
  /// The mean of the other variables, in units of their noise.
  Vector shift_;
  /// [P, Q]: the regression on the pivots, and the basis. Then P'[P, Q], and what a row of zeros has of each.
  Block directions_, overlaps_, of_mean_;
  double mean_squares_ = 0;
};

}  // namespace factorfit::detail::model
