"""Cuts a stream of repeated pulses into its free decays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks, _core, _job
from ._checks import Array
from ._recording import Recording, unpacked

PIECE = 2**20  # samples that are read at a time


@dataclass(frozen=True, eq=False, kw_only=True)
class Cycles(Recording):
    """Its results keep their `serials` and its mean `period`, by which a spectrum sees gaps."""

    period: float


def cycles(
    samples: Any, sample_rate: float | None = None, *, period: float | None = None
) -> Recording:
    """The free decay of each whole cycle of a stream, such as a pumped magnetometer's.

    The pump may show as a level, as a driven oscillation or as a blank, and its clock may drift.
    Each record starts where a pulse ends. `event_times` has those times, in seconds after the
    stream's first sample. `serials` numbers the cycles, and skips those whose pulse is missing.

    Parameters
    ----------
    samples, sample_rate
        One real or I/Q record, and its rate in hertz; or a `Recording`.
    period
        Of the pulses in seconds, to within 2%. By default it is found, which takes five cycles.

    Examples
    --------
    >>> from fidfreq import extract, simulate
    >>> decays = cycles(simulate.stream(100, seed=1))
    >>> len(decays.samples), round(float(extract(decays, method="damped_sine").frequency.mean()))
    (100, 250000)
    """
    rate_error = samples.rate_error if isinstance(samples, Recording) else 0.0
    array, rate, _ = unpacked(samples, sample_rate)
    array = _job.filled(_checks.numeric("samples", array))
    if array.size not in array.shape:
        raise ValueError(f"samples has shape {array.shape}; give one stream at a time")
    stream = array.reshape(1, -1)
    pieces = (stream[:, first : first + PIECE] for first in range(0, array.size, PIECE))
    records, starts, numbers = map(np.concatenate, zip(*cut(pieces, rate, period), strict=True))
    mean = float(np.median(np.diff(starts) / np.diff(numbers))) if len(starts) > 1 else math.nan
    if abs((even := np.ptp(starts) / max(np.ptp(numbers), 1)) / mean - 1) < 0.01:
        mean = float(even)
    facts: dict[str, Any] = {
        "rate_error": rate_error,
        "serials": numbers,
        "event_times": starts / rate,
    }
    return Cycles(records[:, 0], rate, 0.0, period=mean / rate, **facts)


def cut(pieces: Iterable[Array], rate: float, period: float | None) -> Iterator[tuple[Array, ...]]:
    """The records, as cycles x channels x samples, with their first samples and their numbers.

    The pieces are channels x samples. The first channel gives the cycles of all.
    """
    finder = _core.CycleFinder(
        rate, math.nan if period is None else _checks.positive("period", period)
    )
    held: list[Array] = []
    origin = count = 0

    def records(starts: Array, numbers: Array) -> Iterator[tuple[Array, ...]]:
        nonlocal origin, count
        if len(starts) or finder.needed > origin:
            stream = np.concatenate(held, axis=1) if len(held) > 1 else held[0]
            if len(starts):
                windows = np.lib.stride_tricks.sliding_window_view(stream, finder.length, axis=1)
                yield np.swapaxes(windows[:, starts - origin], 0, 1), starts, numbers
            held[:], origin = [stream[:, finder.needed - origin :]], finder.needed
            count += len(starts)

    for piece in pieces:
        held.append(piece)
        yield from records(*finder.add(piece[0]))
    yield from records(*finder.finish())
    if not count:
        raise ValueError("the record does not repeat in whole cycles; check the channel")
