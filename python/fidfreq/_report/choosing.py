"""Decides what a record holds, and which of the jobs and methods measures it best.

Each step asks one of the jobs, and reads its verdict.
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._checks import SHORTEST_RECORD
from .._echoes import Echoes, echoes
from .._extract import Extractor
from .._lines import Lines, lines, strongest_lines
from .._recording import Recording
from .._result import Flag, Result
from .._track import LONGEST_INTERVAL, Track, track

# Two results of one record agree within so many errors of their difference: all but 0.3% do.
AGREEMENT = 3.0
# Falling back on the default method costs a factor of twenty in precision, so chance must
# not cause it.
AGREEMENT_WITH_DEFAULT = 4.5
# Two lines are apart by so many times the sum of their half widths. A field gradient's shape can be
# built from two Lorentzians that are 1.1 apart; if their fit is poor, from two that are 4 apart.
RESOLVED, RESOLVED_IF_POOR = 1.3, 4.5
# A second line's energy, over the strongest one's, above which it is no mere neighbour.
SECOND_LINE, SECOND_LINE_IF_POOR = 0.008, 0.05
# A line that loses less than this share in the record is steady, and so is one whose fall is
# within so many errors.
STEADY_FALL, SURE_FALL = 0.02, 2.5

_DECIDING_SAMPLES = 2**15  # `lines` is slow on more, and needs no more to tell one line from two
_DECIDING_LINES = 12
_TRIED_SHOTS = 200
_MISFIT = Flag.POOR_FIT | Flag.INTERFERENCE


@dataclass
class Finding:
    """`result` comes from the function `job` with `options`. `first` is `extract`'s default."""

    kind: str
    result: Any
    first: Result
    options: dict[str, Any] = field(default_factory=dict)
    cause: str = ""  # why a record that has a frequency holds no line
    is_a_run: bool = False

    @property
    def job(self) -> str:
        if self.is_a_run:
            return "run"
        return {"lines": "lines", "echoes": "echoes", "steady": "track"}.get(self.kind, "extract")


def noted(result: Result, *names: str) -> bool:
    return any(result._notes & _core.notes[name] for name in names)


def extractor_for(record: Recording, band: Any, **options: Any) -> Extractor:
    length = record.samples.shape[-1]
    return Extractor(length, record.sample_rate, t0=record.t0, band=band, **options)


def classify(record: Recording, band: Any) -> Finding:
    """One record. A line is left with the default method; `best_method` improves on that."""
    first = extractor_for(record, band)(record.samples)
    nothing = Finding("none", first, first)
    if first.has(Flag.NON_FINITE) or noted(first, "Constant"):
        return nothing
    if (found := _echoes(record, band, first)) is not None:
        return Finding("echoes", found, first)
    if noted(first, "PulseTrain"):
        return dataclasses.replace(nothing, cause="a waveform that repeats, such as pulses or hum")
    head, listed = _first_lines(record, band, first)
    if listed and _are_several(head, listed, first):
        every = lines(record, band=band)
        if every.ok.sum() > 1:
            return Finding("lines", every, first)
    if not first.ok:
        return nothing
    if np.isrealobj(record.samples) and first.has(_MISFIT) and first.frequency * first.t2_star < 1:
        return dataclasses.replace(nothing, cause="a single pulse, which hardly oscillates")
    if first.has(Flag.NOT_DECAYING) and (noted(first, "Mains") or _is_among_hum(first, listed)):
        return dataclasses.replace(nothing, cause="only steady harmonics of the mains")
    duration = len(record.samples) / record.sample_rate
    if first.t2_star * STEADY_FALL > duration and (followed := _tracked(record, band, first)):
        return Finding("steady", followed, first, {"interval": followed.interval})
    return Finding("line", first, first)


def best_method(record: Recording, band: Any) -> str:
    """The most precise method whose results agree with those of a method that assumes less.

    The default assumes least, `adaptive` a smooth line, and `damped_sine` a Lorentzian.
    """
    rows = np.atleast_2d(record.samples)
    rows = rows[:: math.ceil(len(rows) / _TRIED_SHOTS)]
    best, held = "hilbert", extractor_for(record, band)(rows)
    for method in ("adaptive", "damped_sine"):
        tried = extractor_for(record, band, method=method)(rows)
        limit = AGREEMENT_WITH_DEFAULT if best == "hilbert" else AGREEMENT
        if _improves(tried, held, limit, is_exact=method == "damped_sine"):
            best, held = method, tried
    return best


def _improves(tried: Result, held: Result, limit: float, *, is_exact: bool) -> bool:
    """`is_exact` says that the tried errors make no allowance for the line's shape."""
    usable = held.ok & ~held.has(_MISFIT)
    both = usable & tried.ok & (tried.flags & ~held.flags == 0)
    if not both.any() or both.sum() < 0.9 * usable.sum():
        return False
    new, old = tried[both], held[both]
    if np.median(new.error / old.error) > 0.9:
        return False
    if np.mean(old.has(Flag.SHORT_WINDOW) & ~new.has(Flag.SHORT_WINDOW)) > 0.5:
        return True  # a short window's own bias is in doubt
    pulls = (new.frequency - old.frequency) / old.error
    allowance = 0 if is_exact or len(pulls) == 1 else np.median(new.error / old.error)
    return bool(abs(pulls.mean()) < limit * math.hypot(len(pulls) ** -0.5, allowance / 2))


