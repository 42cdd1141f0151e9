"""Decides what a record holds, and which of the jobs and methods measures it best.

Nothing here estimates. Each step runs one of the public functions, and reads its flags.
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._checks import SHORTEST_RECORD, Array
from .._echoes import Echoes, echoes
from .._extract import Extractor
from .._lines import Lines, lines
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
# Echoes are at most so wide, at 70% of their tops, for their spacing. Two lines beat with 0.5.
WIDEST_ECHO = 0.42
# An echo has so many times the power of the record between echoes. Peaks of noise reach about 4.
CONTRAST = 5.0
# The beats of up to six lines are either wider than this, or have less contrast than this.
FEW_LINES, NARROWEST_BEAT, DEEPEST_BEAT = 6, 0.22, 25.0
# A line that loses less than this share in the record is steady, and so is one whose fall is
# within so many errors.
STEADY_FALL, SURE_FALL = 0.02, 2.5

_DECIDING_SAMPLES = 2**15  # `lines` is slow on more, and needs no more to tell one line from two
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
    head, listed = _first_lines(record, band, first)
    several = listed if listed and _are_several(head, listed, first) else None
    if (found := _echoes(record, band, first, several)) is not None:
        return Finding("echoes", found, first)
    if noted(first, "PulseTrain"):
        return dataclasses.replace(nothing, cause="a waveform that repeats, such as pulses or hum")
    if several is not None:
        is_whole = len(head.samples) == len(record.samples)
        return Finding("lines", several if is_whole else lines(record, band=band), first)
    if not first.ok:
        return nothing
    if np.isrealobj(record.samples) and first.has(_MISFIT) and first.frequency * first.t2_star < 1:
        return dataclasses.replace(nothing, cause="a single pulse, which hardly oscillates")
    if listed and _is_hum(first, listed):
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
    """The record's start, and its lines. A drive or a second pulse would only mislead that fit."""
    start = max(round(first.t0 * record.sample_rate), 0) if first.ok else 0
    head = dataclasses.replace(record, samples=record.samples[: start + _DECIDING_SAMPLES])
    is_cut = noted(first, "Drive", "SecondPulse", "PulseTrain")
    return head, None if is_cut else lines(head, band=band)


def _are_several(head: Recording, found: Lines, first: Result) -> bool:
    """True if two of the lines are strong and apart."""
    # A spike or a ring-down is built from brief lines, which may be far larger than the record.
    briefest = (
        first.t2_star / (4 if first.has(Flag.SPIKE) else 8) if math.isfinite(first.t2_star) else 0
    )
    largest = 1.5 * np.abs(head.samples - np.mean(head.samples)).max()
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


