// The thresholds of a read of data with gaps, each with its reason.
#pragma once

#include "../types.hpp"

namespace factorfit::detail::tuning::reads {

/// Sets with fewer members than this in a word of 64 are quicker summed from lists than from tables.
constexpr Index kListedPerWord = 8;
/// A batch of patterns shares the outer products of the variables and their tables, which this many patterns
/// repay. There are fewer if their matrices would take more bytes than the second figure.
constexpr Index kBatchPatterns = 512, kBatchBytes = Index{1} << 20;
/// As many variables share the outer products of the rows, for their own curvatures.
constexpr Index kOwnersTogether = 384;
/// A smaller pivot may be a float's rounding of zero, so the read is done again in double.
constexpr double kLeastFloatPivot = 1e-5;

/// An estimate takes about twice the work on the rows, so it pays if the patterns cost this many times that.
constexpr double kDearPatterns = 2.5;
/// It cuts the squared error of the rows' factors to this share, so that the error stays under the gain of a
/// step along the softest directions. Scattered gaps need two or three steps, and with more it saves nothing.
constexpr double kRefinement = 5e-3;
constexpr int kMostRefinements = 8;
/// A smaller squared error of one factor is the rounding of the floats that it is kept in.
constexpr double kRoundingOfPull = 1e-13;
/// An anchor serves this many estimates, or until the residual falls to this share, which is about the
/// estimate's relative error in the curvature.
constexpr Index kMostEstimates = 20;
constexpr double kTrustedFall = 0.03;

}  // namespace factorfit::detail::tuning::reads
