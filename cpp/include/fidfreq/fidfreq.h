/* fidfreq: the frequency of a free-induction decay, with its error. C99 and C++11.
 *
 * Units are seconds, hertz and radians. No function throws, prints, exits or starts a thread.
 * A plan holds scratch memory, so it serves one call at a time: give each thread its own. A call
 * on a plan that is in use returns FIDFREQ_ERROR_BUSY and touches nothing.
 */
#ifndef FIDFREQ_FIDFREQ_H
#define FIDFREQ_FIDFREQ_H

#include <stdint.h>

/* A program that uses the library defines nothing, whether it links the DLL or the static one. */
#if defined(_WIN32) && defined(FIDFREQ_BUILDING_DLL)
#define FIDFREQ_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define FIDFREQ_API __attribute__((visibility("default")))
#else
#define FIDFREQ_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* The longest record, in samples. A 32-bit machine refuses more than an eighth of it. */
#define FIDFREQ_MAX_LENGTH 134217728

/* The bytes of a template, in memory and as a file. */
#define FIDFREQ_TEMPLATE_SIZE 4096

/* A tracker gives an interval's result once so many later intervals have come. */
#define FIDFREQ_TRACK_DELAY 8

/* How a call went. What was wrong with a record is in its flags instead. */
typedef int32_t fidfreq_status;
enum {
  FIDFREQ_OK = 0,
  FIDFREQ_ERROR_NULL = 1,
  FIDFREQ_ERROR_OPTION = 2,
  FIDFREQ_ERROR_INPUT = 3,
  FIDFREQ_ERROR_MEMORY = 4,
  FIDFREQ_ERROR_BUSY = 5,
  FIDFREQ_ERROR_INTERNAL = 6
};

/* Bits of fidfreq_result.flags. The first two leave no frequency; the others warn. */
enum {
  FIDFREQ_FLAG_NO_SIGNAL = 1,
  FIDFREQ_FLAG_NON_FINITE = 2,
  FIDFREQ_FLAG_CLIPPED = 4,
  FIDFREQ_FLAG_SPIKE = 8,
  FIDFREQ_FLAG_POOR_FIT = 16,
  FIDFREQ_FLAG_SHORT_WINDOW = 32,
  FIDFREQ_FLAG_NOT_DECAYING = 64,
  FIDFREQ_FLAG_INTERFERENCE = 128,
  FIDFREQ_FLAG_PHASE_SLIP = 256, /* only in a track */
  FIDFREQ_FLAG_REPEATED = 512    /* only in a run: the record is a copy of the one before */
};

enum {
  FIDFREQ_METHOD_HILBERT = 0,
  FIDFREQ_METHOD_BASEBAND = 1,
  FIDFREQ_METHOD_INTEGRAL = 2,
  FIDFREQ_METHOD_DAMPED_SINE = 3,
  FIDFREQ_METHOD_ZERO_CROSSING = 4,
  FIDFREQ_METHOD_ADAPTIVE = 5
};
enum { FIDFREQ_SMOOTH_SIGNAL = 0, FIDFREQ_SMOOTH_PHASE = 1, FIDFREQ_SMOOTH_NONE = 2 };
enum { FIDFREQ_FIT_COVARIANCE = 0, FIDFREQ_FIT_DIAGONAL = 1, FIDFREQ_FIT_UNWEIGHTED = 2 };
enum { FIDFREQ_ORDER_AUTO = -1 };
/* A quick plan does a bounded amount of work and allocates nothing. It flags what needs more. */
enum { FIDFREQ_EFFORT_FULL = 0, FIDFREQ_EFFORT_QUICK = 1 };

/* Sample types, in the machine's byte order. */
enum {
  FIDFREQ_INT16 = 1,
  FIDFREQ_UINT16 = 2,
  FIDFREQ_INT32 = 3,
  FIDFREQ_FLOAT = 4,
  FIDFREQ_DOUBLE = 5
};

