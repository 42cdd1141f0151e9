/* The aSub routine of simulation.template: a decaying cosine of random phase, in white noise. */
#include <aSubRecord.h>
#include <math.h>
#include <registryFunction.h>

/* This header comes last, as it changes what later ones would declare. */
#include <epicsExport.h>

static const double kTurn = 6.283185307179586;
static const double kRate = 1e6, kPulse = 300e-6, kDecay = 3e-3, kNoise = 0.002;

/* From 0 to 1, without the ends. The record keeps the state. */
static double uniform(epicsUInt32* state) {
  *state = *state * 1664525U + 1013904223U;
  return (*state + 0.5) / 4294967296.0;
}

static long fidfreqSimulate(aSubRecord* record) {
  double* samples = record->vala;
  epicsUInt32* state = record->valb;
  const double frequency = *(double*)record->a, phase = kTurn * uniform(state);
  for (epicsUInt32 i = 0; i < record->nova; ++i) {
    const double t = i / kRate - kPulse, radius = sqrt(-2 * log(uniform(state)));
    samples[i] = kNoise * radius * cos(kTurn * uniform(state));
    if (t >= 0) samples[i] += exp(-t / kDecay) * cos(kTurn * frequency * t + phase);
  }
  return 0;
}

epicsRegisterFunction(fidfreqSimulate);
