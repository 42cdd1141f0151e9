"""Which stretch and which peak are measured, where the tallest is not the free decay."""

import numpy as np
import pytest

import fidfreq
from fidfreq import simulate
from helpers import assert_right_or_flagged, changed

COUNT = 40
PHASES = np.random.default_rng(0).uniform(0, 2 * np.pi, (COUNT, 1))


def noisy(x, sigma):
    noise = np.random.default_rng(1).normal(0, sigma, (*x.shape, 2)).view(complex)[..., 0]
    return x + (noise if np.iscomplexobj(x) else noise.real)


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize("start", [0, 700])
def test_a_flat_pulse_is_no_decay(iq, start):
    k = np.arange(3000)
    pulse = ((k >= start) & (k < start + 400)) * np.exp(1j * (0.31 * k + PHASES))
    assert fidfreq.extract(noisy(pulse if iq else pulse.real, 0.01), 1e6).flags.all()


@pytest.mark.parametrize("hum", [0.003, 0.05])
def test_hum_beside_a_decay_that_does_not_oscillate_is_no_line(hum):
    t = np.arange(4000) / 5e3
    x = np.exp(-t / 0.15) + hum * np.cos(2 * np.pi * 60 * t + PHASES)
    assert fidfreq.extract(noisy(x, 0.002), 5e3).flags.all()


@pytest.mark.parametrize("height", [0.4, 1.5])
def test_a_late_echo_is_not_measured_if_the_pulse_is_known(height):
    made = simulate.fid(9e4, count=COUNT, t2=1.5e-4, iq=True, noise=0.01, seed=1)
    t = np.arange(4096) / 1e6 - 3e-3
    echo = height * np.exp(-np.abs(t) / 2e-4 + 2j * np.pi * 8.8e4 * t + 1j * PHASES)
    result = assert_right_or_flagged(
        changed(made, made.samples + echo), measured=1, flagged=0.1, error=200
    )
    assert result.window.max() < 1e-3


def test_a_weak_short_decay_is_found_beside_a_taller_spur():
    record = {"iq": True, "length": 32768, "tones": [(2.5e5, 0.3)], "noise": 0.25}
    made = simulate.fid(-1.5e5, count=COUNT, t2=3e-4, seed=1, **record)
    assert_right_or_flagged(made, measured=1, flagged=0.1, error=2000)


@pytest.mark.parametrize("period", [150, 400])
def test_a_side_band_of_an_echo_train_is_never_unflagged(period):
    k = np.arange(6000)
    train = np.exp(-(((k % period - period / 2) / (period / 10)) ** 2) - k / 3000)
    result = fidfreq.extract(noisy(train * np.cos(0.2 * np.pi * k + PHASES), 0.02), 1e6)
    assert np.all((result.flags != 0) | (np.abs(result.frequency - 1e5) < 5 * result.error))


def test_a_quick_effort_finds_where_a_weak_line_begins():
    made = simulate.fid(count=COUNT, t0=7e-4, t2=1e-3, noise=0.2, seed=1)
    result = fidfreq.extract(made.samples, 1e6, effort="quick")
    assert np.mean((result.flags == 0) & (np.abs(result.frequency - 5e4) < 5 * result.error)) >= 0.9
    assert np.nanmedian(result.error) < 150
