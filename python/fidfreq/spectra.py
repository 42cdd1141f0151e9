"""Spectra, phase correction and digital mixing.

A spectrum of n bins has rising frequencies, with 0 Hz in bin n // 2. A phase error is
p0 + p1 · x in radians, where x = (bin − n // 2) / n is the frequency over the sample rate.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _core
from ._checks import Array
from ._recording import Recording, unpacked

__all__ = [
    "Peak",
    "absorptive",
    "autophase",
    "delay_phase",
    "dispersive",
    "low_pass",
    "mix",
    "peak",
    "phase_correct",
    "spectrum",
]


def spectrum(
    fid: ArrayLike | Recording,
    sample_rate: float | None = None,
    *,
    size: int | None = None,
    line_broadening: float = 0.0,
    first_point: float = 0.5,
    axis: int = -1,
    workers: int = 1,
) -> tuple[Array, Array]:
    """The integral of fid · exp(−2πi f t) dt, as `(frequencies, values)`.

    Parameters
    ----------
    fid, sample_rate
        Real or I/Q records. A real one has a mirror line at the negative frequency. A `Recording`
        brings its own rate.
    size
        The number of bins. More than the record's length fills it with zeros.
    line_broadening
        Exponential apodisation, as the hertz that it adds to each line's full width.
    first_point
        The first sample's weight. A half is right for an integral, and leaves no offset.

    Examples
    --------
    >>> frequencies, values = spectrum(np.exp(-2j * np.pi * np.arange(8) / 4), 1000)
    >>> float(frequencies[np.abs(values).argmax()])
    -250.0
    """
    samples, rate, _ = unpacked(fid, sample_rate)
    rows = _checks.records("fid", samples, axis)
    length = rows.shape[-1]
    size = length if size is None else _checks.integer("size", size, length, 2 * _core.max_length)
    decay = np.pi * _checks.number("line_broadening", line_broadening) / rate
    if decay * length < -600:
        raise ValueError(_checks.bad("line_broadening", line_broadening, "it overflows; use less"))
    weight = _checks.number("first_point", first_point)
    values = _core.spectrum(rows, size, decay, weight, 1 / rate, _checks.threads(workers))
    return (np.arange(size) - size // 2) * (rate / size), np.moveaxis(values, -1, axis)


class Peak(NamedTuple):
    """A peak's position and full width at half height, in hertz, and its height."""

    position: float
    width: float
    height: float


def peak(
    frequencies: ArrayLike,
    values: ArrayLike,
    *,
    shape: str = "lorentzian",
    band: tuple[float, float] | None = None,
) -> Peak:
    """Measures the tallest peak of one spectrum, within three widths of its top.

    An inverted line is measured too, and gets a negative height.
    None of these positions is the mean frequency of an asymmetric line; `extract` gives that.

    Parameters
    ----------
    frequencies, values
        As `spectrum` gives them. Of complex values, the power is used, which for a Lorentzian line
        has the same width as the absorptive part. For another line, pass that real part.
    shape
        A "lorentzian" or "gaussian" fit; or the "centroid", with the width at half of the top.
    band
        `(low, high)`, where to look. Of two mirror peaks, the positive one is taken.

    Examples
    --------
    >>> f = np.arange(200.0)
    >>> found = peak(f, absorptive(f, 80.25, 1 / (10 * np.pi)))
    >>> round(found.position, 3), round(found.width, 3)
    (80.25, 10.0)
    """
    shapes = ("centroid", "lorentzian", "gaussian")
    if shape not in shapes:
        raise ValueError(_checks.bad("shape", shape, f"use one of {', '.join(map(repr, shapes))}"))
    x, given = _checks.finite("frequencies", frequencies), _checks.unmasked("values", values)
    y = _checks.finite("values", np.abs(given) ** 2 if given.dtype.kind == "c" else given)
    if x.ndim != 1 or x.shape != y.shape or not np.all(np.diff(x) > 0) or len(x) < 3:
        raise ValueError(
            f"frequencies and values have shapes {x.shape} and {y.shape}; give one spectrum, with "
            "rising frequencies"
        )
    low, high = -np.inf, np.inf
    if band is not None:
        low, high = _checks.pair("band", band, "give (low, high) in hertz")
    seen = y[(x >= low) & (x <= high)]
    # A dispersive line, whose two lobes are alike, is not turned over.
    sign = -1 if seen.size and -seen.min() > 1.2 * abs(seen.max()) else 1
    y = sign * y
    is_mirrored = y[x > 0].max(initial=0) > (1 - 1e-6) * y.max()
    if band is None and is_mirrored and x[y.argmax()] < 0:
        low = 0
    inside = (x >= low) & (x <= high)
    found = Peak(*_core.peak(x[inside], y[inside], shapes.index(shape))) if inside.any() else None
    if found is None or np.isnan(found.position):
        raise ValueError(
            "no peak falls to half its height on both sides and has that shape; widen band, or "
            "give the spectrum a larger size"
        )
    return Peak(found.position, found.width, sign * found.height)


def absorptive(frequencies: ArrayLike, centre: float, t2: float) -> Array:
    """The real part of the spectrum of exp(2πi · centre · t − t / t2)."""
    return _lorentzian(frequencies, centre, t2).real


