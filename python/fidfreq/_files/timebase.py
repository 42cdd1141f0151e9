"""The one place that chooses a time base among what a file states."""

import decimal
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import _units
from .._checks import Array
from . import stamps
from .claims import SAMPLES, Claim, Stated, Times
from .contents import Request

_SINGLE = 1.2e-7  # the rounding of single precision, in which scopes work out their times
TRIGGER_JITTER = 2.0  # samples, between the records of one file
_BLOCK = 2**20  # times at once


class TimeBase(NamedTuple):
    sample_rate: float
    source: str
    error: float = 0.0  # relative
    pulse: float | None = None  # in samples after the first


@dataclass
class Choice:
    base: TimeBase | None = None
    reasons: list[str] = field(default_factory=list)  # for `fidfreq info`
    notes: list[str] = field(default_factory=list)


class _Offer(NamedTuple):
    """A claim, and the time base that follows from it or why none does."""

    claim: Claim
    base: TimeBase | None
    notes: Sequence[str] = ()
    failure: str = ""


def choose(channels: Sequence[Sequence[Claim]], length: int, request: Request) -> Choice:
    """From each channel's claims, for records of this length. Channels must agree."""
    first, *others = (
        _choose(claims, length, request) for claims in dict.fromkeys(map(tuple, channels))
    )
    for other in others:
        if (first.base is None) != (other.base is None) or (
            first.base and other.base and not _are_alike(first.base, other.base, request)
        ):
            raise ValueError(
                "its channels or records have different time bases; choose one with `channel`"
            )
        first.notes += [note for note in other.notes if note not in first.notes]
    return first


def _choose(claims: Sequence[Claim], length: int, request: Request) -> Choice:
    """The nearest claim counts, and times before a number. Others may only refine it."""
    ranked = sorted(claims, key=lambda claim: (claim.distance, isinstance(claim, Stated)))
    numbers = [
        _from_number(c) for c in ranked if isinstance(c, Stated) and c.kind in ("rate", "step")
    ]
    by_claim = {offer.claim: offer for offer in numbers}
    by_claim |= {c: _from_times(c, numbers, request) for c in ranked if isinstance(c, Times)}
    offers = [by_claim[claim] for claim in ranked if claim in by_claim]
    belied = [offer for offer in offers if _is_no_time(offer, numbers)]
    offers = [offer for offer in offers if offer not in belied]
    choice, overruled = Choice(), set()
    if offers:
        # A number that cannot be read yields to one next to it. Times with a gap do not.
        near = [o for o in offers if o.base and o.claim.distance <= offers[0].claim.distance]
        best = near[0] if near and isinstance(offers[0].claim, Stated) else offers[0]
        _refuse_a_spectrum(best.claim, request)
        if best.failure and request.sample_rate is None:
            raise ValueError(best.failure)
        choice = Choice(best.base, [], list(best.notes))
        if best.failure:
            choice.notes.append(f"{best.failure.partition('; ')[0]}; `sample_rate` is used")
        else:
            choice.reasons.append(f"{best.claim.place} is nearest to the samples")
            for other in (offer for offer in offers if offer is not best):
                if not _weigh(choice, best.claim, other, request):
                    overruled.add(other.claim.distance)
            overruled.discard(best.claim.distance)
    choice.notes += [
        f"{o.claim.place} does not fit the stated rate, so it is no time" for o in belied
    ]
    if choice.base is None and request.sample_rate is not None:
        choice.base = TimeBase(request.sample_rate, "given")
    if choice.base is None:
        return choice
    marks = [c for c in ranked if isinstance(c, Stated) and c.distance not in overruled]
    pulse = _pulse(marks, choice, length, request)
    if request.sample_rate is not None:
        if choice.base.source != "given":
            choice.reasons = [f"it overrides {_quoted(choice.base)}"]
        choice.base = TimeBase(request.sample_rate, "given")
    choice.base = choice.base._replace(pulse=pulse)
    return choice


