"""Bias and error bars on the standard signal.

A width from n pulls scatters by 1 / sqrt(2 n): 0.016 for the 2000 used here.
"""

import numpy as np
import pytest
from scipy import stats

import fidfreq
from fidfreq import reference, simulate, uncertainty
from helpers import BASEBAND, SIGMA, assert_unharmed, changed, misses, pull_width, rms, standard


@pytest.fixture(scope="module")
def white():
    return standard(2000)


@pytest.mark.parametrize(
    ("signal", "options", "limit"),
    [
        ({}, {}, 0.015),
        ({"distortion": 0.1}, {}, 0.015),
        ({}, {"order": 7}, 0.006),
        ({"gradient": 1.0}, {}, 0.1),
        ({"iq": True}, {}, 0.015),
        ({}, {"smooth": "phase"}, 0.015),
        ({"distortion": 0.1}, BASEBAND, 0.012),
        ({"distortion": 0.1}, {**BASEBAND, "order": 7}, 0.001),
    ],
)
def test_bias_without_noise(signal, options, limit):
    miss, result = misses(standard(1000, noise=0, **signal), **options)
    assert np.abs(miss).max() <= limit
    assert np.mean(result.flags != 0) < 0.02


def test_scatter_and_flags(white):
    miss, result = misses(white)
    assert miss.std() <= 0.13
    assert np.mean(result.flags != 0) < 0.02
    assert np.abs(np.angle(np.exp(1j * (result.phase - white.phase)))).max() < 0.002
    assert result.amplitude == pytest.approx(1, abs=0.01)
    assert np.median(result.snr) == pytest.approx(1 / SIGMA, rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": SIGMA},
        BASEBAND,
        {"fit": "diagonal"},
        {"fit": "unweighted"},
        {"smooth": "phase"},
        {"order": 7},
        {"method": "zero_crossing"},
    ],
    ids=str,
)
def test_pull_width(white, options):
    assert pull_width(white, **options) == pytest.approx(1, abs=0.07)


def test_chi2_with_known_noise(white):
    result = fidfreq.extract(white, noise=SIGMA)
    assert np.mean(result.chi2 / result.ndf) == pytest.approx(1, abs=0.05)
    assert result.p_value == pytest.approx(stats.chi2.sf(result.chi2, result.ndf), abs=1e-6)


def test_p_values_are_uniform_or_absent(white):
    assert stats.kstest(fidfreq.extract(white).p_value, "uniform").pvalue > 1e-3
    assert np.isnan(fidfreq.extract(white, fit="diagonal").p_value).all()


def test_coloured_noise():
    coloured = standard(2000, noise_cutoff=90e3)
    records = standard(500, amplitude=0, noise_cutoff=90e3, seed=2).samples
    assert pull_width(coloured) == pytest.approx(1, abs=0.08)
    miss, result = misses(coloured, noise=records)
    assert np.std(miss / result.error) == pytest.approx(1, abs=0.08)
    assert np.mean(result.chi2 / result.ndf) == pytest.approx(1, abs=0.08)


def test_heavy_noise():
    miss, result = misses(standard(2000, noise=0.3))
    t = np.arange(50, 1551) / 1e6
    envelope = np.abs(simulate.standard(iq=True).samples[350:1851])
    assert np.std(miss / result.error) == pytest.approx(1, abs=0.1)
    assert miss.std() <= 1.3 * uncertainty.cramer_rao(t, envelope, 0.3)


def test_one_spike_anywhere_in_the_window(white):
    x = white.samples.copy()
    x[np.arange(2000), np.random.default_rng(0).integers(350, 1900, 2000)] += 1.5
    result = assert_unharmed(changed(white, x), white, loss=1.05, flagged=1)
    assert np.mean(result.flags & ~fidfreq.Flag.SPIKE != 0) < 0.01


def test_automatic_order_follows_the_line():
    symmetric = standard(200, curvature=0)
    ndf = {order: fidfreq.extract(symmetric, order=order).ndf for order in (1, "auto")}
    assert np.mean(ndf["auto"] == ndf[1]) > 0.9
    miss, _ = misses(standard(200, noise=1e-5), order="auto")
    assert np.abs(miss).mean() < 0.015


@pytest.mark.parametrize("iq", [False, True])
def test_core_agrees_with_the_reference(iq):
    signal, options = standard(12, iq=iq), {"window": (1e-4, 1.55e-3), "noise": SIGMA}
    result = fidfreq.extract(signal, **options)
    for i, x in enumerate(signal.samples):
        fit = reference.extract(x, 1e6, t0=signal.t0, **options)
        assert result.frequency[i] == pytest.approx(fit.frequency, abs=0.001)
        assert result.error[i] == pytest.approx(fit.error, rel=0.01)


@pytest.mark.parametrize(("gradient", "curvature"), [(0, 0.1), (0.3, 0.1), (1, 0.3)])
@pytest.mark.parametrize("probe", [simulate.FIXED_PROBE, simulate.TROLLEY_PROBE])
def test_the_error_covers_the_bias_in_a_curved_field(probe, gradient, curvature):
    """The terms beyond order 5 move the frequency by many times what the noise does."""
    miss, result = misses(standard(100, probe=probe, gradient=gradient, curvature=curvature))
    assert np.mean(result.flags != 0) <= 0.2
    assert 0.2 < rms(miss / result.error) < 1.6
