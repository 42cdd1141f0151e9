"""The integral and the damped sinusoid, against SciPy and the Cramér-Rao bound."""

import numpy as np
import pytest
from scipy import optimize

import fidfreq
from fidfreq import Flag, simulate, uncertainty
from helpers import TIME, misses, spread, standard

PHASES = np.linspace(0, np.pi, 90, endpoint=False)


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(
    ("method", "lifetimes", "limit"),
    [
        ("integral", 0, 1.08),
        ("integral", 2, 1.3),
        ("damped_sine", 0, 1.08),
        ("damped_sine", 2, 1.08),
        ("damped_sine", 5, 1.08),
    ],
)
def test_scatter_at_snr_1(method, lifetimes, limit, iq):
    t2 = 4096e-6 / lifetimes if lifetimes else np.inf
    miss, result = misses(
        simulate.fid(spread(1500), t2=t2, noise=1.0, iq=iq, seed=1), method=method
    )
    assert result.ok.mean() > 0.99
    assert np.nanstd(miss) <= limit * uncertainty.cramer_rao_damped(4096, 1e6, 1.0, t2, iq=iq)
    assert np.nanstd(miss / result.error) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["integral", "damped_sine", "zero_crossing"])
@pytest.mark.parametrize(
    "noise", [{"noise": 1e-4}, {"noise": 0.02}, {"noise": 0.02, "noise_cutoff": 90e3}], ids=str
)
def test_pull_width(method, noise):
    miss, result = misses(
        simulate.fid(spread(1500), t2=2e-3, pedestal=3, seed=1, **noise), method=method
    )
    assert np.std(miss / result.error) == pytest.approx(1, abs=0.1)


def test_both_bias_limits_of_yan():
    def worst(frequency, t2, **options):
        signal = simulate.fid(frequency, phase=PHASES, t2=t2)
        return np.abs(misses(signal, method="integral", **options)[0]).max() / frequency

    f, t2, duration = 10e3, 3e-4, TIME[-1]
    assert worst(f, t2) == pytest.approx(1 / (8 * (np.pi * f * t2) ** 2), rel=0.05)
    f = 40 / duration
    assert worst(f, np.inf) == pytest.approx(3 / (2 * (np.pi * f * duration) ** 2), rel=0.05)
    assert worst(f, np.inf, bias_correction=True) < 1e-3 * worst(f, np.inf)


@pytest.mark.parametrize("length", [1000, 1001])
def test_integral_is_the_peak_of_the_integral(length):
    signal = simulate.fid(-31_234.5, iq=True, length=length, t2=1e-3, noise=0.01, phase=0.7, seed=1)
    result = fidfreq.extract(signal, method="integral")
    t = TIME[:length]
    peak = optimize.minimize_scalar(
        lambda f: -abs(np.sum(signal.samples * np.exp(-2j * np.pi * f * t))), (-31_300, -31_200)
    )
    assert result.frequency == pytest.approx(peak.x, abs=0.2 * result.error)
    assert result.phase == pytest.approx(0.7, abs=0.005)


def test_damped_sine_is_the_least_squares_fit():
    def model(t, a, f, phase, t2, offset):
        return a * np.exp(-t / t2) * np.cos(2 * np.pi * f * t + phase) + offset

    signal = simulate.fid(21_234.5, t2=1e-3, phase=0.7, pedestal=2, noise=0.05, seed=1)
    best, covariance = optimize.curve_fit(model, TIME, signal.samples, (1, 21_234.5, 0.7, 1e-3, 2))
    result = fidfreq.extract(signal, method="damped_sine")
    assert result.frequency == pytest.approx(best[1], abs=0.02 * result.error)
    assert result.error == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.03)
    assert (result.amplitude, result.phase, result.t2_star) == pytest.approx(
        best[[0, 2, 3]], rel=1e-3
    )


@pytest.mark.parametrize("method", ["integral", "damped_sine"])
def test_an_asymmetric_line_is_flagged(method):
    assert np.all(fidfreq.extract(standard(20), method=method).flags & Flag.POOR_FIT)


@pytest.mark.parametrize("method", ["integral", "damped_sine"])
@pytest.mark.parametrize(
    ("low", "shape"),
    [
        (50e3, {"length": 256, "t2": np.inf, "noise": 1.0}),
        (50e3, {"length": 2048, "t2": 4.1e-4, "noise": 1.0}),
        (400, {"t2": 1.4e-3, "noise": 0.1}),
    ],
    ids=["short", "faint", "two cycles"],
)
def test_records_without_an_envelope(low, shape, method):
    miss, result = misses(simulate.fid(spread(300, low, 2 * low), seed=1, **shape), method=method)
    assert result.ok.mean() > 0.9
    assert np.nanstd(miss / result.error) == pytest.approx(1, abs=0.2)


def test_the_integral_counts_the_error_of_the_offset():
    miss, result = misses(
        simulate.fid(spread(1000, -100, 100), iq=True, t2=1e-3, noise=0.005, seed=1),
        method="integral",
    )
    assert np.std(miss / result.error) == pytest.approx(1, abs=0.15)
