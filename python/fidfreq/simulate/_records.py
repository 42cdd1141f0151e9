"""Free decays, with the faults of real instruments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._noise import Noise, bin_power
from .._recording import Recording
from ._line import FIXED_PROBE, HERTZ_PER_PPM, LineShape, Probe


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Recording):
    """A `Recording` with its true mean `frequency`, and its `phase` at the pulse."""

    frequency: Any
    phase: Any


def fid(
    frequency: ArrayLike = 50e3,
    *,
    count: int | None = None,
    phase: ArrayLike | None = None,
    amplitude: float = 1.0,
    line: LineShape | None = None,
    t2: float = 3e-3,
    length: int = 4096,
    sample_rate: float = 1e6,
    t0: float = 0.0,
    dead_time: float = 0.0,
    iq: bool = False,
    harmonics: Sequence[float] = (),
    baseline: float = 0.0,
    baseline_time: float = 500e-6,
    pedestal: complex = 0.0,
    drift: complex = 0.0,
    tones: Sequence[tuple[float, float]] = (),
    neighbours: Sequence[tuple[float, float, float]] = (),
    transient: tuple[float, float, float] | None = None,
    pulse: float = 0.0,
    image: complex = 0.0,
    spikes: Sequence[tuple[float, float]] = (),
    noise: float | Noise = 0.0,
    noise_cutoff: float | None = None,
    clip: float | None = None,
    adc_step: float | None = None,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Simulates one record, or a stack.

    Parameters
    ----------
    frequency, phase, count
        The line's mean frequency and its phase at the pulse, which is random by default. Arrays,
        or a `count`, give a stack.
    amplitude, line, t2
        The complex signal is s = amplitude · line.envelope(t) · exp(-t / t2) · the carrier.
    length, sample_rate, t0, dead_time, iq
        The pulse comes `t0` after the first sample, and the signal `dead_time` after that. A
        record is s if `iq`, else its real part.
    harmonics
        The sizes of the terms in s², s³, ..., for an amplitude of 1.
    baseline, baseline_time, pedestal, drift
        An offset that decays from the pulse on, a constant one, and one that grows by so much a
        second.
    tones
        Steady interference, as `(frequency, amplitude)` pairs, with random phases.
    neighbours
        Other lines, as `(offset from frequency, amplitude, t2)`. They share the line's phase.
    transient, pulse
        `(frequency, amplitude, life)` of a coil's ring-down or the transmitter's leak. It holds its
        size for `pulse` seconds from `t0`, and then decays. At 0 Hz it is a plain step.
    image
        An I/Q record z becomes z + image · conj(z).
    spikes
        `(time after the pulse, height)` of single samples.
    noise, noise_cutoff
        The σ of Gaussian noise per channel, or a `Noise`. A cutoff in hertz passes it through a
        fourth-order Butterworth low-pass, and keeps its σ.
    clip, adc_step
        The largest excursion from the pedestal, and the step that values are rounded to.
    seed
        For `numpy.random.default_rng`.
    """
    rng = np.random.default_rng(seed)
    rate, length = _checks.rate(sample_rate), _checks.integer("length", length, 1)
    frequencies = _checks.finite("frequency", frequency)
    counted = () if count is None else (_checks.integer("count", count, 0),)
    shape = np.broadcast_shapes(
        frequencies.shape, () if phase is None else np.shape(phase), counted
    )
    frequencies = np.full(shape, frequencies)
    phases = np.full(
        shape,
        rng.uniform(-np.pi, np.pi, shape) if phase is None else _checks.finite("phase", phase),
    )
    if t2 != math.inf:
        _checks.positive("t2", t2, "give seconds, or math.inf for no decay")

    t = np.arange(length) / rate - _checks.number("t0", t0)
    live = t >= _checks.number("dead_time", dead_time) - 1e-6 / rate
    after = np.maximum(t, 0)
    envelope = live * np.exp(-after / t2) * (1 if line is None else line.envelope(after))
    offset = live * baseline * np.exp(-after / _checks.positive("baseline_time", baseline_time))
    offset = offset + drift * (t - t[0])
    for time, height in spikes:
        offset[np.argmin(np.abs(t - time))] += height
    others = sum(
        live * size * np.exp((2j * np.pi * shift - 1 / life) * after)
        for shift, size, life in neighbours
    )
    samples = np.empty((*shape, length), complex if iq else float)
    rows, step = samples.reshape(-1, length), max(2**18 // length, 1)
    for first in range(0, len(rows), step):
        part = slice(first, first + step)
        carrier = carrier_wave(frequencies.reshape(-1, 1)[part], phases.reshape(-1, 1)[part], t)
        s = envelope * carrier
        x = _checks.number("amplitude", amplitude) * sum(
            (size * s**m for m, size in enumerate(harmonics, 2)), s
        )
        for tone, size in tones:
            x += size * carrier_wave(np.array([[tone]]), rng.uniform(0, 2 * np.pi, (len(s), 1)), t)
        if neighbours:
            x += others * carrier
        if transient is not None:
            ring, size, life = transient
            held = (
                (t >= 0)
                * size
                * np.exp(-np.maximum(t - pulse, 0) / _checks.positive("transient", life))
            )
            x += held * carrier_wave(
                np.array([[ring]]), rng.uniform(0, 2 * np.pi * (ring != 0), (len(s), 1)), t
            )
        x += offset + (image * x.conj() if image and iq else 0)
        rows[part] = (x if iq else x.real) + drawn_noise(
            rng, s.shape, rate, iq, noise, noise_cutoff
        )

    channels = samples.view(float)
    if clip is not None:
        np.clip(channels, -_checks.positive("clip", clip), clip, out=channels)
    samples += pedestal
    if adc_step is not None:
        channels[...] = np.round(channels / _checks.positive("adc_step", adc_step)) * adc_step
    return Simulation(samples, rate, t0, frequency=frequencies[()], phase=phases[()])


def standard(
    frequency: ArrayLike = 50e3,
    *,
    probe: Probe = FIXED_PROBE,
    gradient: float = 0.3,
    curvature: float = 0.005,
    distortion: float = 0.0,
    **options: Any,
) -> Simulation:
    """The standard test signal: a Muon g-2 probe, 4096 samples at 1 MS/s.

    The pulse is at 300 µs, the dead time is 50 µs, and T2 is 40 ms. The field's offset is
    `gradient` (ppm/mm) · z + `curvature` (ppm/mm²) · z², at 61.79 Hz/ppm. A `distortion` adds a
    second harmonic of that size and a baseline of 0.005. Other options are those of `fid`.
    """
    line = probe.line_shape(lambda z: HERTZ_PER_PPM * (gradient * 1e3 * z + curvature * 1e6 * z**2))
    settings = {"line": line, "t2": 40e-3, "t0": 300e-6, "dead_time": 50e-6}
    if distortion:
        settings.update(harmonics=(distortion,), baseline=0.005)
    return fid(frequency, **{**settings, **options})


def carrier_wave(frequency: Array, phase: Array, t: Array) -> Array:
    """exp(i (2π f t + phase)) as products of a coarse and a fine grid, which saves most exps."""
    block = math.isqrt(len(t))
    coarse = np.exp(1j * (2 * np.pi * frequency * t[::block] + phase))
    fine = np.exp(2j * np.pi * frequency * (t[:block] - t[0]))
    return np.asarray((coarse[:, :, None] * fine[:, None, :]).reshape(len(coarse), -1)[:, : len(t)])


def drawn_noise(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    rate: float,
    iq: bool,
    noise: float | Noise,
    cutoff: float | None,
) -> Any:
    if not isinstance(noise, Noise) and noise == 0:
        return 0.0
    model = noise if isinstance(noise, Noise) else Noise.white(noise)
    shaped = cutoff is not None or model.sigma is None
    size = shape[1] * (2 if shaped else 1)  # so that a record's end does not wrap to its start
    white = rng.standard_normal((shape[0], size * (2 if iq else 1))).view(complex if iq else float)
    if not shaped:
        return model.sigma * white
    f = np.fft.fftfreq(size, 1 / rate)
    gain = np.ones(size)
    if cutoff is not None:
        gain = 1 / np.sqrt(1 + (f / _checks.positive("noise_cutoff", cutoff)) ** 8)
        gain /= np.sqrt(np.mean(gain**2))
    gain *= np.sqrt(bin_power(model, f, rate, iq))
    if iq:
        return np.fft.ifft(np.fft.fft(white) * gain)[:, : shape[1]]
    return np.fft.irfft(np.fft.rfft(white) * gain[: size // 2 + 1])[:, : shape[1]]
