"""The spectral density of a frequency (Welch, IEEE Trans. Audio Electroacoust. 15, 70, 1967)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._allan import frequencies_of
from ._checks import Array
from ._result import Result
from ._run import Run
from ._track import Track

_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 256, 2**16
_TALL = 10  # times the median power, which noise reaches in 1 bin of 1000 of a single segment
_ROUNDS = 200  # enough for a tone of 10^15 times the floor's power


class Density(NamedTuple):
    """The one-sided `density` in Hz/√Hz at each `frequency`. Its square, summed over the bins and
    multiplied by their width, is the variance."""

    frequency: Array
    density: Array


def spectral_density(
    run: Track | Result | Run | ArrayLike, interval: float | None = None
) -> Density:
    """The amplitude spectral density of a frequency: the sensitivity of a magnetometer.

    It averages Hann-weighted segments that overlap by half, each less its mean. Their length is the
    power of two that gives 7 to 15 of them, but at least 256 shots or the whole run.

    Parameters
    ----------
    run, interval
        As in `allan_deviation`. Shots without a frequency are gaps, which neither raise the floor
        nor weaken a tone.

    Examples
    --------
    >>> shots = np.random.default_rng(1).normal(0, 0.1, 10_000)
    >>> found = spectral_density(shots, 1e-3)
    >>> round(float(np.sqrt(np.mean(found.density**2) * 500)), 2)
    0.1
    """
    values, step = frequencies_of(run, interval)
    size = 2 ** (len(values).bit_length() - 3) if len(values) > 7 else 0
    size = min(max(size, _SHORTEST_SEGMENT), _LONGEST_SEGMENT, len(values))
    power = np.stack([_power(column, size) for column in values.T], -1) * 2 * step
    power[[0, -1] if size % 2 == 0 else 0] /= 2
    density = np.sqrt(power[:, 0] if values.shape[1] == 1 else power)
    return Density(np.fft.rfftfreq(size, step), density)


def _power(values: Array, size: int) -> Array:
    """Two-sided, for an interval of 1. Segments that are mostly gap are left out."""
    window = np.hanning(size + 1)[:-1]
    segments = np.lib.stride_tricks.sliding_window_view(values, size)[:: size - size // 2]
    shares = np.isfinite(segments) @ window**2 / np.sum(window**2)
    if np.isfinite(values).sum() < 3 or not shares.any():
        return np.full(size // 2 + 1, np.nan)
    segments, shares = segments[shares >= shares.max() / 2], shares[shares >= shares.max() / 2]
    is_there = np.isfinite(segments)
    weighted = window * np.where(is_there, segments - np.nanmean(segments, 1, keepdims=True), 0)
    if not is_there.all():
        known = _predictable(weighted, is_there)
        weighted = known + is_there * (weighted - known) / np.sqrt(shares)[:, None]
    return np.asarray(np.mean(np.abs(np.fft.rfft(weighted)) ** 2, axis=0) / np.sum(window**2))


def _predictable(weighted: Array, is_there: Array) -> Array:
    """The tones and drifts that stand above the floor, carried on through the gaps. With zeros in
    the gaps, they would spread over the whole spectrum."""
    known, level = np.zeros_like(weighted), np.inf
    for _ in range(_ROUNDS):
        spectra = np.fft.rfft(np.where(is_there, weighted, known))
        power = np.mean(np.abs(spectra) ** 2, axis=0)
        # The tallest bins go first, since the others may only be what the gaps have spread of them.
        floor = np.median(power)
        level = max(0.8 * min(level, power.max()), _TALL * floor)
        known, before = np.fft.irfft(spectra * (power > level), len(known[0])), known
        if level == _TALL * floor and np.sum((known - before) ** 2) < 1e-3 * floor:
            break
    return known
