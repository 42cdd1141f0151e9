// Compiled once per instruction set, with FIDFREQ_TABLE naming the table that it defines.
#include "kernels/angles.hpp"
#include "kernels/filters.hpp"
#include "kernels/lane_fft.hpp"
#include "kernels/linear.hpp"
#include "kernels/samples.hpp"

namespace fidfreq {
namespace {

template <class T>
constexpr Passes<T> kPasses = {isa::convert<T>, isa::separate<T>, isa::summarize<T, T>, isa::shift_and_scale<T>, isa::dot<T>, isa::new_fft<T>};

}  // namespace

extern const Kernels FIDFREQ_TABLE;
const Kernels FIDFREQ_TABLE = {
    kPasses<double>, kPasses<float>, FIDFREQ_TABLE_NAME,
    isa::roughness, isa::count_outside, isa::filter, isa::moments, isa::summarize<float, double>, isa::argmax,
    isa::rotate, isa::modulate, isa::magnitude, isa::debias, isa::angle, isa::add_phases,
    isa::run_above, isa::add_scaled, isa::project_out, isa::recurse, isa::chebyshev, isa::odd_powers,
};

}  // namespace fidfreq
