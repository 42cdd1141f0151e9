"""No stage spoils another: faults together, and beside the options that a user gives."""

import numpy as np
import pytest
from scipy import signal, special

import fidfreq
from fidfreq import Flag, simulate, uncertainty
from helpers import BASEBAND, SIGMA, assert_unharmed, changed, misses, rms, spread, standard

both_paths = pytest.mark.parametrize("options", [{}, BASEBAND], ids=["hilbert", "baseband"])


@pytest.mark.parametrize("method", ["hilbert", "baseband"])
@pytest.mark.parametrize("offset", [6e3, 13e3, 22e3])
def test_a_second_line_outside_the_band(offset, method):
    alone, both = (
        simulate.fid(42e3, count=100, t2=2e-3, noise=SIGMA, neighbours=others, seed=1)
        for others in ([], [(offset, 0.5, 2e-3)])
    )
    assert_unharmed(both, alone, loss=2, method=method, band=(40e3, 44e3))


@pytest.mark.parametrize(
    ("frequency", "fault", "method"),
    [
        (spread(30), {"tones": [(75e3, 0.02)]}, "hilbert"),
        (spread(30), {"spikes": [(9e-4, 1)], "drift": 5}, "hilbert"),
        (spread(30, 300, 5e3), {"iq": True}, "hilbert"),
        (spread(30, 400, 800), {}, "damped_sine"),
    ],
    ids=["tone", "spike", "iq", "slow"],
)
def test_cleaning_does_not_hide_clipping(frequency, fault, method):
    made = simulate.fid(frequency, clip=0.6, noise=SIGMA, seed=1, **fault)
    result = fidfreq.extract(made, method=method)
    assert result.ok.all()
    assert result.has(Flag.CLIPPED).all()


@pytest.mark.parametrize("noise", [1e-4, 1e-5])
def test_a_given_window_has_no_ringing(noise):
    made = simulate.fid(spread(200), t0=3e-4, noise=noise, seed=1)
    assert_unharmed(made, made, window=(0, 1.5e-3))
    assert np.median(fidfreq.extract(made, window=(0, 1.5e-3)).error) < 100 * noise


def steep_with_leak(frequencies, gradient):
    leak = {"transient": (1.1 * np.mean(frequencies), 1.8, 4e-6), "pulse": 1e-5, "dead_time": 0}
    return simulate.standard(frequencies, gradient=gradient, noise=1e-3, seed=1, **leak)


@pytest.mark.parametrize("t0", [3e-4, None])
@pytest.mark.parametrize("frequency", [39e3, 57e3])
def test_a_steep_probe_s_main_lobe_is_no_transient(frequency, t0):
    made = steep_with_leak(np.full(200, frequency), 2)
    result = fidfreq.extract(made.samples, 1e6, t0=t0)
    line = simulate.FIXED_PROBE.line_shape(lambda z: 61.79 * (2e3 * z + 5e3 * z**2))
    life = 1e-6 * np.argmax(abs(line.envelope(np.arange(1000) / 1e6)) < 1 / np.e)
    assert np.mean(result.flags != 0) < 0.03
    assert np.all(abs(np.log(result.t2_star / life)) < np.log(2))
    assert "fitted directly" not in result.explain()  # which takes 100 times as long
    assert rms((result.frequency - frequency) / result.error) == pytest.approx(1, abs=0.25)


@both_paths
def test_a_spike_after_a_short_window_does_not_pass_for_noise(options):
    clean = standard(100, gradient=1.5)
    x = clean.samples.copy()
    x[np.arange(100), 900 + 13 * np.arange(100)] += 3
    result = assert_unharmed(changed(clean, x), clean, loss=1.1, **options)
    assert np.all(result.error < 1.5 * fidfreq.extract(clean, **options).error)


