// The search for any record: its events, its line, and the line's clean start.
#pragma once

#include "estimate/search/candidate.hpp"
#include "estimate/search/events.hpp"

namespace fidfreq {

class Search {
 public:
  explicit Search(const Settings& settings)
      : settings_(settings), pursuit_(settings), demodulator_(settings.length + 16) {}

  // The first free decay of the strongest line. If there is none, the notes say why. The whole
  // record must have been read.
  Candidate run(Record& record);

 private:
  const Settings& settings_;
  Pursuit pursuit_;
  Events events_;
  Demodulator demodulator_;
};

}  // namespace fidfreq
