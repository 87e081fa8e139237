// Rows with gaps, as the pipeline sees them.
#pragma once

#include "../data/gaps/duplicates.hpp"
#include "../data/gaps/links.hpp"
#include "../data/gaps/unseen.hpp"
#include "../entry/declarations.hpp"
#include "gaps/solve.hpp"
#include "pipeline.hpp"

namespace factorfit::detail::gaps {

inline void describe_gaps(ThreadPool& pool, const Table& table, Index k, Result::Gaps& gaps) {
  const GappedRows& data = table.data;
  for (Index i = 0; i < data.size(); ++i) {
    if (data.diagonal()[i] == 0) continue;
    if (table.is_fitted[i] == 0) {
      gaps.left_out.push_back(i);
    } else if (data.is_scarce(i, k)) {
      gaps.scarce.push_back(i);
    }
  }
  describe_unseen_pairs(pool, data, gaps);
  if (k > 0 && gaps.unseen_pairs > 0) gaps.unlinked = tied_sets(pool, table, k);
  if (gaps.unlinked.size() == 1) gaps.unlinked.clear();
}

class GappedData final : public Data {
 public:
  /// `rows` must outlive this.
  GappedData(ThreadPool& pool, const GappedRows& rows) : pool_(pool), rows_(rows) {}
  GappedData(ThreadPool& pool, std::unique_ptr<GappedRows> own)
      : pool_(pool), rows_(*own), own_(std::move(own)) {}

  const Variables& variables() const override { return rows_; }
  const Vector& coverage() const override { return rows_.coverage(); }
  Positions counts() const override { return Positions(rows_.counts().begin(), rows_.counts().end()); }

  std::vector<Copy> find_copies(Index, const Options&) override {
    return finder_.emplace(pool_, rows_).confirm();
  }

  std::vector<Copy> find_more_copies(const Positions& suspects) override {
    finder_->suspect(suspects);
    return finder_->confirm();
  }

  /// A group of copies has a value in each row where any of its members has one.
  std::unique_ptr<Data> reduced(const Reduction& reduction) const override {
    return std::make_unique<GappedData>(
        pool_, std::make_unique<GappedRows>(pool_, rows_, reduction.kept(), reduction.copies()));
  }

  Estimate solve(const Request& request, Result::Gaps& gaps) const override {
    const Options& options = request.options;
    if (options.prior) return solve_by_prior(request, gaps);
    // Unless their noise is held up, k factors and a mean would fit k + 1 values exactly.
    const Index k = request.structure->count_loadings(request.k), slopes = options.covariates.cols();
    const bool is_bounded = k + slopes == 0 || options.min_uniqueness > 0 || options.shrinkage > 0;
    const Table table(pool_, rows_, request.k + count_named(options),
                      is_bounded ? 0 : k + slopes + 1 + rows_.center(), slopes == 0);
    gaps.counts = counts();
    describe_gaps(pool_, table, k, gaps);
    Estimate estimate = solve_with_gaps(pool_, table, request);
    estimate.is_unbounded |= !gaps.left_out.empty();
    return estimate;
  }

 private:
  /// No variable has too few values for the prior, and only groups that nothing links are left open.
  Estimate solve_by_prior(const Request& request, Result::Gaps& gaps) const {
    Estimate estimate = solve_with_prior(pool_, rows_, request);
    const Table table(pool_, rows_, 0, 0);
    const Index k = estimate.loadings.cols();
    gaps.counts = counts();
    describe_gaps(pool_, table, std::min<Index>(k, 1), gaps);
    gaps.scarce.clear();
    Point point(rows_.size(), k, 1);
    point.loadings() = estimate.loadings;
    point.noise() = estimate.noise;
    if (estimate.coefficients.size() > 0) point.coefficients() = estimate.coefficients;
    Evaluation at;
    GapLikelihood(pool_, table).evaluate(point, {}, Accuracy::exact, at);
    estimate.plain_objective = at.objective;
    return estimate;
  }

  ThreadPool& pool_;
  const GappedRows& rows_;
  std::unique_ptr<GappedRows> own_;
  std::optional<CopyFinder> finder_;
};

}  // namespace factorfit::detail::gaps