def test_kept_noise_bases_do_not_tie_a_record_to_its_batch():
    x = steep_with_leak(spread(400, 25e3, 120e3), 1.8).samples
    forward, backward = (fidfreq.extract(rows, 1e6, t0=3e-4) for rows in (x, x[::-1]))
    assert np.array_equal(forward.error, backward.error[::-1])
    assert forward.error[-1] == fidfreq.extract(x[-1], 1e6, t0=3e-4).error


def test_a_brief_window_still_sees_the_decay():
    made = standard(200)
    assert_unharmed(made, made, window=(100e-6, 500e-6), **BASEBAND)


@both_paths
@pytest.mark.parametrize(("where", "level"), [(slice(300), 100), (slice(2), 1e5)])
def test_what_precedes_the_pulse_does_no_harm(where, level, options):
    clean = standard(200)
    x = clean.samples.copy()
    x[:, where] += level
    assert_unharmed(changed(clean, x), clean, loss=1.05, **options)


def test_downsample_is_applied_or_explained():
    made = simulate.fid(length=65536, t2=0.05, noise=0.01, seed=1)
    points = [fidfreq.extract(made, downsample=step).ndf * step for step in (1, 2, 4)]
    assert points == pytest.approx([points[0]] * 3, rel=0.03)
    miss, result = misses(standard(5), downsample=1000)
    assert np.all(np.abs(miss) < 5 * result.error)
    assert "`downsample`" in result.explain()


def test_spread_suits_the_order_and_the_method():
    shot = simulate.fid(noise=SIGMA, seed=1)
    assert {7, 9} <= set(uncertainty.spread(shot, order=9).table["order"])
    assert 0 < uncertainty.spread(shot, method="damped_sine").spread < 0.1


FAULTS = {
    "tones": lambda rng: [(rng.uniform(70e3, 95e3), rng.uniform(0.01, 0.2))],
    "neighbours": lambda rng: [(-rng.uniform(10e3, 25e3), rng.uniform(0.05, 0.3), 1e-3)],
    "transient": lambda rng: (rng.uniform(40e3, 90e3), rng.uniform(0.5, 10), 8e-6),
    "spikes": lambda rng: [(rng.uniform(3e-4, 8e-4), rng.uniform(1, 20))],
    "drift": lambda rng: rng.uniform(-100, 100),
    "baseline": lambda rng: rng.uniform(-0.5, 0.5),
    "harmonics": lambda rng: (rng.uniform(0, 0.1),),
}


@both_paths
def test_any_three_faults_together(options):
    pulls, alarms, losses = [], [], []
    for seed in range(70):
        rng = np.random.default_rng(seed)
        faults = {name: FAULTS[name](rng) for name in rng.choice(list(FAULTS), 3, replace=False)}
        line = {"frequency": rng.uniform(45e3, 55e3), "count": 3, "t0": 3e-4, "noise": SIGMA}
        miss, result = misses(simulate.fid(**line, **faults, seed=seed), **options)
        assert np.all(np.abs(miss) < 5 * result.error), faults
        pulls.append(miss / result.error)
        alarms.append(result.flags != (Flag.SPIKE if "spikes" in faults else 0))
        losses.append(result.error / fidfreq.extract(simulate.fid(**line, seed=0), **options).error)
    assert rms(pulls) == pytest.approx(1, abs=0.2)
    assert np.mean(alarms) < 0.05
    assert np.quantile(losses, 0.9) < 2


@pytest.mark.parametrize("width", [0.002, 0.02])
def test_narrow_band_noise_is_never_unflagged(width):
    noise = np.random.default_rng(1).normal(size=(60, 8000))
    band = signal.butter(2, [0.1, 0.1 + 2 * width], "bandpass")
    assert fidfreq.extract(signal.lfilter(*band, noise)[:, -4096:], 1e6).flags.all()


