// The C and C++ interfaces of the shared library.
#include <cstddef>
#include <cstring>
#include <limits>
#include <string>

#include "check.hpp"
#include "fidfreq/fidfreq.hpp"

// Programs that were compiled against any release rely on these.
static_assert(sizeof(fidfreq_options) == 256 && offsetof(fidfreq_options, iq) == 80 &&
              offsetof(fidfreq_options, effort) == 112 &&
              offsetof(fidfreq_options, reserved) == 120);
static_assert(sizeof(fidfreq_result) == 128 && offsetof(fidfreq_result, ndf) == 88 &&
              offsetof(fidfreq_result, ok) == 96 && offsetof(fidfreq_result, t2_star_error) == 104);

namespace {

using check::Fid;

fidfreq::Options options_for(int method) {
  fidfreq::Options options = fidfreq::default_options(4096, check::kRate);
  options.t0 = 300e-6;
  options.method = method;
  if (method == FIDFREQ_METHOD_BASEBAND) options.band_low = 35e3, options.band_high = 65e3;
  return options;
}

void every_method_finds_the_frequency() {
  for (int method = 0; method <= FIDFREQ_METHOD_ADAPTIVE; ++method) {
    fidfreq::Options options = options_for(method);
    fidfreq::Extractor real(options);
    options.iq = method != FIDFREQ_METHOD_ZERO_CROSSING;
    fidfreq::Extractor iq(options);
    for (unsigned seed = 0; seed < 4; ++seed) {
      Fid fid;
      fid.seed = seed, fid.frequency += 2345.6 * seed;
      const fidfreq::Result result = real(fid.real().data(), fid.length);
      CHECK(result.ok == 1 && result.flags == 0 && result.error < 0.5);
      CHECK_NEAR(result.frequency, fid.frequency, 5 * result.error);
      if (options.iq)
        CHECK_NEAR(iq(fid.iq().data(), fid.length).frequency, fid.frequency, 5 * result.error);
    }
  }
}

// At an odd address, with gaps, and backwards in memory.
template <class T>
void layout_does_not_matter(fidfreq_plan* plan, int type) {
  Fid fid;
  fid.pedestal = 16000;
  fidfreq_result expected, result;
  CHECK(fidfreq_execute(plan, fid.real().data(), nullptr, FIDFREQ_DOUBLE, 4096, 8, &expected) ==
        FIDFREQ_OK);
  const std::vector<T> x = fid.real<T>();
  for (const long stride : {long{sizeof(T)}, long{sizeof(T)} + 3, -long{sizeof(T)}}) {
    std::vector<unsigned char> bytes(1 + 4095 * std::abs(stride) + sizeof(T));
    unsigned char* first = &bytes[1 + (stride < 0 ? -4095 * stride : 0)];
    for (long i = 0; i < 4096; ++i) std::memcpy(first + i * stride, &x[i], sizeof(T));
    CHECK(fidfreq_execute(plan, first, nullptr, type, 4096, stride, &result) == FIDFREQ_OK);
    CHECK(result.frequency == expected.frequency && result.error == expected.error);
  }
}

void bad_records_are_flagged(fidfreq_plan* plan) {
  std::vector<double> batch;
  for (int i = 0; i < 4; ++i) {
    for (const double value : Fid().real()) batch.push_back(i == 2 ? 5 : value);
  }
  batch[4096 + 700] = std::numeric_limits<double>::quiet_NaN();
  fidfreq_result results[4];
  CHECK(fidfreq_execute_batch(plan, batch.data(), nullptr, FIDFREQ_DOUBLE, 4096, 8, 4, 4096L * 8,
                              results) == FIDFREQ_OK);
  CHECK(results[1].flags == FIDFREQ_FLAG_NON_FINITE && !results[1].ok &&
        std::isnan(results[1].frequency));
  CHECK(results[2].flags == FIDFREQ_FLAG_NO_SIGNAL && !results[2].ok);
  CHECK(results[0].ok && results[0].frequency == results[3].frequency);
}

void bad_calls_get_a_status(fidfreq_plan* plan) {
  const std::vector<double> x = Fid().real();
  fidfreq_result r;
  CHECK(fidfreq_execute(nullptr, x.data(), nullptr, FIDFREQ_DOUBLE, 4096, 8, &r) ==
        FIDFREQ_ERROR_NULL);
  CHECK(fidfreq_execute(plan, nullptr, nullptr, FIDFREQ_DOUBLE, 4096, 8, &r) == FIDFREQ_ERROR_NULL);
  CHECK(fidfreq_execute(plan, x.data(), nullptr, 9, 4096, 8, &r) == FIDFREQ_ERROR_INPUT);
  CHECK(fidfreq_execute(plan, x.data(), nullptr, FIDFREQ_DOUBLE, 4095, 8, &r) ==
        FIDFREQ_ERROR_INPUT);
  CHECK(fidfreq_execute(plan, x.data(), nullptr, FIDFREQ_DOUBLE, 4096, 1, &r) ==
        FIDFREQ_ERROR_INPUT);
  CHECK(fidfreq_execute(plan, x.data(), x.data(), FIDFREQ_DOUBLE, 4096, 8, &r) ==
        FIDFREQ_ERROR_INPUT);
  fidfreq_result two[2];
  const std::vector<double> pair(2 * 4096);
  CHECK(fidfreq_execute_batch(plan, pair.data(), nullptr, FIDFREQ_DOUBLE, 4096, 8, 2, 4096, two) ==
        FIDFREQ_ERROR_INPUT);  // the records' stride in samples
  CHECK(fidfreq_execute_batch(plan, pair.data(), nullptr, FIDFREQ_DOUBLE, 4096, 16, 2, 8, two) ==
        FIDFREQ_OK);  // interleaved
  for (int status = -1; status < 9; ++status)
    CHECK(std::strlen(fidfreq_status_message(status)) > 0);
}

void bad_options_are_named() {
  fidfreq::Options options = options_for(FIDFREQ_METHOD_HILBERT);
  options.order = 4;
  fidfreq_plan* plan = nullptr;
  char message[8];
  CHECK(fidfreq_create(&options, &plan, message, sizeof message) == FIDFREQ_ERROR_OPTION);
  CHECK(plan == nullptr && std::string(message) == "order i");
  options.order = 5;
  options.reserved[3] = 1;
  CHECK(fidfreq_create(&options, &plan, nullptr, 0) == FIDFREQ_ERROR_OPTION);
  bool thrown = false;
  try {
    const fidfreq::Extractor extractor(options);
  } catch (const std::invalid_argument&) {
    thrown = true;
  }
  CHECK(thrown);
  fidfreq_destroy(nullptr);
}

void a_flat_density_is_white_noise() {
  fidfreq::Options options = options_for(FIDFREQ_METHOD_HILBERT);
  const double frequencies[] = {0, check::kRate / 2}, level = 2 * 13 * 13 / check::kRate,
               density[] = {level, level};
  fidfreq_plan* plan = nullptr;
  CHECK(fidfreq_create_with_noise(&options, frequencies, density, 2, &plan, nullptr, 0) ==
        FIDFREQ_OK);
  fidfreq_result result;
  CHECK(fidfreq_execute(plan, Fid().real().data(), nullptr, FIDFREQ_DOUBLE, 4096, 8, &result) ==
        FIDFREQ_OK);
  fidfreq_destroy(plan);
  options.noise_sigma = 13;
  CHECK_NEAR(result.error / fidfreq::Extractor(options)(Fid().real().data(), 4096).error, 1.0,
             0.01);
}

}  // namespace

int main() {
  every_method_finds_the_frequency();
  for (const int method : {FIDFREQ_METHOD_HILBERT, FIDFREQ_METHOD_BASEBAND}) {
    const fidfreq::Options options = options_for(method);
    fidfreq_plan* plan = nullptr;
    CHECK(fidfreq_create(&options, &plan, nullptr, 0) == FIDFREQ_OK);
    layout_does_not_matter<std::int16_t>(plan, FIDFREQ_INT16);
    layout_does_not_matter<std::uint16_t>(plan, FIDFREQ_UINT16);
    layout_does_not_matter<std::int32_t>(plan, FIDFREQ_INT32);
    layout_does_not_matter<float>(plan, FIDFREQ_FLOAT);
    layout_does_not_matter<double>(plan, FIDFREQ_DOUBLE);
    bad_records_are_flagged(plan);
    bad_calls_get_a_status(plan);
    fidfreq_destroy(plan);
  }
  bad_options_are_named();
  a_flat_density_is_white_noise();
  return check::status();
}