/* Fill with fidfreq_options_init, then change what you need. NaN means "work it out". */
typedef struct fidfreq_options {
  int64_t length;          /* samples in a record */
  double sample_rate;      /* samples a second */
  double t0;               /* time of the pulse, after the first sample; NaN: the onset */
  double window_start;     /* first sample to fit, after the pulse */
  double window_stop;      /* last sample to fit, after the pulse; NaN: it is found */
  double threshold;        /* a found window ends at this share of the envelope's start */
  double band_low;         /* where to look for the line */
  double band_high;        /* ... */
  double noise_sigma;      /* white noise per sample and channel */
  double smooth_width;     /* of the moving average; rounded to whole periods from 0.75 up */
  int32_t iq;              /* 1 for I/Q records, 0 for real ones */
  int32_t method;          /* FIDFREQ_METHOD_... */
  int32_t order;           /* 1, 3, 5, 7, 9 or FIDFREQ_ORDER_AUTO */
  int32_t smooth;          /* FIDFREQ_SMOOTH_... */
  int32_t fit;             /* FIDFREQ_FIT_... */
  int32_t smooth_passes;   /* 1 to 6 */
  int32_t downsample;      /* samples between fitted points; 0: one smoothing width */
  int32_t bias_correction; /* 1: remove the integral method's bias */
  uint64_t effort;         /* FIDFREQ_EFFORT_... */
  uint64_t reserved[17];   /* must be zero; later options will mean "as before" by zero */
} fidfreq_options;

typedef struct fidfreq_result {
  double frequency;
  double error;        /* one standard deviation, statistical */
  double chi2;         /* NaN where the method has none */
  double p_value;      /* NaN where chi2 follows no known distribution */
  double phase;        /* at t0, from -pi to pi */
  double amplitude;    /* at the window's start, in the samples' unit */
  double t2_star;      /* decay time to 1/e; infinite for a steady tone */
  double snr;          /* amplitude over the noise per sample near the line */
  double t0;           /* as given, else the onset */
  double window_start; /* after the pulse */
  double window_stop;
  int32_t ndf;          /* degrees of freedom of chi2 */
  uint32_t flags;       /* FIDFREQ_FLAG_... */
  int32_t ok;           /* 1 if there is a frequency */
  int32_t order;        /* of the phase polynomial that was fitted; 0 where the method has none */
  double t2_star_error; /* NaN where the method has none */
  uint32_t reserved[4]; /* written as zero */
} fidfreq_result;

/* One of a record's lines. The amplitude and the phase of `result` are those at t0. */
typedef struct fidfreq_line {
  fidfreq_result result;
  double amplitude_error;
  double phase_error;
  uint64_t reserved[2]; /* written as zero */
} fidfreq_line;

/* What a record's echoes give together. */
typedef struct fidfreq_echo_summary {
  double frequency; /* of an even train's sum; else the echoes' weighted mean */
  double error;
  double t2; /* of one exponential through their sizes; NaN for a single echo */
  double t2_error;
  double spacing;        /* of an even train; else NaN */
  int64_t count;         /* of the echoes, which may be more than there was room for */
  uint32_t flags;        /* FIDFREQ_FLAG_... */
  uint32_t reserved[19]; /* written as zero */
} fidfreq_echo_summary;

/* One interval of a track. Without a line, its values are NaN and it has a flag. */
typedef struct fidfreq_track_point {
  double time; /* of the interval's centre, after the stream's first sample */
  double frequency;
  double error;
  double phase; /* whole and unwrapped: the line is amplitude cos(phase) */
  double phase_error;
  double amplitude;
  uint32_t flags;       /* FIDFREQ_FLAG_... */
  uint32_t reserved[3]; /* written as zero */
} fidfreq_track_point;

/* What a run says of one probe. A shot is usable if it has no flag. */
typedef struct fidfreq_probe_summary {
  double resolution;    /* the scatter of one shot, without the field's own changes */
  int64_t bad_since;    /* the event from which on it gave nothing usable, or -1 */
  uint64_t reserved[6]; /* written as zero */
} fidfreq_probe_summary;

/* The fit of a + b exp(-delay / time) to the sizes of a series of records. */
typedef struct fidfreq_relaxation {
  double time; /* T1 or T2; NaN if no signal changes with the delay */
  double error;
  uint32_t flags;        /* FIDFREQ_FLAG_... */
  uint32_t reserved[11]; /* written as zero */
} fidfreq_relaxation;

/* One whole cycle of a stream of repeated pulses. */
typedef struct fidfreq_cycle {
  int64_t start;     /* the first sample of its free decay, which is where the pulse ends */
  int64_t length;    /* of that decay; it is the same for all cycles of a stream */
  int64_t number;    /* from 0; it also counts the cycles whose pulse is missing */
  uint64_t reserved; /* written as zero */
} fidfreq_cycle;

typedef struct fidfreq_plan fidfreq_plan;
typedef struct fidfreq_tracker fidfreq_tracker;

/* The library's version, such as "1.0.0". */
FIDFREQ_API const char* fidfreq_version(void);

/* A constant text for any status. */
FIDFREQ_API const char* fidfreq_status_message(fidfreq_status status);

