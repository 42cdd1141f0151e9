"""Even trains of echoes whose shapes a search for single bumps cannot follow."""

import numpy as np
import pytest
from scipy import signal

import fidfreq
import kinds
from fidfreq import Flag
from helpers import rms

SHAPES = {
    "plain": lambda u: np.exp(-((u / 25) ** 2)),
    "side lobes": lambda u: np.sinc(u / 18) * np.exp(-((u / 150) ** 2)),
    "satellites": lambda u: sum(
        a * np.exp(-(((u - d) / 12) ** 2)) for d, a in ((-70, 0.5), (0, 1), (70, 0.5))
    ),
    "blanked": lambda u: np.exp(-((u / 120) ** 2)) * (np.abs(u) < 130),
}


def train(shape, sizes, period, sigma, rng, iq=True, turn=0.0):
    index, place = np.divmod(np.arange(int(len(sizes) * period)), period)
    u = place - period / 2
    x = sizes[index.astype(int)] * shape(u) * np.exp(2j * np.pi * 0.11 * u + 1j * turn * index)
    x = x + (0.3 + 0.1j) + rng.normal(0, sigma, (len(u), 2)) @ [1, 1j]
    return x if iq else x.real


def falling(count, period, t2):
    return np.exp(-np.arange(count) * period / 1e6 / t2)


@pytest.mark.parametrize(("iq", "turn"), [(True, 0), (True, np.pi), (False, 2.1)])
@pytest.mark.parametrize("name", SHAPES)
def test_the_period_the_count_and_t2(name, iq, turn):
    rng, period, sizes = np.random.default_rng(1), 347.3, falling(40, 347.3, 8e-3)
    found = [
        fidfreq.echoes(train(SHAPES[name], sizes, period, 0.03, rng, iq, turn), 1e6)
        for _ in range(25)
    ]
    for each in found:
        assert each.spacing == pytest.approx(period / 1e6, 1e-3)
        assert each.each.t0 * 1e6 == pytest.approx((np.arange(40) + 0.5) * period, abs=12)
        assert each.each.amplitude == pytest.approx(sizes, abs=0.06)
        assert abs(each.frequency - 110e3) < 5 * each.error < 2500
    assert rms([(each.t2 - 8e-3) / each.t2_error for each in found]) == pytest.approx(1, abs=0.57)
    assert max(each.t2_error for each in found) < 8e-5
    assert np.mean([each.flags != 0 for each in found]) <= 0.08


def test_the_sum_is_a_recording_of_one_echo():
    x = train(SHAPES["plain"], falling(50, 300, 0.01), 300, 0.1, np.random.default_rng(1))
    summed = fidfreq.echoes(x, 1e6).summed
    u = np.arange(len(summed.samples)) - summed.t0 * 1e6
    assert rms(np.abs(summed.samples) - SHAPES["plain"](u)) < 0.05


def test_a_train_that_shows_only_in_its_sum():
    x = train(SHAPES["plain"], falling(500, 160, 0.1), 160, 1.5, np.random.default_rng(1))
    found = fidfreq.echoes(x, 1e6, spacing=160e-6)
    assert abs(found.frequency - 110e3) < 5 * found.error < 1e4
    assert abs(found.t2 - 0.1) < 4 * found.t2_error < 0.2
    noise = np.random.default_rng(2).normal(size=(20, 16_000))
    assert {fidfreq.echoes(x, 1e6, spacing=160e-6).flags for x in noise} == {Flag.NO_SIGNAL}


def test_two_decay_rates_are_flagged():
    sizes = 0.5 * falling(60, 300, 2e-3) + 0.5 * falling(60, 300, 0.02)
    found = fidfreq.echoes(train(SHAPES["plain"], sizes, 300, 0.01, np.random.default_rng(1)), 1e6)
    assert found.flags == Flag.POOR_FIT
    assert 2e-3 < found.t2 < 0.02


def test_a_train_may_fill_only_a_part_of_the_record():
    sizes = np.concatenate([np.zeros(6), falling(20, 300, 0.01), np.zeros(10)])
    found = fidfreq.echoes(train(SHAPES["plain"], sizes, 300, 0.01, np.random.default_rng(1)), 1e6)
    assert (len(found.each.t0), found.flags) == (20, 0)
    assert found.t2 == pytest.approx(0.01, abs=2e-4)


