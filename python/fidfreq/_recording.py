"""Samples together with their time base."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from . import _checks
from ._checks import Array


@dataclass(frozen=True, eq=False)
class Recording:
    """What `fidfreq.read` returns and `fidfreq.extract` accepts.

    Attributes
    ----------
    samples
        One record, or a stack of them with time along the last axis. Complex for I/Q.
    sample_rate
        In hertz.
    t0
        The time of the pulse, in seconds after the first sample, or None if that is unknown.
    channels
        The channels' names. If there are several, they label the first axis of `samples`.
    notes
        What had to be assumed to read the file.
    rate_error
        The relative uncertainty that the file's rounding leaves in `sample_rate`.
    delays
        In seconds, one for each record of a series, if the file states them; otherwise None.
    serials, event_times
        The serial number and the time of each record's event, in the records' order, if the file
        has them; otherwise None. A calendar time is in seconds since 1970.
    """

    samples: Array
    sample_rate: float
    t0: float | None = None
    _: KW_ONLY
    channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rate_error: float = 0.0
    delays: Array | None = None
    serials: Array | None = None
    event_times: Array | None = None


def unpacked(samples: Any, sample_rate: float | None, t0: Any = None) -> tuple[Any, float, Any]:
    """The samples, their rate and their t0. Values that are given come before a Recording's."""
    if isinstance(samples, Recording):
        rate = _checks.rate(samples.sample_rate if sample_rate is None else sample_rate)
        if t0 is None and samples.t0 is not None:
            t0 = samples.t0 * (samples.sample_rate / rate)  # it marks a sample, whatever the rate
        return samples.samples, rate, t0
    if sample_rate is None:
        raise TypeError("sample_rate is missing; give it in hertz, or pass a Recording")
    return samples, _checks.rate(sample_rate), t0