def _echoes(record: Recording, band: Any, first: Result, several: Lines | None) -> Echoes | None:
    """Beats, hum and the side lobes of a decay can all pass for echoes, but are told from them."""
    try:
        found = echoes(record, band=band)
    except ValueError:  # there are too many, so they are a waveform's own cycles
        return None
    each = found.each[found.each.ok]
    if not math.isfinite(found.frequency) or (noted(first, "PulseTrain") and found.flags):
        return None
    width = float(np.median(np.ptp(each.window, axis=1)))
    if first.ok and not first.has(_MISFIT) and each.amplitude.max() > first.amplitude:
        # If the line is only the mean of the echoes, they have about its area. Noise has less.
        life = min(first.t2_star, len(record.samples) / record.sample_rate)
        if each.amplitude.sum() * width < first.amplitude * life / 5:
            return None
    is_multiplet = several is not None and len(several) <= FEW_LINES
    if len(each.ok) == 1:
        is_echo = noted(first, "Echo") or _is_one_echo(record, first, each[0], width)
        return found if is_echo and not is_multiplet else None
    spacing = float(np.median(np.diff(each.t0)))
    # Hum and narrow-band noise swell again and again too, but they do not die away.
    dies_away = found.t2_error < found.t2 / 4
    lasts_through = (
        first.ok
        and not first.has(_MISFIT | Flag.NOT_DECAYING)
        and first.t2_star > WIDEST_ECHO * spacing
    )
    is_hum = any(abs(spacing * hertz - 1) < 0.003 for hertz in (50, 60, 100, 120))
    # One tooth of a train's spectrum is far lower than an echo.
    is_a_tooth = (
        (dies_away or not found.flags) and each.amplitude.max() > 2 * first.amplitude and not is_hum
    )
    is_a_tooth &= math.isfinite(found.spacing) or not found.flags
    is_erratic = bool(found.flags) and not dies_away and not first.flags
    if is_erratic or (is_hum and not dies_away) or (lasts_through and not is_a_tooth):
        return None
    if width > (NARROWEST_BEAT if is_multiplet else WIDEST_ECHO) * spacing:
        return None
    if several is not None:  # a train's spectrum is a comb, whose teeth are 1 / spacing apart
        is_multiplet &= not np.allclose(np.diff(several.frequency) * spacing, 1, atol=0.1)
    centres = each.t0[:8]
    between = np.quantile(_power(record, np.arange(centres[0], centres[-1], width / 2), width), 0.3)
    stands_out = _power(record, centres, width).mean() > between * (
        DEEPEST_BEAT if is_multiplet else CONTRAST
    )
    # A decay's own side lobes are far lower than it is.
    is_tall = (
        first.has(Flag.NOT_DECAYING)
        or noted(first, "Echo")
        or each.amplitude.max() > first.amplitude / 10
    )
    return found if not first.ok or (stands_out and is_tall) else None


def _is_one_echo(record: Recording, first: Result, echo: Result, width: float) -> bool:
    """True if it rises as it falls, and is neither a side lobe nor noise on a longer line."""
    if not first.ok:
        return True
    lies_within = echo.t0 - first.t0 < 3 * first.t2_star and not first.has(_MISFIT)
    is_faint = echo.amplitude < 0.3 * first.amplitude and not first.has(Flag.NOT_DECAYING)
    if is_faint or (lies_within and width < first.t2_star / 3 < math.inf):
        return False
    far, before, top, after, _ = _power(
        record, echo.t0 + width * np.array([-4, -1.2, 0, 1.2, 4]), width
    )
    return bool(after / 3 < before < min(3 * after, 0.6 * top) and top > CONTRAST * far)


def _power(record: Recording, times: Array, width: float) -> Array:
    """The variance of the samples around each time, over half of this width."""
    x, size = record.samples, max(round(width * record.sample_rate / 2), 8)
    starts = np.clip(times[:400] * record.sample_rate - size / 2, 0, max(len(x) - size, 0))
    return np.array([np.var(x[start : start + size]) for start in starts.astype(int)])


def _is_hum(first: Result, found: Lines) -> bool:
    """True of a steady line among others that are multiples of 50 or 60 Hz apart."""
    steady = found[found.has(Flag.NOT_DECAYING) & (found.amplitude > first.amplitude / 20)]
    gaps = np.subtract.outer(steady.frequency, steady.frequency).ravel()
    turns = (gaps[(gaps > 40) & (gaps < 400)] / hertz for hertz in (50, 60))
    on_a_grid = any(np.sum(np.abs(each - each.round()) < 0.005 * each) >= 3 for each in turns)
    return bool(
        first.has(Flag.NOT_DECAYING) and (on_a_grid or (noted(first, "Mains") and len(steady) > 1))
    )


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
    time, errors = found.time[good], found.phase_error[good]  # which are those of the logarithm too
    slope, covariance = np.polyfit(
        time, np.log(found.amplitude[good]), 1, w=1 / errors, cov="unscaled"
    )
    fall = -slope[0] * length / rate
    needed = 0.5 if noted(first, "Transient") else SURE_FALL  # after a pulse, a decay is expected
    return None if fall > STEADY_FALL and -slope[0] > needed * covariance[0, 0] ** 0.5 else found
