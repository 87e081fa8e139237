// What the copies of a `Model` share, and the memory of its calls.
#pragma once

#include "description.hpp"
#include "law.hpp"
#include "single.hpp"

namespace factorfit::detail::model {

struct State;

/// What a `Workspace` holds.
struct Memory {
  /// Of one thread, and kept for its buffers.
  ThreadPool pool;
  SingleMemory single;
  RowMemory rows;
  /// The model that `rows` is prepared for. While it is held, no other can take its address.
  std::shared_ptr<const State> model;
};

/// HH' + D, with all that is made of it on first use.
class Algebra {
 public:
  /// Any `duplicates` become constants, which stand in for their originals.
  Algebra(Block h, Vector d, const double* mean, const std::vector<Duplicate>* duplicates = nullptr)
      : loadings(without_copies(std::move(h), duplicates)),
        noise(without_copies(std::move(d), duplicates)),
        matrix({loadings, noise.data(), mean, duplicates}) {}

  const SingleProduct& single_product() const {
    return product_.get([&] { return SingleProduct(matrix.parameters); });
  }

  const SingleSplit& single_split(ThreadPool& pool) const {
    return split_.get([&] { return SingleSplit(matrix.regular_split(pool), matrix.parameters); });
  }

  const Block loadings;
  const Vector noise;
  const LowRankPlusDiagonal matrix;

 private:
  template <class Rows>
  static Rows without_copies(Rows values, const std::vector<Duplicate>* duplicates) {
    if (duplicates)
      for (const Duplicate& duplicate : *duplicates) values.row(duplicate.copy).setZero();
    return values;
  }

  Lazy<SingleProduct> product_;
  Lazy<SingleSplit> split_;
};

struct State {
  /// The parameters must be complete.
  explicit State(ModelParameters given)
      : rest(std::move(given)),
        mean(rest.mean.size() > 0 ? rest.mean : Vector::Zero(rest.noise_variance.size())),
        loadings(std::exchange(rest.loadings, {})),
        factor_map(rest.factor_map),
        whole(std::exchange(rest.unrotated, {}), rest.noise_variance, mean.data()) {
    if (!rest.duplicates.empty())
      distinct_.emplace(whole.loadings, whole.noise, mean.data(), &rest.duplicates);
  }

  /// Without the copies.
  const Algebra& law() const { return distinct_ ? *distinct_ : whole; }

  const Scoring& scoring(ThreadPool& pool, Scores method) const {
    return scorings_[slot(method)].get(
        [&] { return Scoring(pool, law().matrix, method, {loadings, factor_map}, false); });
  }

  const SingleScores& single_scores(ThreadPool& pool, Scores method) const {
    return single_scores_[slot(method)].get(
        [&] { return SingleScores(scoring(pool, method).weights(pool), mean.data()); });
  }

  /// All but `loadings` and `unrotated`, which the kernels want by rows.
  ModelParameters rest;
  const Vector mean;
  const Block loadings, factor_map;
  const Algebra whole;

 private:
  static int slot(Scores method) {
    require(method >= Scores::regression && method <= Scores::ten_berge,
            "the method of scoring must be regression, bartlett or ten_berge");
    return static_cast<int>(method);
  }

  std::optional<Algebra> distinct_;
  Lazy<Scoring> scorings_[3];
  Lazy<SingleScores> single_scores_[3];
};

/// The quick way for one complete vector. False if it needs the general one.
inline bool apply_to_single(const State& model, ThreadPool& pool, const Call& call, SingleMemory& memory) {
  if (call.input.count != 1 || call.input.size != model.mean.size()) return false;
  switch (call.operation) {
    case Operation::multiply:
      return model.whole.single_product().multiply(call.input, memory, call.result);
    case Operation::solve:
      return model.whole.single_split(pool).solve(call.input, memory, call.result);
    case Operation::log_density:
      return model.law().single_split(pool).log_density(call.input, memory, *call.result.data);
    default:
      return model.single_scores(pool, call.method).score(call.input, memory, call.result);
  }
}

inline void apply_to_panels(const State& model, ThreadPool& pool, const Call& call, RowMemory* reused) {
  Split::Parts* const parts = reused ? &reused->parts : nullptr;
  switch (call.operation) {
    case Operation::multiply:
      return model.whole.matrix.multiply(pool, call.input, call.result, parts);
    case Operation::solve:
      return model.whole.matrix.solve(pool, call.input, call.result, parts);
    case Operation::log_density:
      return measure_rows(pool, model.law().matrix, call.input, true, call.result, reused);
    default:
      return model.scoring(pool, call.method).score(pool, call.input, call.result, reused);
  }
}

}  // namespace factorfit::detail::model
