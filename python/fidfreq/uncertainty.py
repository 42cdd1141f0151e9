"""How noise enters the phase, the least error that it allows, and systematic errors.

The equations are those of Hong et al.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, dsp
from ._allan import Allan, allan_deviation
from ._checks import Array
from ._density import Density, spectral_density
from ._diagnostics import Diagnostics, diagnostics
from ._noise import Noise, as_noise, bin_power
from ._study import Spread, spread, study

__all__ = [
    "Allan",
    "Density",
    "Diagnostics",
    "Spread",
    "allan_deviation",
    "cramer_rao",
    "cramer_rao_damped",
    "diagnostics",
    "ensemble_covariance",
    "phase_covariance",
    "phase_noise",
    "spectral_density",
    "spread",
    "study",
]

_LARGEST_MATRIX = 8192  # rows; the working copies then take 3 GB


def phase_noise(signal: ArrayLike, noise: ArrayLike) -> Array:
    """What noise adds to the phase, to first order (Eq. 20).

    `signal` is the complex signal A exp(iΦ), or a real one, whose analytic signal is then taken.
    `noise` holds real or I/Q records of the same length.
    """
    z, rows = _analytic(signal), _checks.records("noise", noise, -1)
    if rows.shape[-1] != len(z):
        raise ValueError(
            f"noise has shape {rows.shape}; give records of the signal's length, {len(z)}"
        )
    return np.asarray((dsp.analytic_signal(rows) / z).imag)


def phase_covariance(
    signal: ArrayLike,
    sample_rate: float,
    noise: float | Array | Noise,
    *,
    iq: bool = False,
    smooth_width: float | None = None,
    smooth_passes: int = 1,
    downsample: int = 1,
) -> Array:
    """The covariance of `phase_noise` (Eq. 23), after any smoothing and down-sampling.

    `noise` is as in `fidfreq.extract`, and is that of real records unless `iq`. The smoothing,
    whose width is in seconds, is that of `dsp.moving_average`.
    """
    z, rate = _analytic(signal, _LARGEST_MATRIX), _checks.rate(sample_rate)
    model, n = as_noise(noise, rate), len(z)
    if model is None:
        raise TypeError(_checks.bad("noise", noise, "give a σ, noise records or a fidfreq.Noise"))
    if model.frequencies is not None and (model.frequencies[0] < 0) != iq:
        raise ValueError(_checks.bad("iq", iq, "the noise is of the other kind of record"))
    f = np.fft.fftfreq(n, 1 / rate)
    power = bin_power(model, f, rate, iq)

    # The analytic noise is circular, except for its real parts at 0 Hz and at Nyquist.
    k, inverse = np.arange(n), 1 / z
    lags = np.fft.ifft(power * (1 if iq else 2 * (f > 0)))
    covariance = (lags[np.subtract.outer(k, k)] * np.outer(inverse, inverse.conj())).real
    for edge in () if iq else (0,) if n % 2 else (0, n // 2):
        leverage = inverse.imag * np.cos(2 * np.pi * edge * k / n)
        covariance += power[edge] / n * np.outer(leverage, leverage)
    for _ in range(2):
        covariance = _reduce(covariance, rate, smooth_width, smooth_passes, downsample).T
    return np.asarray(covariance)


def ensemble_covariance(
    signal: ArrayLike,
    sample_rate: float,
    noise: ArrayLike,
    *,
    smooth_width: float | None = None,
    smooth_passes: int = 1,
    downsample: int = 1,
) -> Array:
    """The same matrix, measured over noise-only records, one a row (Sec. IV C)."""
    rows = _checks.unmasked("noise", noise)
    if rows.ndim != 2 or len(rows) < 2:
        raise ValueError(f"noise has shape {rows.shape}; give two or more records, one a row")
    phases = phase_noise(_analytic(signal, _LARGEST_MATRIX), rows)
    return np.cov(
        _reduce(phases, _checks.rate(sample_rate), smooth_width, smooth_passes, downsample).T
    )


def cramer_rao(
    t: ArrayLike, envelope: ArrayLike, noise: float, *, order: int = 5, iq: bool = False
) -> float:
    """The least error, in hertz, of an unbiased fit of the odd phase polynomial.

    The samples lie `t` seconds after the pulse, and have this envelope and white noise of this σ.
    A real record must hold many cycles.
    """
    times, sizes = _checks.finite("t", t), _checks.finite("envelope", envelope)
    if _checks.integer("order", order, 1, 9) % 2 == 0:
        raise ValueError(_checks.bad("order", order, "use 1, 3, 5, 7 or 9"))
    if sizes.shape not in ((), times.shape):
        raise ValueError(
            f"t and envelope have shapes {times.shape} and {sizes.shape}; give one shape"
        )
    live = np.broadcast_to(sizes != 0, times.shape)
    sigma = (
        _checks.positive("noise", noise)
        * (1 if iq else math.sqrt(2))
        / np.abs(np.broadcast_to(sizes, times.shape)[live])
    )
    fit = dsp.polyfit(times[live], 0 * sigma, [0, *range(1, order + 1, 2)], sigma=sigma)
    return math.sqrt(fit.covariance[1, 1]) / (2 * math.pi)


def cramer_rao_damped(
    length: int, sample_rate: float, snr: float, t2: float = math.inf, *, iq: bool = False
) -> float:
    """The same for one damped sinusoid that starts at `snr` times the noise's σ.

    >>> round(cramer_rao_damped(1000, 1000.0, 1.0), 4)
    0.0247
    """
    t = np.arange(_checks.integer("length", length, 2)) / _checks.rate(sample_rate)
    envelope = np.exp(-t / (t2 if t2 == math.inf else _checks.positive("t2", t2)))
    live = envelope > 1e-30
    return cramer_rao(t[live], envelope[live], 1 / _checks.positive("snr", snr), order=1, iq=iq)


def _analytic(signal: ArrayLike, longest: float = math.inf) -> Array:
    z = dsp.analytic_signal(_checks.unmasked("signal", signal))
    if z.ndim != 1 or len(z) > longest:
        raise ValueError(
            f"signal has shape {z.shape}; give one record, of at most {longest} samples"
        )
    if not np.all(np.isfinite(z) & (z != 0)):
        raise ValueError(
            "signal is zero or not finite in places, where it has no phase; cut those off"
        )
    return z


def _reduce(rows: Array, rate: float, width: float | None, passes: int, factor: int) -> Array:
    if width is not None:
        rows = dsp.moving_average(rows, _checks.positive("smooth_width", width) * rate, passes)
    return dsp.downsample(rows, factor)
