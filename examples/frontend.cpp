// A front end in the shape of MIDAS, in C++11 without exceptions: plan at the start of a run,
// execute for each event. The digitiser is simulated, and nothing of MIDAS is needed.
#include <fidfreq/fidfreq.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <random>
#include <vector>

namespace {

const int kProbes = 378, kLength = 4096, kEvents = 10;
const double kRate = 1e6, kPulse = 300e-6;

fidfreq_plan* plan = nullptr;
std::vector<uint16_t> waveforms(kProbes* kLength);
std::vector<fidfreq_result> bank(kProbes);
std::vector<double> latencies;

bool begin_of_run(char* error, int size) {
  fidfreq_options options;
  fidfreq_options_init(&options, kLength, kRate);
  options.method = FIDFREQ_METHOD_BASEBAND;
  options.band_low = 35e3;
  options.band_high = 65e3;
  options.t0 = kPulse;
  latencies.reserve(kProbes * kEvents);
  return fidfreq_create(&options, &plan, error, size) == FIDFREQ_OK;
}

// One call a probe, to time each. fidfreq_execute_batch does the same in one call.
bool read_event() {
  for (int probe = 0; probe < kProbes; ++probe) {
    const auto start = std::chrono::steady_clock::now();
    if (fidfreq_execute(plan, &waveforms[probe * kLength], nullptr, FIDFREQ_UINT16, kLength,
                        sizeof(uint16_t), &bank[probe]) != FIDFREQ_OK) {
      return false;
    }
    latencies.push_back(
        std::chrono::duration<double, std::micro>(std::chrono::steady_clock::now() - start)
            .count());
  }
  return true;
}

void end_of_run() {
  fidfreq_destroy(plan);
  plan = nullptr;
}

// The simulated hardware.
bool is_dead(int probe) { return probe % 97 == 5; }
bool is_saturated(int probe) { return probe % 89 == 7; }
double true_frequency(int probe) { return 40e3 + 52.7 * probe; }

void digitise(std::mt19937& random) {
  std::normal_distribution<double> noise(0, 20);
  for (int probe = 0; probe < kProbes; ++probe) {
    const double amplitude = is_dead(probe) ? 0 : is_saturated(probe) ? 45000 : 12000;
    const double phase = noise(random);
    for (int i = 0; i < kLength; ++i) {
      const double t = i / kRate - kPulse;
      double value = 32600 + noise(random);
      if (t >= 50e-6)
        value += amplitude * std::exp(-t / 4e-3) *
                 std::cos(6.283185307179586 * true_frequency(probe) * t + phase);
      waveforms[probe * kLength + i] =
          static_cast<uint16_t>(std::min(std::max(std::round(value), 0.0), 65535.0));
    }
  }
}

bool is_as_expected(int probe) {
  const fidfreq_result& result = bank[probe];
  if (is_dead(probe)) return (result.flags & FIDFREQ_FLAG_NO_SIGNAL) != 0;
  if (is_saturated(probe)) return (result.flags & FIDFREQ_FLAG_CLIPPED) != 0;
  return std::abs(result.frequency - true_frequency(probe)) < 6 * result.error;
}

}  // namespace

int main() {
  char error[256];
  if (!begin_of_run(error, sizeof error)) {
    std::fprintf(stderr, "%s\n", error);
    return 1;
  }
  std::mt19937 random(1);
  int flagged = 0, surprises = 0;
  for (int event = 0; event < kEvents; ++event) {
    digitise(random);
    if (!read_event()) return 1;
    for (int probe = 0; probe < kProbes; ++probe) {
      flagged += bank[probe].flags != 0;
      surprises += !is_as_expected(probe);
    }
  }
  end_of_run();

  std::sort(latencies.begin(), latencies.end());
  std::printf("%zu simulated records: %d flagged, %d not as expected\n", latencies.size(), flagged,
              surprises);
  for (const double share : {0.5, 0.9, 0.99, 0.999}) {
    std::printf("latency, %4.1f%%: %6.1f us\n", 100 * share,
                latencies[static_cast<size_t>(share * static_cast<double>(latencies.size()))]);
  }
  return surprises == 0 ? 0 : 1;
}