def test_uneven_echoes_have_no_spacing():
    n, centres = np.arange(6000), np.array([400, 1000, 1900, 2500, 3800, 4500, 5500])
    x = SHAPES["plain"]((n - centres[:, None]) / 2).sum(axis=0) * np.cos(0.7 * n)
    found = fidfreq.echoes(x + np.random.default_rng(1).normal(0, 0.01, 6000), 1e6)
    assert found.each.t0 * 1e6 == pytest.approx(centres, abs=2)
    assert (np.isnan(found.spacing), found.summed) == (True, None)
    for options in ({"spacing": 1.0}, {"spacing": 1e-6}, {"spacing": 6e-4, "centres": [1e-3]}):
        with pytest.raises(ValueError, match="`spacing`"):
            fidfreq.echoes(x, 1e6, **options)


@pytest.mark.parametrize("spacing", [None, 400e-6])
def test_odd_and_even_echoes_may_differ(spacing):
    rng, sizes = np.random.default_rng(1), falling(30, 400, 8e-3)
    shapes = SHAPES["satellites"], lambda u: SHAPES["satellites"](u) * np.exp(0.03j * u)
    x = sum(
        train(s, sizes * (np.arange(30) % 2 == k), 400, 0.02, rng) for k, s in enumerate(shapes)
    )
    assert len(fidfreq.echoes(x, 1e6, spacing=spacing).each.t0) == 30


def test_real_echoes_on_resonance_give_their_decay():
    n = np.arange(3000)
    x = np.exp(-n / 2000 - ((n % 30 - 15) / 1.5) ** 2) + np.random.default_rng(1).normal(
        0, 0.02, 3000
    )
    found = fidfreq.echoes(x, 1e3)
    assert (found.t2, found.flags != 0) == (pytest.approx(2, abs=0.1), True)


def test_hum_is_no_train_and_hides_no_echo():
    rng, t = np.random.default_rng(1), np.arange(20_000) / 1e4
    harmonics = 59.98 * np.arange(21, 50, 2)
    hum = rng.uniform(1, 4, 15) @ np.cos(2 * np.pi * (np.outer(harmonics, t) + rng.random((15, 1))))
    echo = 30 * np.exp(-(((t - 0.7) / 0.04) ** 2)) * np.cos(2 * np.pi * 2015 * t)
    assert fidfreq.echoes(hum + rng.normal(0, 3, len(t)), 1e4).flags == Flag.NO_SIGNAL
    found = fidfreq.echoes(echo + hum + rng.normal(0, 3, len(t)), 1e4)
    assert (found.each.t0, found.frequency) == (
        pytest.approx([0.7], abs=0.01),
        pytest.approx(2015, abs=2),
    )


def test_coarse_steps_are_no_rails_and_centres_keep_the_verdict():
    rng = np.random.default_rng(1)
    for _ in range(8):
        x = train(
            lambda u: SHAPES["plain"](u / 4), falling(100, 1000, 0.03), 1000, 0.01, rng, False
        )
        assert not fidfreq.echoes(np.round(x / 0.008), 1e6).flags & Flag.CLIPPED
    x = train(SHAPES["plain"], falling(30, 300, 1e-3) + falling(30, 300, 0.02), 300, 0.01, rng)
    assert fidfreq.echoes(x, 1e6, centres=(np.arange(30) + 0.5) * 300e-6).flags == Flag.POOR_FIT


def test_the_period_of_a_very_long_train():
    """Its envelope is averaged over blocks of samples before the period is looked for."""
    x = train(SHAPES["plain"], falling(1400, 2001, 2.0), 2001, 0.05, np.random.default_rng(1))
    found = fidfreq.echoes(x, 1e6)
    assert found.spacing == pytest.approx(2001e-6, rel=1e-5)
    assert found.t2 == pytest.approx(2.0, rel=0.02)


def narrow_noise(seed):
    rng = np.random.default_rng(seed)
    slow = signal.lfilter(*signal.butter(2, 0.005), rng.normal(size=(8192, 2)) @ [1, 1j])
    return kinds.recorded(slow / slow.std() * np.exp(0.8j * np.arange(8192)), 30, rng)


@pytest.mark.parametrize("kind", ["lines", "steady", "multiplet", "oscilloscope", "narrow"])
def test_what_only_swells_and_fades_is_refused(kind):
    """Beats, a tone, a decay after a pulse, and noise. Three in 30 have a chance of 2%, at 2%."""
    records = [narrow_noise(k) if kind == "narrow" else kinds.record_of(kind, k) for k in range(30)]
    assert sum(fidfreq.echoes(record).flags != Flag.NO_SIGNAL for record in records) <= 2


def test_wide_echoes_in_stored_windows_are_no_beats():
    x = train(
        lambda u: np.exp(-((u / 25) ** 2)),
        falling(40, 64, 2e-3),
        64,
        0.01,
        np.random.default_rng(1),
    )
    assert len(fidfreq.echoes(x[: 40 * 64], 1e6).each.t0) == 40
