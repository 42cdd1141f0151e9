/* What a linked digitiser's record says of a waveform, and what the link would hide. */
#ifndef FIDFREQ_EPICS_SOURCE_H
#define FIDFREQ_EPICS_SOURCE_H

#include <aSubRecord.h>
#include <epicsTime.h>
#include <stdint.h>

/* All zero before the first waveform. */
typedef struct {
  uint64_t hash; /* of the last waveform */
  epicsTimeStamp stamp;
  double count; /* the digitiser's, at the last waveform */
  double due;   /* the waveforms that it has made, less those that were measured */
  epicsInt32 repeated;
} Source;

/* Mends the samples in the record Measure, counts, and raises that record's alarm. */
void fidfreq_check_source(aSubRecord* record, Source* last);

#endif
