"""The Bloch equations in the transmitter's frame, by exact steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Array


@dataclass(frozen=True)
class Pulse:
    """A rectangular pulse.

    Attributes
    ----------
    start, duration
        In seconds; the start counts from the first sample. A duration of 0 is an ideal pulse.
    angle
        In radians, by which it tips the spins at the coil's centre when they are on resonance.
    phase
        Of the signal that it gives those spins from rest, in radians.
    """

    start: float
    duration: float
    angle: float = math.pi / 2
    phase: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            _checks.number(name, value)
        if self.duration < 0:
            raise ValueError(_checks.bad("duration", self.duration, "give seconds, from 0 up"))

    @property
    def end(self) -> float:
        """In seconds after the first sample."""
        return self.start + self.duration


def origin(pulse: Pulse, field: Array, weights: Array) -> float:
    """When the spins would have been in phase: τ tan(α/2) / α before the end, for one cell."""
    angles = pulse.angle * field
    lag = weights @ (np.sin(angles / 2) * np.sinc(angles / (2 * np.pi)))
    size = weights @ np.sin(angles)
    return pulse.end - pulse.duration * (lag / size if abs(size) > abs(lag) / 10 else 0.5)


def solve(
    pulses: Sequence[Pulse],
    times: Array,
    offsets: Array,
    field: Array,
    weights: Array,
    rates: tuple[float, float],
) -> tuple[Array, Array]:
    """The weighted sums of Mx + i My and of Mz at evenly spaced times.

    Each cell has an offset from the transmitter in rad/s, and a share of the coil's field. `rates`
    are 1 / T1 and 1 / T2.
    """
    state = np.zeros((len(offsets), 4, 1))  # Mx, My, Mz and 1
    state[:, 2:] = 1
    transverse, longitudinal = np.zeros(len(times), complex), np.full(len(times), weights.sum())
    step = times[1] - times[0] if len(times) > 1 else 1.0
    edges = np.searchsorted(times + 1e-6 * step, [t for p in pulses for t in (p.start, p.end)])
    for number, pulse in enumerate(pulses):
        first, last = edges[2 * number : 2 * number + 2]
        turn = _generator(0 * offsets, pulse.angle * field * np.exp(1j * pulse.phase), (0, 0))
        whole = turn + pulse.duration * _generator(offsets, 0j * field, rates)
        if last > first:
            now = _exponential(whole * (times[first] - pulse.start) / pulse.duration) @ state
            advance = _exponential(whole * min(step / pulse.duration, 1))
            for k in range(first, last):
                x, y, longitudinal[k], _ = weights @ now[..., 0]
                transverse[k], now = complex(x, y), advance @ now
        state = _exponential(whole) @ state

        is_last = number + 1 == len(pulses)
        free = slice(last, None if is_last else edges[2 * number + 2])
        tipped, lost = state[:, 0, 0] + 1j * state[:, 1, 0], 1 - state[:, 2, 0]
        since = times[free] - pulse.end
        transverse[free] = _precession(weights * tipped, offsets, since, step) * np.exp(
            -rates[1] * since
        )
        longitudinal[free] -= weights @ lost * np.exp(-rates[0] * since)
        wait = 0 if is_last else pulses[number + 1].start - pulse.end
        tipped *= np.exp((1j * offsets - rates[1]) * wait)
        state[:, :3, 0] = np.column_stack(
            [tipped.real, tipped.imag, 1 - lost * math.exp(-rates[0] * wait)]
        )
    return transverse, longitudinal


def _generator(offsets: Array, drive: Array, rates: tuple[float, float]) -> Array:
    """G, for d(Mx, My, Mz, 1)/dt = G (Mx, My, Mz, 1). `drive` is the rate at which Mz tips."""
    g = np.zeros((len(offsets), 4, 4))
    g[:, 1, 0], g[:, 0, 2], g[:, 1, 2] = offsets, drive.real, drive.imag
    g = g - g.transpose(0, 2, 1)
    g[:, 0, 0] = g[:, 1, 1] = -rates[1]
    g[:, 2, 2], g[:, 2, 3] = -rates[0], rates[0]
    return np.asarray(g)


def _exponential(matrices: Array) -> Array:
    """By halving until 12 terms of the series reach double precision, and squaring again."""
    halvings = max(math.ceil(math.log2(np.abs(matrices).sum(axis=2).max() + 1e-300)) + 2, 0)
    small, result = matrices / 2**halvings, np.eye(4)
    for term in range(12, 0, -1):
        result = np.eye(4) + small @ result / term
    for _ in range(halvings):
        result = result @ result
    return result


def _precession(sizes: Array, offsets: Array, times: Array, step: float) -> Array:
    """The sum of sizes · exp(i offsets t), as the product of a coarse and a fine grid of times."""
    block = max(math.isqrt(len(times)), 1)
    coarse = sizes * np.exp(1j * np.outer(times[::block], offsets))
    fine = np.exp(1j * np.outer(offsets, step * np.arange(block)))
    return np.asarray((coarse @ fine).ravel()[: len(times)])
