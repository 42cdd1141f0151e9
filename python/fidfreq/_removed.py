"""What was set aside to measure a line."""

import math
from typing import NamedTuple

from . import _units


class Removed(NamedTuple):
    """One thing in a record that is not the line.

    Attributes
    ----------
    kind
        "transient", "spike", "tone", "line" or "baseline".
    frequency
        In hertz. It is NaN for a stretch of samples that was left out and not fitted.
    amplitude
        Its largest size, in the samples' unit.
    start, stop
        In seconds after the first sample.
    """

    kind: str
    frequency: float
    amplitude: float
    start: float
    stop: float

    def described(self, t0: float) -> str:
        """In words, with times after a pulse at `t0`."""
        start, stop = (_units.duration(round(time - t0, 12)) for time in (self.start, self.stop))
        name = {"tone": "a steady tone", "line": "another line"}.get(self.kind, f"a {self.kind}")
        has_one = math.isfinite(self.frequency) and self.kind != "baseline"
        where = f" at {self.frequency:.6g} Hz" * has_one
        span = f"at {start}" if start == stop else f"from {start} to {stop}"
        when = f", {span} after the pulse" * (self.kind != "tone")
        return f"{name}{where} of amplitude {float(f'{self.amplitude:.2g}'):g}{when}"
