// The points as a smooth line, whatever beside it would harm its frequency, and the rest.
#pragma once

#include "estimate/model/component_fit.hpp"
#include "estimate/model/noise.hpp"
#include "estimate/model/receiver.hpp"
#include "estimate/model/tone_fit.hpp"

namespace fidfreq {

// Its arrays are columns of the baseband. They belong to the Modeller, until that runs again.
struct Model {
  [[nodiscard]] Complex line_at(Index k) const { return {line[k], line[points->pitch() + k]}; }
  // A point less all that lies beside the line.
  [[nodiscard]] Complex cleaned(Index k) const {
    return line_at(k) + Complex(residual[k], residual[points->pitch() + k]);
  }

  const Baseband* points = nullptr;
  const double* line = nullptr;      // of real points, it is the real part that was fitted
  const double* residual = nullptr;  // the points less the whole model
  const double* size = nullptr;      // |line|
  // The residual over the line's direction. Its real part is the noise of the envelope, and its
  // imaginary part is the envelope times the noise of the phase.
  const double* deviation = nullptr;
  int terms = 0;            // of the line's polynomial
  Noise noise{};            // as given, or else as measured
  Noise noise_for_tests{};  // this one is independent of the phase's noise, if it can be
  double measured_variance = 0;
  Index start = 0;         // the first point after any that the pulse spoils
  Parts* fit = nullptr;    // null if there is nothing beside the line
  bool complete = true;    // nothing that does harm is known to be left
  bool beats = false;      // a part of the line was fitted at a frequency of its own
  bool has_rival = false;  // a neighbour in the band is stronger than the line
  // What is added to the frequency's variance by leftovers, if that is known, and by doubt about an
  // I/Q receiver.
  double leftover_variance = 0, receiver_variance = 0;
  Complex offset{}, image{};  // of an I/Q record: they were subtracted apart from the fit
  Notes notes{};
};

class Modeller {
 public:
  Modeller(const Plan& plan, Index pitch, Budget& budget);

  // Fits the line alone. The model is complete if that is all there is.
  Model line_alone(const Baseband& points, const Candidate& line, double scale);
  // Fits the line and the tones that harm it. The model is complete if nothing else does. A
  // template that was fitted to the points is `known`, and is taken off them.
  Model with_tones(Baseband& points, const Record& record, const Candidate& line,
                   const double* known);
  // Goes on from there, and fits whatever else does harm.
  Model with_others(Baseband& points, const Record& record, const Candidate& line,
                    const double* known);
  // Takes an I/Q offset off points that hold it, as far as the record shows it. Both of those need
  // that.
  void remove_offset(Baseband& points, const Record& record, const Candidate& line);

  // True if whitened residuals hold no tone, spike or ring-down, and the early points no tone.
  // The residuals are in units of `unit`.
  bool is_noise(const Baseband& points, const double* residual, double unknowns,
                double least_variance, double unit = 1);

 private:
  struct Left {
    double unknowns, near;   // that were fitted: all, and those near the line's frequency
    double variance, tones;  // of the residuals, and the share of it that tones hold
    bool hides_image = false;
  };
  Model finish(Baseband& points, const Record& record, const Candidate& line, const double* known,
               Left left, Index start, double angle);
  [[nodiscard]] bool has_receiver(const Baseband& points, const Candidate& line) const;
  void take_tones(const Baseband& points);
  void begin(const Baseband& points, const Candidate& line);
  Index take_fit(const Baseband& points, double line_rate, Notes& notes);
  Model conclude(const Baseband& points, Index count, double unknowns, double near, double angle,
                 double tones, double scale);

  const Plan& plan_;
  Index pitch_;
  Budget& budget_;
  ToneFit tones_;
  ComponentFit fit_;
  ResidualScan scan_;
  Harm harm_;
  Receiver receiver_;
  Offset offset_;
  Buffer<double> line_, residual_, whitened_, spare_, size_, deviation_;
};

// True if the line has more power than noise could have given any frequency of the band.
bool stands_out(const Model& model, const Settings& settings);

// The kind of a component is read from its pole, for the user's sake alone.
Note kind_of(const Component& c, const Baseband& points, double line_rate);

// True if points that depend on these samples were set free, other than those before the start.
bool has_free_points(const Model& model, Span samples);

// The mean power of the early points, if that can be noise or a tone that is still there at the
// record's end. NaN if they hold something else, such as the transmitter.
double early_power(const Baseband& points);

}  // namespace fidfreq
