"""Simulated instruments, each with the faults that its kind of laboratory has.

A family is a function that draws one set-up: the arguments of `simulate.fid`, and under the key
"then" any function that changes the samples further.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

import fidfreq
from fidfreq import Noise, simulate

Rng = np.random.Generator
Settings = dict[str, Any]


def between(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def gaussian(life: float) -> simulate.LineShape:
    """A line whose envelope is exp(-(t / life)²)."""
    x = np.linspace(-5, 5, 161)
    return simulate.LineShape(x / (np.sqrt(2) * np.pi * life), np.exp(-(x**2) / 2))


def fixed_probe(rng: Rng) -> Settings:
    gradient, size, frequency = (
        rng.uniform(0, 1.2e5),
        rng.uniform(3e3, 12e3),
        rng.uniform(35e3, 65e3),
    )
    return {
        "frequency": frequency,
        "line": simulate.FIXED_PROBE.line_shape(lambda z: gradient * z + 2e5 * z**2, slices=61),
        "t2": 0.03,
        "t0": 3e-4,
        "amplitude": size,
        "harmonics": (0.02,),
        "transient": (frequency * rng.uniform(0.8, 1.2), size * rng.uniform(0.3, 2), 4e-6),
        "pulse": 1e-5,
        "noise": size / between(rng, 300, 2000),
        "noise_cutoff": 120e3,
        "pedestal": 32000,
        "adc_step": 1,
    }


def proton_magnetometer(rng: Rng) -> Settings:
    frequency, f = 100 * rng.integers(18, 24) + rng.uniform(-40, 40), np.linspace(0, 5e3, 2001)
    gain = 1 / (1 + ((f - frequency) / 80) ** 2)
    return {
        "frequency": frequency,
        "sample_rate": 1e4,
        "length": 12000,
        "t2": rng.uniform(0.4, 1),
        "amplitude": between(rng, 0.7, 4),
        "transient": (frequency + 30, between(rng, 20, 300), 2e-3),
        "tones": [
            (v, rng.uniform(0.2, 1) * np.interp(v, f, gain) ** 0.5) for v in range(50, 3500, 100)
        ],
        "noise": Noise.from_spectrum(f, (0.3 + 5 * gain) / 5e3),
    }


def pumped_magnetometer(rng: Rng) -> Settings:
    t2 = between(rng, 5e-4, 3e-3)
    return {
        "frequency": between(rng, 5e4, 2e5),
        "t2": t2,
        "baseline": between(rng, 0.05, 1),
        "baseline_time": t2 * rng.uniform(0.5, 3),
        "noise": between(rng, 5e-5, 1e-3),
    }


def oscilloscope(rng: Rng) -> Settings:
    life = rng.uniform(4e-4, 8e-4)
    return {
        "frequency": between(rng, 1.3, 15) / life,
        "line": gaussian(life),
        "t2": 5 * life,
        "length": 2000,
        "t0": 3e-4,
        "amplitude": rng.uniform(30, 95),
        "transient": (0, rng.choice([-400, 400]), 6e-6),
        "pulse": 3e-5,
        "noise": rng.uniform(0.6, 2.5),
        "clip": 127,
        "adc_step": 1,
    }


def spectrometer(rng: Rng) -> Settings:
    life = between(rng, 4e-4, 1.2e-3)
    return {
        "frequency": rng.choice([1 / life, 3e5]) * rng.uniform(-1, 1),
        "iq": True,
        "line": gaussian(2 * life),
        "t2": life,
        "transient": (0, rng.uniform(0.3, 2), 1e-6),
        "image": 0.02 * np.exp(1j * rng.uniform(0, 2 * np.pi)),
        "pedestal": 0.05 - 0.03j,
        "noise": between(rng, 1e-3, 0.05),
    }


def noble_gas(rng: Rng) -> Settings:
    return {
        "frequency": between(rng, 10, 40),
        "sample_rate": 500,
        "length": 10000,
        "t2": 20 / between(rng, 0.02, 0.3),
        "drift": rng.uniform(-0.1, 0.1),
        "tones": [(50, between(rng, 0.01, 0.3))],
        "noise": between(rng, 1e-3, 0.05),
    }


def multiplet(rng: Rng) -> Settings:
    """A triplet, and another compound's line."""
    t2, coupling = rng.uniform(0.15, 0.4), rng.uniform(7, 20)
    return {
        "frequency": rng.uniform(-300, 300),
        "iq": True,
        "sample_rate": 1e3,
        "length": 2048,
        "t2": t2,
        "neighbours": [(-coupling, 0.5, t2), (coupling, 0.5, t2), (rng.uniform(60, 150), 0.6, t2)],
        "noise": between(rng, 2e-3, 0.02),
    }


