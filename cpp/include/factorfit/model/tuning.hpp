// The thresholds of a model's algebra and of its scores, each with its reason.
#pragma once

#include "../types.hpp"

namespace factorfit::detail::model::tuning {

/// Two forms of the same parameters, such as phi and FF', may differ by this share. It lets through numbers
/// that were kept as floats.
constexpr double kSameParameters = 1e-6;

// Noise near zero

/// A variable has low noise if its noise is under this share of its variance. Dividing by the noise, as
/// Woodbury's identity does, would then lose over three digits, so the variable is conditioned on instead.
constexpr double kLowNoise = 1e-3;

/// Over k low-noise variables are too many to condition on, and the noisiest are divided by after all. Under
/// this share that would leave no digits to speak of.
constexpr double kAsGoodAsZero = 1e-12;

/// Times k: the rounding error of a unit row of loadings, once k directions are projected out of it.
constexpr double kRoundingPerFactor = 8 * kEpsilon;

// Cancellation, as the share of a diagonal entry that a Cholesky pivot must keep

/// A row's posterior may lose five digits. Beyond that the row gets a QR factorisation of its own.
constexpr double kLeastPivot = 1e-5;

/// The same if the information is that of all variables less that of the gaps. It is stricter, because the
/// sum over what is there can still be tried at little cost.
constexpr double kLeastPivotAfterSubtraction = 1e-4;

/// Bartlett's scores invert G directly while that keeps half the digits, and else use its eigenvectors.
constexpr double kLeastPivotOfScores = 1e-8;

/// The quick ways to a distance take it as a difference. They give up unless this share is left, which keeps
/// eleven digits.
constexpr double kLeastRemainder = 1e-5;

// Sparse rows

/// A mean of more noise deviations than this is subtracted in each row: its square would cancel three digits.
constexpr double kLargeMean = 30;

/// Each task clears a dense row of its own, so there are only enough to balance the threads.
constexpr Index kMostSparseTasks = 64;

// Cholesky QR

/// A pass loses digits in proportion to the largest variance inflation factor of its columns. Under this
/// one, it has lost less than a digit and is the last.
constexpr double kLargestInflation = 8;

/// Two passes are the rule. A shifted one gains a few digits, and the range of a double holds this many.
constexpr int kMostPasses = 64;

/// A Gram matrix that rounding has spoilt is shifted by a few of its rounding errors, and then by more.
constexpr double kFirstShift = 1e-14, kShiftGrowth = 100;

// Scores

/// G lies between 0 and I, with errors near 1e-15. Under this eigenvalue a row says nothing of a direction.
constexpr double kUninformed = 1e-13;

/// A factor is empty if no standardised loading is larger: the solver's default tolerance leaves this much.
constexpr double kNegligibleLoading = 1e-6;

/// A variable is an item of the factor that it loads on most, unless even that loading is one that tables
/// of loadings leave blank.
constexpr double kLeastItemLoading = 0.1;

/// It is also an item of each factor on which it loads over this share of that factor's best variable.
constexpr double kItemShareOfPeak = 0.5;

/// A score is NaN if its standard error is over ten times the factor's own deviation, and ten times that of
/// a complete row. Such a number would swamp any sum that it entered.
constexpr double kLargestErrorVariance = 10 * 10;

// Panels

/// A panel's width is a multiple of this, which each kernel's tile divides.
constexpr Index kPanelUnit = 24;

/// A panel of this many entries stays in the second-level cache, between its two passes.
constexpr Index kCachedEntries = 1 << 15;

/// Units in a panel: the least repays reading the loadings, and more than the most gains nothing.
constexpr Index kLeastUnits = 2, kMostUnits = 10;

/// Few rows are still cut into this many panels, for the threads to share.
constexpr Index kLeastPanels = 4;

/// The multiply-adds that repay starting a thread, and what copying an entry costs in those.
constexpr Index kTaskCost = 1'000'000, kCopyCost = 16;

/// A transposing copy moves one cache line of a panel's row at a time.
constexpr Index kTransposedRun = 8;

/// Rows to prefetch ahead, which covers the latency of memory.
constexpr Index kRowsAhead = 12;

}  // namespace factorfit::detail::model::tuning
