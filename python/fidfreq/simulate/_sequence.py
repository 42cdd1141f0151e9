"""Pulse sequences."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._noise import Noise
from . import _bloch
from ._bloch import Pulse
from ._line import LineShape, Probe
from ._records import Simulation, drawn_noise


@dataclass(frozen=True, eq=False, kw_only=True)
class SequenceSimulation(Simulation):
    """A `Simulation` with the `longitudinal` magnetisation at each sample, which is 1 at rest.

    Its `t0` is where the first pulse's FID has its origin, and its `frequency` is that FID's mean.
    """

    longitudinal: Array


def sequence(
    pulses: Sequence[Pulse],
    frequency: float = 50e3,
    *,
    probe: Probe | None = None,
    profile: Callable[[Array], ArrayLike] | None = None,
    slices: int = 1000,
    line: LineShape | None = None,
    detuning: float = 0.0,
    t1: float = math.inf,
    t2: float = math.inf,
    length: int = 4096,
    sample_rate: float = 1e6,
    iq: bool = False,
    leak: float = 0.0,
    noise: float | Noise = 0.0,
    count: int | None = None,
    seed: int | np.random.Generator | None = None,
) -> SequenceSimulation:
    """Simulates a pulse sequence by the Bloch equations. Spins that are all tipped by 90° give 1.

    Parameters
    ----------
    pulses
        In order of time. The spins are at rest before the first.
    frequency, detuning
        In hertz: the line's mean in the record, and how far that lies above the transmitter.
    probe, profile, slices
        A `Probe`, whose coil tips and sees its slices unevenly, in a field whose offset in hertz is
        `profile(z)`.
    line
        Or a `LineShape` in an even coil. With neither, all spins are alike.
    t1, t2
        In seconds. They act during the pulses too.
    leak
        The size at which the transmitter itself shows in the record during a pulse.
    length, sample_rate, iq, noise, count, seed
        As in `fid`.

    Examples
    --------
    >>> hahn = [Pulse(0, 0), Pulse(1e-3, 0, np.pi)]
    >>> made = sequence(hahn, line=LineShape([-900, 0, 700], [1, 2, 1]), t2=2e-3, iq=True)
    >>> round(float(abs(made.samples[2000])), 4)
    0.3679
    """
    steps = list(pulses)
    if not steps or not all(isinstance(pulse, Pulse) for pulse in steps):
        raise TypeError(_checks.bad("pulses", pulses, "give a list of simulate.Pulse"))
    if any(b.start < a.end - 1e-9 * abs(a.end) for a, b in itertools.pairwise(steps)):
        raise ValueError("pulses overlap or are out of order; let each start after the last ends")
    if (probe is None and profile is not None) or (probe is not None and line is not None):
        raise ValueError("give a probe with its profile, or else a line")
    if probe is None:
        cells = line or LineShape(np.zeros(1), np.ones(1))
        offsets, field, weights = cells.offsets, np.ones(len(cells.offsets)), cells.weights
    else:
        z, b = probe._cells(slices)
        offsets = _checks.finite("profile", np.broadcast_to(profile(z) if profile else 0, z.shape))
        field, weights = b / b.max(), b / b.sum()
    tipped = weights * np.sin(steps[0].angle * field)
    mean = np.average(offsets, weights=tipped if abs(tipped.sum()) > 1e-6 else weights)
    rate, shift = _checks.rate(sample_rate), _checks.number("detuning", detuning)
    t = np.arange(_checks.integer("length", length, 1)) / rate
    r1, r2 = (
        0 if v == math.inf else 1 / _checks.positive(n, v) for n, v in (("t1", t1), ("t2", t2))
    )
    s, mz = _bloch.solve(steps, t, 2 * np.pi * (offsets - mean + shift), field, weights, (r1, r2))
    for pulse in steps:
        during = slice(*np.searchsorted(t, [pulse.start, pulse.end]))
        s[during] += _checks.number("leak", leak) * 1j * np.exp(1j * pulse.phase)
    transmitter = _checks.number("frequency", frequency) - shift
    s *= np.exp(2j * np.pi * transmitter * t)
    shape = () if count is None else (_checks.integer("count", count, 0),)
    rows = (math.prod(shape), len(t))
    added = drawn_noise(np.random.default_rng(seed), rows, rate, iq, noise, None)
    samples = (np.broadcast_to(s if iq else s.real, rows) + added).reshape(*shape, len(t))
    t0 = _bloch.origin(steps[0], field, weights)
    phase = np.angle(np.exp(1j * (steps[0].phase + 2 * np.pi * transmitter * t0)))
    return SequenceSimulation(samples, rate, t0, frequency=frequency, phase=phase, longitudinal=mz)
