// Centred moving averages of fractional width.
//
// A sample's weight is the overlap of its cell with the window, so a width of 4 has the weights
// (0.5, 1, 1, 1, 0.5) / 4. A width of one period then removes that period's ripple.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq {

// Samples on each side of the centre that one pass reaches.
inline Index box_reach(double width) { return nearest(std::ceil((width - 1) / 2)); }

// Averages in place. Near the ends, the weights of the samples that exist are scaled to sum to 1.
void moving_average(double* x, Index n, double width, int passes, Buffer<double>& scratch);

// Writes the 2 passes box_reach(width) + 1 weights that repeated passes amount to. `scratch`
// needs the same size.
void average_weights(double width, int passes, double* weights, double* scratch);

}  // namespace fidfreq
