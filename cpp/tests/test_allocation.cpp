// `baseband` with a band, a template and the quick effort allocate nothing after planning, whatever
// the record holds.
#include <cstdlib>
#include <new>

#include "check.hpp"
#include "fidfreq/fidfreq.hpp"

namespace {
long allocations = 0;
}

// The linker sends our calls of malloc here, and operator new calls that.
extern "C" {
void* __real_malloc(std::size_t size);
void* __wrap_malloc(std::size_t size) {
  ++allocations;
  return __real_malloc(size);
}
}

[[gnu::noinline]] void* operator new(std::size_t size) { return std::malloc(size); }
[[gnu::noinline]] void operator delete(void* p) noexcept { std::free(p); }
[[gnu::noinline]] void operator delete(void* p, std::size_t /*size*/) noexcept { std::free(p); }

// Windows has no aligned_alloc. The byte before a block says how far it was moved.
[[gnu::noinline]] void* operator new(std::size_t size, std::align_val_t /*64*/) {
  auto* block = static_cast<unsigned char*>(std::malloc(size + 64));
  const auto moved = static_cast<unsigned char>(64 - reinterpret_cast<std::uintptr_t>(block) % 64);
  block[moved - 1] = moved;
  return block + moved;
}
[[gnu::noinline]] void operator delete(void* p, std::align_val_t /*64*/) noexcept {
  auto* block = static_cast<unsigned char*>(p);
  if (block) std::free(block - block[-1]);
}

namespace {

std::vector<std::vector<std::complex<double>>> records() {
  std::vector<std::vector<std::complex<double>>> all;
  std::mt19937 random(3);
  const auto between = [&](double low, double high) {
    return low * std::pow(high / low, std::uniform_real_distribution<double>()(random));
  };
  for (unsigned seed = 0; seed < 60; ++seed) {
    check::Fid fid;
    fid.seed = seed, fid.frequency = between(25e3, 80e3), fid.t2 = between(1e-4, 1e-1);
    fid.noise = seed % 7 == 0 ? 0 : between(1, 3e4);
    auto z = fid.iq();
    if (seed % 3 == 0) z[400 + 20 * seed] += 3e4;
    for (auto& value : z) value.real(seed % 5 == 0 ? std::min(value.real(), 5000.0) : value.real());
    all.push_back(z);
  }
  for (unsigned seed = 0; seed < 60; ++seed) all.push_back(check::composed(seed));
  all.emplace_back(4096, 0.0);
  all.emplace_back(4096, std::nan(""));
  return all;
}

fidfreq_status create_with_template(const fidfreq_options& options, fidfreq_plan** plan) {
  std::vector<double> shots;
  for (unsigned seed = 0; seed < 20; ++seed) {
    check::Fid fid;
    fid.seed = seed;
    for (const double value : fid.real()) shots.push_back(value);
  }
  std::vector<unsigned char> bytes(FIDFREQ_TEMPLATE_SIZE);
  CHECK(fidfreq_learn_template(&options, shots.data(), nullptr, FIDFREQ_DOUBLE, 8, 20, 8L * 4096,
                               bytes.data(), nullptr, 0) == FIDFREQ_OK);
  return fidfreq_create_with_template(&options, bytes.data(), FIDFREQ_TEMPLATE_SIZE, plan, nullptr,
                                      0);
}

long count(const fidfreq_options& options, bool coloured, bool templated = false) {
  static const auto all = records();
  const double frequencies[] = {options.iq ? -5e5 : 0, 1e5, 5e5}, density[] = {1e-3, 1e-3, 1e-5};
  fidfreq_plan* plan = nullptr;
  CHECK((templated ? create_with_template(options, &plan)
         : coloured
             ? fidfreq_create_with_noise(&options, frequencies, density, 3, &plan, nullptr, 0)
             : fidfreq_create(&options, &plan, nullptr, 0)) == FIDFREQ_OK);
  const long before = allocations;
  int found = 0;
  for (const auto& z : all) {
    const auto* parts = reinterpret_cast<const double*>(z.data());
    fidfreq_result result;
    CHECK(fidfreq_execute(plan, parts, options.iq ? parts + 1 : nullptr, FIDFREQ_DOUBLE, 4096, 16,
                          &result) == FIDFREQ_OK);
    found += result.ok;
  }
  const long made = allocations - before;
  CHECK(found > 10);
  fidfreq_destroy(plan);
  return made;
}

}  // namespace

int main() {
  fidfreq_options usual = fidfreq::default_options(4096, check::kRate);
  CHECK(count(usual, false) > 0);  // so the counter works
  fidfreq_options timed = usual;
  timed.t0 = 3e-4;
  CHECK(count(timed, false, true) == 0);
  for (const int method :
       {FIDFREQ_METHOD_HILBERT, FIDFREQ_METHOD_BASEBAND, FIDFREQ_METHOD_ADAPTIVE,
        FIDFREQ_METHOD_DAMPED_SINE, FIDFREQ_METHOD_INTEGRAL, FIDFREQ_METHOD_ZERO_CROSSING}) {
    fidfreq_options quick = usual;
    quick.effort = FIDFREQ_EFFORT_QUICK, quick.method = method;
    CHECK(count(quick, false) == 0);
    quick.iq = method != FIDFREQ_METHOD_ZERO_CROSSING;
    CHECK(count(quick, false) == 0);
  }
  usual.method = FIDFREQ_METHOD_BASEBAND;
  usual.band_low = 35e3, usual.band_high = 65e3;
  for (int variant = 0; variant < 9; ++variant) {
    fidfreq_options o = usual;
    o.iq = variant % 2;
    if (variant == 2) o.t0 = 3e-4, o.window_start = 1e-4, o.window_stop = 3e-3;
    if (variant == 3) o.order = FIDFREQ_ORDER_AUTO, o.fit = FIDFREQ_FIT_UNWEIGHTED;
    if (variant == 4) o.downsample = 1, o.smooth_passes = 6;
    if (variant == 5) o.band_low = -5e5, o.band_high = 5e5;
    if (variant == 6) o.smooth_width = 5e-6, o.threshold = 0.1;
    CHECK(count(o, variant >= 7) == 0);
  }
  return check::status();
}
