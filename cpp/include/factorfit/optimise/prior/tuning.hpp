// The constants of the prior. Those that shape the model were set on half of the public data sets.
#pragma once

#include "../../types.hpp"

namespace factorfit::detail::tuning::prior {

// ---- The model

/// A row is wild if its squared Mahalanobis distance is this many standard deviations above its mean.
constexpr double kWildDeviations = 2;
/// The least weight of a row. Without one, a variable that varies only in wild rows could lose all its noise.
constexpr double kLeastRowWeight = 0.03;

/// A variable has its full say if its variance rests on this many rows, or if its kurtosis is no higher.
constexpr double kEnoughRows = 10, kRareKurtosis = 6;
/// Keeps the sums over variables positive where all are rare.
constexpr double kLeastSay = 1e-6;

/// Factors can fit a variable with two values exactly, though the next row might differ. So such a variable
/// has the squared error of this share of one more row at its other value.
constexpr double kContraryRows = 0.3;
/// That sets in between these values of (skewness^2 + 1) / kurtosis, which is 1 only for two values.
constexpr double kSmoothBimodality = 0.6, kTwoValuedBimodality = 0.9;
/// Every value is taken to have at least this squared error, which bounds the objective.
constexpr double kLeastError = 1e-9;

/// With gaps, the most that a variance is raised or lowered for the calm of the rows that have the variable.
constexpr double kCalmRange = 4;

/// Bounds on the shape of the noise's law. Under the least, a few variables that agree would draw the factors
/// to themselves. The greatest stands for noise that is the same in all variables.
constexpr double kLeastShape = 3, kGreatestShape = 1000;

/// A factor must pass the noise's largest eigenvalue by this much, on Tracy and Widom's scale. Noise alone
/// does so twice in a thousand samples, if its level is known.
constexpr double kTracyWidomQuantile = 3;
/// A factor is fading once its strength is this share of the least that the noise lets through.
constexpr double kFadingShare = 0.9;

/// A factor whose loadings' uncertainty is this share of their squares gives half its variance to the noise.
constexpr double kHalvingUncertainty = 0.5;

/// Faint factors follow only where strengths fade smoothly. That takes this many fitted factors, of which the
/// weakest has less than this many times the least strength.
constexpr Index kFadingFactors = 4;
constexpr double kApartStrength = 15;
/// They must leave this many variables for each factor. With fewer, they would only move noise into factors.
constexpr double kVariablesPerFactor = 3;

/// Without k, the most factors. Further ones predict little, and cost the most.
constexpr Index kMostFactors = 100;

/// The most groups of rows with like gaps. A further one must explain this share of where the values are.
constexpr Index kMostGroups = 8;
constexpr double kGroupShare = 0.01;
/// Passes of EM for the covariance of factors that only some groups see: enough where a tenth of the rows do.
constexpr Index kFactorCovPasses = 30;

// ---- The search

constexpr Index kMostSteps = 1000;
/// The first batch of factors, and the further columns that help to find a batch.
constexpr Index kFirstBatch = 8, kSpareColumns = 3;
/// Enough to bring out an eigenvalue that is half as large again as the noise's.
constexpr Index kPowerIterations = 5;
/// The steps in which a trial with more or fewer factors must overtake.
constexpr Index kTrialSteps = 8;
/// The tolerance between batches.
constexpr double kCoarseTolerance = 1e-4;
/// Steps between tests of the weakest factors. It grows while they pass.
constexpr Index kTestInterval = 4;
/// The most that Fisher scoring may multiply or divide a prior variance by.
constexpr double kScoringRange = 4;
/// The momentum after s steps is s / (s + this).
constexpr double kMomentumDelay = 3;
/// The error of a sum in float, relative to the variance; and the error in each value's objective that is too
/// much however fast the objective falls.
constexpr double kFloatRounding = 3e-8, kGreatestRounding = 1e-3;
/// In double, each variable's error is a difference that keeps about this many roundings.
constexpr double kRoundingsInObjective = 16;
/// Dense rows are read as sparse ones if at most this share of their cells are off their commonest value.
constexpr double kSparseShare = 0.06;
/// With gaps, the passes that find the scores of a warm start. The noise that its zeros are raised to.
constexpr Index kWarmPasses = 4;
constexpr double kNoiseOfZero = 0.01;

}  // namespace factorfit::detail::tuning::prior

namespace factorfit::detail::prior {
using namespace tuning::prior;
}
