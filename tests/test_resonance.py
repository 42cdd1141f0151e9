"""I/Q lines that turn by less than a cycle in their life, as on a spectrometer that is tuned."""

import numpy as np
import pytest

import fidfreq
from fidfreq import Flag, simulate

RATE, LENGTH = 2e4, 512
DURATION = LENGTH / RATE


def tuned(life, count=100, seed=1, turns=0.3, **more):
    frequency = np.random.default_rng(seed).uniform(-turns, turns, count) / min(life, DURATION)
    record = {"iq": True, "sample_rate": RATE, "length": LENGTH, "noise": 0.01, "amplitude": 2.0}
    return simulate.fid(frequency, t2=life, seed=seed, **record | more)


def assert_measured(made, life, **options):
    result = fidfreq.extract(made, **options)
    pull = (result.frequency - made.frequency) / result.error
    assert np.mean(result.flags != 0) <= 0.04
    assert 0.6 < pull.std() < 1.3  # four times the scatter of 100 pulls; `adaptive` is cautious
    assert abs(pull.mean()) < (1 if "template" in options else 0.4)  # a template has its own zero
    assert np.median(result.error) < 0.01 / min(life, DURATION)
    assert np.median(result.amplitude * np.exp(result.window[:, 0] / life)) == pytest.approx(
        2, rel=0.02
    )
    assert np.median(result.t2_star) == pytest.approx(life, rel=0.05)


@pytest.mark.parametrize("lives", [0.3, 1, 6])
@pytest.mark.parametrize("method", ["hilbert", "baseband", "adaptive", "damped_sine", "integral"])
def test_every_method(method, lives):
    assert_measured(tuned(DURATION / lives), DURATION / lives, method=method)


@pytest.mark.parametrize("lives", [0.5, 5])
def test_a_template(lives):
    life = DURATION / lives
    template = fidfreq.Template.learn(tuned(life, 1000, seed=2))
    assert_measured(tuned(life), life, template=template)


@pytest.mark.parametrize("lives", [0.3, 3])
def test_a_spur_a_thousand_times_weaker_is_not_the_line(lives):
    made = tuned(DURATION / lives, noise=2e-4, tones=[(4321, 2e-3)])
    assert_measured(made, DURATION / lives)


def test_an_offset_that_shows_after_the_decay_is_taken_off():
    assert_measured(tuned(DURATION / 12, pedestal=0.2 - 0.1j), DURATION / 12)


def test_parts_that_start_out_of_phase_give_no_frequency_beyond_both():
    """Their beat must not pass for a ring-down, which would move the start of the window."""
    t, rng = np.arange(LENGTH) / RATE, np.random.default_rng(1)
    phases = rng.uniform(1, 2.5, (60, 1)) * rng.choice([-1, 1], (60, 1))
    x = np.exp((-500 - 2j * np.pi * 700) * t) + 0.35 * np.exp(
        (-800 - 2j * np.pi * 100) * t + 1j * phases
    )
    x += rng.normal(0, 0.02, (*x.shape, 2)).view(complex)[..., 0]
    for method in ("hilbert", "adaptive"):
        result = fidfreq.extract(x, RATE, t0=0, method=method)
        beyond = np.abs(result.frequency + 400) > 300 + 150 + 4 * result.error
        assert result.ok.all()
        assert np.mean(beyond & (result.flags == 0)) <= 0.05
        assert np.mean(result.flags & ~Flag.POOR_FIT != 0) <= 0.2
        assert np.median(result.error) < 50