def dispersive(frequencies: ArrayLike, centre: float, t2: float) -> Array:
    """The imaginary part of that spectrum, which is positive below the centre."""
    return _lorentzian(frequencies, centre, t2).imag


def phase_correct(
    values: ArrayLike, p0: ArrayLike, p1: ArrayLike = 0, *, axis: int = -1, workers: int = 1
) -> Array:
    """Removes a phase error: values · exp(−i (p0 + p1 · x)). Each record may have its own."""
    rows = _checks.records("values", values, axis)
    n = rows.shape[-1]
    fix = "autophase gives NaN where it fails"
    step = -_per_record("p1", p1, rows, fix) / (2 * np.pi * n)
    start = -_per_record("p0", p0, rows, fix) / (2 * np.pi) - step * (n // 2)
    return np.moveaxis(_core.apply_ramps(rows, start, step, _checks.threads(workers)), -1, axis)


def delay_phase(delay: float, sample_rate: float) -> float:
    """The `p1` of a record whose first sample is `delay` seconds after the pulse (that is, −t0)."""
    return 2 * np.pi * _checks.number("delay", delay) * _checks.rate(sample_rate)


def autophase(
    values: ArrayLike, *, axis: int = -1, workers: int = 1
) -> tuple[Array | float, Array | float]:
    """The `(p0, p1)` with which `phase_correct` makes every line absorptive and positive.

    A single line gives p1 = 0. Where there is no line, or no such pair, both are NaN and a
    `RuntimeWarning` says so.
    """
    rows = _checks.records("values", values, axis, 16)
    if rows.dtype.kind != "c":
        raise TypeError("values is real, so it has no phase; give the complex spectrum")
    ramps = _core.autophase(rows, _checks.threads(workers))
    failed = np.isnan(ramps[..., 0])
    if failed.any():
        message = (
            f"autophase failed on {failed.sum()} of {failed.size} spectra, and gives NaN there: no "
            "line stands out, or no p0 and p1 suit all lines; use delay_phase, or set them by hand"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return (float(ramps[0]), float(ramps[1])) if rows.ndim == 1 else (ramps[..., 0], ramps[..., 1])


def mix(
    signal: ArrayLike,
    sample_rate: float,
    reference: float,
    *,
    cutoff: float | None = None,
    quadrature: bool = True,
    axis: int = -1,
    workers: int = 1,
) -> Array:
    """Shifts a signal down by `reference` hertz, keeping its amplitude, and low-passes it.

    In quadrature the result is complex, and keeps the sign of the offset. With one reference it
    is the real part alone. The default `cutoff` is half the distance from the reference to 0 Hz
    or to Nyquist, whichever is nearer; for I/Q signals it is a quarter of the sample rate.
    """
    rows, rate = _checks.records("signal", signal, axis), _checks.rate(sample_rate)
    turns, iq = _checks.number("reference", reference) / rate, rows.dtype.kind == "c"
    if cutoff is None:
        cutoff = rate * (0.25 if iq else abs(2 * turns - round(2 * turns)) / 4)
        if cutoff == 0:
            raise ValueError(_checks.bad("reference", reference, "use one between 0 and Nyquist"))
    zeros = np.zeros(rows.shape[:-1]).ravel()
    shifted = _core.apply_ramps(rows, zeros, zeros - turns, _checks.threads(workers))
    values = low_pass(shifted, rate, cutoff, workers=workers) * (1 if iq else 2)
    return np.moveaxis(values if quadrature else values.real.copy(), -1, axis)


def low_pass(
    signal: ArrayLike, sample_rate: float, cutoff: float, *, axis: int = -1, workers: int = 1
) -> Array:
    """A filter without delay, whose gain is 1 up to 0.75 · cutoff and 0 from 1.25 · cutoff.

    Within 8 / cutoff seconds of either end it has fewer samples to work with.
    """
    rows, rate = _checks.records("signal", signal, axis), _checks.rate(sample_rate)
    if _checks.positive("cutoff", cutoff) >= rate / 2:
        raise ValueError(_checks.bad("cutoff", cutoff, f"give hertz below Nyquist, {rate / 2:g}"))
    values = _core.low_pass(rows, cutoff / rate, _checks.threads(workers))
    return np.moveaxis(values if rows.dtype.kind == "c" else values.real.copy(), -1, axis)


def _lorentzian(frequencies: ArrayLike, centre: float, t2: float) -> Array:
    offsets = _checks.finite("frequencies", frequencies) - _checks.number("centre", centre)
    return np.asarray(1 / (1 / _checks.positive("t2", t2) + 2j * np.pi * offsets))


def _per_record(name: str, value: ArrayLike, rows: Array, fix: str) -> Array:
    array = _checks.unmasked(name, value)
    if array.dtype.kind == "c" or not np.isfinite(array).all():
        raise ValueError(_checks.bad(name, value, f"give finite radians; {fix}"))
    try:
        return np.broadcast_to(array.astype(float), rows.shape[:-1]).ravel()
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}; give one number, or shape {rows.shape[:-1]}"
        ) from None
