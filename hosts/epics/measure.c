/* The aSub routines of fidfreq.template.
 *
 * The record Check turns the settings' PVs into one block of bytes, and hands on only a good one.
 * The record Measure keeps a plan for that block and for the waveform's length.
 */
#include <aSubRecord.h>
#include <alarm.h>
#include <errno.h>
#include <fidfreq/fidfreq.h>
#include <math.h>
#include <recGbl.h>
#include <registryFunction.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "source.h"

/* This header comes last, as it changes what later ones would declare. */
#include <epicsExport.h>

enum { kShortestRecord = 16, kTemplateLengthAt = 24 };

typedef struct {
  fidfreq_options options; /* without the length */
  double gamma, reference, sign;
  int64_t template_size; /* 0 if there is none, and -1 if it cannot be read */
  unsigned char template_bytes[FIDFREQ_TEMPLATE_SIZE + 1];
} Settings;

typedef struct {
  unsigned char settings[sizeof(Settings)];
  int64_t length;
  fidfreq_plan* plan;
  Source source;
} Planned;

static double number(const void* field) { return *(const double*)field; }

/* A choice that is out of range becomes one that the library refuses. */
static int32_t choice(const void* field) {
  return number(field) >= 0 && number(field) < 100 ? (int32_t)number(field) : 100;
}

static fidfreq_plan* make_plan(const Settings* settings, int64_t length, char* why, int64_t size) {
  fidfreq_options options = settings->options;
  fidfreq_plan* plan = NULL;
  options.length = length;
  if (settings->template_size > 0) {
    fidfreq_create_with_template(&options, settings->template_bytes, settings->template_size, &plan,
                                 why, size);
  } else {
    fidfreq_create(&options, &plan, why, size);
  }
  return plan;
}

static int read_template(const aSubRecord* record, Settings* settings, char* why, size_t size) {
  char path[1024] = "";
  memcpy(path, record->j, record->nej < sizeof path ? record->nej : sizeof path - 1);
  if (!path[0]) return 1;
  FILE* file = fopen(path, "rb");
  if (!file) {
    settings->template_size = -1;
    snprintf(why, size, "the template %.300s cannot be opened: %s", path, strerror(errno));
    return 0;
  }
  settings->template_size =
      (int64_t)fread(settings->template_bytes, 1, sizeof settings->template_bytes, file);
  fclose(file);
  settings->options.method = FIDFREQ_METHOD_HILBERT;
  if (settings->template_size > 0) return 1;
  settings->template_size = -1;
  snprintf(why, size, "the template %.300s is empty", path);
  return 0;
}

/* That of the last waveform. Before the first, it is the template's or the longest allowed. */
static int64_t length_to_check(const aSubRecord* record, const Settings* settings) {
  const int ways = 1 + settings->options.iq;
  int64_t length = (int64_t)number(record->l) / ways;
  if (length >= kShortestRecord) return length;
  if (settings->template_size != FIDFREQ_TEMPLATE_SIZE) return (int64_t)number(record->m) / ways;
  memcpy(&length, settings->template_bytes + kTemplateLengthAt, sizeof length);
  return length;
}

static int are_good(const aSubRecord* record, Settings* settings, char* why, size_t size) {
  fidfreq_options* options = &settings->options;
  memset(settings, 0, sizeof *settings);
  fidfreq_options_init(options, 0, number(record->a));
  options->t0 = number(record->b);
  options->band_low = number(record->c);
  options->band_high = number(record->d);
  options->method = choice(record->e);
  options->effort = (uint64_t)choice(record->f);
  options->iq = number(record->k) != 0;
  settings->gamma = fabs(number(record->g));
  settings->reference = number(record->h);
  settings->sign = number(record->i) != 0 ? -1 : 1;
  if (!(isnormal(settings->gamma) && isfinite(settings->reference) && settings->reference >= 0)) {
    snprintf(why, size, "Gamma must not be 0, and Reference must be 0 or more");
    return 0;
  }
  if (!read_template(record, settings, why, size)) return 0;
  fidfreq_plan* plan = make_plan(settings, length_to_check(record, settings), why, (int64_t)size);
  const int is_good = plan != NULL;
  fidfreq_destroy(plan);
  return is_good;
}

static long fidfreqCheckSettings(aSubRecord* record) {
  Settings settings;
  char* why = record->valb;
  if (record->nova < sizeof settings) return -1;
  if (are_good(record, &settings, why, record->novb)) {
    memcpy(record->vala, &settings, sizeof settings);
    snprintf(why, record->novb, "OK");
  } else {
    recGblSetSevr(record, SOFT_ALARM, MAJOR_ALARM);
  }
  /* Good settings may also be refused, for a waveform's length. They are then still in use. */
  *(double*)record->valc =
      memcmp(record->vala, (const unsigned char*)&settings, sizeof settings) != 0;
  record->nevb = (epicsUInt32)strlen(why) + 1;
  return 0;
}

/* NULL if no settings have been good, or if they do not suit this length. */
static fidfreq_plan* plan_for(aSubRecord* record, int64_t length) {
  Planned* last = record->dpvt;
  if (length != last->length || memcmp(last->settings, record->b, sizeof last->settings) != 0) {
    fidfreq_destroy(last->plan);
    last->plan = make_plan(record->b, length, NULL, 0);
    last->length = length;
    memcpy(last->settings, record->b, sizeof last->settings);
  }
  return last->plan;
}

static long fidfreqMeasure(aSubRecord* record) {
  if (!record->dpvt) record->dpvt = calloc(1, sizeof(Planned));
  if (!record->dpvt || record->nob < sizeof(Settings)) return -1;
  fidfreq_check_source(record, &((Planned*)record->dpvt)->source);
  if (number(record->c) != 0) recGblSetSevr(record, SOFT_ALARM, MAJOR_ALARM);
  const Settings* settings = record->b;
  const double* samples = record->a;
  const int64_t ways = 1 + settings->options.iq, length = record->nea / ways;
  fidfreq_result result;
  if (fidfreq_execute(plan_for(record, length), samples, ways == 2 ? samples + 1 : NULL,
                      FIDFREQ_DOUBLE, length, ways * (int64_t)sizeof(double),
                      &result) != FIDFREQ_OK) {
    result.frequency = result.error = result.amplitude = result.t2_star = NAN;
    result.flags = FIDFREQ_FLAG_NO_SIGNAL;
    result.ok = 0;
  }
  *(double*)record->vala = result.frequency;
  *(double*)record->valb = result.error;
  *(double*)record->valc =
      fabs(settings->reference + settings->sign * result.frequency) / settings->gamma;
  *(double*)record->vald = result.error / settings->gamma;
  *(double*)record->vale = result.amplitude;
  *(double*)record->valf = result.t2_star;
  *(epicsInt32*)record->valg = (epicsInt32)result.flags;
  if (result.flags != 0) recGblSetSevr(record, CALC_ALARM, result.ok ? MINOR_ALARM : INVALID_ALARM);
  return 0;
}

epicsRegisterFunction(fidfreqCheckSettings);
epicsRegisterFunction(fidfreqMeasure);