def _first_lines(record: Recording, band: Any, first: Result) -> tuple[Recording, Lines | None]:
    """The record's start, and its lines. A drive would only mislead that fit."""
    start = max(round(first.t0 * record.sample_rate), 0) if first.ok else 0
    head = dataclasses.replace(record, samples=record.samples[: start + _DECIDING_SAMPLES])
    is_cut = noted(first, "Drive")
    return head, None if is_cut else strongest_lines(head, band, _DECIDING_LINES)


def _are_several(head: Recording, found: Lines, first: Result) -> bool:
    """True if two of the lines are strong and apart."""
    # A spike or a ring-down is built from brief lines, which may be far larger than the record.
    briefest = (
        first.t2_star / (4 if first.has(Flag.SPIKE) else 8) if math.isfinite(first.t2_star) else 0
    )
    finite = head.samples[np.isfinite(head.samples)]
    largest = 1.5 * np.abs(finite - finite.mean()).max()
    is_too_large = found.amplitude * np.exp(-found.window[:, 0] / found.t2_star) > largest
    is_spoilt = is_too_large.any() or found.has(Flag.SPIKE).any()
    if is_spoilt and first.ok and not first.has(_MISFIT) and not noted(first, "Neighbours"):
        return False
    is_real = (found.t2_star > briefest) & np.isfinite(found.t2_star) & ~is_too_large
    decaying = found[found.ok & is_real & ~found.has(Flag.NOT_DECAYING)]
    if len(decaying) < 2:
        return False
    duration = len(head.samples) / head.sample_rate
    life = np.minimum(decaying.t2_star, duration)
    energy, widths = decaying.amplitude**2 * life, 1 / (2 * np.pi * decaying.t2_star)
    main = np.argmax(energy)
    reach = widths + widths[main] + 1 / (2 * np.pi * duration)  # a short record widens them too
    apart = np.abs(decaying.frequency - decaying.frequency[main]) / reach
    is_poor = (decaying.flags | decaying.flags[main]) != 0
    is_line = apart > np.where(is_poor, RESOLVED_IF_POOR, RESOLVED)
    is_line &= energy > np.where(is_poor, SECOND_LINE_IF_POOR, SECOND_LINE) * energy[main]
    is_line &= life > np.where(is_poor, 0.2, 0.05) * life[main]
    # An imperfect mixer leaves a weak image.
    is_image = np.abs(decaying.frequency + decaying.frequency[main]) < 2 * reach
    is_line &= ~(is_image & (decaying.amplitude < 0.3 * decaying.amplitude[main]))
    return bool(is_line.any())


def _echoes(record: Recording, band: Any, first: Result) -> Echoes | None:
    try:
        found = echoes(record, band=band)
    except ValueError:  # there are too many, so they are a waveform's own cycles
        return None
    is_pulsed = noted(first, "PulseTrain") and found.flags
    return found if math.isfinite(found.frequency) and not is_pulsed else None


def _is_among_hum(first: Result, found: Lines | None) -> bool:
    """The job leaves out what lies on the mains' comb, and notes other lines that are spaced so."""
    if found is None or not len(found):
        return found is not None
    return noted(found[0], "Mains") and first.amplitude < 20 * np.median(found.amplitude)


def _tracked(record: Recording, band: Any, first: Result) -> Track | None:
    """None if the record is too short for a track, or if the track shows the line to decay."""
    rate, length = record.sample_rate, len(record.samples)
    cycle = 0 if np.iscomplexobj(record.samples) else rate / first.frequency
    # In samples: enough for a few cycles, and for the line to stand far out of the noise.
    shortest = max(4 * SHORTEST_RECORD, 6 * cycle, 500 / first.snr**2, length / 100)
    seconds = min(shortest, length / 2, LONGEST_INTERVAL / 2.5) / rate
    decade = 10 ** math.floor(math.log10(seconds))
    interval = float(f"{next(n for n in (1, 2, 5, 10) if n * decade >= seconds) * decade:.1g}")
    interval = interval if 2 * interval * rate <= length else length // 2 / rate
    if interval * rate < SHORTEST_RECORD:
        return None
    found = track(record, interval=interval, band=band)
    good = np.isfinite(found.amplitude)
    if good.sum() < 2:
        return None
    error = float(np.median((found.phase_error * found.amplitude)[good]))
    decay, decay_error = _core.decay_rate(found.time[good], found.amplitude[good], error)
    needed = 0.5 if noted(first, "Transient") else SURE_FALL  # after a pulse, a decay is expected
    return None if decay > max(STEADY_FALL * rate / length, needed * decay_error) else found