def comagnetometer(rng: Rng) -> Settings:
    """The taller of two species, on a drifting baseline."""
    frequency = rng.uniform(12, 35)
    return {
        "frequency": frequency,
        "sample_rate": 500,
        "length": 8000,
        "t2": rng.uniform(15, 60),
        "neighbours": [(frequency * (11.777 / 32.434 - 1), 0.5, 8.0)],
        "drift": 0.05,
        "tones": [(60, 0.2)],
        "noise": between(rng, 3e-3, 0.1),
    }


def ringing_probe(rng: Rng) -> Settings:
    """A quadrupole-resonance receiver, which its own coil saturates."""
    frequency = rng.uniform(8e4, 2e5)
    return {
        "frequency": frequency,
        "length": 8192,
        "t0": 2e-4,
        "t2": between(rng, 2e-3, 5e-3),
        "transient": (frequency * rng.uniform(0.95, 1.05), between(rng, 30, 1000), 2e-5),
        "pulse": 5e-5,
        "noise": between(rng, 0.03, 0.5),
        "clip": 10,
    }


def long_tail(rng: Rng) -> Settings:
    """A signal that fills a twentieth of its record, beside a switching supply's tone."""
    return {
        "frequency": rng.uniform(8e4, 2e5),
        "length": 16384,
        "t2": between(rng, 4e-4, 1e-3),
        "tones": [(rng.uniform(2.5e5, 4e5), between(rng, 0.01, 0.2))],
        "noise": between(rng, 3e-3, 0.05),
    }


def crosstalk(rng: Rng) -> Settings:
    """A fixed probe that also picks up its neighbour, which sits in another gradient."""
    own, other = fixed_probe(rng), fixed_probe(rng)
    leak = {name: other[name] for name in ("line", "t2", "t0")}
    leak["frequency"] = own["frequency"] + rng.choice([-1, 1]) * rng.uniform(4e3, 15e3)
    leak["amplitude"] = own["amplitude"] * between(rng, 0.01, 0.1)
    leak["phase"] = rng.uniform(0, 2 * np.pi)
    return {**own, "then": lambda x, _: x + simulate.fid(**leak).samples}


def near_tone(rng: Rng) -> Settings:
    """A fixed probe beside a steady tone that is there before the pulse too."""
    own = fixed_probe(rng)
    frequency = own["frequency"] + rng.choice([-1, 1]) * rng.uniform(1e3, 5e3)
    return {**own, "tones": [(frequency, own["amplitude"] * between(rng, 0.01, 0.1))]}


def burst(rng: Rng) -> Settings:
    """A fixed probe with some microseconds of pick-up in its fit window."""
    own, t = fixed_probe(rng), np.arange(4096) / 1e6 - 3e-4
    fallen = t[(t < 0) | (np.abs(own["line"].envelope(t)) > 0.7)][-1]
    lag = t - rng.uniform(0.4, 0.8) * min(fallen, 3e-3)
    pickup = np.exp(-((lag / rng.uniform(2e-6, 8e-6)) ** 2)) * np.cos(rng.uniform(1e5, 1e6) * lag)
    size = own["amplitude"] * between(rng, 0.05, 0.8)
    return {**own, "then": lambda x, _: x + size * pickup}


def ring(rng: Rng) -> Settings:
    """A fixed probe whose coil rings down at the line's own frequency."""
    own = fixed_probe(rng)
    ringing = {"frequency": own["frequency"], "t0": own["t0"], "t2": rng.uniform(2e-5, 6e-5)}
    ringing["amplitude"] = own["amplitude"] * between(rng, 0.03, 0.5)
    return {**own, "then": lambda x, r: x + simulate.fid(**ringing, count=len(x), seed=r).samples}


def alkali(rng: Rng) -> Settings:
    """Rubidium-87, whose two hyperfine levels precess 0.4% apart, with some rubidium-85."""
    frequency = rng.uniform(2e5, 4e5)
    split = 0.004 * frequency
    t2 = rng.uniform(5, 15) / (np.pi * split)
    return {
        "frequency": frequency,
        "sample_rate": 2e6,
        "length": int(6e6 * t2),
        "t2": t2,
        "neighbours": [(split, between(rng, 0.03, 0.3), 0.6 * t2), (-frequency / 3, 0.1, t2)],
        "baseline": between(rng, 0.05, 1),
        "baseline_time": t2,
        "noise": between(rng, 1e-4, 3e-3),
    }


