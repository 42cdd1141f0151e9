// Lets a host stop a long call, as Python does for Ctrl-C.
#pragma once

namespace fidfreq {

// A host may set this once, before its first call. It stops the work by throwing.
inline void (*interruption_check)() = nullptr;

// Every loop that may run for long calls this.
inline void allow_interruption() {
  if (interruption_check) interruption_check();
}

}  // namespace fidfreq