def test_the_tallest_line_is_measured_or_the_tallest_in_the_band():
    others = [(9e3, 0.8, 3e-3), (-14e3, 0.6, 3e-3)]
    made = simulate.fid(count=30, noise=0.02, neighbours=others, seed=1)
    for band, truth in ((None, 50e3), ((55e3, 65e3), 59e3), ((30e3, 40e3), 36e3)):
        result = fidfreq.extract(made, band=band)
        assert np.all(np.abs(result.frequency - truth) < 5 * result.error)
        assert np.median(result.error) < 6
        assert np.mean(result.flags != 0) < 0.1


@pytest.mark.parametrize("method", ["hilbert", "damped_sine", "integral", "adaptive"])
def test_two_cycles_on_a_baseline(method):
    made = simulate.fid(spread(40, 500, 800), pedestal=3, noise=0.01, seed=1)
    miss, result = misses(made, method=method)
    assert np.all(np.abs(miss) < 5 * result.error)
    assert np.median(result.error) < (200 if method == "integral" else 3)


def multiplets(seed):
    """A triplet or a quintet of I/Q lines, some widths apart, and a lower doublet."""
    rng = np.random.default_rng(seed)
    t2, pattern = rng.uniform(0.15, 0.4), rng.choice([2, 4])
    coupling, shift = rng.uniform(2.5, 6) / t2, rng.uniform(90, 170)
    sizes = special.binom(pattern, np.arange(pattern + 1)) / special.binom(pattern, pattern // 2)
    others = [(coupling * k, size, t2) for k, size in enumerate(sizes, -pattern // 2) if k]
    others += [(shift + side * coupling / 2, 0.4, t2) for side in (-1, 1)]
    line = {"sample_rate": 1e3, "length": 2048, "iq": True, "t2": t2, "seed": seed}
    frequency, noise = rng.uniform(-300, 300), rng.uniform(2e-3, 0.02)
    return [
        simulate.fid(frequency, count=3, neighbours=lines, noise=noise, **line)
        for lines in (others, [])
    ]


def test_a_multiplet_s_lines_do_not_hide_each_other():
    pulls, flags, losses = [], [], []
    for seed in range(60):
        made, alone = multiplets(seed)
        miss, result = misses(made)
        pulls.append(miss / result.error)
        flags.append(result.flags)
        losses.append(result.error / fidfreq.extract(alone).error)
    right, flagged = np.abs(pulls) < 5, np.array(flags) != 0
    assert right.mean() > 0.98
    assert np.all(right | flagged)
    assert rms(np.array(pulls)[right]) == pytest.approx(1, abs=0.21)
    assert flagged.mean() < 0.12
    assert np.quantile(losses, 0.9) < 2


def test_a_line_on_resonance_is_no_baseline():
    line = {"iq": True, "sample_rate": 1e3, "length": 2048, "t2": 0.3, "noise": 0.003, "seed": 1}
    for frequency in (-12, 17):
        both, alone = (
            simulate.fid(frequency, count=40, pedestal=0.05, neighbours=others, **line)
            for others in ([(0.2 - frequency, 0.5, 0.2)], [])
        )
        assert_unharmed(both, alone)


def test_a_late_start_does_not_hide_a_poor_fit():
    """Two steep lines that no model tells apart. Far into the decay, a wrong one would fit."""
    errors = []
    for seed in range(12):
        line, other = (
            simulate.standard(f, count=5, gradient=1, noise=SIGMA, seed=seed + int(f))
            for f in (50e3, 53.5e3 + 100 * seed)
        )
        result = fidfreq.extract(changed(line, line.samples + 0.1 * other.samples))
        # Unflagged, it may be the mean of both.
        outside = np.abs(result.frequency - 50.2e3) > 300 + 5 * result.error
        assert not np.any(outside & (result.flags == 0))
        errors.append(result.error)
        assert np.nanmedian(result.window[:, 0]) < 2e-4  # half of the life
    assert np.mean(np.isfinite(errors)) > 0.9
    assert np.nanmedian(errors) < 8  # it includes the error of the line that was taken out