def _is_no_time(offer: _Offer, numbers: list[_Offer]) -> bool:
    """True of an array that might be a temperature, if a stated rate contradicts it."""
    rates = [number.base for number in numbers if number.base]
    if not (isinstance(offer.claim, Times) and offer.claim.is_unsure and rates):
        return False
    own = None if offer.failure else offer.base
    return own is None or all(
        abs(own.sample_rate / rate.sample_rate - 1)
        > min(3 * own.error, 0.01) + 1.01 * rate.error + _SINGLE
        for rate in rates
    )


def _weigh(choice: Choice, nearest: Claim, other: _Offer, request: Request) -> bool:
    """Takes the other's rate if it is borne out and no less precise. False if it is at odds."""
    base, second = choice.base, other.base
    if base is None or second is None or other.failure:
        choice.reasons.append(f"passed over: {other.failure.partition('; ')[0]}")
        return False
    slack = [c.slack if isinstance(c, Times) else 0.0 for c in (nearest, other.claim)]
    mismatch = abs(second.sample_rate / base.sample_rate - 1)
    allowed = 3 * base.error + slack[0] + _SINGLE
    is_better = second.error + slack[1] < base.error + slack[0] or (
        isinstance(nearest, Times) and isinstance(other.claim, Stated) and not second.error
    )
    if mismatch <= allowed and is_better:
        choice.base = second._replace(pulse=second.pulse if base.pulse is None else base.pulse)
        choice.reasons.append(f"{second.source} agrees with it, and is at least as precise")
    elif mismatch <= allowed + 1.01 * second.error + slack[1]:
        choice.reasons.append(f"{_quoted(second)} agrees, and is no more precise")
    else:
        choice.reasons.append(f"passed over: {_quoted(second)}")
        if other.claim.distance <= nearest.distance + 1 and request.sample_rate is None:
            choice.notes.append(f"it states {_quoted(second)}, but {_quoted(base)} is used")
        return False
    return True


def _quoted(base: TimeBase) -> str:
    return f"{base.sample_rate:.9g} Hz ({base.source})"


def _refuse_a_spectrum(claim: Claim, request: Request) -> None:
    is_axis = isinstance(claim, Times) or claim.kind == "step"
    if is_axis and _units.is_spectral(claim.unit) and request.time_exponent is None:
        raise ValueError(
            f"its axis is in {claim.unit!r}, which is no known unit of time, so it holds a "
            "spectrum; give the file of the FID, or `time_unit` if the label is wrong"
        )


def _in_base_units(claim: Stated) -> decimal.Decimal:
    """Hertz or seconds. A ValueError says why there are none."""
    parse = _units.frequency_exponent if claim.kind == "rate" else _units.time_exponent
    exponent = parse(claim.unit) if claim.unit else 0
    fix = "give `t0`" if claim.kind in ("start", "pulse") else "give `sample_rate`"
    if claim.doubt:
        raise ValueError(f"{claim.doubt}; {fix}")
    if exponent is None:
        raise ValueError(f"{claim.place} is in {claim.unit!r}, which is no known unit; {fix}")
    return claim.value.scaleb(exponent)


def _from_number(claim: Stated) -> _Offer:
    try:
        value = _in_base_units(claim)
    except ValueError as error:
        return _Offer(claim, None, failure=str(error))
    if not 1e-30 < value < 1e30:
        return _Offer(claim, None, failure=f"{claim.place} is {value:g}; give `sample_rate`")
    rate = float(value if claim.kind == "rate" else 1 / value)
    return _Offer(claim, TimeBase(rate, claim.place, claim.error))


def _from_times(claim: Times, numbers: list[_Offer], request: Request) -> _Offer:
    """Times that fail may still show where the trigger is."""
    first = _row(claim.values.fetch((slice(0, 1), slice(0, claim.values.shape[1])))[0])
    try:
        fit = _fit_rows(claim, first, request)
        notes = list(fit.notes)
        exponent = _exponent(claim, fit.step, numbers, request, notes)
    except ValueError as error:
        base = None
        if request.sample_rate is not None:
            base = TimeBase(request.sample_rate, "given", 0.0, stamps.zero_crossing(first))
        return _Offer(claim, base, failure=str(error))
    rate = stamps.round_rate(10.0**-exponent / fit.step, max(fit.error, 1e-13))
    return _Offer(claim, TimeBase(rate, claim.place, max(fit.error, claim.error), fit.pulse), notes)


