// The thresholds by which data are found doubtful: outliers, codes, and variables that only rounding moves.
#pragma once

#include "../types.hpp"

namespace factorfit::detail::tuning::doubts {

// ---- The screen (outliers.hpp). It reads a few rows, so that clean data pay for no pass.

/// Among fewer values, any one may lie far out by chance.
constexpr Index kLeastValues = 10;
/// The rows read of each variable, of which one in eight may lie far out: codes seldom fill more cells.
constexpr Index kScreenedRows = 32, kFarOneIn = 8;
/// Beyond so many variables that would show in a quick fit, so a glance at fewer rows comes first.
constexpr Index kMostScreened = 256, kGlancedRows = 4;
/// If all other values lie within this many standard deviations of a typical one, a few far values hold
/// nearly all the variance. Skewed variables meet the first bound now and then, so it counts only where
/// most variables do. They do not meet the second.
constexpr double kNarrow = 1.0 / 3, kTight = 1.0 / 20;
/// A variable that is constant but for this many rows has its mean next to that constant.
constexpr double kFewRows = 3;
/// A code may be too near to show in the variance. So many rows have one that fills 3% of the cells.
constexpr Index kRowsForCodes = 128;
/// The variables that stand for all of them, and the most suspects that are read whole.
constexpr Index kLattice = 32, kMostSuspects = 32;

// ---- The verdict (outliers.hpp, codes.hpp)

/// How many times farther out than any other a value must be. Heavy tails reach the first in one variable,
/// but not in one row of most variables. They do not reach the second.
constexpr double kWildRow = 20, kWildValue = 1000;
/// A code lies this many times the range of the answers beyond them, as 8 does beyond 1 to 5.
constexpr double kCodeDistance = 0.75;
/// Counts are 9 or 99 by chance, so a code must show in this share of the variables. One of two digits or
/// more that lies this many ranges out need only show twice.
constexpr double kCodedVariables = 0.25, kPlainCodeDistance = 5;
/// A value that fills more of a variable than this is one of its answers.
constexpr double kMostCoded = 0.4;

// ---- Swamped variables (swamped.hpp)

/// The usual values lie within this share of a standard deviation. Copies are 300 times closer still, but
/// from here on such variables have signatures so alike that the search for copies slows.
constexpr double kSwamped = 1e-3;
/// Once so many more values lie far than near, the rest need not be read.
constexpr Index kClearLead = 16;

// ---- Rounding (rounding.hpp)

/// A sum or a quotient that should be constant has a standard deviation of about one epsilon.
constexpr double kLastDigits = 2;
/// Log returns at a rate of 1e-5 vary by 1e-10 of their mean. A mean of 1e8 with a spread of 1 is real.
constexpr double kStill = 1e-9;

}  // namespace factorfit::detail::tuning::doubts
