"""T1 or T2 from a series of records that differ in one delay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import _checks, _core, _job
from ._checks import SHORTEST_RECORD, Array
from ._recording import Recording, unpacked
from ._result import Flag, flag_names, with_error


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation:
    """The fit of a + b exp(−delay / time) to the sizes of a series of records.

    Attributes
    ----------
    time, error
        T1 or T2, in seconds. NaN if there is no signal that changes with the delay.
    flags
        `POOR_FIT` if one exponential does not fit; the error is then widened. `SHORT_WINDOW` if the
        delays are too short or too long to show the time. `NO_SIGNAL`, `NON_FINITE` and `CLIPPED`
        are as in `extract`.
    delays, sizes, size_errors
        One for each record. A size is the amplitude at the signal's top, and has a sign: a recovery
        ends above zero, and a decay starts above it. A record that is not finite has NaN.
    """

    time: float
    error: float
    flags: Flag
    delays: Array
    sizes: Array
    size_errors: Array

    def __repr__(self) -> str:
        measured = math.isfinite(self.time)
        text = f"{' ± '.join(with_error(self.time, self.error))} s" if measured else "no time"
        return f"{text} [{', '.join(flag_names(int(self.flags)))}]" if self.flags else text


def relaxation(
    samples: Array | Recording,
    sample_rate: float | None = None,
    *,
    delays: Sequence[float] | Array | None = None,
    band: tuple[float, float] | None = None,
    t0: float | Array | None = None,
) -> Relaxation:
    """T1 from an inversion or saturation recovery, or T2 from a series of single echoes.

    All records must share one line shape, which comes from the series itself, so it need not be a
    Lorentzian. Their phases may differ, and they may have only a few points.

    Parameters
    ----------
    samples, sample_rate
        A real or I/Q record for each delay, and their rate in hertz; or a `Recording`.
    delays
        In seconds, in any order. By default they are the `Recording`'s. For T2, give the time from
        the first pulse to the echo.
    band
        `(low, high)` in hertz, to choose one line of several.
    t0
        The pulse's time, or one for each record. Samples before it are left out.

    Examples
    --------
    >>> t, delays = np.arange(1000) / 1e5, np.geomspace(0.02, 3, 8)
    >>> line = np.exp(-t / 2e-3) * np.cos(2 * np.pi * 9e3 * t)
    >>> round(relaxation(np.outer(1 - 2 * np.exp(-delays / 0.5), line), 1e5, delays=delays).time, 4)
    0.5
    """
    if delays is None and isinstance(samples, Recording):
        delays = samples.delays
    given, rate, t0 = unpacked(samples, sample_rate, t0)
    records = _checks.along_last("samples", _job.filled(_checks.numeric("samples", given)), -1, 2)
    if delays is None:
        raise ValueError("the delays are not known; give `delays`, in seconds, one for each record")
    times = np.ravel(_checks.finite("delays", delays))
    if len(times) != math.prod(records.shape[:-1]):
        raise ValueError(
            f"there are {len(times)} delays for samples of shape {records.shape}; give `delays` "
            "one time for each record, and choose one `channel`"
        )
    pulses: Array | list[float] = (
        []
        if t0 is None
        else _checks.spread_over("t0", np.ravel(_checks.finite("t0", t0)), times.shape)
    )
    length, iq = max(records.shape[-1], SHORTEST_RECORD), records.dtype.kind == "c"
    options = _job.plan_of(length, rate, iq, band=band)[0]
    time, error, flags, *sizes = _core.relaxation(options, records, times.tolist(), list(pulses))
    return Relaxation(time, error, Flag(flags), times, *sizes)
