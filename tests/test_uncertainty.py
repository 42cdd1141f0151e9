"""Noise models, the simulator, and the analysis of errors."""

import numpy as np
import pytest
from scipy import signal

import fidfreq
from fidfreq import Noise, dsp, simulate, uncertainty
from helpers import SIGMA, TIME, standard

CARRIER = np.exp(2j * np.pi * 52_345 * TIME[:128] - TIME[:128] / 2e-4)


def test_phase_noise_is_what_noise_does():
    noise = 1e-6 * np.random.default_rng(0).normal(size=128)
    assert uncertainty.phase_noise(CARRIER.real, noise) == pytest.approx(
        dsp.phase(CARRIER.real + noise) - dsp.phase(CARRIER.real), abs=1e-10
    )


@pytest.mark.parametrize("n", [127, 128])
@pytest.mark.parametrize("iq", [False, True])
def test_white_covariance_is_exact(n, iq):
    responses = uncertainty.phase_noise(
        CARRIER[:n], np.vstack([np.eye(n), 1j * np.eye(n)]) if iq else np.eye(n)
    )
    assert np.allclose(
        uncertainty.phase_covariance(CARRIER[:n], 1e6, 0.1, iq=iq),
        0.01 * responses.T @ responses,
        atol=1e-12,
    )


def test_smoothed_covariance_matches_an_ensemble():
    records = simulate.fid(
        count=20_000, length=128, amplitude=0, noise=0.01, noise_cutoff=90e3, seed=1
    ).samples
    steps = {"smooth_width": 19.1e-6, "downsample": 16}
    model = uncertainty.phase_covariance(CARRIER, 1e6, Noise.from_records(records, 1e6), **steps)
    assert (
        np.abs(uncertainty.ensemble_covariance(CARRIER, 1e6, records, **steps) - model)[
            1:, 1:
        ].max()
        < 0.05 * model.max()
    )


def test_bounds_have_their_closed_forms():
    assert uncertainty.cramer_rao_damped(500, 1.0, 2.0, iq=True) == pytest.approx(
        np.sqrt(12 / (500**3 - 500)) / (4 * np.pi)
    )
    envelope = np.abs(simulate.standard(iq=True).samples[350:1851])
    assert uncertainty.cramer_rao(TIME[50:1551], envelope, SIGMA) == pytest.approx(0.11, abs=0.006)


@pytest.mark.parametrize("iq", [False, True])
def test_noise_from_records_is_welch(iq):
    records = standard(400, amplitude=0, noise=1, noise_cutoff=90e3, iq=iq).samples
    model = Noise.from_records(records, 1e6)
    f, density = signal.welch(records, 1e6, nperseg=512, return_onesided=not iq)
    passed = (np.abs(f) < 80e3) & (np.abs(f) > 5e3)
    assert np.interp(f[passed], model.frequencies, model.density).mean() == pytest.approx(
        density.mean(axis=0)[passed].mean(), rel=0.03
    )


def test_noise_saves_and_loads(tmp_path):
    model, path = (
        Noise.from_spectrum([0, 1e5, 5e5], [1 / 3e10, 1e-11, 1e-13]),
        tmp_path / "noise.json",
    )
    model.save(path)
    assert np.array_equal(Noise.load(path).density, model.density)
    for text, word in (
        (path.read_text().replace('version": 1', 'version": 9'), "upgrade"),
        (path.read_text()[:-9], "not a whole"),
    ):
        path.write_text(text)
        with pytest.raises(ValueError, match=word):
            Noise.load(path)


def test_standard_signal_is_the_sum_over_its_slices():
    z = (np.arange(301) + 0.5) / 301 * 30 - 15
    b = (z + 7.5) / np.hypot(z + 7.5, 2.3) - (z - 7.5) / np.hypot(z - 7.5, 2.3)
    weights, offsets, t = (
        b * np.sin(np.pi * b / 2 / b.max()),
        61.79 * (0.3 * z + 0.005 * z**2),
        TIME - 300e-6,
    )
    offsets += 50e3 - np.average(offsets, weights=weights)
    s = np.average(
        np.exp(2j * np.pi * np.outer(t, offsets) + 1j), axis=1, weights=weights
    ) * np.exp(-t / 40e-3)
    expected = (s.real + 0.1 * (s**2).real + 0.005 * np.exp(-t / 500e-6)) * (np.arange(4096) >= 350)
    assert np.allclose(simulate.standard(phase=1, distortion=0.1).samples, expected, atol=1e-9)


def test_simulator_is_seeded_and_digitises():
    a, b = (
        standard(3, amplitude=900, noise=5, clip=800, pedestal=2048, adc_step=2).samples
        for _ in range(2)
    )
    assert np.array_equal(a, b)
    assert (a.min(), a.max(), (a % 2).any()) == (1248, 2848, False)


def test_study():
    table = uncertainty.study(
        {"order": [3, 5], "noise": [SIGMA, 10 * SIGMA]}, count=400, probe=simulate.TROLLEY_PROBE
    )
    assert table["order"] == [3, 3, 5, 5]
    assert table["scatter"][3] == pytest.approx(10 * table["scatter"][2], rel=0.1)
    assert table["pull_width"] == pytest.approx([1] * 4, abs=0.15)
    assert table["total_error"] == pytest.approx(np.hypot(table["bias"], table["scatter"]))


def test_spread_and_diagnostics():
    record = simulate.fid(41_234, harmonics=(0.05, 0.02), pedestal=3, t2=np.inf, noise=1e-4, seed=1)
    found = uncertainty.diagnostics(record)
    cycle = np.linspace(0, 2 * np.pi, 9999)
    wave = 3 + np.cos(cycle) + 0.05 * np.cos(2 * cycle) + 0.02 * np.cos(3 * cycle)
    assert found.baseline == pytest.approx(np.median(wave), abs=2e-3)
    assert found.positive == pytest.approx(wave.max() - np.median(wave), abs=2e-3)
    assert found.negative == pytest.approx(np.median(wave) - wave.min(), abs=2e-3)
    assert np.median(found.harmonics, axis=0) == pytest.approx([0.05, 0.02, 0, 0], abs=2e-4)
    moved = uncertainty.spread(simulate.standard(noise=SIGMA, seed=1))
    assert 0 < moved.spread < 10 * fidfreq.extract(simulate.standard(noise=SIGMA, seed=1)).error
