"""Frequency, phase and amplitude against time."""

from __future__ import annotations

import math
import mmap
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from . import _checks, _core, _job
from ._checks import SHORTEST_RECORD, Array
from ._noise import Noise
from ._recording import Recording, unpacked

LONGEST_INTERVAL = _core.longest_interval
_CHUNK = 2**20  # samples at a time


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """Arrays with an entry for each interval. One without the line has NaN, and a flag.

    Attributes
    ----------
    time
        The interval's centre, in seconds after the first sample.
    frequency, error
        At that time, in hertz. The error is one standard deviation.
    phase, phase_error
        The whole phase at that time, in radians and unwrapped: the line is amplitude · cos(phase).
    amplitude
        At that time.
    flags
        `Flag` bits. `PHASE_SLIP` says that the count of turns since the last interval is unsure.
    interval
        In seconds.
    """

    time: Array
    frequency: Array
    error: Array
    phase: Array
    phase_error: Array
    amplitude: Array
    flags: Array
    interval: float

    def __repr__(self) -> str:
        counts = f"{np.isfinite(self.frequency).sum()} ok, {np.count_nonzero(self.flags)} flagged"
        return f"<Track of {len(self.time)} intervals of {self.interval:g} s: {counts}>"

    def as_dict(self) -> dict[str, Array]:
        """Columns, a row an interval."""
        return {field.name: getattr(self, field.name) for field in fields(self)[:-1]}


def track(
    samples: Any,
    sample_rate: float | None = None,
    *,
    interval: float,
    band: tuple[float, float] | None = None,
    noise: float | Array | Noise | Recording | None = None,
) -> Track:
    """Follows one line through a long record.

    Intervals tile the record from its first sample, and what is left at its end is not used. Each
    is fitted on its own samples, together with the other lines in it.

    Parameters
    ----------
    samples, sample_rate
        One real or I/Q record of any length, and its rate in hertz; or a `Recording`. A mapped
        array, or an HDF5, Zarr or Dask one, is read a part at a time.
    interval
        In seconds. It must hold 16 to 2²¹ samples, and two cycles or more of a real line.
    band
        `(low, high)` in hertz, within which the line stays. By default the tallest is followed.
    noise
        As in `extract`.

    Examples
    --------
    >>> t = np.arange(4000) / 1e3
    >>> track(np.cos(2 * np.pi * (100 * t + t**2 / 4)), 1e3, interval=1).frequency.round(3)
    array([100.25, 100.75, 101.25, 101.75])
    """
    series, rate, _ = unpacked(samples, sample_rate)
    if not hasattr(series, "shape") or not hasattr(series, "dtype"):
        series = _checks.numeric("samples", series)
    if len(series.shape) != 1:
        series, *_ = _job.one_record(series, rate)
    iq, length = _checks.numeric("samples", series[:0]).dtype.kind == "c", series.shape[0]
    size = round(_checks.positive("interval", interval, "give seconds") * rate, 6)
    if not SHORTEST_RECORD <= size <= min(length, LONGEST_INTERVAL):
        raise ValueError(
            f"interval is {interval!r}, which is {size:g} samples; give seconds that hold from "
            f"{SHORTEST_RECORD} to {min(length, LONGEST_INTERVAL)}"
        )
    plan = _job.plan_of(math.ceil(size), rate, iq, band=band, noise=noise)
    tracker, parts = _core.Tracker(*plan, size / rate), []
    for first in range(0, length, _CHUNK):
        part = series[first : first + _CHUNK]
        parts.append(tracker.add(_job.filled(_checks.numeric("samples", part))))
        _let_go(part)
    time, frequency, error, phase, phase_error, amplitude, flags = map(
        np.concatenate, zip(*parts, tracker.finish(), strict=True)
    )
    return Track(
        time, frequency, error, phase, phase_error, amplitude, flags.astype(np.int32), size / rate
    )


def _let_go(part: Any) -> None:
    """Of a mapped file's pages, which would count as the process's memory until it ran short."""
    while isinstance(part, np.ndarray):
        # A copy-on-write map may hold changes that are nowhere else.
        is_shared = isinstance(part, np.memmap) and part.mode != "c"
        if is_shared and isinstance(part.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            part.base.madvise(mmap.MADV_DONTNEED)
        part = part.base
