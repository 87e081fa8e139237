// The tuned thresholds of the profile solver's descent. All are on the unit-diagonal scale.
//
// They decide what a fit costs, and sometimes which local optimum it meets. None decides whether it has
// converged: the certificate does.
#pragma once

#include <limits>

#include "../../types.hpp"

namespace factorfit::detail::tuning {

// ---- The route (route.hpp)

/// The length of a usual descent: rounds of a subspace, Newton steps on a root, steps of the paper's methods.
constexpr double kUsualRounds = 16, kUsualNewtonSteps = 10, kUsualPaperSteps = 200;
/// What a multiply-add costs beside one of the kernels at their best. The default solver's are in float,
/// and data must be standardised as they are read.
constexpr double kSingleDataRate = 1.1, kExactDataRate = 1.8, kSingleMatrixRate = 0.7;
/// The same for a sparse copy, with the time to make it.
constexpr double kSparseRate = 2;
/// Newton steps on a root of wide data, with those of the search.
constexpr double kUsualStepsOnData = 15;
/// A subspace would be most of the space if there are no more variables than this beyond the block, or
/// than this many for each factor.
constexpr Index kFewVariables = 48;
constexpr double kFewVariablesPerFactor = 3.5;
/// Up to these sizes, a Cholesky factor is cheap enough to give the start, or to check a user's matrix.
constexpr Index kLargestClassicStart = 128, kLargestChecked = 500;
/// A root is a copy of the data. Past this many entries it may be only this many blocks wide, which is the
/// memory of a subspace.
constexpr Index kLargestRoot = 1 << 20, kBlocksInSubspace = 6;
/// As a last resort, a root may have this many columns and entries.
constexpr Index kWidestRescueRoot = 1000, kLargestRescueRoot = 32 * kLargestRoot;
/// Noise within this many roundings of a matrix's entries is too small for them to determine.
constexpr double kRoundingsInNoise = 1e3;

// ---- A descent (descent.hpp, safeguard.hpp)

/// Below this residual, the derivative at a zero is reliable enough to release it.
constexpr double kNearlySettled = 1e-2;
/// With settled loadings, noise within this many tolerances catches up by one step that takes no product.
constexpr double kCatchUpTolerances = 10;
/// Conjugate gradients cut the gradient by at least this. Near the end they cut it by this times the root of
/// the residual, which converges superlinearly (Dembo, Eisenstat and Steihaug, 1982).
constexpr double kLoosestForcing = 0.1, kForcingPerRootResidual = 0.3;
/// Steps aim at this share of the tolerance, so that the next check passes.
constexpr double kShareOfTolerance = 0.25;
/// A round takes a second step on the noise only if that lags the loadings by this factor.
constexpr double kNoiseLag = 3;
/// The fall from a random start is never repeated, and a certificate that fails costs more than a round. So
/// the next fall of the residual is expected to be this much slower than the last, and never below this.
constexpr double kSlowerFall = 2, kFastestFall = 0.01;
/// A start's tiny noise would let a few variables rule the random directions.
constexpr double kLeastStartNoise = 1e-3;
/// The residual that rounding in the eigenvectors allows, in roundings of the objective, and its cap.
constexpr double kRoundingsInResidual = 100, kWorstAttainable = 1e-4;
/// From one round to the next, the errors of single-precision products change by about this share.
constexpr double kChangeOfRounding = 0.01;
/// Where rounding hides the change in the objective, a residual must fall to this share to be progress.
constexpr double kResidualProgress = 0.9;
/// Rounds that may pass without progress, or without making good an overshoot. More never helped.
constexpr int kMostIdleRounds = 3, kMostRoundsToRecover = 4;
/// The basis has drifted once YY' exceeds S by this share of some noise. Drift that comes back this often
/// is in the input, and only a root cures it.
constexpr double kLargestDrift = 1e-2;
constexpr int kMostDrifts = 3;

// ---- Steps on the noise (noise_descent.hpp, newton.hpp)

/// The trust radius, as a relative change of the noise times 1 - leverage, and how it grows and shrinks.
constexpr double kFirstRadius = 1, kLargestRadius = 10, kSmallestRadius = 1e-3;
constexpr double kRadiusGrowth = 3, kBacktrack = 0.4, kRadiusCollapse = 0.1;
constexpr int kMostNewtonAttempts = 3;
/// A step is tame enough to go unchecked if no gradient and no relative change is larger than these.
constexpr double kTameGradient = 0.15, kTameStep = 0.5;
/// A quadratic model misleads while the squared gradient is over this share of the curvature. Fixed-point
/// steps are taken instead, for as long as they gain this share of what they promise.
constexpr double kFarFromQuadratic = 0.1, kLeastFixedPointGain = 0.02;
/// One step leaves at least this much of a noise variance, unless it sets a zero.
constexpr double kLeastNewtonRatio = 0.05, kLeastFixedPointRatio = 1e-3;
/// The closing step by scoring needs no product, and stands in for this much of the gradient's cut.
constexpr double kClosingCut = 3;
/// When many variables meet the box, one iteration for each would cost more than the next step.
constexpr int kMostConjugateGradients = 40, kMostBlockedVariables = 4;
/// Curvature below this share of the preconditioner's counts as none. The model then has no minimum, and is
/// trusted for this share of the radius.
constexpr double kLeastCurvature = 1e-8, kStrideWithoutCurvature = 0.3;
/// 1 - leverage is kept above this share of d (Sigma^-1)_ii, or the preconditioner would be unbounded.
constexpr double kLeastSlack = 0.01;
/// Eigenvalues closer than this would couple without bound.
constexpr double kLeastEigenvalueGap = 1e-10;

// ---- Zeros (noise_descent.hpp, basis.hpp, certificate.hpp)

/// Above this leverage a variable's noise can only move as fast as the loadings follow it, so the basis gets
/// its unit vector. Above the second, a factor is all but the variable's own, and a zero is tried.
constexpr double kHighLeverage = 0.3, kLeverageOfZero = 0.8;
/// A variable on the floor with less leverage than this has no factor to pin.
constexpr double kLeastLeverageOnFloor = 1e-5;
/// With less than this share of noise in its variance given the others, a variable is tried as a zero
/// wherever the step heads. Below the second, it is tried alone if it fails with the others' step.
constexpr double kShareAtZero = 1e-5, kShareNearZero = 1e-2;
/// A zero stays while its scaled derivative is above minus this: releasing it would gain its square.
constexpr double kZeroGradient = 1e-5;
/// A released variable starts from a Newton step, which is cut by this, so many times, until it gains.
constexpr double kReleaseBacktrack = 8;
constexpr int kMostReleaseAttempts = 4;
/// Against cycles, a descent releases at most two zeros for each factor, and this many more.
constexpr Index kSpareReleases = 4;
/// What the basis may miss of a new zero, as shares of its variance and of the mean noise.
constexpr double kMissOfVariance = 1e-7, kMissOfNoise = 1e-3;
/// The derivatives at the zeros are probed below this residual, and again each time it has fallen so far.
constexpr double kFirstProbe = 1e-2, kFallBetweenProbes = 30;
/// A factor whose eigenvalue is this near 1 changes the objective by less than 1e-10, and is left empty.
constexpr double kEmptyFactor = 1e-5;
/// The closing step gains about the square of the residual. Below this residual, and this relative move of
/// the noise, its objective needs no further product.
constexpr double kNegligibleResidual = 1e-5, kNegligibleMove = 1e-4;

// ---- The subspace (subspace.hpp, coordinates.hpp)

/// A Ritz value this many times the block's last converges fast enough by heavy-ball steps alone.
constexpr double kStrongRatio = 3;
/// The edge takes three columns for each of its vectors, and the work on a basis grows with its square.
constexpr Index kWidestEdge = 16;
/// A basis that must grow takes this many more columns, for the unit vectors that tend to follow.
constexpr Index kSpareColumns = 4;
/// The heavy ball assumes a relative gap of at least this, which keeps its momentum below 0.57.
constexpr double kLeastRelativeGap = 0.02;
/// Ritz values are divided by, and those of a singular S may be 0.
constexpr double kLeastRitzValue = 1e-8;
/// V has swollen in the null space of S once its new columns are this much longer than in the first rounds.
/// That is judged after a few more.
constexpr double kSwellingInSingle = 20, kSwellingInExact = 200;
constexpr Index kRoundsOfUsualLength = 2, kRoundsBeforeSwelling = 4;
/// Half products read the data twice. That costs where a block is narrower than this, and the data have at
/// least these rows.
constexpr Index kNarrowBlock = 32, kManyRows = 400;

// ---- Rounding (profile.hpp, subspace.hpp, whitening.hpp, basis.hpp)

constexpr double kFloatEpsilon = std::numeric_limits<float>::epsilon();
/// How much a variable may magnify a float's rounding before it counts as ill-conditioned. Past this share
/// of such variables, exact products cost less than mending their rows.
constexpr double kLargestMagnification = 300;
constexpr Index kVariablesPerIllConditioned = 8;
/// Past this (Sigma^-1)_ii, the space of the variables loses digits that the space of the rows keeps.
constexpr double kLargestPrecision = 1e4;
/// Below this many multiply-adds for each variable, a product gains too little from floats.
constexpr double kCheapProduct = 200;
/// With no more variables than this, the eigenproblem is most of a step, and floats gain nothing.
constexpr Index kFewestForFloats = 96;
/// Past this many multiply-adds for each variable and column of the block, a column of a product is so dear
/// that the work on the basis hardly counts.
constexpr double kDearProduct = 500;
/// The basis stays in float while the residuals are this many times its error, and that error is too small
/// to mislead the choice of zeros.
constexpr double kResidualOverError = 3, kLargestFloatError = 1e-3;
/// What floats leave unexplained of a variable that the basis holds, and the least variance that they can
/// pin.
constexpr double kResolutionOfFloats = 2e-6, kLeastPivotOfFloats = 1e-3;
/// The error of a sum of squares over that of its root, with room for the rounding of several rotations.
constexpr double kRoundingsInSquares = 3;
/// Up to this weight, a variable's error may be a difference of squares: it keeps 12 digits, or 5 in float.
constexpr double kLargestWeightOfDifferences = 1e3, kLargestWeightOfFloatDifferences = 100;
/// A basis in float is orthonormal to about this. Whitening with more than this growth is done twice.
constexpr double kOverlapInSingle = 2e-6, kLargestGrowthOfFloats = 30;
/// Below this residual, the rounding of a new column shakes the Ritz vectors more than they still move.
constexpr double kResidualOfRounding = 3e-3;
/// What rounding may leave unexplained of a variable that the basis holds, in each space.
constexpr double kResolution = 1e-11, kResolutionOfRows = 3e-13;
/// What rounding may leave of a variance that is 0, with room for long sums.
constexpr double kRoundingOfVariance = 1e-12;
/// An overlap below this share of a squared length cannot make that negative.
constexpr double kNegligibleOverlap = 1e-12;
/// One pass of Gram-Schmidt leaves the basis's own errors times the overlap, and one of Cholesky QR leaves
/// rounding times the squared length or the growth. Past these, a second pass follows.
constexpr double kLargestOverlap = 10, kLongestSquaredStep = 100, kLargestGrowth = 1e4;
/// Past this growth, whitening has magnified a single-precision product's rounding, so it is taken again.
constexpr double kLargestGrowthInSingle = 1e3;
/// A direction is dropped if its squared length is below this, or within this many roundings of 0.
constexpr double kLeastSquaredLength = 1e-11, kRoundingsInLength = 100;
/// The least Rayleigh quotient that is not rounding. Data are multiplied by halves, which keeps the root of
/// a tiny one accurate. A stored matrix has the rounding of its entries too.
constexpr double kLeastRayleighOfData = 1e3 * kEpsilon, kLeastRayleigh = 1e5 * kEpsilon;
constexpr double kRoundingsInRayleigh = 30;
/// No rounding gives a squared length below minus this, less this times the squared Euclidean one.
constexpr double kIndefiniteLength = 1e-3, kIndefiniteRayleigh = 1e-5;

// ---- Pruning (pruning.hpp)

/// A zero competes as a variable with this share of the least noise.
constexpr double kNoiseOfCompetingZero = 0.1;
/// Candidates of each kind, the steps of inverse iteration on them, and how many get their true cost.
constexpr Index kPruningCandidates = 4, kInverseIterations = 2, kMostPruningTrials = 3;
/// The next candidate must promise to save this share. One whose rise is this near the last is the same.
constexpr double kLeastPruningSaving = 0.02, kSameRise = 1e-3;

}  // namespace factorfit::detail::tuning
