#include "source.h"

#include <alarm.h>
#include <dbAccess.h>
#include <dbBase.h>
#include <dbCommon.h>
#include <dbLink.h>
#include <math.h>
#include <recGbl.h>
#include <stdlib.h>
#include <string.h>
#include <waveformRecord.h>

/* Only a waveform that fills its record can have been cut. One more value is then asked for. */
static int was_cut(waveformRecord* waveform) {
  long room = 0, count = (long)waveform->nelm + 1;
  if (waveform->nord < waveform->nelm || dbGetNelements(&waveform->inp, &room) || room < count)
    return 0;
  /* A link with MS would leave its alarm for the next waveform. */
  const epicsEnum16 status = waveform->nsta, severity = waveform->nsev;
  double* values = malloc((size_t)count * sizeof(double));
  const int is_cut = !values || dbTryGetLink(&waveform->inp, DBR_DOUBLE, values, &count) ||
                     count > (long)waveform->nelm;
  free(values);
  waveform->nsta = status, waveform->nsev = severity;
  return is_cut;
}

/* Channel Access has one type of 8 bits. A byte that is read with the wrong sign jumps by 256, so
 * the smoother reading is taken. Returns 0 if the two differ, and neither is clearly smoother. */
static int mend_bytes(double* samples, epicsUInt32 count, epicsUInt32 ways) {
  const double clearly = 2;
  double steps[2] = {0, 0}; /* as signed and as unsigned */
  for (epicsUInt32 i = ways; i < count; ++i) {
    const int now = (int)samples[i], before = (int)samples[i - ways];
    steps[0] += pow((int8_t)now - (int8_t)before, 2);
    steps[1] += pow((uint8_t)now - (uint8_t)before, 2);
  }
  for (epicsUInt32 i = 0; i < count; ++i)
    samples[i] = steps[1] < steps[0] ? (uint8_t)(int)samples[i] : (int8_t)(int)samples[i];
  return steps[0] == steps[1] || fmax(steps[0], steps[1]) > clearly * fmin(steps[0], steps[1]);
}

static uint64_t hash_of(const double* samples, epicsUInt32 count) {
  uint64_t hash = count + 1, bits = 0;
  for (epicsUInt32 i = 0; i < count; ++i) {
    memcpy(&bits, &samples[i], sizeof bits);
    hash = (hash ^ bits ^ bits >> 32) * 0x100000001B3U;
  }
  return hash;
}

/* A link keeps only the latest waveform, so in a burst it skips some and gives that one again. */
static void count_waveforms(aSubRecord* record, const struct link* link, Source* last) {
  epicsTimeStamp stamp = {0, 0};
  dbGetTimeStamp(link, &stamp);
  const uint64_t hash = hash_of(record->a, record->nea);
  const int is_repeat = hash == last->hash && epicsTimeEqual(&stamp, &last->stamp);
  const double count = *(const double*)record->d;
  if (is_repeat) {
    ++last->repeated;
    recGblSetSevr(record, READ_ALARM, MINOR_ALARM);
  }
  /* The counter may be read a moment before or after its waveform, which the next one evens out. */
  if (last->hash != 0 && count >= last->count && count > 0)
    last->due += count - last->count - !is_repeat;
  last->hash = hash, last->stamp = stamp, last->count = count;
  *(epicsInt32*)record->valh = last->repeated;
  *(epicsInt32*)record->vali = (epicsInt32)fmin(fmax(last->due, 0), INT32_MAX);
}

void fidfreq_check_source(aSubRecord* record, Source* last) {
  DBADDR address;
  if (record->inpa.type != DB_LINK || dbNameToAddr(record->inpa.value.pv_link.pvname, &address) ||
      strcmp(address.precord->rdes->name, "waveform") != 0)
    return;
  /* The link is within the database, so that record is locked with this one. */
  waveformRecord* waveform = (waveformRecord*)address.precord;
  struct link* link = &waveform->inp;
  if (dbLinkIsConstant(link) || record->nea == 0) return;
  epicsEnum16 status = 0, severity = 0;
  if (dbGetAlarm(link, &status, &severity) == 0) recGblSetSevr(record, LINK_ALARM, severity);
  if (was_cut(waveform)) recGblSetSevr(record, HW_LIMIT_ALARM, MAJOR_ALARM);
  const int type = dbGetLinkDBFtype(link);
  if (dbLinkIsVolatile(link) && (type == DBF_CHAR || type == DBF_UCHAR) &&
      !mend_bytes(record->a, record->nea, *(const double*)record->e != 0 ? 2 : 1))
    recGblSetSevr(record, READ_ALARM, MAJOR_ALARM);
  count_waveforms(record, link, last);
}