/* Sets every option to its default. */
FIDFREQ_API fidfreq_status fidfreq_options_init(fidfreq_options* options, int64_t length,
                                                double sample_rate);

/* Makes a plan. On failure *plan is NULL, and `message`, unless NULL, receives up to
 * `message_size` bytes that name the option and the fix. */
FIDFREQ_API fidfreq_status fidfreq_create(const fidfreq_options* options, fidfreq_plan** plan,
                                          char* message, int64_t message_size);

/* The same, for coloured noise: its power spectral density (unit^2/Hz) at `count` rising
 * frequencies, one-sided for real records and two-sided for I/Q. The arrays are copied. */
FIDFREQ_API fidfreq_status fidfreq_create_with_noise(const fidfreq_options* options,
                                                     const double* frequencies,
                                                     const double* density, int64_t count,
                                                     fidfreq_plan** plan, char* message,
                                                     int64_t message_size);

/* The same, for records of one probe: `bytes` are a template file's, or come from
 * fidfreq_learn_template. They are copied. The plan allocates nothing later. */
FIDFREQ_API fidfreq_status fidfreq_create_with_template(const fidfreq_options* options,
                                                        const void* bytes, int64_t size,
                                                        fidfreq_plan** plan, char* message,
                                                        int64_t message_size);

/* Learns a template from `count` shots of one probe, laid out as for fidfreq_execute_batch, and
 * writes its FIDFREQ_TEMPLATE_SIZE bytes. The options need t0. Bad shots are passed over; if too
 * few are left, the status is FIDFREQ_ERROR_OPTION and `message` says so. */
FIDFREQ_API fidfreq_status fidfreq_learn_template(const fidfreq_options* options,
                                                  const void* samples, const void* quadrature,
                                                  int32_t type, int64_t stride, int64_t count,
                                                  int64_t record_stride, void* bytes, char* message,
                                                  int64_t message_size);

/* Measures one record. `quadrature` is the first Q sample, or NULL for a real record. `length`
 * must be the plan's. `stride` is in bytes and may be negative. No alignment is needed. */
FIDFREQ_API fidfreq_status fidfreq_execute(fidfreq_plan* plan, const void* samples,
                                           const void* quadrature, int32_t type, int64_t length,
                                           int64_t stride, fidfreq_result* result);

/* Measures `count` records that start `record_stride` bytes apart, on the calling thread. A stride
 * that is a record's length in samples, or that cuts samples in two, is refused. */
FIDFREQ_API fidfreq_status fidfreq_execute_batch(fidfreq_plan* plan, const void* samples,
                                                 const void* quadrature, int32_t type,
                                                 int64_t length, int64_t stride, int64_t count,
                                                 int64_t record_stride, fidfreq_result* results);

/* Frees a plan that is not in use. NULL is allowed. */
FIDFREQ_API void fidfreq_destroy(fidfreq_plan* plan);

/* Finds and fits every line of one record, which is given as for fidfreq_execute. Of the plan's
 * options, t0, the band and the noise count. `wanted` is the number of lines, or 0 if it is
 * unknown. *count receives the number found, at most 64, and `lines` the first `capacity` of them
 * in rising frequency. This allocates memory, and leaves the plan free for other threads. */
FIDFREQ_API fidfreq_status fidfreq_find_lines(const fidfreq_plan* plan, const void* samples,
                                              const void* quadrature, int32_t type, int64_t length,
                                              int64_t stride, int32_t wanted, fidfreq_line* lines,
                                              int64_t capacity, int64_t* count);

/* Finds and measures the spin echoes of one record. Of the plan's options, the order, the
 * threshold, the band and the noise count. `centres` are rising times after the first sample, or
 * NULL to find them. `spacing` is that of a train, or NaN to find it. `each` receives the first
 * `capacity` echoes, with their centres as t0. It allocates, as fidfreq_find_lines does. */
FIDFREQ_API fidfreq_status fidfreq_measure_echoes(const fidfreq_plan* plan, const void* samples,
                                                  const void* quadrature, int32_t type,
                                                  int64_t length, int64_t stride,
                                                  const double* centres, int64_t centre_count,
                                                  double spacing, fidfreq_echo_summary* summary,
                                                  fidfreq_result* each, int64_t capacity,
                                                  char* message, int64_t message_size);

/* Measures the shots of each probe together, and follows its line's changing shape. The records of
 * an event start `probe_stride` bytes apart, and the events `event_stride`. `each` receives
 * events x probes results, with the probes running fastest. Of the plan's options, t0, the band and
 * the noise count. It allocates, as fidfreq_find_lines does, but no more for a longer run. */
