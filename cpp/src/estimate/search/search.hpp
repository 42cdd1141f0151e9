// The search for any record: its events, its line, and the line's clean start.
#pragma once

#include "estimate/search/candidate.hpp"
#include "estimate/search/events.hpp"

namespace fidfreq {

class Search {
 public:
  Search(const Settings& settings, Budget& budget)
      : settings_(settings),
        budget_(budget),
        pursuit_(settings, budget),
        demodulator_(settings.length + 16) {}

  // The first free decay of the strongest line. If there is none, the notes say why. The whole
  // record must have been read, and `onset` is its sharp_onset().
  Candidate run(Record& record, Index onset);
  // True if a line that dominates the record is its one event, is not clipped, and has steady
  // noise. The line then has a better envelope.
  bool confirms(const Record& record, Candidate& line);

 private:
  bool affords_events(Span span);

  const Settings& settings_;
  Budget& budget_;
  Pursuit pursuit_;
  Events events_;
  Demodulator demodulator_;
};

}  // namespace fidfreq
