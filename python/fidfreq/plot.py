"""Pictures. Each function draws on the Matplotlib axes given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _allan, _checks, _density, spectra
from ._echoes import Echoes
from ._extract import prepare
from ._lines import Lines
from ._panels import DATA, FAINT, FIT, Shot, extremes, points
from ._probes import by_probes
from ._recording import Recording
from ._relaxation import Relaxation
from ._result import Result, gyromagnetic_ratio
from ._run import Run
from ._run_panels import changes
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
    "spectral_density",
    "track",
]

_MOST_LABELLED = 10  # curves
_MOST_VALUES = 2**21  # of all the lines' curves together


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
    shot, axes = Shot(extractor, array), _axes(axes, 2, 2, (10, 6.4))
    wave, phase, residuals, spectrum = np.ravel(axes)
    shot.waveform(wave)
    wave.set_title(str(shot.result), fontsize="medium")
    shot.phase(phase, residuals)
    shot.spectrum(spectrum)
    return axes


def run(result: Result | Run, *, ax: Any = None) -> Any:
    """Frequency against shot, with error bars. Flagged shots are red; lost ones are crosses.

    Of events × probes, it shows the usable shots of each probe, less that probe's median.
    """
    done, ax = (result.each if isinstance(result, Run) else result).compute(), _axes(ax)
    frequency, error, flags = (by_probes(done, name) for name in ("frequency", "error", "flags"))
    ax.xaxis.get_major_locator().set_params(integer=True)
    if frequency.shape[1] > 1:
        curves = ax.plot(changes(np.where(flags == 0, frequency, np.nan)), linewidth=0.7)
        ax.set(xlabel="event", ylabel="frequency − the probe's median (Hz)")
        if len(curves) <= _MOST_LABELLED:
            ax.legend(curves, range(len(curves)), title="probe", fontsize="small", ncols=2)
        return ax
    points(ax, np.arange(len(flags)), frequency[:, 0], error[:, 0], flags[:, 0])
    ax.set(xlabel="shot", ylabel="frequency (Hz)")
    if flags.any():
        ax.legend(fontsize="small", loc="upper right")
    return ax


def allan_deviation(
    result: Result | Track | Run, interval: float | None = None, *, ax: Any = None
) -> Any:
    """The overlapping Allan deviation, beside what the error bars predict for a steady field.

    `interval` is the time between shots, in seconds. Shots without a frequency keep their places,
    and so do flagged ones, which are left out unless they are the most. Each probe has a curve.
    """
    frequency, variance, step = _series(result, interval)
    sizes = np.unique(np.geomspace(1, max(len(frequency) // 3, 1), 30).round())
    tau, deviations, low, high = _allan.allan_deviation(frequency, step, taus=sizes * (step or 1))
    ax = _axes(ax)
    if deviations.ndim > 1:
        ax.plot(tau, deviations, color=DATA, linewidth=0.7, alpha=0.6)[0].set_label("each probe")
    else:
        ax.plot(tau, deviations, "o-", color=DATA, markersize=3, label="measured")
        ax.fill_between(tau, low, high, color=DATA, alpha=0.2, linewidth=0)
    ax.loglog(tau, np.sqrt(variance / sizes), "--", color=FIT, label="from the error bars")
    ax.set(
        xlabel="shots averaged" if step is None else "averaging time (s)",
        ylabel="Allan deviation (Hz)",
    )
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.legend(fontsize="small")
    return ax


def spectral_density(
    result: Result | Track | Run,
    interval: float | None = None,
    *,
    gamma: str | float | None = None,
    ax: Any = None,
) -> Any:
    """The frequency's spectral density, and the floor that the error bars imply.

    It treats shots as `allan_deviation` does. With a `gamma`, as in `Result.field`, it is in T/√Hz.
    """
    frequency, variance, step = _series(result, interval)
    found, ax = _density.spectral_density(frequency, step), _axes(ax)
    scale, unit = (1, "Hz") if gamma is None else (1 / abs(gyromagnetic_ratio(gamma)), "T")
    curves = ax.loglog(found.frequency[1:], scale * found.density[1:], color=DATA, linewidth=0.7)
    curves[0].set_label("measured")
    floor = scale * np.sqrt(2 * variance * (step or 1))
    ax.axhline(floor, linestyle="--", color=FIT, label="from the error bars")
    ax.set(
        xlabel="cycles a shot" if step is None else "frequency (Hz)",
        ylabel=f"spectral density ({unit}/√{'(cycles a shot)' if step is None else 'Hz'})",
    )
    ax.legend(fontsize="small")
    return ax


def _series(result: Any, interval: float | None) -> tuple[Any, float, float | None]:
    """The frequencies that count, the median probe's mean variance, and the interval."""
    result, step = _allan.series_of(result, interval)
    frequency, error, flags = (by_probes(result, name) for name in ("frequency", "error", "flags"))
    is_cut = (flags == 0).sum() >= max(3, flags.size / 2)
    frequency = np.where(is_cut & (flags != 0), np.nan, frequency)
    counts = np.isfinite(frequency).sum(axis=0)
    sums = np.where(np.isfinite(frequency), error**2, 0).sum(axis=0)
    variance = np.median(sums[counts > 0] / counts[counts > 0]) if counts.any() else np.nan
    return frequency[:, 0] if frequency.shape[1] == 1 else frequency, float(variance), step


