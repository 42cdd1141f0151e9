// A model's values and derivatives, a chunk of rows at a time.
#pragma once

#include "estimate/jobs/line_model/model.hpp"

namespace fidfreq::jobs {

// Each array holds kChunk real parts, then as many imaginary parts.
class ModelColumns {
 public:
  static constexpr Index kChunk = 256, kPitch = 2 * kChunk + 8;  // the 8 spreads the cache's load

  ModelColumns() : storage_(kPitch * (kArrays + Model::kMostUnknowns + 1)) {}

  // At `count` times from `first`. The derivatives are in the order of for_unknowns().
  void draw(const Model& model, double first, double step, Index count, bool derivatives);
  // The values that there would be without any line.
  void draw_baseline_alone(const Model& model, double first, double step, Index count);

  double* total() { return array(kTotal); }
  double* first_line() { return array(kFirstLine); }
  double* column(int j) { return array(kArrays + j); }

 private:
  enum { kTotal, kFirstLine, kLines, kCarrier, kValue, kTime, kSeries, kPair, kArrays = kPair + 2 };

  double* array(int which) { return storage_.data() + which * kPitch; }
  double* next() { return column(used_++); }
  void draw_baseline(const Model& model, bool derivatives);
  void draw_line(const Model& model, const Line& line, bool derivatives);
  void draw_distortions(const Model& model, bool derivatives);
  void fill_times(double origin, double unit);
  const double* chebyshev(int degree);
  void observe(const Model& model, const double* z, double* along, double* across) const;
  void scale(const double* column, const double* by, double* out) const;

  Buffer<double> storage_;
  double first_ = 0, step_ = 1;
  Index count_ = 0;
  int used_ = 0, channels_ = 1;
};

}  // namespace fidfreq::jobs
