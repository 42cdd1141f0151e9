// Every tuned number of the estimator, with its reason. bench/scoreboard.py shows what a change
// does, and cpp/tests/test_stages.cpp tries records on both sides of the thresholds.
//
// A "life" is the time in which a line's envelope falls to 1/e.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq::tuning {

// The start of the record.

// A leading sample so many times the range of the next ones is a header word.
constexpr double kWildSample = 100;
// The power jumps by this factor at a sharp onset. A signal that starts smoothly reaches 23.
constexpr double kSharpOnset = 30;
// A filtered sample belongs to the pulse at this many times the power of later ones: 4.7 sigma.
constexpr double kUnsettled = 22;
// A transient is followed down by this further factor after it is lost in the filter's noise.
constexpr double kPastTransient = 40;

// The search. A peak's power is in units of the noise's, beyond the logarithm of the bins searched.

// A peak is worth a fit from here. A line of 8 sigma misses it once in 300 records.
constexpr double kCandidate = 2.5;
// A line is real from here, which noise reaches in fewer than one record in 2000.
constexpr double kConfirmed = 9.5;
// The most peaks that are fitted. A comb of mains harmonics may have 40 that outdo the line.
constexpr int kMostPeaks = 64;
// A real line needs this many cycles above 5% of its start to be told from a baseline for sure.
constexpr double kFewestCycles = 1.4;
// A decay that lives under this share of the record may be the pulse's transient. A coil rings for
// under 1% of a record, and the steepest Muon g-2 probes live for 7%.
constexpr double kBriefShare = 1.0 / 25;
// It is a transient if another line lives this many times as long as it takes to die away. The
// side lobes and tails of one decay reach 3.
constexpr double kOutlasts = 5;
// And, unless it lies at that line's own frequency, if it is over in so many cycles. A coil with a
// Q of 50 rings for that long.
constexpr double kTransientCycles = 50;
// A decay is seen at this many errors, if it also loses this share. Amplifiers drift by less.
constexpr double kSeenDecay = 3.5, kLeastFall = 0.005;
// What loses less than this may still be a tone that is taller than the line, or an offset.
constexpr double kPlainFall = 0.03;
// The size of a mains harmonic may wander by so many nepers in a record. A line that loses more is
// no such tone, and ends the search.
constexpr double kSureFall = 0.5;
// Power grids keep their frequency within this share.
constexpr double kGridTolerance = 0.005;
// A step of this share of the envelope is an event: the end of a drive, or another pulse.
constexpr double kStep = 0.2;
// The baseband.

// The points in a fit window. With more, the error would fall by under 2%.
constexpr double kWindowPoints = 96;
// The line alone is fitted to at least so many points, which give the noise to 9%.
constexpr Index kNoisePoints = 40;
// The whole model gets this many lives, if they fit into so many points. A steady tone can then be
// told from the line, which it outlasts.
constexpr double kModelLives = 5;
constexpr Index kMostPoints = 512;
// With more, a quick effort's searches of the residuals would need a transform twice as long.
constexpr Index kMostQuickPoints = 240;
// Averages over fewer samples null a fractional period badly.
constexpr double kCleanWidth = 12;
// With fewer periods in its window, a line cannot be averaged over whole periods, and its image
// stays in the band. The phase fit needs 9, and a window may be stretched by half.
constexpr double kFewestPeriods = 6;
// Such a real line keeps about so many points a cycle.
constexpr double kPointsInCycle = 10;

// The model. Gains are falls of chi^2.

// A component that was searched for must gain twice this, beyond the logarithm of the places
// searched. Noise then adds one to 1 record in 1000.
constexpr double kNewComponent = 7.5;
// Further terms of a polynomial must gain this, and 2 for each unknown: p is 0.01 to 0.02.
constexpr double kFurtherTerms = 4;
// A pole within this many times 1 / life of a line's is part of that line's shape. The ends of a
// Muon g-2 probe's sample lie at 4.4, and resolved neighbours from 9 on.
constexpr double kOwnShape = 7;
// One that was fitted apart from the line counts as a neighbour from here. Within this factor of
// that, it could be either, and the error covers both readings.
constexpr double kResolved = 5.6, kDoubtful = 1.12;
// What would add less than this share to the frequency's variance is left in.
constexpr double kHarmful = 0.1;
// Tones that are left in may hold this share of the residuals. With more, the noise is unknown.
constexpr double kMostLeftIn = 0.55;
// A peak in the residuals may show only this share of its gain, if it lies between two bins; and
// this, if the line's terms have taken a part of it.
constexpr double kBetweenBins = 0.7, kHidden = 0.4;
// A step that explains this share of what is left is taken without a search for a better one.
constexpr double kDecisive = 0.4;
// A shoulder lies within this many times the sum of its own width and the line's. Those of measured
// water lines lie at 3.3 to 5.6, and the crosstalk of Muon g-2 probes from 4.6 on.
constexpr double kShoulder = 4.5, kFarShoulder = 6;
// A line's own polynomial needs under this many terms, and so many more for each life of its span.
constexpr double kShapeTerms = 8, kShapeTermsInLife = 4;
// Each term of a neighbour's polynomial is expected to be under this share of the one before.
constexpr double kTermRatio = 0.7;
// The share of the line's size that single precision and the smoothing's leaks leave in a point.
constexpr double kRounding = 2e-6;
// Either part of the I/Q image's share, before the record is seen: receivers have 1 to 3%.
constexpr double kUsualImage = 0.025;
// The same for its offset, as a share of the line. And the odds that a receiver has either fault.
constexpr double kUsualOffset = 0.04, kFaultOdds = 0.05;
// An offset is shown by so many errors.
constexpr double kShown = 4;

