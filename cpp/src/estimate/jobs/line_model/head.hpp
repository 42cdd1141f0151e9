// The start of a record, as far as its power shows it, whatever its lines.
#pragma once

#include "estimate/jobs/line_model/record.hpp"

namespace fidfreq::jobs {

struct Head {
  // The samples over which a loud start has died away.
  [[nodiscard]] Index loud() const { return settled - onset; }

  Index onset = 0;     // where the record leaves its quiet start; else its first usable sample
  bool sharp = false;  // there is such a quiet start
  Index settled = 0;   // past a start that is far louder than what follows: a transient, or the FID
  Index swell = 0;     // where the record is loudest, if that is far from both of its ends
  bool echoes = false;  // it rises to there as slowly as it falls
};

class HeadFinder {
 public:
  HeadFinder(Index length, bool iq);

  Head find(const Record& record);

 private:
  [[nodiscard]] Complex sum(Index block) const;
  [[nodiscard]] double power(Index block, Complex level) const;
  [[nodiscard]] Index sharp_onset(Signal signal) const;
  [[nodiscard]] Index swell(Index from) const;
  [[nodiscard]] bool is_symmetric(Index from) const;
  [[nodiscard]] Index loud_blocks(Index from) const;

  Index pitch_, count_ = 0;
  bool iq_;
  Buffer<float> sums_, squares_;  // of blocks of kSummed samples
};

}  // namespace fidfreq::jobs
