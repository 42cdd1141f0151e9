// A copy of the record for one attempt to edit. Nothing is copied until something changes.
#pragma once

#include "estimate/jobs/line_model/record.hpp"

namespace fidfreq::jobs {

class Canvas {
 public:
  Canvas(Index length, bool iq)
      : re_(length + kLanes<float>), im_(iq ? length + kLanes<float> : 0) {}

  // The samples from `first` on count.
  void open(Signal signal, Index first) {
    signal_ = signal;
    first_ = first;
  }
  [[nodiscard]] Signal signal() const { return signal_; }
  [[nodiscard]] Index first() const { return first_; }

  // Null for the second channel of a real record.
  float* edit(int channel) {
    if (signal_.re != re_.data()) {
      const Index count = signal_.length - first_ + kLanes<float>;
      std::copy_n(signal_.re + first_, count, &re_[first_]);
      if (signal_.im) std::copy_n(signal_.im + first_, count, &im_[first_]);
      signal_ = {re_.data(), signal_.im ? im_.data() : nullptr, signal_.length};
    }
    return channel == 0 ? re_.data() : signal_.im ? im_.data() : nullptr;
  }

 private:
  Signal signal_;
  Index first_ = 0;
  Buffer<float> re_, im_;
};

}  // namespace fidfreq::jobs
