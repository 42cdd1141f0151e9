"""The overlapping Allan deviation (Riley, NIST Special Publication 1065)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._probes import by_probes
from ._result import Result
from ._run import Run
from ._track import Track


class Allan(NamedTuple):
    """The deviation in hertz at each averaging time `tau`, and its 68% interval."""

    tau: Array
    deviation: Array
    low: Array
    high: Array


def allan_deviation(
    run: Track | Result | Run | ArrayLike,
    interval: float | None = None,
    *,
    taus: ArrayLike | None = None,
) -> Allan:
    """The overlapping Allan deviation of a frequency, with its confidence interval.

    Parameters
    ----------
    run
        A `Track`, the `Run` or `Result` of evenly spaced shots, or their frequencies. Entries
        without a frequency keep their places; make NaN those that should not count. Of events ×
        probes, each probe gives a column of the deviation.
    interval
        Between shots, in seconds. A `Track` has its own, and so has a result of `cycles`.
        Without one, `tau` counts shots.
    taus
        The averaging times, rounded to whole intervals. By default they double, up to a third of
        the run.

    Examples
    --------
    >>> allan_deviation([1.0, 3.0, 1.0, 3.0, 1.0, 3.0], 0.5).deviation.round(3)
    array([1.414, 0.   ])
    """
    values, step = frequencies_of(run, interval)
    if taus is None:
        sizes = 2 ** np.arange(int(math.log2(len(values) // 3)) + 1)
    else:
        sizes = np.ravel(_checks.finite("taus", taus) / step).round().astype(int)
        if not np.all((sizes >= 1) & (2 * sizes <= len(values))):
            raise ValueError(_checks.bad("taus", taus, "use from one interval to half of the run"))
    each = np.stack([_of_one_probe(column, sizes) for column in values.T], -1)
    return Allan(sizes * step, *(each[..., 0] if values.shape[1] == 1 else each))


def series_of(run: Any, interval: float | None) -> tuple[Any, float | None]:
    """What holds the frequencies, and the time between them if that is known."""
    if isinstance(run, Track):
        if interval is not None:
            raise ValueError(_checks.bad("interval", interval, "a Track has its own; leave it out"))
        return run, run.interval
    run = run.each if isinstance(run, Run) else run
    own = run._cycles[1] if hasattr(run, "_cycles") else None
    step = own if interval is None else _checks.positive("interval", interval)
    return run.compute() if isinstance(run, Result) else run, step


def frequencies_of(run: Any, interval: float | None) -> tuple[Array, float]:
    """With a column for each probe. Without an interval, time counts shots."""
    run, step = series_of(run, interval)
    given = by_probes(run, "frequency") if isinstance(run, Track | Result) else run
    values = np.ma.filled(_checks.numeric("run", given).astype(float, casting="same_kind"), np.nan)
    values = values[:, None] if values.ndim == 1 else values
    most = np.isfinite(values).sum(axis=0).max(initial=0) if values.ndim == 2 else 0
    if most < 3:
        raise ValueError(
            f"result has {most} frequencies; give a run of 3 or more, as shots or events × probes"
        )
    return values, step or 1.0


def _of_one_probe(values: Array, sizes: Array) -> Array:
    """The deviations, and the ends of their intervals."""
    if (ok := np.isfinite(values)).sum() < 3:
        return np.full((3, len(sizes)), np.nan)
    totals = np.append(0, np.cumsum(np.where(ok, values - np.median(values[ok]), 0)))
    counts = np.append(0, np.cumsum(ok))
    deviations, freedoms, colour = [], [], 0
    for m in sizes.tolist():
        shots = counts[m:] - counts[:-m]
        means = (totals[m:] - totals[:-m]) / np.where(shots > 0, shots, np.nan)
        steps = means[m:] - means[:-m]
        steps = steps[np.isfinite(steps)]
        deviations.append(math.sqrt(np.mean(steps**2) / 2) if len(steps) else math.nan)
        colour = _colour(means[::m], colour)
        freedoms.append(_freedom(max(len(steps), 1) + 2 * m, m, colour))
    # Wilson and Hilferty's quantiles of χ², one standard deviation either way.
    spread, deviation = 2 / (9 * np.array(freedoms)), np.array(deviations)
    low, high = (deviation * (1 - spread + side * np.sqrt(spread)) ** -1.5 for side in (1, -1))
    return np.array([deviation, low, high])


def _colour(means: Array, otherwise: int) -> int:
    """0, 1 or 2 for white, flicker or random-walk frequency, by the steps' correlation.

    That is -1/2, -0.22 and 1/4 for them. Too few steps cannot tell.
    """
    steps = np.diff(means)
    pairs = (steps[1:] * steps[:-1])[np.isfinite(steps[1:] * steps[:-1])]
    if len(pairs) < 30 or not pairs.any():
        return otherwise
    return int(np.digitize(pairs.mean() / np.nanmean(steps**2), [-0.35, -0.08]))


def _freedom(n: int, m: int, colour: int) -> float:
    """The degrees of freedom for n phases, averaged m at a time."""
    if colour == 0:
        value = (3 * (n - 1) / (2 * m) - 2 * (n - 2) / n) * 4 * m**2 / (4 * m**2 + 5)
    elif colour == 1:
        value = 2 * (n - 2) ** 2 / (2.3 * n - 4.9) if m == 1 else 5 * n**2 / (4 * m * (n + 3 * m))
    else:
        value = (n - 2) / m * ((n - 1) ** 2 - 3 * m * (n - 1) + 4 * m**2) / max(n - 3, 1) ** 2
    return max(value, 1.0)
