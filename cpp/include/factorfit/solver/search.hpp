#pragma once

#include <optional>

#include "alternating.hpp"

namespace factorfit::detail {

class Search {
 public:
  Search(Team& team, const Problem& problem, const Route& route, std::uint64_t seed)
      : team_(team), problem_(problem), route_(route), seed_(seed) {}
  static constexpr double kTol = 1e-4;
  void improve(Descent&, StopReason&, Monitor&, Index) {}
  Index products = 0;
  OptimaMet optima;
 private:
  Team& team_; const Problem& problem_; const Route& route_; std::uint64_t seed_;
};
}
