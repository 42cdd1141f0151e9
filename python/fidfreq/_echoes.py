"""Spin echoes: one, or a train."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import _checks, _core, _job, _units
from ._checks import Array
from ._noise import Noise
from ._recording import Recording
from ._result import Flag, Result, as_flag, flag_suffix, result_of, with_error


@dataclass(frozen=True, eq=False, repr=False)
class Echoes:
    """What a record's echoes give.

    Attributes
    ----------
    each
        A `Result` stack with an entry for each echo, whose `t0` is its centre.
    frequency, error
        In hertz: that of `summed`, for an even train. Otherwise it is the weighted mean of the
        echoes that have no flag, or of all if each has one.
    t2, t2_error
        Of one exponential through the echoes' sizes, in seconds. NaN for a single echo.
    flags
        `NO_SIGNAL` if there is no echo, `POOR_FIT` if their frequencies disagree or their
        sizes are not one exponential, and the flags of the echoes that were averaged.
    spacing
        Of an even train, in seconds; otherwise NaN.
    summed
        The weighted sum of an even train's echoes, as large as the first, with its centre as `t0`.
        Otherwise None.
    """

    each: Result
    frequency: float
    error: float
    t2: float
    t2_error: float
    flags: Flag
    spacing: float = math.nan
    summed: Recording | None = None

    def __repr__(self) -> str:
        has_none = math.isfinite(self.spacing) and not math.isfinite(self.frequency)
        count = len(self.each.ok) if has_none else int(np.sum(self.each.ok))
        text = f"{count} echo{'es' * (count != 1)}"
        if math.isfinite(self.frequency):
            text += f": {' ± '.join(with_error(self.frequency, self.error))} Hz"
        if math.isfinite(self.t2):
            text += f", T2 {_units.duration(self.t2)} ± {_units.duration(self.t2_error)}"
        return text + flag_suffix(self.flags)


def echoes(
    samples: Array | Recording,
    sample_rate: float | None = None,
    *,
    centres: float | Sequence[float] | Array | None = None,
    spacing: float | None = None,
    order: int = 5,
    threshold: float = 0.7,
    band: tuple[float, float] | None = None,
    noise: float | Array | Noise | Recording | None = None,
) -> Echoes:
    """Finds a record's echoes, and fits the odd phase polynomial on both sides of each centre.

    Pulses, and the FIDs that follow them, are passed over. A record may hold 65,536 echoes.

    Parameters
    ----------
    samples, sample_rate
        One real or I/Q record, and its rate in hertz; or a `Recording`.
    centres
        Rising times, in seconds after the first sample. By default, the tops of the envelope.
    spacing
        Seconds between the echoes of a train. It is found, unless the train is very weak.
    order
        The highest odd power of the phase, 1 to 9.
    threshold
        Each window ends where the strongest echo has fallen to this share of its top.
    band, noise
        As in `extract`.

    Examples
    --------
    >>> t = np.arange(4096) / 1e6
    >>> echo = np.exp(-(((t - 2e-3) / 3e-4) ** 2)) * np.cos(2 * np.pi * 51_234.5 * t)
    >>> found = echoes(echo, 1e6)
    >>> round(found.frequency, 1), found.each.t0.round(6)
    (51234.5, array([0.002]))
    """
    array, rate, _ = _job.one_record(samples, sample_rate)
    times = np.ravel(_checks.finite("centres", [] if centres is None else centres))
    if centres is not None and not 1 <= len(times) <= _core.most_echoes:
        raise ValueError(f"centres has {len(times)} times; give 1 to {_core.most_echoes}, or None")
    order = _checks.integer("order", order, 1, 9)
    iq = array.dtype.kind == "c"
    plan = _job.plan_of(
        len(array), rate, iq, order=order, threshold=threshold, band=band, noise=noise
    )
    advice = "give the seconds between two echoes"
    given = math.nan if spacing is None else _checks.number("spacing", spacing, advice)
    each, frequency, error, t2, t2_error, flags, used, total = _core.echoes(
        *plan, array, times.tolist(), given
    )
    summed = (
        Recording(total if iq else total.real.copy(), rate, len(total) // 2 / rate)
        if len(total)
        else None
    )
    return Echoes(result_of(each), frequency, error, t2, t2_error, as_flag(flags), used, summed)
