// Which named factors load on which variables, and what that alone says about the model.
#pragma once

#include <map>

#include "../data/variables.hpp"
#include "../options.hpp"

namespace factorfit::detail {

/// The named factors are the exposures and then those of the pattern. Constants have none.
class Support {
 public:
  /// The factors that some variables have in common. A tree of groups has many factors, and few in each kind.
  struct Kind {
    Positions named;
    /// Those of the pattern, whose loadings are parameters.
    Positions fitted;
  };

  Support(const Variables& variables, const Options& options)
      : exposures(options.exposures.cols()),
        named(exposures + options.pattern.cols()),
        shared_(Table::Zero(named, named)) {
    std::map<Positions, Index> numbers;
    Positions sizes, own;
    for (Index i = 0; i < variables.size(); ++i) {
      own.clear();
      for (Index j = 0; j < named && variables.diagonal()[i] > 0; ++j)
        if (j < exposures ? options.exposures(i, j) != 0 : options.pattern(i, j - exposures))
          own.push_back(j);
      const auto [place, is_new] = numbers.try_emplace(own, static_cast<Index>(kinds.size()));
      if (is_new) {
        kinds.push_back({own, {std::lower_bound(own.begin(), own.end(), exposures), own.end()}});
        sizes.push_back(0);
      }
      kind_of.push_back(place->second);
      ++sizes[place->second];
    }
    for (std::size_t kind = 0; kind < kinds.size(); ++kind)
      for (const Index a : kinds[kind].named)
        for (const Index b : kinds[kind].named) shared_(a, b) += sizes[kind];
    for (Index j = 0; j < named; ++j)
      if (count(j) == 0)
        throw InputError(Fault::argument,
                         "named factor " + std::to_string(j) + " loads on no variable that varies", -1, j);
  }

  const Kind& of(Index variable) const { return kinds[kind_of[variable]]; }

  /// The variables of a factor.
  Index count(Index factor) const { return shared_(factor, factor); }

  /// Whether a factor's loadings may take up any multiple of another's, and keep their zeros.
  bool can_absorb(Index factor, Index other) const {
    return factor >= exposures && shared_(factor, other) == count(other);
  }

  /// The most loadings that the pattern gives one variable.
  Index most_fitted() const {
    std::size_t most = 0;
    for (const Kind& kind : kinds) most = std::max(most, kind.fitted.size());
    return static_cast<Index>(most);
  }

  const Index exposures, named;
  std::vector<Kind> kinds;
  Positions kind_of;

 private:
  using Table = BlockOf<Index>;

  /// The variables that two factors have in common.
  Table shared_;
};

}  // namespace factorfit::detail
