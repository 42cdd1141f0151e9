"""Templates: their precision, their guards and their file."""

import pickle

import dask.array as da
import numpy as np
import pytest

import fidfreq
import instruments
from fidfreq import Flag, Template, plot, simulate, uncertainty
from helpers import SIGMA, changed, misses, rms


def shots(count, seed, gradient=0.3, wander=200, **options):
    frequency = 5e4 + np.random.default_rng(seed).uniform(-wander, wander, count)
    options = {"noise": SIGMA, "distortion": 0.03, **options}
    return simulate.standard(frequency, gradient=gradient, seed=seed, **options)


@pytest.fixture(scope="module")
def learnt():
    return {gradient: Template.learn(shots(1000, 1, gradient)) for gradient in (0.3, 1.0)}


@pytest.mark.parametrize(("gradient", "scatter", "shift"), [(0.3, 0.035, 0.02), (1.0, 0.1, 0.06)])
def test_scatter_zero_and_a_changed_gradient(learnt, gradient, scatter, shift):
    template = learnt[gradient]
    miss, result = misses(shots(2000, 2, gradient), template=template)
    assert np.mean(result.flags != 0) < 0.01
    assert miss.std() < scatter
    assert np.std(miss / result.error) == pytest.approx(1, abs=0.05)
    assert abs(miss.mean()) < 4 * template.zero_error < 3 * scatter
    for factor in (0.95, 1.05):
        moved = misses(shots(500, 2, gradient * factor), template=template)[0]
        same = misses(shots(500, 2, gradient), template=template)[0]
        assert abs(np.mean(moved - same)) < shift


@pytest.mark.parametrize(
    "change", [{"gradient": 0.34}, {"gradient": 1.0}, {"curvature": -0.005}, {"t2": 2e-3}], ids=str
)
def test_another_shape_is_a_poor_fit(learnt, change):
    result = fidfreq.extract(shots(50, 3, **change), template=learnt[0.3])
    assert result.has(Flag.POOR_FIT).all()
    assert "template's shape" in result.explain()


@pytest.mark.parametrize(
    "change", [{"wander": 3000}, {"amplitude": 0.5}, {"noise": 0.1}, {"pedestal": 9}], ids=str
)
def test_the_line_may_move_or_fade(learnt, change):
    miss, result = misses(shots(200, 3, **change), template=learnt[0.3])
    assert np.mean(result.flags != 0) < 0.03
    assert rms(miss / result.error) == pytest.approx(1, abs=0.2)
    assert np.median(result.error) < 45 * change.get("noise", SIGMA)


def test_iq_records():
    template = Template.learn(shots(300, 1, iq=True))
    miss, result = misses(shots(200, 2, iq=True), template=template)
    assert np.mean(result.flags != 0) < 0.03
    assert np.std(miss / result.error) == pytest.approx(1, abs=0.2)
    assert miss.std() < 0.03


def test_bad_shots_are_passed_over():
    made = shots(200, 1)
    x = made.samples.copy()
    x[0], x[9], x[20, 800] = 0, np.random.default_rng(0).normal(size=4096), np.nan
    x[1], x[30] = np.clip(x[1], -0.5, 0.5), shots(1, 1, gradient=1.0).samples
    dirty, clean = Template.learn(changed(made, x)), Template.learn(made)
    assert 190 <= dirty.shots <= 195
    found, expected = (fidfreq.extract(made, template=t).frequency for t in (dirty, clean))
    assert found == pytest.approx(expected, abs=2 * clean.zero_error)


def test_learning_does_not_depend_on_workers_or_chunks():
    x = shots(150, 1).samples
    forms = [(x, 1), (x, 3), (iter([x[:7], x[7], x[8:]]), 2), (da.from_array(x, (40, -1)), 1)]
    assert len({pickle.dumps(Template.learn(s, 1e6, t0=3e-4, workers=n)) for s, n in forms}) == 1


def test_a_template_for_each_probe(learnt):
    probes = [shots(3, 4, gradient) for gradient in learnt]
    events = np.stack([probe.samples for probe in probes], axis=1)
    templates = list(learnt.values())
    result = fidfreq.extract(events, 1e6, template=templates, workers=2)
    for i, (probe, template) in enumerate(zip(probes, templates, strict=True)):
        alone = fidfreq.extract(probe, template=template)
        assert np.array_equal(result.frequency[:, i], alone.frequency)
    assert fidfreq.extract(events, 1e6, template=templates[::-1]).has(Flag.POOR_FIT).all()
    with pytest.raises(ValueError, match="one for each"):
        fidfreq.extract(probes[0], template=templates)


def test_other_records_are_refused(learnt):
    x = shots(2, 1).samples
    for samples, rate, word in (
        (x[:, :4000], 1e6, "4096"),
        (x, 2e6, "2000000 Hz"),
        (x + 0j, 1e6, "I/Q"),
    ):
        with pytest.raises(ValueError, match=word):
            fidfreq.extract(samples, rate, template=learnt[0.3])


def test_too_few_shots_or_no_pulse_time():
    with pytest.raises(ValueError, match="10"):
        Template.learn(shots(5, 1))
    with pytest.raises(ValueError, match="10"):
        Template.learn(shots(40, 1, amplitude=0))
    with pytest.raises(TypeError, match="t0"):
        Template.learn(shots(20, 1).samples, 1e6)


def test_a_file_keeps_every_bit_and_shows_damage(learnt, tmp_path):
    path = tmp_path / "probe.template"
    learnt[0.3].save(path)
    assert pickle.dumps(Template.load(path)) == pickle.dumps(learnt[0.3])
    whole = path.read_bytes()
    flipped = [whole[:i] + bytes([whole[i] ^ 4]) + whole[i + 1 :] for i in range(0, 4096, 8)]
    for content in (b"", whole[:-1], whole + b"\n", *flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"probe\.template"):
            Template.load(path)


def test_it_is_drawn_and_studied(learnt):
    axes = plot.diagnostic(simulate.standard(noise=SIGMA, seed=1), template=learnt[0.3])
    assert all(panel.has_data() for panel in np.ravel(axes))
    table = uncertainty.study(template="learn", count=100)
    assert table["scatter"][0] < 0.045


def test_the_zero_error_covers_neighbours_that_keep_their_phase():
    """A neighbour may be subtracted from a single shot, and yet be a part of the template."""
    pulls = []
    for setup in (instruments.draw("crosstalk", seed) for seed in range(30)):
        try:
            template = fidfreq.Template.learn(setup.shots(30), 1e6, t0=setup.t0)
        except ValueError:  # most of its shots are flagged
            continue
        result = fidfreq.extract(setup.shots(5), 1e6, template=template)
        error = np.hypot(result.error, template.zero_error)
        assert np.median(error) < 200
        pulls.append(np.median(result.frequency - setup.truth) / np.median(error))
    assert len(pulls) >= 27
    assert np.sum(np.abs(pulls) > 5) <= 1
