"""Pictures. Each function draws on the Matplotlib axes given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _allan, _checks, spectra
from ._checks import Array
from ._echoes import Echoes
from ._extract import prepare
from ._lines import Lines
from ._recording import Recording
from ._relaxation import Relaxation
from ._result import Result
from ._track import Track
from .denoise import Denoised

__all__ = [
    "allan_deviation",
    "denoised",
    "diagnostic",
    "echoes",
    "lines",
    "relaxation",
    "run",
    "track",
]

_MOST_POINTS = 20_000  # of a curve; more look the same
_LARGEST_SIGMA = 0.05  # radians
_DATA, _FIT, _FAINT = "tab:blue", "tab:red", "0.65"


def diagnostic(
    samples: ArrayLike | Recording,
    sample_rate: float | None = None,
    *,
    axes: Any = None,
    **options: Any,
) -> Any:
    """One record on four axes: waveform, phase, residuals and spectrum. Options are `extract`'s.

    The phase is shown less the fit's constant and linear parts. For a method that fits no phase
    points, they come from the default method, within the same window.
    """
    extractor, array = prepare(samples, sample_rate, options)
    if array.ndim != 1 and array.size != array.shape[-1]:
        raise ValueError(f"samples has shape {array.shape}; pick one record")
    x, rate = np.ma.filled(np.ma.ravel(array) * 1.0, np.nan), extractor._rate
    result = extractor(x)
    axes = _axes(axes, 2, 2, (10, 6.4))
    wave, phase, residuals, spectrum = np.ravel(axes)
    t0 = result.t0 if np.isfinite(result.t0) else 0.0
    x = np.where(np.isfinite(x), x, np.nan)
    x = x - (np.nanmedian(x.real) if np.isfinite(x).any() and not np.iscomplexobj(x) else 0)
    _waveform(wave, x, rate, t0, result)
    _spectrum(spectrum, np.nan_to_num(x), rate, result)
    phase.set(xlabel="time after the pulse (ms)", ylabel="phase − linear part (mrad)")
    residuals.set(xlabel="time after the pulse (ms)", ylabel="residual (mrad)")
    if not result.ok:
        return axes

    trace = extractor._plan(np.iscomplexobj(x)).trace(np.asarray(array).ravel())
    fitted_here = len(trace[1]) > 0
    if not fitted_here:
        near = {"t0": t0, "window": result.window, "band": options.get("band")}
        trace = prepare(x, rate, near)[0]._plan(np.iscomplexobj(x)).trace(np.asarray(array).ravel())
    tuning, times, envelope, angles, fitted, sigma = trace
    if len(times) == 0:
        return axes
    ms = (times / rate - t0) * 1e3
    linear = result.phase + 2 * np.pi * (result.frequency * ms / 1e3 - tuning * times)
    linear += 2 * np.pi * np.round((angles[0] - linear[0]) / (2 * np.pi))
    model = fitted if fitted_here else linear
    # A template runs on through the zeros of the envelope, where there is no phase to show.
    clear = sigma < max(_LARGEST_SIGMA, 3 * sigma.min())
    angles, sigma = np.where(clear, angles, np.nan), np.where(clear, sigma, 0)
    wave.plot(ms, envelope, color=_FIT, label="envelope")
    wave.legend(loc="upper right", fontsize="small")
    phase.plot(ms, 1e3 * (angles - linear), ".", color=_DATA, label="smoothed phase")
    phase.plot(ms, 1e3 * (model - linear), color=_FIT, label="fit")
    phase.legend(fontsize="small")
    residuals.errorbar(ms, 1e3 * (angles - model), 1e3 * sigma, fmt=".", color=_DATA, ecolor=_FAINT)
    residuals.axhline(0, color=_FIT)
    if np.isfinite(result.chi2):
        residuals.set_title(f"χ²/ν = {result.chi2:.1f}/{result.ndf}", fontsize="medium")
    return axes


def run(result: Result, *, ax: Any = None) -> Any:
    """Frequency against shot, with error bars. Flagged shots are red; lost ones are crosses."""
    columns, ax = result.as_dict(), _axes(ax)
    shots, ok, flagged = np.arange(len(columns["ok"])), columns["ok"], columns["flags"] != 0
    for chosen, colour, label in ((~flagged, _DATA, "no flag"), (flagged & ok, _FIT, "flagged")):
        if chosen.any():
            errors = columns["error"][chosen] if len(shots) <= _MOST_POINTS else None
            ax.errorbar(
                shots[chosen],
                columns["frequency"][chosen],
                errors,
                fmt=".",
                color=colour,
                ecolor=_FAINT,
                label=label,
                rasterized=errors is None,
            )
    if not ok.all():
        ax.plot(
            shots[~ok],
            np.full(np.sum(~ok), 0.03),
            "kx",
            transform=ax.get_xaxis_transform(),
            label="no frequency",
        )
    ax.set(xlabel="shot", ylabel="frequency (Hz)")
    ax.ticklabel_format(axis="y", useOffset=False)
    if flagged.any():
        ax.legend(fontsize="small", loc="upper right")
    return ax


def allan_deviation(
    result: Result | Track, interval: float | None = None, *, ax: Any = None
) -> Any:
    """The overlapping Allan deviation, beside what the error bars predict for a steady field.

    `interval` is the time between shots, in seconds. Shots without a frequency keep their places.
    """
    columns = result.as_dict()
    errors = columns["error"][np.isfinite(columns["frequency"])]
    step = result.interval if isinstance(result, Track) else interval
    unit = 1 if step is None else _checks.positive("interval", step)
    sizes = np.unique(np.geomspace(1, max(len(columns["error"]) // 3, 1), 30).round())
    tau, deviations, low, high = _allan.allan_deviation(result, interval, taus=sizes * unit)
    ax = _axes(ax)
    ax.plot(tau, deviations, "o-", color=_DATA, markersize=3, label="measured")
    ax.fill_between(tau, low, high, color=_DATA, alpha=0.2, linewidth=0)
    ax.loglog(
        tau, np.sqrt(np.mean(errors**2) / sizes), "--", color=_FIT, label="from the error bars"
    )
    ax.set(
        xlabel="shots averaged" if step is None else "averaging time (s)",
        ylabel="Allan deviation (Hz)",
    )
    ax.legend(fontsize="small")
    return ax


def lines(recording: Recording, found: Lines, *, ax: Any = None) -> Any:
    """The size of the spectrum around the lines, with each one, their sum, and what that leaves."""
    x, rate, found = (
        np.nan_to_num(np.ravel(recording.samples)),
        recording.sample_rate,
        found[found.ok],
    )
    first = round((found.window[0, 0] + found.t0[0]) * rate) if found else 0
    t = np.arange(first, len(x)) / rate - (found.t0[0] if found else 0)
    rates = 2j * np.pi * found.frequency - 1 / found.t2_star
    each = (found.amplitude * np.exp(1j * found.phase))[:, None] * np.exp(np.outer(rates, t))
    each = each if np.iscomplexobj(x) else each.real
    left = x[first:] - each.sum(axis=0)
    left = left - left.mean()
    f, values = spectra.spectrum(
        [left + each.sum(axis=0), each.sum(axis=0), left, *each], rate, size=2 * len(t)
    )
    shown = (f > 0) | np.iscomplexobj(x)
    if found:
        margin = np.max(3 / found.t2_star) + 10 * rate / len(t) + np.ptp(found.frequency) / 10
        shown &= (f > found.frequency.min() - margin) & (f < found.frequency.max() + margin)
    ax, styles = _axes(ax), [(_DATA, "record"), (_FIT, "fit"), (_FAINT, "residual")]
    for sizes, (colour, label) in zip(
        np.abs(values[:, shown]), styles + [("tab:green", None)] * len(each), strict=True
    ):
        kept = _extremes(sizes)
        ax.plot(
            f[shown][kept],
            sizes[kept],
            "-" if label else ":",
            color=colour,
            linewidth=0.8,
            label=label,
        )
    ax.set(xlabel="frequency (Hz)", ylabel="spectrum")
    ax.legend(fontsize="small")
    return ax


def track(found: Track, *, axes: Sequence[Any] | None = None) -> Any:
    """Frequency, phase less its mean slope, and amplitude, on three axes. Flagged ones are red."""
    three, good = _axes(axes, 3, 1, (8, 7)), found.flags == 0
    line = np.polyfit(found.time[good], found.phase[good], 1) if good.sum() > 1 else [0]
    panels = (
        (found.frequency, found.error, "frequency (Hz)"),
        (
            found.phase - np.polyval(line, found.time),
            found.phase_error,
            "phase − linear part (rad)",
        ),
        (found.amplitude, None, "amplitude"),
    )
    for ax, (values, errors, label) in zip(np.ravel(three), panels, strict=True):
        for chosen, colour in ((good, _DATA), (~good, _FIT)):
            bars = None if errors is None or len(good) > _MOST_POINTS else errors[chosen]
            ax.errorbar(
                found.time[chosen],
                values[chosen],
                bars,
                fmt=".",
                color=colour,
                ecolor=_FAINT,
                rasterized=len(good) > _MOST_POINTS,
            )
        ax.set(xlabel="time (s)", ylabel=label)
        ax.ticklabel_format(axis="y", useOffset=False)
    return three


def echoes(recording: Recording, found: Echoes, *, axes: Sequence[Any] | None = None) -> Any:
    """The record with each echo's window and size, and the echoes' frequencies, on two axes."""
    pair, each = _axes(axes, 2, 1, (9, 6)), found.each[found.each.ok]
    wave, frequencies = np.ravel(pair)
    x = np.nan_to_num(np.ravel(recording.samples), posinf=0, neginf=0)
    x = np.abs(x) if np.iscomplexobj(x) else x - np.median(x)
    kept, ms = _extremes(x), 1e3 * each.t0
    wave.plot(1e3 * kept / recording.sample_rate, x[kept], color=_DATA, linewidth=0.5)
    wave.errorbar(ms, each.amplitude, xerr=1e3 * np.abs(each.window.T), fmt=".", color=_FIT)
    wave.set(xlabel="time (ms)", ylabel="signal")
    wave.set_title(str(found), fontsize="medium")
    for chosen, colour in ((each.flags == 0, _DATA), (each.flags != 0, _FIT)):
        frequencies.errorbar(
            ms[chosen],
            each.frequency[chosen],
            each.error[chosen],
            fmt=".",
            color=colour,
            ecolor=_FAINT,
        )
    if len(ms):
        frequencies.axhline(found.frequency, color=_FIT, linewidth=1)
    frequencies.set(xlabel="time (ms)", ylabel="frequency (Hz)", xlim=wave.get_xlim())
    frequencies.ticklabel_format(axis="y", useOffset=False)
    return pair


def relaxation(found: Relaxation, *, ax: Any = None) -> Any:
    """The signed sizes against the delay, and the exponential that was fitted to them."""
    ax, good = _axes(ax), np.isfinite(found.sizes)
    delays, sizes = found.delays[good], found.sizes[good]
    ax.errorbar(delays, sizes, found.size_errors[good], fmt="o", color=_DATA)
    ax.axhline(0, color=_FAINT, linewidth=0.7)
    if np.isfinite(found.time):
        is_wide = delays.max() > 100 * delays.min() > 0
        times = (np.geomspace if is_wide else np.linspace)(delays.min(), delays.max(), 300)
        curve = np.polyfit(np.exp((delays.min() - delays) / found.time), sizes, 1)
        ax.plot(times, np.polyval(curve, np.exp((delays.min() - times) / found.time)), color=_FIT)
        ax.set_xscale("log" if is_wide else "linear")
    ax.set(xlabel="delay (s)", ylabel="size")
    ax.set_title(str(found), fontsize="medium")
    return ax


def denoised(frequencies: ArrayLike, result: Denoised, *, axes: Sequence[Any] | None = None) -> Any:
    """The size of a spectrum before and after de-noising, on two axes."""
    pair = _axes(axes, 2, 1, (8, 5))
    for ax, values, title in zip(
        np.ravel(pair),
        (result.accumulated, result.spectrum),
        ("accumulated", "de-noised"),
        strict=True,
    ):
        ax.plot(frequencies, np.abs(values), color=_DATA, linewidth=0.7)
        ax.set(xlabel="frequency (Hz)", ylabel=title)
    return pair


def _axes(given: Any, rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4)) -> Any:
    if given is None:
        pyplot = _checks.optional("matplotlib.pyplot", "plot")
        return pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]
    if np.size(given) != rows * columns:
        raise ValueError(f"axes has {np.size(given)} entries; give {rows * columns}")
    return given


def _waveform(ax: Any, x: Array, rate: float, t0: float, result: Result) -> None:
    start, stop = 0, len(x)
    if result.ok:  # a short signal would be lost in a long record
        first, last = (result.window + t0) * rate
        start, stop = max(int(first - (last - first)), 0), min(int(last + 3 * (last - first)), stop)
        ax.axvspan(
            *(1e3 * result.window), color="tab:orange", alpha=0.2, linewidth=0, label="fit window"
        )
    for part, colour in ((x.imag, _FAINT), (x.real, _DATA))[0 if np.iscomplexobj(x) else 1 :]:
        kept = start + _extremes(part[start:stop])
        ax.plot((kept / rate - t0) * 1e3, part[kept], color=colour, linewidth=0.5)
    ax.set(xlabel="time after the pulse (ms)", ylabel="signal")
    ax.set_title(str(result), fontsize="medium")


def _spectrum(ax: Any, x: Array, rate: float, result: Result) -> None:
    frequencies, values = spectra.spectrum(x, rate)
    shown = slice(0 if np.iscomplexobj(x) else len(x) // 2 + 1, None)
    frequencies, sizes = frequencies[shown], np.abs(values[shown])
    kept = _extremes(sizes)
    ax.plot(frequencies[kept] / 1e3, sizes[kept], color=_DATA, linewidth=0.5)
    if sizes.any():
        ax.set_yscale("log")
    if result.ok:
        ax.axvline(result.frequency / 1e3, color=_FIT, linestyle=":", linewidth=1)
    ax.set(xlabel="frequency (kHz)", ylabel="spectrum")


def _extremes(values: Array) -> Array:
    """The indices that keep a long curve's outline."""
    block = len(values) // _MOST_POINTS
    if block < 3:
        return np.arange(len(values))
    rows = values[: len(values) // block * block].reshape(-1, block)
    return np.sort(
        np.ravel(np.arange(len(rows)) * block + [rows.argmin(axis=1), rows.argmax(axis=1)])
    )
