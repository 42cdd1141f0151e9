"""Spin echoes: one, or a train."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks, _core, _job, _trains, _units
from ._checks import Array
from ._decay import POOR_FIT, fit_decay
from ._noise import Noise
from ._recording import Recording
from ._result import Flag, Result, as_flag, flag_names, result_of, with_error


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
        `NO_SIGNAL` if there is no echo, `POOR_FIT` if their frequencies disagree or a train's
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
        count = int(np.sum(self.each.ok))
        text = f"{count} echo{'es' * (count != 1)}"
        if count:
            text += f": {' ± '.join(with_error(self.frequency, self.error))} Hz"
        if math.isfinite(self.t2):
            text += f", T2 {_units.duration(self.t2)} ± {_units.duration(self.t2_error)}"
        return f"{text} [{', '.join(flag_names(int(self.flags)))}]" if self.flags else text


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
    options: dict[str, Any] = {
        "order": _checks.integer("order", order, 1, 9),
        "threshold": threshold,
        "band": band,
        "noise": noise,
    }

    _job.plan_of(len(array), rate, array.dtype.kind == "c", **options)  # checks them
    period = None if spacing is None else _period(spacing, rate, len(array), centres)
    may_be_train = centres is None and np.isfinite(array).all()
    train = _as_train(array, rate, period, options) if may_be_train else None
    return train or _one_by_one(array, rate, times.tolist(), options)


def _one_by_one(
    samples: Array, rate: float, centres: list[float], options: dict[str, Any]
) -> Echoes:
    plan = _job.plan_of(len(samples), rate, samples.dtype.kind == "c", **options)
    each, frequency, error, t2, t2_error, flags = _core.echoes(*plan, samples, centres)
    return Echoes(result_of(each), frequency, error, t2, t2_error, as_flag(flags))


def _period(spacing: float, rate: float, length: int, centres: object) -> float:
    """In samples."""
    if centres is not None:
        raise ValueError("`spacing` and `centres` are both given; leave one out")
    period = rate * _checks.number("spacing", spacing, "give the seconds between two echoes")
    if not max(_trains.SHORTEST_PERIOD, length / _core.most_echoes) <= period <= length / 2:
        raise ValueError(
            f"`spacing` is {period:g} samples; give seconds, such that the record holds 2 to "
            f"{_core.most_echoes} periods of at least {_trains.SHORTEST_PERIOD} samples"
        )
    return period


def _as_train(
    samples: Array, rate: float, period: float | None, options: dict[str, Any]
) -> Echoes | None:
    """None unless the record holds evenly spaced echoes of one shape."""
    is_real = samples.dtype.kind != "c"
    scale = float(np.abs(samples.astype(complex)).max()) or 1.0
    signal = _trains.analytic(samples.astype(float if is_real else complex) / scale)
    fewest = 2 if period else _trains.FEWEST_ECHOES
    if period is None:
        period = _trains.period_of(signal)
        if period is not None and _trains.is_beat(signal, period):
            return None
    if period is None or len(samples) / period > _core.most_echoes:
        return None
    # The search for single echoes knows a pulse from an echo, which the folded record does not.
    start = int(max(np.abs(signal).argmax() - period, 0))
    start = min(start, max(len(samples) - int(3 * period), 0))
    few = _one_by_one(samples[start : start + int(3 * period)], rate, [], options).each
    place = _trains.tallest_place(signal, period)
    if few.ok.any():
        seen = start + rate * few.t0[np.nanargmax(few.amplitude)]
        is_near = abs((seen - place) / period % 1 - 0.5) > 0.45
        if is_near or not _trains.decay_alike(signal, period, seen, place):
            place = seen
    train = _trains.fold(signal, period, place, is_real=is_real)
    if train is None or len(train.centres) < fewest:
        return None

    total = scale * (train.total.real if is_real else train.total)
    middle = len(total) // 2 / rate
    rough, reach = train.window(options["threshold"])
    plan = _job.plan_of(len(total), rate, not is_real, **options)
    whole = result_of(_core.centred_echo(*plan, total, rough, reach))
    low, high = options["band"] or (-rate, rate)
    if not low <= whole.frequency[0] <= high:
        return None
    each = _each_of(train, whole, samples, rate)
    each.amplitude = scale * train.sizes
    frequency, error = float(whole.frequency[0]), float(whole.error[0])
    flags = int(whole.flags[0]) & ~Flag.CLIPPED | (
        Flag.CLIPPED if each.has(Flag.CLIPPED).any() else 0
    )
    pulls = ((each.frequency - frequency) / each.error)[each.ok]
    # The errors all come from the noise in the sum's window, which is known from few samples.
    if (
        len(pulls) > 1
        and _core.chi2_tail(pulls @ pulls, len(pulls) - 1, whole.ndf[0] / 2) < POOR_FIT
    ):
        error, flags = error * math.sqrt(pulls @ pulls / (len(pulls) - 1)), flags | Flag.POOR_FIT
    usable = ~each.has(Flag.CLIPPED)
    t2 = t2_error = math.nan
    if usable.sum() > 1:
        decay = fit_decay(each.t0[usable], train.sizes[usable], train.size_error, with_level=False)
        t2, t2_error = (
            (1 / decay.rate, decay.error / decay.rate**2)
            if decay.rate > 0
            else (math.inf, math.nan)
        )
        flags |= Flag.POOR_FIT if decay.poor else 0
    summed = Recording(total * float(np.abs(train.weights[0])), rate, middle)
    return Echoes(each, frequency, error, t2, t2_error, Flag(flags), period / rate, summed)


def _each_of(train: _trains.Train, whole: Result, samples: Array, rate: float) -> Result:
    """Each echo differs little from the sum, so the same fit is linear in that difference."""
    middle = len(train.total) // 2
    start, stop = np.clip(np.round(whole.window[0] * rate).astype(int), -middle, middle)
    phases, slopes = train.own_turning(
        slice(middle + start, middle + stop + 1), int(whole.order[0])
    )
    each, shares = whole[np.zeros(len(phases), int)], np.abs(train.weights) + 1e-300
    each.t0, each.ok = train.centres / rate, train.sizes > 5 * train.size_error
    each.frequency = np.where(each.ok, each.frequency + slopes * rate / (2 * np.pi), np.nan)
    each.error = np.where(each.ok, each.error / shares, np.nan)
    each.phase, each.snr = np.angle(np.exp(1j * (each.phase + phases))), each.snr * shares
    each.chi2, each.p_value = np.full((2, len(phases)), np.nan)
    places = np.round(train.centres).astype(int)
    clipped = [_core.is_clipped(samples[max(at + start, 0) : at + stop + 1]) for at in places]
    flags = each.flags & ~int(Flag.CLIPPED) | int(Flag.CLIPPED) * np.array(clipped)
    each.flags = np.where(each.ok, flags, int(Flag.NO_SIGNAL)).astype(whole.flags.dtype)
    return each
