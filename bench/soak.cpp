// Runs `baseband` on simulated records, and prints memory and latency. Usage: soak [RECORDS]
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <fstream>

#include "check.hpp"
#include "fidfreq/fidfreq.hpp"

// getrusage's peak would include that of the process which started this one.
static long resident_kilobytes() {
  long size = 0, resident = 0;
  std::ifstream("/proc/self/statm") >> size >> resident;
  return resident * sysconf(_SC_PAGESIZE) / 1024;
}

int main(int argc, char** argv) {
  const long total = std::max(argc > 1 ? std::strtol(argv[1], nullptr, 10) : 10'000'000, 10L);
  std::vector<std::vector<std::int16_t>> probes;
  for (unsigned probe = 0; probe < 378; ++probe) {
    check::Fid fid;
    fid.seed = probe, fid.frequency = 40e3 + 52.7 * probe, fid.t2 = 4e-3;
    if (probe % 97 == 5) fid.amplitude = 0;
    probes.push_back(fid.real<std::int16_t>());
  }
  fidfreq::Options options = fidfreq::default_options(4096, check::kRate);
  options.method = FIDFREQ_METHOD_BASEBAND;
  options.t0 = 300e-6, options.band_low = 35e3, options.band_high = 65e3;
  fidfreq::Extractor extractor(options);

  std::vector<long> histogram(100'000);  // in tenths of a microsecond
  for (long i = 1; i <= total; ++i) {
    const auto start = std::chrono::steady_clock::now();
    extractor(probes[i % 378].data(), 4096);
    const std::chrono::nanoseconds spent = std::chrono::steady_clock::now() - start;
    ++histogram[std::min<long>(spent.count() / 100, 99'999)];
    if (i != total / 10 && i != total / 2 && i != total) continue;
    std::printf("soak: memory after %ld records: %ld kB\n", i, resident_kilobytes());
  }
  for (const double share : {0.5, 0.999}) {
    long bin = 0, seen = histogram[0];
    while (static_cast<double>(seen) < share * static_cast<double>(total)) seen += histogram[++bin];
    std::printf("soak: latency at %g%%: %.1f us\n", 100 * share, static_cast<double>(bin) / 10);
  }
}
