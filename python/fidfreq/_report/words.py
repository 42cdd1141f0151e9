"""What a report says: the answer, what was found and set aside, and what to try next."""

import math
from dataclasses import dataclass, field

import numpy as np

from .. import _explain, _units
from .._removed import Removed
from .._result import Flag, Result, flag_suffix, with_error
from .choosing import AGREEMENT, Finding, noted

_MOST_LISTED = 8
METHODS = {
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
    sick: list[str] = field(default_factory=list)  # probes
    value: tuple[float, float] | None = None  # the answer's frequency and error
    floor: float = 0.0  # of a stream's spectral density


def of_record(finding: Finding, removed: list[Removed], has_t0: bool) -> Words:
    write = {"line": _line, "lines": _lines, "echoes": _echoes, "steady": _steady, "none": _none}
    words = write[finding.kind](finding)
    t0 = finding.result.t0 if finding.kind == "line" else finding.first.t0
    words.aside = some([part.described(t0) for part in removed])
    if finding.kind in ("line", "lines") and not has_t0:
        words.advice.append(
            "The pulse's time is taken from the signal's onset; give `t0` if you know it."
        )
    return words


def hertz(value: float, error: float) -> str:
    return f"{' ± '.join(with_error(value, error))} Hz"


def rough(value: float) -> str:
    """To three digits, and with no exponent where none is needed."""
    return f"{float(f'{value:.3g}'):g}"


def some(items: list[str], most: int = _MOST_LISTED) -> list[str]:
    more = len(items) - most
    return [*items[:most], f"and {more} more"] if more > 1 else items


def reasons(result: Result) -> list[str]:
    """Each flag once, with its first cause."""
    each = _explain.reasons_of_all(result.flags, result._notes)
    return list({reason.partition(":")[0]: f"{reason}." for reason in each}.values())


def decay(t2: float) -> str:
    return f"decays in {_units.duration(t2)} (T2*)" if math.isfinite(t2) else "shows no decay"


def _line(finding: Finding) -> Words:
    result, method = finding.result, finding.options.get("method", "hilbert")
    start, stop = map(_units.duration, result.window)
    found = [
        f"It has an amplitude of {rough(result.amplitude)}, which is {rough(result.snr)} times "
        f"the noise, and {decay(result.t2_star)}.",
        f"It was fitted from {start} to {stop} after the pulse.",
        METHODS[method],
    ]
    words = Words(f"One line at {result}", found, warnings=reasons(result))
    words.value = result.frequency, result.error
    if noted(result, "Neighbours", "CloseChoice"):
        words.advice.append("To measure another line, give `band`, or use fidfreq.lines.")
    if method != "damped_sine":
        words.advice.append("Many shots of this probe are each more precise: see fidfreq run.")
    return words


def _lines(finding: Finding) -> Words:
    found = finding.result[finding.result.ok]
    listed = np.sort(np.argsort(-found.amplitude)[:_MOST_LISTED])
    rows = [
        f"{hertz(line.frequency, line.error)} has an amplitude of {rough(line.amplitude)} and "
        f"{decay(line.t2_star)}{flag_suffix(line.flags)}."
        for line in (found[int(i)] for i in listed)
    ]
    if len(found) > len(listed):
        rows.append(f"{len(found) - len(listed)} weaker lines are not shown here.")
    tallest = found[int(np.argmax(found.amplitude))]
    advice = [
        "For the mean frequency of one line or one multiplet, use extract with a `band` around it."
    ]
    answer, value = (
        f"{len(found)} lines, the tallest at {tallest}",
        (tallest.frequency, tallest.error),
    )
    return Words(answer, rows, [], reasons(found), advice, value=value)


def _echoes(finding: Finding) -> Words:
    echoes = finding.result
    each = echoes.each[echoes.each.ok]
    count, first = len(each.ok), _units.duration(each.t0[0])
    name = "One echo" if count == 1 else f"{count} echoes"
    words = Words(f"{name} at {hertz(echoes.frequency, echoes.error)}{flag_suffix(echoes.flags)}")
    words.value = echoes.frequency, echoes.error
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
    words.warnings += [text for text in reasons(each) if not text.startswith("POOR_FIT")]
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
    value = mean, error * (1 if is_constant else ratio)
    return Words(f"A steady line at a mean of {hertz(*value)}", found, advice=advice, value=value)


def _none(finding: Finding) -> Words:
    if finding.cause:
        advice = ["Check the channel, and that the sample is in the probe."]
        return Words(
            "No free decay was found", [f"The record holds {finding.cause}."], advice=advice
        )
    reason = reasons(finding.first)[0].partition(": ")[2]
    cause, _, fix = (text[:1].upper() + text[1:] for text in reason.partition("; "))
    words = Words("No line was found", [cause.rstrip(".") + "."], advice=[fix] * bool(fix))
    if math.isfinite(finding.first.t2_star):
        words.found.append(f"Its level {decay(finding.first.t2_star)}.")
    return words
