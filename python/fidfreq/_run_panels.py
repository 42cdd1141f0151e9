"""The panels that show a run of several probes."""

import warnings
from typing import Any

import numpy as np

from . import _checks
from ._checks import Array
from ._panels import DATA, FIT, points
from ._run import Run

_MOST_NAMED = 16  # probes on an axis
_MOST_COLUMNS = 600  # of an image; more events are averaged


def changes(frequency: Array) -> Array:
    """Of events x probes, less each probe's median."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a probe may have no value
        return np.asarray(frequency - np.nanmedian(frequency, axis=0))


def mean(ax: Any, run: Run) -> None:
    points(ax, np.arange(len(run.mean)), run.mean, run.mean_error, np.zeros(len(run.mean), int))
    ax.set(xlabel="event", ylabel="mean frequency (Hz)")


def image(ax: Any, run: Run, names: list[str]) -> None:
    order = np.argsort(np.where(run.bad_since < 0, len(run.mean), run.bad_since), kind="stable")
    usable = np.where(run.each.flags == 0, run.each.frequency, np.nan)
    values = changes(usable - run.mean[:, None])[:, order]
    edges = np.unique(np.linspace(0, len(values), _MOST_COLUMNS + 1).astype(int))[:-1]
    counts = np.add.reduceat(np.isfinite(values), edges, dtype=float)
    means = np.add.reduceat(np.nan_to_num(values), edges) / np.where(counts > 0, counts, np.nan)
    limit = np.nanquantile(np.abs(means), 0.99) if counts.any() else 1
    colours = _checks.optional("matplotlib", "plot").colormaps["RdBu_r"].with_extremes(bad="black")
    extent = (-0.5, len(values) - 0.5, len(order) - 0.5, -0.5)
    style = {"aspect": "auto", "interpolation": "nearest", "vmin": -limit, "vmax": limit}
    shown = ax.imshow(means.T, colours, extent=extent, **style)
    ax.figure.colorbar(shown, ax=ax, label="change against the mean (Hz)")
    ax.set(xlabel="event", ylabel="probe")
    _name(ax.yaxis, [names[p] for p in order])


def resolution(ax: Any, run: Run, names: list[str]) -> None:
    for chosen, colour in ((run.bad_since < 0, DATA), (run.bad_since >= 0, FIT)):
        ax.plot(np.flatnonzero(chosen), run.resolution[chosen], ".", color=colour)
    ax.set(xlabel="probe", ylabel="resolution (Hz)", ylim=(0, None))
    _name(ax.xaxis, names, 8)


def _name(axis: Any, names: list[str], most: int = _MOST_NAMED) -> None:
    step = -(-len(names) // most)
    axis.set_ticks(range(0, len(names), step), names[::step], fontsize="small", parse_math=False)