def _row(values: Array) -> Array:
    return np.asarray(values.real, float)


def _fit_rows(claim: Times, first: Array, request: Request) -> stamps.Fit:
    """Records share one rate, and one trigger to within the scope's jitter."""
    fit, length = stamps.fit(first, claim.row), len(first)
    pulses, notes = [fit.pulse], list(fit.notes)
    for number, t in _other_rows(claim, first):
        other = stamps.fit(t, lambda i, offset=number * length: claim.row(offset + i))  # type: ignore[misc]
        if abs(other.step / fit.step - 1) > 4 * (fit.error + other.error) + 1e-6:
            raise ValueError("its segments have different sample rates; split the file")
        pulses.append(other.pulse)
        notes = notes or list(other.notes)
    known = [pulse for pulse in pulses if pulse is not None]
    if known and np.ptp(known) > TRIGGER_JITTER and request.t0 is None:
        raise ValueError("its segments have different trigger times; give `t0`, or split the file")
    return fit._replace(pulse=float(np.mean(known)) if known else None, notes=tuple(notes))


def _other_rows(claim: Times, first: Array) -> Iterator[tuple[int, Array]]:
    """Those that differ from the first."""
    count, length = claim.values.shape
    step = _BLOCK // length + 1
    for start in range(1, count, step):
        rows = _row(claim.values.fetch((slice(start, min(start + step, count)), slice(0, length))))
        for i in np.flatnonzero((rows != first).any(axis=1)):
            yield start + int(i), rows[i]


def _exponent(
    claim: Times, step: float, numbers: list[_Offer], request: Request, notes: list[str]
) -> int:
    """The power of ten that turns the times into seconds."""
    if request.time_exponent is not None:
        return request.time_exponent
    if claim.unit:
        exponent = _units.time_exponent(claim.unit)
        if exponent is None:
            raise ValueError(
                f"{claim.place} is in {claim.unit!r}, which is no known unit of time; if it is "
                "one, give `time_unit`"
            )
        return exponent
    tolerance = math.log1p(claim.slack) if claim.needs_unit else math.log(2)
    for offer in numbers:
        if offer.base and offer.claim.distance <= claim.distance + 1:
            for exponent in (0, -3, -6, -9):
                if abs(math.log(step * 10.0**exponent * offer.base.sample_rate)) < tolerance:
                    return exponent
    if claim.needs_unit:
        raise ValueError(
            f"{claim.place} has no unit, and no parameter bears out its step of {step:.6g}; give "
            "`time_unit` or `sample_rate`"
        )
    if request.sample_rate is None:
        notes.append(
            f"{claim.place} has no unit, and is assumed to be in seconds; `time_unit` sets it"
        )
    return 0


def _pulse(marks: list[Stated], choice: Choice, length: int, request: Request) -> float | None:
    """A stated pulse; else the zero of the times; else the zero that a start implies."""
    assert choice.base is not None
    base = choice.base
    for kind in ("pulse", "start") if base.pulse is None else ("pulse",):
        for claim in [mark for mark in marks if mark.kind == kind][:1]:
            if claim.unit == SAMPLES:
                return float(claim.value)
            try:
                pulse = float(_in_base_units(claim)) * base.sample_rate
            except ValueError:
                if request.t0 is None and (kind == "pulse" or claim.value < 0):
                    raise
                continue
            spread = claim.spread * abs(pulse / float(claim.value)) if claim.value else math.inf
            if claim.spread and spread > TRIGGER_JITTER and request.t0 is None:
                if kind == "pulse" or pulse < 0:
                    raise ValueError(f"{claim.place} differs between records; give `t0`")
            elif kind == "pulse":
                return pulse
            elif 0 < -pulse - claim.skipped < length:
                return round(-pulse - claim.skipped, 6)
    return base.pulse


def _are_alike(a: TimeBase, b: TimeBase, request: Request) -> bool:
    same_rate = abs(a.sample_rate / b.sample_rate - 1) <= 4 * min(a.error, b.error) + _SINGLE
    apart = abs((a.pulse or 0) - (b.pulse or 0))
    return same_rate and (apart <= TRIGGER_JITTER or request.t0 is not None)
