"""Changes of a record that must not change its result. These need no true frequency, so they run on
measured records as well as simulated ones."""

import functools

import numpy as np
import pytest

import fidfreq
import instruments
from helpers import recording

SIMULATED_IQ = ("on_resonance", "spectrometer", "multiplet")
MEASURED_IQ = ("xenon-gas", "xenon-dissolved", "fluorine", "water-bruker", "water-weak")
SIMULATED = (*SIMULATED_IQ, "weak_spurs", "crosstalk", "near_tone", "oscilloscope", "composed")
MEASURED = (*MEASURED_IQ, "toluene-prospa", "recovery-tecmag")


@functools.cache
def stacks(name):
    """Each is the records, their rate, and the pulse's time."""
    if name in instruments.FAMILIES:
        setups = (instruments.draw(name, seed) for seed in range(20))
        return [(setup.shots(3), setup.sample_rate, setup.t0) for setup in setups]
    with np.load(recording(f"measured/{name}.npz")) as file:
        t0 = float(file["t0"]) if "t0" in file else None
        return [(file["samples"][:60].astype(complex), float(file["sample_rate"]), t0)]


def moves(name, change, undo=lambda frequency, rate: frequency):
    """By how many errors each result moves, if `change(records, result)` is measured instead."""
    found = []
    for x, rate, t0 in stacks(name):
        first = fidfreq.extract(x, rate, t0=t0)
        again = fidfreq.extract(change(x, first), rate, t0=t0)
        assert first.ok.all()
        error = np.fmax(first.error, again.error)
        found.append(np.abs(undo(again.frequency, rate) - first.frequency) / error)
    return np.nan_to_num(np.concatenate(found), nan=np.inf)


@pytest.mark.parametrize("name", [*SIMULATED, *MEASURED])
def test_the_unit_does_not_matter(name):
    for power in (-60, -28, 1, 28, 60):
        assert moves(name, lambda x, _, power=power: x * 2.0**power).max() < 0.01


@pytest.mark.parametrize("name", [*SIMULATED_IQ, *MEASURED])
def test_the_conjugate_has_the_opposite_frequency(name):
    """Rounding differs, and may tip a near tie between two models of a measured line."""
    found = moves(name, lambda x, _: x.conj(), lambda frequency, _: -frequency)
    assert np.quantile(found, 0.9) < 0.2
    assert found.max() < 1.5


@pytest.mark.parametrize("name", ["on_resonance", "xenon-gas", "xenon-dissolved", "fluorine"])
@pytest.mark.parametrize("shift", [-0.11, 0.003])
def test_a_record_with_no_offset_may_be_moved_in_frequency(name, shift):
    """A line on resonance is smoothed in another way than one far from it, and its window differs
    by some samples. So the two results share most of their noise, but not all."""

    def moved(x, _):
        return x * np.exp(2j * np.pi * shift * np.arange(x.shape[-1]))

    found = moves(name, moved, lambda frequency, rate: frequency - shift * rate)
    assert np.median(found) < 0.7
    assert found.max() < 3.5


@pytest.mark.parametrize("name", [*SIMULATED, *MEASURED])
def test_a_trace_of_noise_makes_no_jump(name):
    """A tenth of the noise that is there should move a result by a tenth of its error."""
    rng = np.random.default_rng(1)

    def noisier(x, result):
        noise = rng.normal(size=(*x.shape, 2)).view(complex)[..., 0]
        sigma = 0.1 * (result.amplitude / result.snr)[:, None]
        return x + sigma * (noise if np.iscomplexobj(x) else noise.real)

    found = np.concatenate([moves(name, noisier) for _ in range(4)])
    assert np.median(found) < 0.25
    assert np.mean(found > 2) <= 0.1
