// The thresholds of rotation, each with its reason.
#pragma once

#include "../model/tuning.hpp"

namespace factorfit::detail::rotation::tuning {

using model::tuning::kNegligibleLoading;

// When a descent ends. Each is a share of the size of the criterion's gradient before projection.

/// This leaves the loadings within about 1e-8 of the minimum, and is well clear of rounding.
constexpr double kTolerance = 1e-9;

/// The value is then right to about the square of this, which tells whether the minimum is a known one.
constexpr double kScreeningTolerance = 1e-4;

/// Two minima whose values are this close count as one.
constexpr double kSameValue = 1e-6;

/// A resample's loadings are uncertain in their second digit anyway.
constexpr double kResampleTolerance = 1e-6;

/// A perfect fit makes the whole gradient vanish. So its size counts as at least this share of a variable's
/// mean squared communality.
constexpr double kLeastGradient = 1e-3;

/// Two factors have merged if the rotation matrix has this norm: they correlate to within 1e-10 of 1.
/// Some oblique criteria fall without bound on the way there.
constexpr double kMergedNorm = 1e5;

/// Descents take tens of steps, or hundreds where there is no structure to find.
constexpr int kMostSteps = 5000;

// L-BFGS

/// Remembered steps: a usual number, beyond which a step costs more and gains little.
constexpr Index kMemory = 8;

/// Armijo's constant, at its textbook value.
constexpr double kSufficientDecrease = 1e-4;

/// Near the minimum the value no longer resolves a step that the gradient still does. It may rise by this.
constexpr double kValueRounding = 1e-14;

/// After this many halvings a step no longer moves the axes.
constexpr int kMostHalvings = 40;

/// In radians, for any one axis. Criteria repeat every quarter turn, so a longer step could leap a minimum.
constexpr double kLongestStep = 0.5;

// Starts

/// The unrotated loadings of a symmetric design sit exactly on a saddle, so the first start is moved by this.
constexpr double kNudge = 1e-3;

/// The default number of starts, and its multiple for geomin, bifactor and target, which have more optima.
constexpr Index kStarts = 10, kRuggedEffort = 3;

/// Large models get fewer starts, so that all of them together have about this many loadings.
constexpr Index kLoadingsInAllStarts = 100'000;

}  // namespace factorfit::detail::rotation::tuning