def lines(recording: Recording, found: Lines, *, ax: Any = None) -> Any:
    """The size of the spectrum around the lines, with each one, their sum, and what that leaves."""
    x, rate, found = (
        np.nan_to_num(np.ravel(recording.samples)),
        recording.sample_rate,
        found[found.ok],
    )
    first = round((found.window[0, 0] + found.t0[0]) * rate) if found else 0
    x = x[: first + min(_MOST_VALUES // (len(found) + 3), len(x))]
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
    ax, styles = _axes(ax), [(DATA, "record"), (FIT, "fit"), (FAINT, "residual")]
    for sizes, (colour, label) in zip(
        np.abs(values[:, shown]), styles + [("tab:green", None)] * len(each), strict=True
    ):
        kept = extremes(sizes)
        ax.plot(
            f[shown][kept],
            sizes[kept],
            "-" if label else ":",
            color=colour,
            linewidth=0.8,
            label=label,
        )
    tallest = np.abs(values[0, shown]).max(initial=0)  # lines that cancel may each be far taller
    ax.set(xlabel="frequency (Hz)", ylabel="spectrum", ylim=(0, 1.1 * tallest or None))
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
        points(ax, found.time, values, errors, found.flags)
        ax.set(xlabel="time (s)", ylabel=label)
    return three


def echoes(recording: Recording, found: Echoes, *, axes: Sequence[Any] | None = None) -> Any:
    """The record with each echo's window and size, and the echoes' frequencies, on two axes."""
    pair, each = _axes(axes, 2, 1, (9, 6)), found.each[found.each.ok]
    wave, frequencies = np.ravel(pair)
    x = np.nan_to_num(np.ravel(recording.samples), posinf=0, neginf=0)
    x = np.abs(x) if np.iscomplexobj(x) else x - np.median(x)
    kept, ms = extremes(x), 1e3 * each.t0
    wave.plot(1e3 * kept / recording.sample_rate, x[kept], color=DATA, linewidth=0.5)
    wave.errorbar(ms, each.amplitude, xerr=1e3 * np.abs(each.window.T), fmt=".", color=FIT)
    wave.set(xlabel="time (ms)", ylabel="signal")
    wave.set_title(str(found), fontsize="medium")
    points(frequencies, ms, each.frequency, each.error, each.flags)
    if len(ms):
        frequencies.axhline(found.frequency, color=FIT, linewidth=1)
    frequencies.set(xlabel="time (ms)", ylabel="frequency (Hz)", xlim=wave.get_xlim())
    return pair


def relaxation(found: Relaxation, *, ax: Any = None) -> Any:
    """The signed sizes against the delay, and the exponential that was fitted to them."""
    ax, good = _axes(ax), np.isfinite(found.sizes)
    delays, sizes = found.delays[good], found.sizes[good]
    ax.errorbar(delays, sizes, found.size_errors[good], fmt="o", color=DATA)
    ax.axhline(0, color=FAINT, linewidth=0.7)
    if np.isfinite(found.time):
        is_wide = delays.max() > 100 * delays.min() > 0
        times = (np.geomspace if is_wide else np.linspace)(delays.min(), delays.max(), 300)
        curve = np.polyfit(np.exp((delays.min() - delays) / found.time), sizes, 1)
        ax.plot(times, np.polyval(curve, np.exp((delays.min() - times) / found.time)), color=FIT)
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
        ax.plot(frequencies, np.abs(values), color=DATA, linewidth=0.7)
        ax.set(xlabel="frequency (Hz)", ylabel=title)
    return pair


def _axes(given: Any, rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4)) -> Any:
    if given is None:
        pyplot = _checks.optional("matplotlib.pyplot", "plot")
        return pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]
    if np.size(given) != rows * columns:
        raise ValueError(f"axes has {np.size(given)} entries; give {rows * columns}")
    return given
