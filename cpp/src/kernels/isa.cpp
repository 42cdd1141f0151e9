// Compiled once per instruction set, with FIDFREQ_TABLE naming the table that it defines.
#include "kernels/angles.hpp"
#include "kernels/filters.hpp"
#include "kernels/lane_fft.hpp"
#include "kernels/linear.hpp"
#include "kernels/ridge.hpp"
#include "kernels/samples.hpp"
#include "kernels/whitening.hpp"

namespace fidfreq {
namespace {

// The FFTs use up GCC's allowance for inlining, so each kernel asks for it outright.
template <auto kKernel>
struct Flat;

template <class Result, class... Arguments, Result (*kKernel)(Arguments...)>
struct Flat<kKernel> {
  FIDFREQ_FLATTEN static Result call(Arguments... arguments) { return kKernel(arguments...); }
};

template <auto kKernel>
constexpr auto kFlat = Flat<kKernel>::call;

template <class T>
constexpr Passes<T> kPasses = {kFlat<isa::convert<T>>,         kFlat<isa::separate<T>>,
                               kFlat<isa::summarize<T, T>>,    kFlat<isa::extremes<T>>,
                               kFlat<isa::shift_and_scale<T>>, kFlat<isa::dot<T>>,
                               kFlat<isa::median_of_few<T>>,   isa::new_fft<T>};

}  // namespace

extern const Kernels FIDFREQ_TABLE;
const Kernels FIDFREQ_TABLE = {
    kPasses<double>,
    kPasses<float>,
    FIDFREQ_TABLE_NAME,
    kFlat<isa::add_comb_power>,
    kFlat<isa::lag_sums>,
    kFlat<isa::count_outside>,
    kFlat<isa::filter>,
    kFlat<isa::moments>,
    kFlat<isa::summarize<float, double>>,
    kFlat<isa::block_sums>,

    kFlat<isa::block_peaks>,
    kFlat<isa::subtract_exponential>,
    kFlat<isa::argmax>,
    kFlat<isa::join>,
    kFlat<isa::multiply>,
    kFlat<isa::rotate>,
    kFlat<isa::modulate>,
    kFlat<isa::magnitude>,
    kFlat<isa::resolve>,
    kFlat<isa::logarithm>,
    kFlat<isa::angle>,
    kFlat<isa::add_phases>,
    kFlat<isa::run_above>,
    kFlat<isa::add_scaled>,
    kFlat<isa::project_out>,
    kFlat<isa::products>,
    kFlat<isa::dot_complex>,
    kFlat<isa::add_complex>,
    kFlat<isa::next_polynomial>,
    kFlat<isa::project_on>,
    kFlat<isa::sum_of>,
    kFlat<isa::substitute>,
    kFlat<isa::recurse>,
    kFlat<isa::chebyshev>,
    kFlat<isa::odd_powers>,
    kFlat<isa::exponential>,
    kFlat<isa::product>,
    kFlat<isa::combine>,

    kFlat<isa::whitened_gram>,
    kFlat<isa::ridge_fits>,
};

}  // namespace fidfreq
