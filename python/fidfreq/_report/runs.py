"""What a report says of many shots: of one probe, or of several."""

import math

import numpy as np

from .._checks import Array
from .._removed import Removed
from .._result import Flag, Result, flag_names, flag_suffix
from .._run import Run
from . import words
from .choosing import AGREEMENT
from .words import Words

_MOST_LISTED, _SICK_EVENTS = 20, 3
_FOLLOWED = "Each shot was fitted with the run's own line shape, as that changed."


def alike(result: Result) -> Array | None:
    """The shots that hold the usual line, or None if there is none. Lines are unlike if a gap of
    several widths parts them; a few such shots have misfired."""
    is_good = result.flags == 0
    places = np.flatnonzero(is_good if is_good.sum() >= max(result.ok.sum() / 2, 1) else result.ok)
    places = places[np.argsort(result.frequency[places])]
    life = min(np.median(result.t2_star[places]), 1e9) if len(places) else math.inf
    reach = 1 / life + 10 * np.median(result.error[places]) if len(places) else 0
    groups = np.split(places, np.flatnonzero(np.diff(result.frequency[places]) > reach) + 1)
    usual = max(groups, key=len)
    others = len(places) - len(usual)
    return np.sort(usual) if others < len(usual) and others <= max(len(places) / 5, 1) else None


def of_shots(result: Result, method: str, zero: float, removed: list[Removed], t0: float) -> Words:
    """`zero` is the error that a run's shots share. `removed` is what was set aside in one shot,
    whose pulse was at `t0`."""
    chosen = alike(result)
    used = result[result.ok if chosen is None else chosen]
    values, errors, count = used.frequency, used.error, len(used.ok)
    typical, scatter = math.sqrt(np.mean(errors**2)), np.std(values, ddof=1) if count > 1 else 0.0
    # The part of an error that does not scatter is common to all shots.
    shares = method in ("adaptive", "run")
    common = max(typical**2 - scatter**2, zero**2) if shares else 0
    error = math.sqrt(max(scatter**2, typical**2 - common) / count + common)
    flags = flag_suffix(int(np.bitwise_or.reduce(used.flags)))
    found = Words(
        f"One line at a mean of {words.hertz(values.mean(), error)}{flags}, "
        f"from {count} of {len(result.ok)} shots",
        [
            f"One shot has an error of {typical:.2g} Hz. The line is "
            f"{words.rough(np.median(used.snr))} times the noise, "
            f"and {words.decay(np.median(used.t2_star))}.",
            _FOLLOWED if method == "run" else words.METHODS[method],
        ],
        words.some([f"in one shot, {part.described(t0)}" for part in removed]),
        _warnings(result),
    )
    if chosen is None:
        found.answer = f"Unlike lines from {values.min():.6g} to {values.max():.6g} Hz, in "
        found.answer += f"{count} of {len(result.ok)} shots"
        return found
    found.value = values.mean(), error
    found.found.append(
        _agreement(values, np.sqrt(np.maximum(errors**2 - zero**2, errors**2 / 4)), shares)
    )
    if (
        strays := int(np.sum(result.flags[result.ok] & ~np.bitwise_or.reduce(used.flags) == 0))
        - count
    ):
        found.warnings.append(f"Shots that hold another line are left out: {strays}.")
    return found


def of_probes(run: Run, names: list[str]) -> Words:
    each, is_known = run.each, np.isfinite(run.mean)
    # Among hundreds of probes, chance spoils one or two of the last shots.
    latest = max(len(run.mean) - _SICK_EVENTS, 0)
    sick = [p for p in np.argsort(run.bad_since, kind="stable") if 0 <= run.bad_since[p] <= latest]
    health = f"{len(sick)} sick" if sick else "none sick"
    found = Words(f"{len(names)} probes over {len(run.mean)} events, {health}")
    for p in sick:
        flags = np.bincount(each.flags[run.bad_since[p] :, p]).argmax()
        since = f"from event {run.bad_since[p]} on" if run.bad_since[p] else "at all"
        found.sick.append(f"Probe {names[p]} gave nothing usable {since}{flag_suffix(int(flags))}.")
    found.sick = words.some(found.sick, _MOST_LISTED)
    if is_known.any():
        mean, error = run.mean[is_known], float(np.median(run.mean_error[is_known]))
        found.value = float(mean[-1]), float(run.mean_error[is_known][-1])
        found.answer += f"; their mean ends at {words.hertz(*found.value)}"
        found.found.append(
            f"The mean over the probes moves by {words.rough(np.ptp(mean))} Hz, and is good to "
            f"{error:.2g} Hz in each event. {_FOLLOWED}"
        )
    if np.isfinite(run.resolution).any():
        best, worst = np.nanargmin(run.resolution), np.nanargmax(run.resolution)
        found.found.append(
            f"One shot scatters by {np.nanmedian(run.resolution):.2g} Hz in the median probe: from "
            f"{run.resolution[best]:.2g} Hz in probe {names[best]} to "
            f"{run.resolution[worst]:.2g} Hz in probe {names[worst]}."
        )
    found.warnings = _warnings(each)
    return found


def _warnings(result: Result) -> list[str]:
    found = []
    for reason in words.reasons(result):
        if (name := reason.partition(":")[0]) in flag_names(-1):
            shots = int(np.count_nonzero(result.has(Flag[name])))
            found.append(f"{shots} shot{'s' * (shots > 1)} with {reason}")
    return found


def _agreement(values: np.ndarray, errors: np.ndarray, shares: bool) -> str:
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
    if ratio < 1 and shares:
        return f"{start}. A part of each error is shared by all, so scatter and errors agree."
    if ratio < 1:
        return f"{start}, which is too little: the shots may share their noise."
    if nearby < max(1 + 1.3 * tolerance, ratio / 2):
        return f"{start}, but neighbours by {nearby:.2f} times, so the frequency drifts."
    return (
        f"{start}, which is too much: the field changes between shots, or the errors are too small."
    )
