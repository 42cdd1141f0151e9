"""What a report says: the answer, what was found and set aside, and what to try next."""

import math
from dataclasses import dataclass, field

import numpy as np

from .. import _explain, _units
from .._removed import Removed
from .._result import Flag, Result, flag_suffix, with_error
from .choosing import AGREEMENT, Finding, noted

_MOST_LISTED = 8
_METHODS = {
    "hilbert": "This is the line's mean frequency, from the default fit of its phase.",
    "adaptive": "This is the line's mean frequency. Its error allows for the line's unknown shape.",
    "damped_sine": "The line is a Lorentzian, so one exponential was fitted to the whole decay.",
}


@dataclass
class Words:
    answer: str
    found: list[str] = field(default_factory=list)
    aside: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)


def of_record(finding: Finding, removed: list[Removed], has_t0: bool) -> Words:
    write = {"line": _line, "lines": _lines, "echoes": _echoes, "steady": _steady, "none": _none}
    words = write[finding.kind](finding)
    t0 = finding.result.t0 if finding.kind == "line" else finding.first.t0
    words.aside = _some([part.described(t0) for part in removed])
    if finding.kind in ("line", "lines") and not has_t0:
        words.advice.append(
            "The pulse's time is taken from the signal's onset; give `t0` if you know it."
        )
    return words


def _hertz(value: float, error: float) -> str:
    return f"{' ± '.join(with_error(value, error))} Hz"


def _rough(value: float) -> str:
    """To three digits, and with no exponent where none is needed."""
    return f"{float(f'{value:.3g}'):g}"


def _some(items: list[str]) -> list[str]:
    more = len(items) - _MOST_LISTED
    return [*items[:_MOST_LISTED], f"and {more} more"] if more > 1 else items


def _reasons(result: Result) -> list[str]:
    """Each flag once, with its first cause."""
    reasons = _explain.reasons_of_all(result.flags, result._notes)
    return list({reason.partition(":")[0]: f"{reason}." for reason in reasons}.values())


def _decay(t2: float) -> str:
    return f"decays in {_units.duration(t2)} (T2*)" if math.isfinite(t2) else "shows no decay"


def _line(finding: Finding) -> Words:
    result, method = finding.result, finding.options.get("method", "hilbert")
    start, stop = map(_units.duration, result.window)
    found = [
        f"It has an amplitude of {_rough(result.amplitude)}, which is {_rough(result.snr)} times "
        f"the noise, and {_decay(result.t2_star)}.",
        f"It was fitted from {start} to {stop} after the pulse.",
        _METHODS[method],
    ]
    words = Words(f"One line at {result}", found, warnings=_reasons(result))
    if noted(result, "Neighbours", "CloseChoice"):
        words.advice.append("To measure another line, give `band`, or use fidfreq.lines.")
    if method != "damped_sine":
        words.advice.append(
            "With many shots of this probe, a template is more precise: see fidfreq learn."
        )
    return words


def _lines(finding: Finding) -> Words:
    found = finding.result[finding.result.ok]
    listed = np.sort(np.argsort(-found.amplitude)[:_MOST_LISTED])
    rows = [
        f"{_hertz(line.frequency, line.error)} has an amplitude of {_rough(line.amplitude)} and "
        f"{_decay(line.t2_star)}{flag_suffix(line.flags)}."
        for line in (found[int(i)] for i in listed)
    ]
    if len(found) > len(listed):
        rows.append(f"{len(found) - len(listed)} weaker lines are not shown here.")
    tallest = found[int(np.argmax(found.amplitude))]
    advice = [
        "For the mean frequency of one line or one multiplet, use extract with a `band` around it."
    ]
    return Words(f"{len(found)} lines, the tallest at {tallest}", rows, [], _reasons(found), advice)


def _echoes(finding: Finding) -> Words:
    echoes = finding.result
    each = echoes.each[echoes.each.ok]
    count, first = len(each.ok), _units.duration(each.t0[0])
    name = "One echo" if count == 1 else f"{count} echoes"
    words = Words(f"{name} at {_hertz(echoes.frequency, echoes.error)}{flag_suffix(echoes.flags)}")
    words.found.append(
        f"{'Its' if count == 1 else 'The first'} centre is {first} after the first sample."
    )
    if math.isfinite(echoes.spacing):
        words.found.append(f"They are {_units.duration(echoes.spacing)} apart, and were summed.")
    if math.isfinite(echoes.t2):
        t2, error = map(_units.duration, (echoes.t2, echoes.t2_error))
        words.found.append(f"Their sizes give T2 = {t2} ± {error}.")
    if echoes.flags & Flag.POOR_FIT:
        words.warnings.append(
            "POOR_FIT: the echoes' frequencies disagree, or their phases or sizes do not follow "
            "the fit."
        )
    words.warnings += [text for text in _reasons(each) if not text.startswith("POOR_FIT")]
    words.advice.append(
        "The command fidfreq echoes lists each echo, and takes their centres if you know them."
    )
    return words