def groundwater(rng: Rng) -> Settings:
    """Surface NMR: a weak line between two harmonics of the mains, and a few spikes."""
    size = between(rng, 0.8, 5)
    return {
        "frequency": 50 * rng.integers(38, 46) + rng.uniform(10, 40),
        "sample_rate": 1e4,
        "length": 10000,
        "t2": rng.uniform(0.1, 0.4),
        "amplitude": size,
        "tones": [(f, size * between(rng, 0.1, 2)) for f in range(1600, 2700, 50)],
        "spikes": [(time, between(rng, 30, 200)) for time in rng.uniform(0, 1, 3)],
        "noise": 1.0,
    }


def driven(rng: Rng) -> Settings:
    """The drive leaks in from the record's start, and the free decay begins as it ends."""
    t0, t2, frequency = rng.uniform(1e-3, 3e-3), rng.uniform(1e-3, 2.5e-3), rng.uniform(3e4, 2e5)
    t = np.arange(8192) / 1e6
    drive = np.cos(2 * np.pi * (frequency + rng.uniform(-0.6, 0.6) / t2) * t) * (t < t0)
    drive *= between(rng, 0.5, 5)
    line = {"frequency": frequency, "length": 8192, "t0": t0, "t2": t2}
    return {**line, "noise": between(rng, 1e-3, 0.03), "then": lambda x, _: x + drive}


def second_pulse(rng: Rng) -> Settings:
    """A second pulse starts another decay, which may be the taller."""
    line = {"frequency": rng.uniform(3e4, 2e5), "length": 8192, "t2": rng.uniform(5e-4, 2e-3)}
    again = simulate.fid(**line, t0=rng.uniform(3e-3, 6e-3), seed=rng).samples
    again *= between(rng, 0.5, 2)
    return {**line, "t0": 3e-4, "noise": between(rng, 1e-3, 0.05), "then": lambda x, _: x + again}


def ripple(rng: Rng) -> Settings:
    """The mains swing the field. That gives the line sidebands, and leaves its mean alone."""
    t2, swing = between(rng, 0.2, 0.6), between(rng, 0.003, 0.3)
    sidebands = [(50 * k, special.jv(k, swing), t2) for k in (-3, -2, -1, 1, 2, 3)]
    record = {"sample_rate": 2e4, "length": 12000, "t0": 3e-3, "noise": between(rng, 1e-3, 1e-2)}
    return {"frequency": rng.uniform(1e3, 4e3), "t2": t2, "neighbours": sidebands, **record}


def muon(rng: Rng) -> Settings:
    """Muon spin rotation: a histogram of decays, whose noise is Poisson's."""
    counts, lifetime = between(rng, 1e3, 1e5), 2.197e-6
    return {
        "frequency": between(rng, 2e6, 2e7),
        "sample_rate": 1.25e8,
        "length": 2048,
        "t2": 1 / (1 / lifetime + 1 / between(rng, 2e-6, 2e-5)),
        "amplitude": 0.2 * counts,
        "baseline": counts,
        "baseline_time": lifetime,
        "pedestal": 0.003 * counts,
        "then": lambda x, r: r.poisson(x).astype(float),
    }


def on_resonance(rng: Rng) -> Settings:
    """A scanner's receiver, tuned to within a line width. The line may outlast the record."""
    length = int(rng.choice([256, 1024, 2048]))
    life = length / 2e4 / between(rng, 0.5, 8)
    return {
        "frequency": rng.uniform(-0.7, 0.7) ** 3 * 2 / life,
        "iq": True,
        "sample_rate": 2e4,
        "length": length,
        "line": gaussian(life * between(rng, 1.2, 5)),
        "t2": life * 1.2,
        "tones": [(side * rng.uniform(4e3, 9e3), between(rng, 3e-4, 5e-3)) for side in (-1, 1)],
        "noise": between(rng, 5e-4, 0.05),
    }