FIDFREQ_API fidfreq_status fidfreq_measure_run(const fidfreq_plan* plan, const void* samples,
                                               const void* quadrature, int32_t type, int64_t length,
                                               int64_t stride, int64_t events, int64_t event_stride,
                                               int64_t probes, int64_t probe_stride,
                                               fidfreq_result* each);

/* From those results: each event's mean frequency over the probes, which has no step where a probe
 * drops out; its error; and a summary for each probe. */
FIDFREQ_API fidfreq_status fidfreq_summarize_run(const fidfreq_result* each, int64_t events,
                                                 int64_t probes, double* mean, double* mean_error,
                                                 fidfreq_probe_summary* summaries);

/* Averages the usable shots of one probe, once they have been moved to their mean frequency and to
 * a phase of zero at t0. `samples` and `each` point to that probe's first shot and result, in a run
 * of `probes`. The average has `length` values, which are NaN if no shot is usable. For real
 * records, `average_quadrature` may be NULL. */
FIDFREQ_API fidfreq_status fidfreq_average_shots(const fidfreq_plan* plan, const void* samples,
                                                 const void* quadrature, int32_t type,
                                                 int64_t length, int64_t stride, int64_t events,
                                                 int64_t event_stride, const fidfreq_result* each,
                                                 int64_t probes, double* average,
                                                 double* average_quadrature);

/* Measures T1 or T2 from `count` records, laid out as for fidfreq_execute_batch, with a delay each.
 * Of the options, the length, the rate, iq, the band and t0 count; the length may be as low as 2.
 * `t0s` has a time for each record in place of t0, or is NULL. `sizes` and `size_errors` receive a
 * value for each record, unless they are NULL. It allocates memory. */
FIDFREQ_API fidfreq_status fidfreq_measure_relaxation(
    const fidfreq_options* options, const void* samples, const void* quadrature, int32_t type,
    int64_t stride, int64_t count, int64_t record_stride, const double* delays, const double* t0s,
    fidfreq_relaxation* relaxation, double* sizes, double* size_errors, char* message,
    int64_t message_size);

/* Finds the cycles of a stream, which is given as a record is for fidfreq_execute. Of the options,
 * the rate and iq count. `period` is that of the pulses, to within 2%, or NaN to find it. *count
 * receives the number of cycles, and `cycles` the first `capacity` of them. If the stream does not
 * repeat, the status is FIDFREQ_ERROR_OPTION and `message` says so. It allocates memory. */
FIDFREQ_API fidfreq_status fidfreq_find_cycles(const fidfreq_options* options, const void* samples,
                                               const void* quadrature, int32_t type, int64_t length,
                                               int64_t stride, double period, fidfreq_cycle* cycles,
                                               int64_t capacity, int64_t* count, char* message,
                                               int64_t message_size);

/* Makes a tracker, which follows one line through an endless stream in constant memory, and gives a
 * point for each `interval`. Of the options, the rate, iq, the band and noise_sigma count. Coloured
 * noise is given as for fidfreq_create_with_noise; otherwise pass NULL, NULL and 0. A tracker
 * serves one call at a time, as a plan does. */
FIDFREQ_API fidfreq_status fidfreq_tracker_create(const fidfreq_options* options, double interval,
                                                  const double* frequencies, const double* density,
                                                  int64_t count, fidfreq_tracker** tracker,
                                                  char* message, int64_t message_size);

/* Takes the next `length` samples, which may be any number. The points do not depend on how the
 * stream is cut. *count receives the number of points that are now final, at most one more than
 * the block holds intervals. If that exceeds `capacity`, no sample is taken, and the status is
 * FIDFREQ_ERROR_INPUT. */
FIDFREQ_API fidfreq_status fidfreq_tracker_add(fidfreq_tracker* tracker, const void* samples,
                                               const void* quadrature, int32_t type, int64_t length,
                                               int64_t stride, fidfreq_track_point* points,
                                               int64_t capacity, int64_t* count);

/* Ends the stream, and gives the last points in the same way: at most FIDFREQ_TRACK_DELAY. */
FIDFREQ_API fidfreq_status fidfreq_tracker_finish(fidfreq_tracker* tracker,
                                                  fidfreq_track_point* points, int64_t capacity,
                                                  int64_t* count);

/* Frees a tracker that is not in use. NULL is allowed. */
FIDFREQ_API void fidfreq_tracker_destroy(fidfreq_tracker* tracker);

#ifdef __cplusplus
}
#endif

#endif
