/* Measures one simulated record. Build: cc minimal.c $(pkg-config --cflags --libs fidfreq) -lm */
#include <fidfreq/fidfreq.h>
#include <math.h>
#include <stdio.h>

#define LENGTH 4096

int main(void) {
  static int16_t samples[LENGTH];
  const double rate = 1e6, frequency = 50123.4;
  for (int i = 0; i < LENGTH; ++i) {
    const double t = i / rate;
    samples[i] = (int16_t)lround(8000 * exp(-t / 3e-3) * cos(6.283185307179586 * frequency * t));
  }

  fidfreq_options options;
  fidfreq_options_init(&options, LENGTH, rate);
  options.t0 = 0;

  fidfreq_plan* plan;
  char message[256];
  if (fidfreq_create(&options, &plan, message, sizeof message) != FIDFREQ_OK) {
    fprintf(stderr, "%s\n", message);
    return 1;
  }
  fidfreq_result result;
  const fidfreq_status status =
      fidfreq_execute(plan, samples, NULL, FIDFREQ_INT16, LENGTH, sizeof samples[0], &result);
  fidfreq_destroy(plan);
  if (status != FIDFREQ_OK) {
    fprintf(stderr, "%s\n", fidfreq_status_message(status));
    return 1;
  }
  printf("fidfreq %s: %.4f +- %.4f Hz, flags %u\n", fidfreq_version(), result.frequency,
         result.error, (unsigned)result.flags);
  return fabs(result.frequency - frequency) < 0.05 ? 0 : 1;
}