// The budget, in which an FFT round trip of 4096 samples is about 65,000.

// A record may take so much for each sample. Shorter ones get as much as one of the usual length.
constexpr double kWorkInSample = 4000, kQuickWorkInSample = 24;
constexpr Index kUsualLength = 4096;
// A quick I/Q record gets so many times that. It pays for one spectrum, and not for two.
constexpr double kQuickIqFactor = 1.6;
// For each sample: one spectrum of the search, one step of a fit, and the search for events.
constexpr double kSpectrumWork = 11, kPassWork = 1, kEventsWork = 8;
// One solution of a few equations.
constexpr double kSolveWork = 2500;
// For each point: taking it and measuring, one search of the residuals, and one tone.
constexpr double kPointWork = 60, kScanWork = 50, kToneWork = 30;
// A quick effort takes only as many points as can each have so much.
constexpr double kModelledPointWork = 300;
// One round of the test for an I/Q receiver's faults.
constexpr double kReceiverWork = 3e4;
// The full model does not go on from the tones with less than this.
constexpr double kLeastGrowth = 4e5;

// Several lines.

// A line must gain twice this, beyond the logarithm of the samples: noise does in 1 record of 1000.
constexpr double kNewLine = 9.2;
// Splitting a line needs no search over frequency. Its four unknowns gain this once in 3000 lines.
constexpr double kSplit = 24;
// And a third line between two gains this once in 100.
constexpr double kThirdLine = 13;
// Lines whose widths differ by this factor are told apart even if one lies within the other.
constexpr double kUnlikeWidths = 16;
// The multiplications after which their growth stops: about 2 s, and 0.1 s for every 1000 samples.
constexpr double kLinesWork = 1e10, kLinesWorkInSample = 5e5;

// A tracked line is still there if it gains this where it was expected. Noise does once in 10,000.
constexpr double kExpectedLine = 21;
// A tone hides a tracked line if it makes the error of its size so many times larger.
constexpr double kHarmfulTone = 4;

// The fit window.

// A real line of few cycles has its window stretched to this many: in fewer, phase and envelope
// mix. It is never stretched past this share of the envelope.
constexpr double kSeparatingCycles = 6, kFaintest = 0.05;
// A ring-down at the line's frequency is there if it gains this, in phase and level: p = 0.014.
constexpr double kRingDown = 8.5;
// A window stretched by more than this is short: the polynomial's bias has grown elevenfold.
constexpr double kHarmlessStretch = 1.5;
// If the polynomial's terms all shift the frequency one way, as in a field of pure curvature, what
// remains is up to 4.4 times the next term of a geometric series, and 0.4 of the last shift.
constexpr double kSlowSeries = 4, kLargestRemainder = 0.4;
// The order is lowered until the error is under so many cycles in the window.
constexpr double kLargestError = 1.5;

// The flags.

// A fit is poor below this p-value, so one good record in a thousand is flagged.
constexpr double kPoorFit = 1e-3;
// Chi^2 takes each point's noise to be at least this share of the amplitude, which is the method's
// own error. A noiseless record would otherwise always fail.
constexpr double kResidualFloor = 5e-5;
// A neighbour with so many times the line's energy should have been the line. The nearest side band
// of a train of echoes has 0.82 of the carrier's.
constexpr double kRival = 1.15;
// What was taken out has done harm if it makes the error so many times larger.
constexpr double kHarmfulCleaning = 10;
// Two estimates from one record disagree at this many errors of their difference: p = 0.0005.
constexpr double kDisagrees = 3.5;

}  // namespace fidfreq::tuning
