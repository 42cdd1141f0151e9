"""Many shots together: their precision, their errors, and what they say of each probe."""

import dataclasses

import dask.array as da
import numpy as np
import pytest
from matplotlib.figure import Figure

import fidfreq
from fidfreq import Flag, plot, simulate, uncertainty
from helpers import changed, recording, rms

SPURS = [(20.3e3 * k, size) for k, size in enumerate((0.002, 0.003, 0.001, 0.0006), 1)]


def gain_and_pull(made):
    """Of the miss over the default's, for each probe."""
    each, alone = fidfreq.run(made).each, fidfreq.extract(made)
    assert np.mean(each.flags != 0) <= max(0.01, np.mean(alone.flags != 0))
    miss, usual = each.frequency - made.frequency, alone.frequency - made.frequency
    return np.median(np.sqrt(np.sum(miss**2, 0) / np.sum(usual**2, 0))), rms(miss / each.error)


@pytest.fixture(scope="module")
def ring():
    """Probe 1 is dead, 2 dies half way, and 3 repeats one waveform from there on."""
    made = simulate.run(300, 8, tones=SPURS, seed=1)
    x, noise = made.samples, np.random.default_rng(0).normal(32768, 16, (300, 4096)).round()
    x[:, 1], x[150:, 2], x[150:, 3] = noise, noise[:150], x[149, 3]
    return made, fidfreq.run(made)


# A probe's shots share a part of their miss, so the pulls' limits follow from the count of probes.
@pytest.mark.parametrize(
    ("events", "probes", "tones", "most"),
    [(1000, 5, (), 0.25), (400, 8, SPURS, 0.35), (60, 20, SPURS, 0.5), (12, 60, (), 0.9)],
)
def test_it_is_more_precise_with_true_errors(events, probes, tones, most):
    gain, pull = gain_and_pull(simulate.run(events, probes, tones=tones, seed=events))
    assert gain <= most
    assert 0.85 <= pull <= 1.2


def test_a_step_of_the_gradient():
    probes = [
        [
            simulate.standard(count=300, gradient=g * step, noise=0.002, seed=seed).samples
            for step, seed in ((1, p), (1.15, 99 - p))
        ]
        for p, g in enumerate(np.linspace(0.3, 1.4, 8))
    ]
    x = np.stack([np.concatenate(halves) for halves in probes], axis=1)
    gain, pull = gain_and_pull(changed(simulate.standard(), x))
    assert gain < 0.25
    assert 0.75 < pull < 1.3


@pytest.mark.parametrize("frequency", [-20e3, 3.0])
def test_iq_lines_off_and_on_resonance_with_sizes_that_vary(frequency):
    rng, t = np.random.default_rng(2), np.arange(2048) / 1e6
    truth = frequency + rng.normal(0, 5, 400)
    width = np.linspace(0.8e-3, 1e-3, 400)[:, None]
    z = np.exp(2j * np.pi * (truth[:, None] * t + rng.random((400, 1))) - (t / width) ** 2)
    z = z * rng.uniform(0.4, 1, (400, 1)) + rng.normal(0, 0.002, (400, 4096)).view(complex)
    gain, pull = gain_and_pull(simulate.Simulation(z, 1e6, 0.0, frequency=truth, phase=0))
    assert gain < 0.3
    assert 0.8 < pull < 1.25


@pytest.mark.parametrize("count", [1, 2, 9])
def test_few_shots_give_the_results_of_extract(count):
    made = simulate.run(count, seed=1)
    found, alone = fidfreq.run(made).each.as_dict(), fidfreq.extract(made).as_dict()
    assert all(np.array_equal(found[name], alone[name], equal_nan=True) for name in alone)


def test_a_bad_shot_spoils_no_other():
    made = simulate.run(300, seed=3)
    x, t = made.samples.astype(float), np.arange(4096) / 1e6
    x[10, 900] += 2e4
    x[50], x[51, 2000] = 0, np.nan
    x[90] = 32768 + 3000 * np.cos(2 * np.pi * 31e3 * t) * np.exp(-t / 1e-3) + x[90] % 7
    x[130] += 500 * np.cos(2 * np.pi * 50.3e3 * t) * (t > 1.5e-3)
    x[170] = np.clip(x[170], 28_000, 37_000)
    clean, found = fidfreq.run(made).each, fidfreq.run(changed(made, x)).each
    others = ~np.isin(np.arange(300), [10, 50, 51, 90, 130, 170])
    assert rms(((found.frequency - clean.frequency) / clean.error)[others]) < 0.4
    assert np.median(found.error[others] / clean.error[others]) < 1.1
    assert found.frequency[90] == pytest.approx(31e3, abs=5)
    assert abs(found.frequency[130] - made.frequency[130]) < 4 * found.error[130]


