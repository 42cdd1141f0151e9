// The thresholds on which a record's treatment or its flags turn. cpp/tests/test_stages.cpp tries
// records on both sides of them.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq::jobs::tuning {

// The start of the record.

// The power jumps by this factor at a sharp onset. A signal that starts smoothly reaches 23.
constexpr double kSharpOnset = 30;
// A head with this much more power than what follows is loud. Blocks of narrow-band noise reach 5.
constexpr double kLoudHead = 8;
// A transient lasts under this share of a record: a coil rings for under 0.5% of one, and few
// users record 70 lifetimes of an FID.
constexpr double kBriefShare = 0.015;
// Of the decay: if more is passed over at the start, that may have been the line and no transient.
constexpr double kLongSkip = 0.3;
// A line's life is this many times the whole loud start, if that is a transient. The lobes, beats
// and tails of one decay reach 3.
constexpr double kOutlasts = 5;
// A transient is passed over until it is lost in the noise, and this many times as far: from a
// thousand sigma, an exponential has then fallen to a third of one.
constexpr double kPastTransient = 1.5;

// Finding the line. Powers are in units of the noise's, beyond the logarithm of the bins searched.

// A peak is worth a fit from here. A line of 8 sigma misses it once in 300 records.
constexpr double kCandidate = 2.5;
// A line is real from here, which noise reaches in fewer than one record in 2000.
constexpr double kConfirmed = 9.5;
// Two peaks are two lines if the power between them falls to this share of the lower one's. The
// ripple on top of one probe's line stays above a half.
constexpr double kResolvingDip = 1.0 / 3;
// A band that keeps this share of its power in the last half of a record may be noise. A line
// that falls to 1/e within half the record keeps less.
constexpr double kLasting = 0.15;
// A real line needs this many cycles above 5% of its start. Fewer cannot be told from a baseline.
constexpr double kFewestCycles = 1.4;

// Cleaning.

// A term joins a model if it takes this many variances off the residuals: p = 0.001.
constexpr double kSignificantTerm = 11;
// A sample is a spike at this many times the mean roughness around it: 6.4 sigma.
constexpr double kSpike = 8;
// Either part of the I/Q image's share, before the record is seen: receivers have 1 to 3%.
constexpr double kUsualImage = 0.025;
// A small peak within this many cycles of the line, over its window, is part of the line's shape:
// the phase polynomial follows it, so a glance could not tell it apart.
constexpr double kSatellite = 0.6;
// A steady tone this many cycles from the line, over its window, can be fitted on its own.
constexpr double kDistantTone = 10;

// The window.

// The usual window ends at 70% of the envelope, which an exponential reaches after so many lives.
constexpr double kWindowInLives = 0.36;
// A decay is seen at this many errors, if it also loses this share. Amplifiers drift by less.
constexpr double kSeenDecay = 3.5, kLeastFall = 0.005;
// The periods that a window needs for smoothed points, three to a point, to be worth fitting.
constexpr double kPointPeriods = 9;
// A window with fewer points than the first takes its noise from as many as the second.
constexpr Index kEnoughPoints = 28, kNoisePoints = 96;
// A real record's window is stretched to this many cycles: in fewer, phase and envelope mix.
constexpr double kDirectCycles = 6;
// The matched filter's signal-to-noise ratio in a window. From the first, smoothed points lose
// little; under the second, a polynomial's ends wander by more than half a radian.
constexpr double kPointStrength = 30, kLeastStrength = 8.5;
// A window stretched by more than this is short: the polynomial's bias has grown elevenfold.
constexpr double kHarmlessStretch = 1.5;

// The verdict.

// A fit is poor below this p-value, so one good record in a thousand is flagged.
constexpr double kPoorFit = 1e-3;
// A window's power is a line's if noise would match it less often than this.
constexpr double kChance = 1e-9;
// Residuals below this share of the amplitude are the method's own and prove nothing.
constexpr double kResidualFloor = 5e-5;

}  // namespace fidfreq::jobs::tuning
