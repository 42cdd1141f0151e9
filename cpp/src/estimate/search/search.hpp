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
  // The spectrum is searched only if `dominant` has not been found, or the record must be cut.
  Candidate run(Record& record, const Candidate& dominant);

 private:
  Match match_of(const Record& record, const Candidate& line);

  const Settings& settings_;
  Pursuit pursuit_;
  ExponentialFit fit_;
  Events events_;
  Demodulator demodulator_;
};

}  // namespace fidfreq
