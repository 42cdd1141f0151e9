// Tail probabilities.
#pragma once

namespace fidfreq {

// The chance of a larger chi^2. If its scale was estimated from `noise_dof` independent values,
// chi2 / dof follows Fisher's F; an infinite `noise_dof` gives the chi^2 distribution itself.
double chi2_tail(double chi2, double dof, double noise_dof);

}  // namespace fidfreq