def weak_spurs(rng: Rng) -> Settings:
    """A fixed probe whose record starts within the decay. A power supply adds four harmonics, and
    other equipment two tones, each smaller than the noise of one sample."""
    own, supply = fixed_probe(rng), rng.uniform(19.5e3, 21e3)
    noise = own["amplitude"] / between(rng, 80, 400)
    places = [supply * k for k in (1, 2, 3, 4)] + list(rng.uniform(25e3, 70e3, 2))
    tones = [(f, noise * between(rng, 0.1, 0.7)) for f in places if abs(f - own["frequency"]) > 1e3]
    start = {"t0": -rng.uniform(2e-5, 6e-5), "transient": None, "pulse": 0}
    return {**own, **start, "noise": noise, "tones": tones}


def composed(rng: Rng) -> Settings:
    """No particular instrument: a line of any kind, with up to four nuisances drawn at random."""
    length, iq = int(between(rng, 1000, 12000)), bool(rng.integers(2))
    life = length / 1e6 / between(rng, 1, 8)
    frequency = min(between(rng, 25, 400) / life, rng.uniform(1e5, 2.2e5))

    def beside() -> float:
        return rng.choice([-1, 1]) * min(between(rng, 3, 20) / life, 0.6 * frequency)

    tallest = 0.4 if iq else 2  # a taller I/Q baseline is a line on resonance, and the stronger one
    nuisances = [
        {"tones": [(frequency + beside(), between(rng, 0.003, 0.3))]},
        {"neighbours": [(beside(), between(rng, 0.01, 0.3), life * between(rng, 0.5, 2))]},
        {"transient": (frequency * rng.uniform(0.8, 1.2), between(rng, 0.5, 10), life / 150)},
        {"baseline": between(rng, 0.05, tallest), "baseline_time": life * between(rng, 0.3, 3)},
        {"pedestal": between(rng, 0.1, 30), "drift": rng.normal(0, 0.1) / life},
        {"image": 0.02 * np.exp(2j * np.pi * rng.random())} if iq else {"harmonics": (0.03,)},
    ]
    settings = {
        "frequency": frequency,
        "iq": iq,
        "length": length,
        "t0": rng.choice([0, 0.1]) * length / 1e6,
        "line": gaussian(life * between(rng, 1.1, 10)),
        "t2": life * 1.2,
        "noise": between(rng, 1e-3, 0.1),
    }
    for k in rng.permutation(len(nuisances))[: rng.integers(5)]:
        settings |= nuisances[k]
    return settings


FAMILIES: dict[str, Callable[[Rng], Settings]] = {
    family.__name__: family
    for family in (
        *(fixed_probe, proton_magnetometer, pumped_magnetometer, oscilloscope, spectrometer),
        *(noble_gas, multiplet, comagnetometer, ringing_probe, long_tail, crosstalk, near_tone),
        *(burst, ring, alkali, groundwater, driven, second_pulse, ripple, muon),
        *(on_resonance, weak_spurs, composed),
    )
}


@dataclass
class Setup:
    """One instrument of a family. `truth` is its line's mean frequency."""

    settings: Settings
    rng: Rng

    def __post_init__(self) -> None:
        self.truth, self.t0 = self.settings["frequency"], self.settings.get("t0", 0.0)
        self.sample_rate = self.settings.get("sample_rate", 1e6)
        # No record can show a pulse that came before its first sample.
        self.needed_t0 = self.t0 if self.t0 < 0 else None

    def shots(self, count: int) -> np.ndarray:
        arguments = dict(self.settings)
        then = arguments.pop("then", lambda x, _: x)
        return then(simulate.fid(**arguments, count=count, seed=self.rng).samples, self.rng)

    def bound(self) -> float:
        """Cramér and Rao's, for the line alone and a phase that is linear in time."""
        settings, rate = self.settings, self.sample_rate
        names = ("line", "t2", "length", "sample_rate", "t0", "amplitude")
        line = simulate.fid(iq=True, **{k: settings[k] for k in names if k in settings}).samples
        t, envelope = np.arange(len(line)) / rate - self.t0, np.abs(line)
        noise = settings.get("noise", 1.0)
        if "noise" not in settings:  # counts, whose variance is their mean
            decays = settings["baseline"] * np.exp(-t / settings["baseline_time"])
            envelope /= np.sqrt(decays + settings["pedestal"])
        elif isinstance(noise, Noise):
            noise = np.sqrt(np.interp(self.truth, noise.frequencies, noise.density) * rate / 2)
        noise *= np.sqrt(rate / 2 / settings.get("noise_cutoff", rate / 2))
        iq = settings.get("iq", False)
        return fidfreq.uncertainty.cramer_rao(t, envelope, noise, order=1, iq=iq)


def draw(family: str, seed: int) -> Setup:
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    return Setup(FAMILIES[family](rng), rng)
