// Compiled once per instruction set, with FIDFREQ_TABLE naming the table that it defines.
#include "kernels/angles.hpp"
#include "kernels/filters.hpp"
#include "kernels/lane_fft.hpp"
#include "kernels/linear.hpp"
#include "kernels/samples.hpp"

namespace fidfreq {

extern const Kernels FIDFREQ_TABLE;
const Kernels FIDFREQ_TABLE = {
    FIDFREQ_TABLE_NAME,
    isa::convert,
    isa::separate,
    isa::summarize,
    isa::shift_and_scale,
    isa::roughness,
    isa::count_outside,
    isa::run_above,
    isa::filter,
    isa::rotate,
    isa::moments,
    isa::magnitude,
    isa::debias,
    isa::angle,
    isa::dot,
    isa::add_scaled,
    isa::project_out,
    isa::recurse,
    isa::chebyshev,
    isa::odd_powers,
    isa::add_phases,
    isa::argmax,
    isa::new_fft<float>,
    isa::new_fft<double>,
};

}  // namespace fidfreq