def test_sick_probes_are_named_and_make_no_step(ring):
    made, found = ring
    assert found.bad_since.tolist() == [-1, 0, 150, 150, -1, -1, -1, -1]
    assert found.each.has(Flag.REPEATED)[:, 3].tolist() == [False] * 150 + [True] * 150
    miss = found.mean - np.delete(made.frequency, 1, axis=1).mean(axis=1)
    assert 0.7 < rms(miss / found.mean_error) < 1.3
    assert abs(miss[150:].mean() - miss[:150].mean()) < found.mean_error.mean()
    usable = np.delete(found.each.frequency[:150], 1, axis=1)
    is_whole = np.delete(found.each.flags[:150], 1, axis=1).sum(axis=1) == 0
    assert found.mean[:150][is_whole] == pytest.approx(usable.mean(axis=1)[is_whole], abs=1e-6)


def test_the_resolution_leaves_the_field_out(ring):
    made, found = ring
    live = [0, 2, 3, 4, 5, 6, 7]
    miss = np.where(found.each.flags == 0, found.each.frequency - made.frequency, np.nan)[:, live]
    ratios = found.resolution[live] / np.nanstd(miss, axis=0)
    assert np.median(ratios) == pytest.approx(1, abs=0.12)
    assert np.all(np.abs(np.log(ratios)) < 0.4)
    assert np.isnan(found.resolution[1])


def test_noise_that_passes_for_a_line_does_not_revive_a_probe():
    x = np.random.default_rng(1).normal(0, 1, (40, 4096))
    x[20] += simulate.fid(31e3, amplitude=0.55, t2=8e-4, seed=1).samples
    assert fidfreq.extract(x[20], 1e6).ok
    assert not fidfreq.run(x, 1e6).each.ok.any()


def test_the_sum_has_the_lines_size_and_less_noise():
    made = simulate.fid(np.linspace(49e3, 51e3, 100), t2=1e-3, noise=0.02, pedestal=3, seed=1)
    summed = fidfreq.run(made).summed
    ideal = simulate.fid(50e3, phase=0, t2=1e-3, pedestal=3).samples
    assert (summed.samples.shape, summed.t0) == ((4096,), 0)
    assert rms((summed.samples - ideal)[20:-20]) < 0.004


def test_blocks_workers_and_dask_change_nothing():
    made = simulate.fid(2e5, count=2 * 1300, length=512, t2=2e-4, noise=0.01, seed=1)
    x = made.samples.reshape(1300, 2, 512)
    x[1024, 1] = x[1023, 1]
    found = fidfreq.run(x, 1e6, t0=0)
    assert np.argwhere(found.each.has(Flag.REPEATED)).tolist() == [[1024, 1]]
    lazy = fidfreq.run(da.from_array(x, (100, 1, 256)), 1e6, t0=0)
    assert "lazy" in repr(lazy)
    assert np.array_equal(lazy.resolution.compute(), found.resolution)
    assert lazy.summed.samples.compute() == pytest.approx(found.summed.samples)
    by_channels = fidfreq.Recording(x.swapaxes(0, 1), 1e6, 0, channels=("a", "b"))
    for other in (lazy.compute(), fidfreq.run(x, 1e6, t0=0, workers=2), fidfreq.run(by_channels)):
        assert np.array_equal(other.each.frequency, found.each.frequency)
        assert np.array_equal(other.each.flags, found.each.flags)
        assert np.array_equal(other.mean, found.mean)


@pytest.mark.parametrize(
    ("name", "most"), [("xenon-gas", 0.035), ("fluorine", 0.05), ("xenon-dissolved", 4)]
)
def test_measured_repeats(name, most):
    each = fidfreq.run(fidfreq.read(recording(f"measured/{name}.npz"))).each
    assert rms(np.diff(each.frequency, 2)) / np.sqrt(6) < most


@pytest.mark.parametrize("shape", [(0, 4096), (2, 2, 2, 4096), (20, 5)])
def test_a_wrong_shape(shape):
    with pytest.raises(ValueError, match="; "):
        fidfreq.run(np.zeros(shape), 1e6)


def test_each_probe_has_its_own_allan_deviation(ring):
    made, found = ring
    together = uncertainty.allan_deviation(found, 2.0)
    assert np.array_equal(
        together.deviation[:, 4], uncertainty.allan_deviation(found.each[:, 4], 2.0).deviation
    )
    assert np.isnan(together.deviation[:, 1]).all()
    channels = dataclasses.replace(
        made, samples=made.samples[:30, 4:].swapaxes(0, 1), channels=tuple("abcd")
    )
    assert uncertainty.allan_deviation(fidfreq.extract(channels)).deviation.shape == (4, 4)
    left, right = Figure().subplots(1, 2)
    assert len(plot.run(found, ax=left).lines) == 8
    assert len(plot.allan_deviation(found, ax=right).lines) == 9


def test_copies_count_once_and_a_probe_may_have_no_template(ring):
    made, _ = ring
    stuck = fidfreq.Template.learn(made.samples[:, 3], 1e6, t0=3e-4)
    assert stuck.shots == fidfreq.Template.learn(made.samples[:150, 3], 1e6, t0=3e-4).shots
    x = made.samples[:20, 2:5]
    found = fidfreq.extract(x, 1e6, t0=3e-4, template=[None, stuck, None])
    assert np.array_equal(found.error[:, ::2], fidfreq.extract(x[:, ::2], 1e6, t0=3e-4).error)
    assert np.all(found.order[:, 1] == 0)
    assert found.ok.all()
