import nmrglue
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fidfreq import simulate, spectra

RATE, T = 1000.0, np.arange(4096) / 1000
LINES = [(-310, 1.0), (-95, 0.4), (40, 0.8), (170, 0.3), (355, 0.6)]


def lines(pairs, t2=0.2, noise=0.0, seed=0):
    fid = sum(size * np.exp(2j * np.pi * f * T - T / t2) for f, size in pairs)
    return spectra.spectrum(
        fid + noise * np.random.default_rng(seed).normal(size=8192).view(complex), RATE
    )


def test_one_line_is_a_lorentzian():
    f, values = lines([(-50, 1)])
    assert np.all(np.diff(f) > 0)
    assert values.real == pytest.approx(spectra.absorptive(f, -50, 0.2), abs=1e-5)
    near = np.abs(f + 50) < 20
    assert values.imag[near] == pytest.approx(spectra.dispersive(f, -50, 0.2)[near], abs=2e-5)


@pytest.mark.parametrize("size", [101, 256])
def test_zero_filling_and_apodisation(size):
    x = np.random.default_rng(0).normal(size=(101, 2))
    weights = np.exp(-np.pi * 7 * T[:101]) * np.r_[0.5, np.ones(100)] / RATE
    f, values = spectra.spectrum(x, RATE, size=size, line_broadening=7, axis=0)
    assert values == pytest.approx(
        np.exp(-2j * np.pi * np.outer(f, T[:101])) @ (weights[:, None] * x)
    )


def test_a_known_delay():
    f, delayed = spectra.spectrum(np.exp((2j * np.pi * 250 - 5) * (T + 0.0013)), RATE)
    corrected = spectra.phase_correct(delayed, 0, spectra.delay_phase(0.0013, RATE))
    assert np.angle(corrected[f == 250]) == pytest.approx(0, abs=1e-6)


@given(p0=st.floats(-3.1, 3.1), centre=st.floats(-450, 450), scale=st.floats(-30, 30))
def test_autophase_of_one_line(p0, centre, scale):
    found = spectra.autophase(lines([(centre, 1)])[1] * np.exp(1j * p0) * 10**scale)
    assert found[0] == pytest.approx(p0, abs=0.02)
    assert found[1] == 0


@given(p0=st.floats(-3, 3), p1=st.floats(-10, 10))
def test_autophase_of_many_lines_and_again(p0, p1):
    values = spectra.phase_correct(lines(LINES, noise=0.01)[1], -p0, -p1)
    found = spectra.autophase(values)
    assert found == pytest.approx((p0, p1), abs=0.05)
    assert spectra.autophase(spectra.phase_correct(values, *found)) == pytest.approx(
        (0, 0), abs=1e-4
    )


def test_autophase_is_no_worse_than_nmrglue():
    ours, theirs = [], []
    for seed in range(8):
        truth = lines(LINES, noise=0.02, seed=seed)[1]
        values = spectra.phase_correct(truth, *np.random.default_rng(seed).uniform(-1.5, 1.5, 2))
        ours.append(np.abs(spectra.phase_correct(values, *spectra.autophase(values)) - truth).max())
        theirs.append(
            np.abs(nmrglue.proc_autophase.autops(values, "acme", disp=False) - truth).max()
        )
    assert np.median(ours) <= np.median(theirs)


def test_autophase_reports_failure():
    with pytest.warns(RuntimeWarning, match="1 of 2"):
        p0, _ = spectra.autophase([lines([(5, 0)], noise=1)[1], lines(LINES)[1]])
    assert np.isnan(p0).tolist() == [True, False]


@pytest.mark.parametrize("offset", [100, -100])
def test_quadrature_keeps_the_sign_at_500_mhz(offset):
    rate, t = 4e9, np.arange(200_000) / 4e9
    signal = np.cos(2 * np.pi * (500e6 + offset) * t + 0.4)
    expected = np.exp(1j * (2 * np.pi * offset * t + 0.4))[1000:-1000]
    assert np.abs(spectra.mix(signal, rate, 500e6)[1000:-1000] - expected).max() < 1e-5
    assert (
        np.abs(spectra.mix(signal, rate, 500e6, quadrature=False)[1000:-1000] - expected.real).max()
        < 1e-5
    )


def test_a_real_signal_has_a_mirror_line_of_mixed_phase():
    f, values = spectra.spectrum(np.exp(-T / 0.2) * np.cos(2 * np.pi * 125 * T + 0.6), RATE)
    mirror = np.cos(1.2) * spectra.absorptive(f, -125, 0.2) + np.sin(1.2) * spectra.dispersive(
        f, -125, 0.2
    )
    expected, inner = (spectra.absorptive(f, 125, 0.2) + mirror) / 2, np.abs(f) < 250
    assert spectra.phase_correct(values, 0.6).real[inner] == pytest.approx(
        expected[inner], abs=2e-4
    )


def test_low_pass():
    kept, stopped = np.cos(2 * np.pi * 70 * T), np.cos(2 * np.pi * 130 * T)
    assert spectra.low_pass(kept + stopped, RATE, 100)[100:-100] == pytest.approx(
        kept[100:-100], abs=1e-4
    )


def test_peaks_have_their_closed_forms():
    t = np.arange(8192) / 1e4
    carrier = np.exp(2j * np.pi * 1234.5 * t)
    lorentzian = spectra.spectrum(np.exp(-t / 0.02) * carrier.real, 1e4)
    assert spectra.peak(*lorentzian)[:2] == pytest.approx((1234.5, 1 / (np.pi * 0.02)), abs=0.1)
    f, values = spectra.spectrum(np.exp(-((t / 0.02) ** 2)) * carrier, 1e4)
    width = 2 * np.sqrt(np.log(2)) / (np.pi * 0.02)
    expected = (1234.5, width, 0.01 * np.sqrt(np.pi))
    assert spectra.peak(f, values.real, shape="gaussian") == pytest.approx(expected, rel=1e-6)
    assert spectra.peak(f, values.real, shape="centroid") == pytest.approx(expected, rel=2e-3)
    with pytest.raises(ValueError, match="no peak"):
        spectra.peak(f, values.real, band=(1230, 1240))


def test_a_peak_is_not_the_mean_of_an_asymmetric_line():
    made = simulate.standard(t0=0, dead_time=0, iq=True)
    for shape in ("centroid", "lorentzian", "gaussian"):
        found = spectra.peak(*spectra.spectrum(made, size=2**15), shape=shape)
        assert 2 < abs(found.position - 50e3) < 20


@pytest.mark.parametrize("shape", ["lorentzian", "gaussian", "centroid"])
def test_an_inverted_peak_has_a_negative_height(shape):
    f = np.arange(400.0)
    line = spectra.absorptive(f, 180.25, 1 / (10 * np.pi))
    upright, inverted = (spectra.peak(f, sign * line, shape=shape) for sign in (1, -1))
    assert inverted == (upright.position, upright.width, -upright.height)
    assert inverted.position == pytest.approx(180.25, abs=0.1)