def _steady(finding: Finding) -> Words:
    track = finding.result
    good = (track.flags == 0) if (track.flags == 0).sum() > 1 else np.isfinite(track.frequency)
    values, errors = track.frequency[good], track.error[good]
    mean, error = np.average(values, weights=errors**-2.0), np.sum(errors**-2.0) ** -0.5
    ratio = math.sqrt(np.sum(((values - mean) / errors) ** 2) / (len(values) - 1))
    is_constant = ratio < 1 + AGREEMENT / math.sqrt(2 * (len(values) - 1))
    found = [
        f"It hardly decays, so it was followed through {len(track.time)} intervals of "
        f"{_units.duration(track.interval)}, of which {np.count_nonzero(track.flags)} have a flag.",
        "Its frequency is constant within the errors."
        if is_constant
        else f"Its frequency changes, between {values.min():.9g} and {values.max():.9g} Hz.",
    ]
    advice = ["A steady line may also be pick-up. Check that it goes away without the sample."]
    answer = f"A steady line at a mean of {_hertz(mean, error * (1 if is_constant else ratio))}"
    return Words(answer, found, advice=advice)


def _none(finding: Finding) -> Words:
    if finding.cause:
        advice = ["Check the channel, and that the sample is in the probe."]
        return Words(
            "No free decay was found", [f"The record holds {finding.cause}."], advice=advice
        )
    reason = _reasons(finding.first)[0].partition(": ")[2]
    cause, _, fix = (text[:1].upper() + text[1:] for text in reason.partition("; "))
    words = Words("No line was found", [cause.rstrip(".") + "."], advice=[fix] * bool(fix))
    if math.isfinite(finding.first.t2_star):
        words.found.append(f"Its level {_decay(finding.first.t2_star)}.")
    return words


def of_run(result: Result, method: str, removed: list[Removed], t0: float) -> Words:
    """`removed` is what was set aside in one shot, whose pulse was at `t0`."""
    is_good = result.flags == 0
    used = result[is_good if is_good.sum() >= max(result.ok.sum() / 2, 1) else result.ok]
    values, errors, count = used.frequency, used.error, len(used.ok)
    typical, scatter = math.sqrt(np.mean(errors**2)), np.std(values, ddof=1) if count > 1 else 0.0
    # The part of `adaptive`'s error that does not scatter is common to all shots.
    common = max(typical**2 - scatter**2, 0) if method == "adaptive" else 0
    error = math.sqrt(max(scatter**2, typical**2 - common) / count + common)
    flags = int(np.bitwise_or.reduce(used.flags))
    words = Words(
        f"One line at a mean of {_hertz(values.mean(), error)}{flag_suffix(flags)}, "
        f"from {count} of {len(result.ok)} shots",
        [
            f"One shot has an error of {typical:.2g} Hz. The line is "
            f"{_rough(np.median(used.snr))} times the noise, "
            f"and {_decay(np.median(used.t2_star))}.",
            _METHODS[method],
            _agreement(values, errors, method),
        ],
        _some([f"in one shot, {part.described(t0)}" for part in removed]),
    )
    for reason in _reasons(result):
        name = reason.partition(":")[0]
        if name in Flag.__members__:
            shots = int(np.count_nonzero(result.has(Flag[name])))
            words.warnings.append(f"{shots} shot{'s' * (shots > 1)} with {reason}")
    if method != "damped_sine":
        words.advice.append(
            "For changes from shot to shot, a template is more precise: see fidfreq learn."
        )
    return words


def _agreement(values: np.ndarray, errors: np.ndarray, method: str) -> str:
    """Neighbouring shots tell a drift from errors that are too small."""
    if len(values) < 5:
        return "There are too few shots to compare their scatter with their errors."
    ratio = np.std((values - np.average(values, weights=errors**-2.0)) / errors, ddof=1)
    nearby = math.sqrt(np.mean(np.diff(values) ** 2 / (errors[1:] ** 2 + errors[:-1] ** 2)))
    # The errors themselves are good to about a tenth.
    tolerance = math.hypot(AGREEMENT / math.sqrt(2 * (len(values) - 1)), 0.1)
    start = f"The shots scatter by {ratio:.2f} times their errors"
    if abs(ratio - 1) < tolerance:
        return f"{start}, so scatter and errors agree."
    if ratio < 1 and method == "adaptive":
        return (
            f"{start}. That agrees with them, as they also allow for a bias that all shots share."
        )
    if ratio < 1:
        return f"{start}, which is too little: the shots may share their noise."
    if nearby < max(1 + 1.3 * tolerance, ratio / 2):
        return f"{start}, but neighbours by {nearby:.2f} times, so the frequency drifts."
    return (
        f"{start}, which is too much: the field changes between shots, or the errors are too small."
    )
