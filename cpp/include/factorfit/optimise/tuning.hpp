// The tuned thresholds of the engine, each with its reason. Those of the profile solver's round are in
// profile/tuning.hpp.
//
// Variances are shares of a variable's own, and objectives are on that scale too. Costs are multiply-adds at
// the kernels' rate: unlike times, they give the same input the same search on any machine.
#pragma once

#include "../types.hpp"

namespace factorfit::detail::tuning {

namespace fit {

/// The default `max_iter`: many times what a sound fit takes by each method.
constexpr Index kProfileSteps = 500, kLbfgsSteps = 5000, kPlainSteps = 10'000;
/// Factors crawl toward scarce variables for thousands of steps, to an optimum that is of no use.
constexpr Index kStepsWithScarceVariables = 500;
/// A large float matrix is multiplied in float, and its entries hold no more digits than that gives.
constexpr double kFloatTolerance = 1e-5;
/// A warm start with a larger standardised variance is in other units, and would overflow.
constexpr double kFarthestStart = 1e30;
/// A start says nothing of a variable whose variance has changed this many times more than is usual.
constexpr double kLargestChange = 1e8;
/// A factor keeps the sign of the start's factor in its place, unless it is this congruent with another.
constexpr double kSameFactor = 0.9;
/// A row's weight is at least this share of the largest. So little moves only the variance of a variable that
/// varies nowhere else, and with less that variable's standardised value would overflow a float.
constexpr double kLeastWeight = 1e-60;
/// The noise that a zero of a warm start gets if it cannot stay: small, but far enough from zero to move.
constexpr double kReleasedNoise = 1e-3;
/// The length of a new factor, in units of the noise. A zero column would stay zero for ever.
constexpr double kSeedLength = 0.1;
/// Products that the start of the paper's methods takes to find the leading directions.
constexpr int kSpectralRounds = 3;
/// A factor with no more than this share of its variance on other variables is one variable's noise.
constexpr double kLoneFactor = 1e-14;
/// Factors that lower the objective by a smaller share than this explain only rounding.
constexpr double kLeastGainOfFactors = 1e-11;
/// Two members of a group of duplicates without noise would make the model singular. All but one get this.
constexpr double kNoiseOfCopy = 1e-9;
/// Up to this many variables a plain step is so quick that a look at the clock would show, so few steps look.
constexpr Index kQuickStepSize = 200, kQuickStepsPerPoll = 16;

}  // namespace fit

/// The last check of the profile solver, by products that owe nothing to its basis.
namespace certificate {

/// Each repair halves the aim. What six have not mended is rounding.
constexpr int kMostRepairs = 6;
/// A Newton step on a small root is cheap and squares the residual, so it ends this far inside the tolerance.
constexpr Index kSmallRoot = 100;
constexpr double kExtraAccuracy = 100;
/// After this many repairs, an operator that may work in float is forgiven so many of a float's roundings,
/// up to a residual that still means an optimum.
constexpr int kRepairsBeforeExcuse = 2;
constexpr double kExcusedRoundings = 100, kLargestExcuse = 1e-3;
/// Where products may have moved the objective by more than this, it is taken from the rows instead.
constexpr double kMostRoundingOfObjective = 1e-9;
/// A zero of a warm start that is not pinned again starts at this share of the usual noise.
constexpr double kShareForReleasedZero = 0.1;

}  // namespace certificate

/// The test for a likelihood without a maximum.
namespace dependence {

/// A variance is real if it is this many times the floor or the rounding.
constexpr double kClearance = 100;
/// A smaller standardised coefficient is rounding, and does not involve its variable.
constexpr double kLeastCoefficient = 1e-4;
/// With gaps: the variables of a dependence are left at most this many times the variance of the worst.
constexpr double kSpanOfVariances = 1e3;

}  // namespace dependence

namespace search {

/// The steps of a trial that is soon abandoned, as most are. A trial starts if the budget has that much.
constexpr Index kUsualSteps = 4;
/// Objectives are those of one optimum if they differ by less than this, and this share of their size.
constexpr double kSameOptimum = 1e-6, kSameOptimumShare = 1e-8;
/// A plain method's later start must gain this much, so that rounding does not pick the winner.
constexpr double kPlainMargin = 1e-9;
/// Random noise lies between exp(-3), a twentieth, and the whole variance.
constexpr double kRandomLogRange = 3;

}  // namespace search

/// The search of the profile solver.
namespace profile_search {

/// Enough to rank optima. Only the winner is taken to the user's tolerance. Steps on a root are cheaper.
constexpr double kRankingTolerance = 1e-3, kRankingToleranceOnRoot = 1e-4;
/// A winner must lead by more than the best's doubts: a constant, its roundings, a share of its last gain, as
/// gains fall about tenfold in a round, and a share of the bound on its floats' error, which is generous.
constexpr double kLeastMargin = 1e-8, kMarginRoundings = 10, kMarginShareOfGain = 0.1,
                 kMarginShareOfError = 0.01;
/// A descent has at most this many times its last gain to come, once it has taken a few steps.
constexpr double kGainsToCome = 10;
constexpr Index kStepsBeforeForecast = 2;
/// A trial has returned if each noise is within this share of a known optimum's, or of a small noise.
constexpr double kReturnRadius = 0.1, kSmallNoise = 0.02;
/// Trials of a cost between these run side by side: cheaper ones would not repay a thread, and dearer ones
/// use threads themselves.
constexpr double kLeastBatchedCost = 1e5, kMostBatchedCost = 7e7;
constexpr Index kBatch = 16, kBatchOfDetours = 2;

/// Up to this many variables, the search may take about a tenth of a second. Beyond it, less.
constexpr double kSmallSize = 64, kSmallBudget = 2e9;
/// The detours that the eigenvalues call for may cost this many descents, each of at least the usual length.
constexpr Index kUsualDescent = 12;
constexpr double kDescentsForDetours = 20;
/// More follow once a trial has ended this far from the best. They may cost about a sixth of a second, but
/// within these numbers of descents.
constexpr double kFarApart = 1, kCostOfMoreDetours = 5e9, kFewestDescents = 1, kMostDescents = 6;
/// A trial holds a second basis. It may have this many entries, or this share of a product's cost.
constexpr double kSpareEntries = 1 << 20, kSpareShare = 1.0 / 40;
/// The factors that detours add or take away: the first ones, and then these in the order of their yield.
constexpr Index kFactorsPerExtra = 2, kLeastExtra = 2, kMostExtra = 10, kShortcut = -2, kLongDetour = 12;
constexpr Index kMoreDetours[] = {12, -1, 3, -2, 6, -4};
/// Few rows hold few directions, so a first detour adds at most one factor for every so many.
constexpr Index kRowsPerExtra = 10;
/// A detour only has to let the factors compete, not to settle.
constexpr Index kDetourSteps = 4, kDetourStepsOnRoot = 3;
constexpr double kDetourTolerance = 1e-3;
/// Two models have the same factors if the squared sines of their angles sum to less than this, as distinct
/// optima are most of a factor apart; and if the mean square of the noise's relative change is small.
constexpr double kSameFactors = 0.2, kSameNoise = 0.01;
/// The last factors and the next directions that are compared, to see whether a detour might pay.
constexpr Index kWeakFactors = 2, kNextDirections = 4;
/// No direction is taken to remove more than all but this share of a noise.
constexpr double kLeastNoiseRatio = 0.01;
/// That comparison errs by about this multiple of the squared part that the noise plays in it. Fewer factors
/// are tried only where the error is large.
constexpr double kErrorOfComparison = 3, kErrorForShortcut = 0.08;
/// A contest is close if the last factor leads by less than this share, and the error of the comparison is
/// worth this much of the objective. A short detour then often misses the better factor. Fewer factors are
/// tried too if the lead is within so many errors.
constexpr double kCloseLead = 0.15, kLeastStakes = 0.3, kErrorsForShortcut = 2;
/// Above this leverage, a factor of a few variables may win a close contest from far down the spectrum. The
/// widest detour looks for it, up to the k at which that would cost as much as all else.
constexpr double kLocalLeverage = 0.1;
constexpr Index kWidestDetour = 16, kMostFactorsForWidest = 32;
/// Optima abound, as on spectra, where that error is this large and some noise is this far below the mean.
constexpr double kRuggedError = 0.3, kRuggedNoise = 300;
/// Up to this many variables each is tried at zero; beyond, those with this leverage. With no sign of a
/// second optimum, so many for each factor are enough.
constexpr Index kAllVariables = 100, kPinsPerFactor = 2;
constexpr double kLeastLeverage = 0.2;

}  // namespace profile_search

namespace likelihood {

/// Dividing by a noise loses digits as it falls below what the other variables leave unknown. It is low under
/// this share of that, or under the second figure where that is not known yet, and always under the third.
constexpr double kLowShare = 1e-2, kLowNoiseAtStart = 1e-4, kAlwaysLow = 1e-8;
/// Each low noise adds a row to every pattern's matrix, so there are at most this many for each factor, and a
/// few more.
constexpr Index kLowPerFactor = 3, kSpareLow = 8;
/// A covariance with a smaller pivot counts as singular.
constexpr double kLeastPivot = 1e-13;
/// A precision is a difference, which rounding must not take below this share of its first term.
constexpr double kLeastPrecision = 1e-6;
/// Bounds on an objective's rounding, in roundings of its terms: of the products, and of the sum.
constexpr double kProductRoundings = 4, kSumRoundings = 16;
/// An objective that rounding may have moved by more than this is refused.
constexpr double kMostRounding = 1;
/// EM's curvature counts the factors' uncertainty in full, which makes its steps too short.
constexpr double kUncertaintyShare = 0.2;
/// Keeps the curvature of an empty factor invertible in float.
constexpr double kRidge = 1e-4;
/// A variable gets its own curvature if it lacks over a tenth of the rows, and its rows are few for its
/// parameters, or it lacks over a quarter in runs. Gaps come in runs if they far outnumber their changes.
constexpr double kLeastLack = 0.1, kFewRowsPerParameter = 0.02, kLackInRuns = 0.25, kGapsPerChange = 8;
/// So does one that lacks a row with this share of some factor's variance, as rare events give to their rows.
constexpr double kKeyRowLeverage = 0.5;
/// Those matrices may take this many floats, or half as many as the data.
constexpr Index kCurvatureEntries = 1 << 20;
/// A task of a read has at least this cost, to repay its thread.
constexpr double kLeastTaskCost = 6e5;
/// Residuals are made and used for this many rows at a time, while they are in the cache. Beyond the second
/// figure of variables, half as many rows fit.
constexpr Index kSlab = 48, kWideRows = 1024;

}  // namespace likelihood

namespace lbfgs {

/// Pairs that are remembered. More save few steps, and cost a pass over memory each.
constexpr std::size_t kPairs = 8;
/// Powell's damping keeps this share of the expected curvature.
constexpr double kLeastCurvature = 0.2;
/// Armijo's share of the predicted gain.
constexpr double kSufficientDecrease = 1e-4;
/// A step that fails shrinks by a factor between these, and by the last where it cannot be evaluated.
constexpr double kMostShrink = 0.1, kLeastShrink = 0.5, kBlindShrink = 0.25;
/// Trials of a line search. With pairs, it is better to forget them early.
constexpr int kTrials = 25, kTrialsWithPairs = 4;
/// A step that was cut to less than this, or whose noise moved by a mean square of more than the second
/// figure, shows that the pairs no longer describe the objective.
constexpr double kShortStep = 0.05, kLongNoiseStep = 0.25;
/// The most that the logarithm of a conditional variance moves in one step.
constexpr double kLongestNoiseStep = 1.5;
/// Below this, two terms of the exponential series do.
constexpr double kTinyNoiseStep = 0.01;
/// A noise that may not vanish falls by at most this factor in one step.
constexpr double kFastestNoiseFall = 50;
/// Steps without a gain beyond rounding, or a cut of the residual to this share, before the descent gives up.
constexpr Index kPatience = 60;
constexpr double kProgress = 0.9;
/// Where there is no maximum, more accuracy is of no use.
constexpr double kUnboundedTolerance = 1e-3;
/// Nor are more steps. From then on a fit may take this many reads, or this cost if that is more: a tenth of
/// a second, in which a small problem can still find a bounded optimum.
constexpr double kHopelessReads = 60, kHopelessCost = 2e9;
/// Within this multiple of the tolerance the next evaluation may be the last, so it is in double.
constexpr double kLastStretch = 2;
/// Floats mislead below this many of their roundings, and always if the mean precision exceeds the second.
constexpr double kFloatRoundings = 5, kMostMeanPrecision = 100;
/// The preconditioner is renewed at growing intervals up to the first, and at the second near the optimum.
constexpr Index kLongestEarlyInterval = 20, kLateInterval = 50;
constexpr double kNearOptimum = 1e-2;

/// A noise may go to zero only if it is at most this share of its variable's conditional variance, and that
/// is this many times the least noise. Otherwise the model would become singular.
constexpr double kMostOwnShare = 0.3, kClearOfLeastNoise = 10;
/// Where the noise stops if the likelihood is unbounded: this share of the mean noise, within these bounds.
/// So data that are precise throughout get more room.
constexpr double kLeastNoiseShare = 1e-4, kLeastNoiseFrom = 1e-14, kLeastNoiseTo = 1e-9;

/// Enough to rank optima, which then differ by more than the second figure. A winner leads by the third.
constexpr double kRankingTolerance = 1e-3, kDistinct = 1e-4, kMargin = 1e-7;
/// A descent has at most this many times its recent gains to come. Those are of a few steps, and of one more
/// for every so many.
constexpr double kGainsToCome = 6;
constexpr std::size_t kRecentSteps = 3, kStepsPerRecent = 8;
/// A trial has returned if each conditional variance is within this share of a known optimum's.
constexpr double kReturnRadius = 0.03;
/// Small problems get up to this many random starts, within this cost: a few milliseconds.
constexpr Index kCheapStarts = 12;
constexpr double kCheapBudget = 1e8;
/// They also try this many other variables at zero, within the same cost again.
constexpr Index kOtherZeros = 8;
/// Random noise lies between the first two. Optima differ mostly in their zeros, so a few get the third.
constexpr double kLeastRandomNoise = 0.3, kMostRandomNoise = 0.9, kNearlyPinned = 0.02;
/// An empty factor of a start gets this variance in units of the noise, and forced zeros this much jitter.
constexpr double kSeedVariance = 0.1, kJitter = 1e-3;

}  // namespace lbfgs

/// Named factors and covariates.
namespace named {

/// An eigenvalue of a Gram matrix under this share of the largest is zero. That forgives columns in float.
constexpr double kCollinear = 1e-11;
/// A covariate that varies by less than this share of its size is a constant that was rounded.
constexpr double kRoundingOfCovariate = 1e-13;
/// A start has this noise, and as much again from exposures. Its loadings differ by this share, so that
/// factors on the same variables can part.
constexpr double kStartNoise = 0.5, kShareOfExposures = 0.3, kStartJitter = 0.5;
/// No eigenvalue of a warm start's factor correlations is smaller, as a descent never leaves a singular one.
constexpr double kLeastStartVariance = 1e-6;
/// A combination of the factors with a lower ratio of signal to noise is what the tolerance leaves of zero.
/// Dropping it moves the objective by less than that.
constexpr double kLeastSignal = 1e-7;
/// What has been set to zero comes back from an eigenproblem as at most this share of the largest variance.
constexpr double kZeroVariance = 1e-14;
/// A loading that is handled alone costs as much as this many in a dense product.
constexpr Index kCostOfSparseEntry = 8;

}  // namespace named

/// Starts and moves for data with gaps.
namespace gaps {

/// Up to this share of gaps, a filled table is all but the complete one, and its search is enough.
constexpr double kFewGaps = 0.02;
/// Up to this share, the table as the best model fills it is worth a search of its own.
constexpr double kModerateGaps = 0.25;
/// Beyond this share, groups of rows are taken to form a chain.
constexpr double kChainGaps = 0.5;

/// How far the solver for complete data takes a start.
struct Effort {
  double tol;
  Index steps;
};
/// Means in the gaps: before a refill, for the paper's methods, and as the start itself.
constexpr Effort kBeforeRefill{1e-2, 2}, kBeforePlainSteps{1e-2, 4}, kMeanFilled{1e-2, 8};
/// A model's values in the gaps: with few gaps, in the search, and to add factors.
constexpr Effort kNearlyComplete{1e-4, 100}, kRefilled{1e-2, 30}, kGrown{1e-2, 4};
/// Descents that only have to show the way: of a group of rows, a detour, and one that mends a chain.
constexpr Effort kGroup{1e-2, 15}, kDetour{1e-2, 8}, kMending{1e-2, 20};

/// Means in the gaps overstate the noise. A start keeps at least this share of it.
constexpr double kLeastFilledNoise = 0.25;
/// The least noise of a start: of any, of joined groups, which disagree a little, and of mirrored ones.
constexpr double kStartNoise = 1e-6, kJoinedNoise = 1e-3, kMirroredNoise = 0.05;

/// Rounds of trying other ways to join the groups, and the most links that a round mirrors.
constexpr int kJoiningRounds = 8;
constexpr Index kMostMirrors = 64;
/// Factors that are added to mend a chain.
constexpr Index kMendingFactors = 2;
/// A reflection is tried if it would cost less than this log-likelihood, by a rough estimate.
constexpr double kDoubtfulReflection = 60;
/// A smaller gain is the same optimum again.
constexpr double kLeastGain = 1e-6;
/// A detour adds `base` factors and one for every `per`. The later ones follow only a success.
struct Growth {
  Index base, per;
};
constexpr Growth kFirstGrowth{2, 5}, kLaterGrowths[] = {{1, 6}, {6, 5}};
constexpr Index kPrunedFactors = 2;
constexpr int kDetourRounds = 3;
/// A floor follows the filled variance in at most this many rounds, to at least this accuracy.
constexpr int kFloorRounds = 50;
constexpr double kFloorAccuracy = 1e-9;

/// The columns of a sketch of the residuals: one vector of floats. As many weak factors are set against them.
constexpr Index kProbes = 8;
/// No search is needed if no move toward a competing direction has less than this share of the usual
/// curvature.
constexpr double kClearCurvature = 0.5;
/// The first steps are all sketched. Then a sketch waits a few steps, more as the descent goes on, and long
/// if the factors are clear.
constexpr Index kFirstSketches = 2, kSketchInterval = 3, kStepsPerInterval = 4, kClearInterval = 30;
/// A sketch's directions that are weaker than this share of the strongest are rounding.
constexpr double kLeastSketched = 1e-6;

/// A group has a few rows for each factor, and a few more, so that it can be fitted alone.
constexpr Index kGroupRowsPerFactor = 3, kGroupSpareRows = 12;
/// A pattern joins a group if it scores this share of the best few, and a variable if it has this share of
/// the commonest one's rows.
constexpr double kNearPattern = 0.75, kLeastCoverage = 0.4;
/// Grouping stops once the rows are in this many groups each, as gaps so unlike each other have no blocks.
constexpr Index kMostOverlap = 6;
/// A group is fitted on at most this many rows, and more for each factor, which is plenty for a start.
constexpr Index kGroupSample = 2000, kGroupSamplePerFactor = 40;
/// Within a group, a variable needs this many values and keeps this much noise.
constexpr Index kGroupLeastValues = 3;
constexpr double kGroupFloor = 0.01;
/// Loadings are uncertain even without noise, as the factors of a sample are not exactly standard.
constexpr double kBlur = 0.05;
/// Two groups do not fix a direction whose squared singular value is under this share of the largest.
constexpr double kLeastOverlap = 1e-14;

/// A variable is scarce under this many values for each of its parameters.
constexpr double kValuesPerParameter = 2;
/// Rows of one pattern are replaced by a few with their moments if they are this many, and this many for each
/// variable; unless there are so many variables for each parameter that the moments cost more than the fit.
constexpr Index kFewestToSummarise = 24, kRowsPerStandIn = 3, kMostVariablesPerParameter = 60;
/// A larger table is not copied to floats, as it may well be a mapped file.
constexpr Index kMostCopiedEntries = Index{1} << 27;
/// Sorted patterns read memory out of order, which costs as much as a change of one variable in this many.
constexpr Index kVariablesPerJump = 50;

}  // namespace gaps

/// The free mean and covariance of data with gaps.
namespace saturated {

/// The largest move of a standardised mean or covariance at the end. The objective is then far closer.
constexpr double kTolerance = 1e-7;
/// The largest gain of the last step. On the way to a singular matrix the moves shrink, but the gains do not.
constexpr double kLastGain = 1e-6;
/// With many patterns the likelihood is unbounded, and the estimate is a local maximum. In simulations a
/// sound one had over 1.3 effective rows for each coefficient of any variable's regression on the others. The
/// rest had under 0.3, and which of them EM reached depended on its path.
constexpr double kLeastRowsForCoefficient = 0.5;
/// Sound estimates take tens of steps, and some hundreds where the gaps hide nearly everything.
constexpr Index kMostSteps = 1000;
/// With less of a variable's variance unexplained, the inverse has too few digits left for a step.
constexpr double kLeastPivot = 1e-10;
/// How far rounding can raise the objective of a guess that is no worse.
constexpr double kRounding = 1e-13;
/// The steps that Anderson's method blends.
constexpr Index kMemory = 9;

}  // namespace saturated

namespace duplicates {

/// Random vectors that an operator multiplies to show its copies, and the most columns in one check of them.
constexpr Index kProbes = 8;
constexpr std::size_t kBatch = 64;
/// An operator whose diagonal is off by more than this works in float, and its copies get the second bound.
constexpr double kDoubleRounding = 1e-11, kFloatDistance = 1e-6;

/// Two neurons that fire once, in the same bin, agree by chance. Copies have this many rows off their
/// commonest value. A higher bar would leave rare words in text to make fits unbounded.
constexpr Index kLeastUnusual = 3;
/// With gaps, copies share this many rows. If their gaps differ, any pair has its own choice of rows and a
/// merge invents values. So they have more unusual rows, and chance would match no pair in this many such
/// tables.
constexpr Index kLeastRows = 20, kLeastUnusualWithOtherGaps = 6;
constexpr double kTablesPerAccident = 100;
/// A line through a few values says little of values far beyond them. So the rows on it must show this share
/// of each variable's variance.
constexpr double kLeastVarianceOfFewValues = 0.1;
/// The most variables of a dependence that are compared with all the others.
constexpr std::size_t kMostSuspects = 100;
/// The search for copies with other gaps may cost this much and two reads. A pair costs the second figure.
constexpr Index kLeastEffort = 1'000'000, kEffortOfPair = 40;
/// Sets up to this size are compared pair by pair. Larger ones are split if that saves each this many pairs.
constexpr Index kSmallSet = 24, kSavedPairs = 8;
/// Two variables that never turn together must agree on this many rows.
constexpr Index kLeastAgreements = 4;
/// A comparison ends early once the pair is this far from a line. Each must vary by the second figure.
constexpr double kOffTheLine = 1e-9, kLeastVariance = 1e-6;

}  // namespace duplicates

}  // namespace factorfit::detail::tuning
