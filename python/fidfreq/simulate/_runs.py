"""Many shots in a field that drifts: of an array of probes, and of a pumped magnetometer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _checks
from .._checks import Array
from ._line import FIXED_PROBE, HERTZ_PER_PPM
from ._records import Simulation, carrier_wave


def run(
    events: int = 1000,
    probes: int | None = None,
    *,
    frequency: float = 50e3,
    wander: float = 50.0,
    change: float = 0.2,
    noise: float = 0.0016,
    tones: Sequence[tuple[float, float]] = (),
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Simulates Muon g-2 probes in one drifting field, as 16-bit records of `standard`'s layout.

    Parameters
    ----------
    events, probes
        The samples are events × probes × 4096, or shots × 4096 without `probes`.
    frequency, wander
        In hertz. The probes lie within 10% of `frequency`, and all drift by up to `wander`.
    change
        The share by which each probe's gradient, of 0.2 to 1.2 ppm/mm, drifts on its own.
    noise, tones
        As in `fid`, for a line of size 1. That is 10,000 counts above a pedestal of 32,768.
    seed
        For `numpy.random.default_rng`.
    """
    rng = np.random.default_rng(seed)
    count = _checks.integer("events", events, 1)
    shape = count, 1 if probes is None else _checks.integer("probes", probes, 1)
    offsets = rng.uniform(-0.1, 0.1, shape[1]) * (shape[1] > 1)
    truth = _checks.number("frequency", frequency) * (1 + offsets)
    truth = truth + _checks.number("wander", wander) * _drift(rng, count)[:, None]
    phases = rng.uniform(-np.pi, np.pi, shape)
    t = np.arange(4096) / 1e6 - 300e-6
    # A gradient only stretches the envelope in time, so one table serves all.
    scaled = np.linspace(0, 1.2 * (1 + abs(_checks.number("change", change))) * t[-1], 4000)
    table = FIXED_PROBE.line_shape(lambda z: HERTZ_PER_PPM * 1e3 * z, slices=61).envelope(scaled)
    curved = FIXED_PROBE.line_shape(lambda z: HERTZ_PER_PPM * 3e3 * z**2, slices=61).envelope(t)
    common = (t >= 50e-6) * np.exp(-t / 40e-3) * curved
    samples = np.empty((*shape, len(t)), np.uint16)
    for p in range(shape[1]):
        gradients = rng.uniform(0.2, 1.2) * (1 + change * _drift(rng, count))
        for first in range(0, count, 64):
            some = slice(first, first + 64)
            line = np.interp(np.abs(np.outer(gradients[some], t)), scaled, table.real) * common
            x = (line * carrier_wave(truth[some, p, None], phases[some, p, None], t)).real
            x += _checks.number("noise", noise) * rng.standard_normal(x.shape)
            for tone, size in tones:
                x += size * carrier_wave(np.array([[tone]]), rng.uniform(0, 7, (len(x), 1)), t).real
            samples[some, p] = np.clip(np.round(32768 + 1e4 * x), 0, 65535)
    own = (slice(None), 0) if probes is None else ()
    return Simulation(samples[own], 1e6, 300e-6, frequency=truth[own], phase=phases[own])


def stream(
    cycles: int = 1000,
    *,
    frequency: float = 250e3,
    period: float = 1e-3,
    pumping: float = 0.2,
    pump: str = "level",
    t2: float = 6e-4,
    hum: float = 0.0,
    clock_drift: float = 0.0,
    sample_rate: float = 2.5e6,
    iq: bool = False,
    noise: float = 0.0016,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Simulates the stream of an optically pumped magnetometer, which starts and ends in mid-cycle.

    The result has each whole cycle's mean `frequency`, and its pulse's end as `event_times`.

    Parameters
    ----------
    cycles, period, clock_drift
        The period is in seconds, on a clock that runs 37 ppm slow. Over the stream, it grows by
        the share `clock_drift`.
    pumping, pump
        The pulse takes this share of each cycle, and shows as a "level", as a "drive" that builds
        the oscillation up, or as a "blank".
    frequency, t2, hum
        Of the free decay, whose size is 1. A 50 Hz field changes its frequency by up to `hum`.
    sample_rate, iq, noise, seed
        As in `fid`.
    """
    rng, rate = np.random.default_rng(seed), _checks.rate(sample_rate)
    if pump not in ("level", "drive", "blank"):
        raise ValueError(_checks.bad("pump", pump, "use 'level', 'drive' or 'blank'"))
    if not 0 < _checks.number("pumping", pumping) < 1:
        raise ValueError(_checks.bad("pumping", pumping, "give a share between 0 and 1"))
    count = _checks.integer("cycles", cycles, 1) + 2
    periods = _checks.positive("period", period) * (1 + 37e-6 + np.linspace(0, clock_drift, count))
    starts = np.append(0, np.cumsum(periods)) - 0.6 * period
    ends = starts[:-1] + pumping * periods
    samples = np.empty(int((starts[-2] + 0.6 * period) * rate), np.complex64 if iq else np.float32)
    for first in range(0, len(samples), 2**18):
        t = np.arange(first, min(first + 2**18, len(samples))) / rate
        end = ends[np.searchsorted(starts, t, "right") - 1]
        since, swing = t - end, np.cos(100 * np.pi * end) - np.cos(100 * np.pi * t)
        wave = np.exp(1j * (2 * np.pi * frequency * since + hum / 50 * swing))
        pumped = {"level": 2.0, "drive": wave * (1 + since / (pumping * period)), "blank": 0}[pump]
        free = wave * np.exp(-np.abs(since) / _checks.positive("t2", t2))
        z = np.where(since < 0, pumped, free) + noise * rng.standard_normal(2 * len(t)).view(
            complex
        )
        samples[first : first + len(t)] = z if iq else z.real
    middles = (ends + starts[1:])[1:-1] / 2
    truth = frequency + hum * np.sin(100 * np.pi * middles) * np.sinc(50 * period * (1 - pumping))
    return Simulation(samples, rate, frequency=truth, phase=0 * truth, event_times=ends[1:-1])


def _drift(rng: np.random.Generator, count: int) -> Array:
    """A smooth random course between -1 and 1."""
    turns = np.outer(np.linspace(0, 1, count), rng.uniform(0.3, 3, 4)) + rng.random(4)
    return np.asarray(np.cos(2 * np.pi * turns).mean(axis=1))
