"""fidfreq.lines, against simulated lines and their Cramér-Rao bounds."""

import numpy as np
import pytest

import fidfreq
from fidfreq import Flag, simulate
from helpers import TIME, recording, rms

# Length, rate, frequencies, decay rates, amplitudes, σ, and whether it is I/Q.
CASES = {
    "apart": (4096, 1e6, [30e3, 51e3, 86e3], [900, 500, 1500], [1, 0.5, 0.2], 0.01, False),
    "a width apart": (1024, 1e3, [-80, -78.4], [5, 5], [1, 0.6], 0.1, True),
    "crowded": (
        256,
        3e3,
        [-90, -70, 150, 168, 300, 440, 490],
        [50] * 5 + [280, 25],
        [1, 2, 2, 2, 2, 18, 1],
        0.1,
        True,
    ),
    "long": (50_000, 250, [4.7, 13], [2e-3, 1e-3], [0.3, 1], 0.05, False),
}


@pytest.mark.parametrize("name", CASES)
def test_blind_and_at_the_bound(name):
    length, rate, frequencies, decays, sizes, sigma, iq = CASES[name]
    t, count = np.arange(length)[:, None] / rate, 40 if name == "long" else 100
    parts = sizes * np.exp(t * (2j * np.pi * np.array(frequencies) - decays) + 0.4j)
    slopes = np.hstack([2j * np.pi * t * parts, t * parts, parts, 1j * parts])
    slopes = np.vstack([slopes.real, slopes.imag][: 1 + iq])
    bound = sigma * np.linalg.norm(np.linalg.pinv(slopes), axis=1)[: len(sizes)]
    noise = np.random.default_rng(1).normal(0, sigma, (count, 2 * length)).view(complex)
    found = [fidfreq.lines(z if iq else z.real, rate) for z in parts.sum(axis=1) + noise]
    right = [each for each in found if len(each) == len(sizes)]
    assert len(right) >= 0.95 * count

    def of(field):
        return np.array([getattr(each, field) for each in right])

    slack = 4 / np.sqrt(2 * of("ok").size)
    assert np.mean(of("flags").any(axis=1)) <= 0.05
    assert rms((of("frequency") - frequencies) / bound) < 1 + slack
    for miss, error in (
        (of("frequency") - frequencies, "error"),
        (of("t2_star") * (of("t2_star") * decays - 1), "t2_star_error"),
        (of("amplitude") - sizes, "amplitude_error"),
        (of("phase") - 0.4, "phase_error"),
    ):
        assert rms(miss / of(error)) == pytest.approx(1, abs=slack + 0.03)


@pytest.mark.parametrize("options", [{}, {"iq": True}, {"noise_cutoff": 1e5}])
def test_noise_alone(options):
    noise = simulate.fid(count=600, length=512, amplitude=0, noise=1, seed=1, **options)
    assert sum(bool(fidfreq.lines(x, 1e6)) for x in noise.samples) <= 3


THREE = {"t2": 1e-3, "neighbours": [(2e4, 0.5, 2e-3), (5.5e4, 0.2, 7e-4)], "noise": 0.01, "seed": 1}


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(
    "fault",
    [
        {"t0": 3e-4, "transient": (4e4, 3, 8e-6), "pulse": 1e-5},
        {"transient": (0, 5, 2e-5)},
        {"t0": 3e-4, "noise": 0.3},
        {"baseline": 0.5, "pedestal": 3, "drift": 50},
        {"tones": [(7e3, 0.05), (2e5, 0.1)]},
        {"harmonics": [0.03], "image": 0.02},
    ],
    ids=lambda fault: next(iter(fault)),
)
def test_ordinary_faults(fault, iq):
    made = simulate.fid(3e4, count=20, iq=iq, **{**THREE, **fault})
    found = [each[each.flags == 0] for each in (fidfreq.lines(x, 1e6) for x in made.samples)]
    right = [each for each in found if len(each) == 3]
    assert len(right) >= 18
    pulls = [(each.frequency - [3e4, 5e4, 8.5e4]) / each.error for each in right]
    assert rms(pulls) == pytest.approx(1, abs=0.35)
    assert max(each.error[0] for each in right) < 30 * fault.get("noise", 0.01)


def test_hum_is_not_listed():
    comb = [(50 * k, 0.2) for k in range(1, 60, 2)]
    made = simulate.fid(2020, sample_rate=8e3, length=16_000, t2=0.5, tones=comb, noise=0.1, seed=1)
    found = fidfreq.lines(made)
    assert (found.frequency, found.flags) == (pytest.approx([2020], abs=0.02), [0])
    assert "tones" in found.explain()


@pytest.mark.parametrize("sigma", [0.03, 1e-3])
@pytest.mark.parametrize(
    "envelope",
    [
        np.exp(-((TIME / 1e-3) ** 2)),
        np.exp(-TIME / 1e-3 - (TIME / 2e-3) ** 2),
        np.sinc(TIME / 1e-3),
    ],
    ids=["Gaussian", "Voigt", "flat-topped"],
)
def test_another_shape_is_flagged(envelope, sigma):
    noise = np.random.default_rng(1).normal(0, sigma, (12, 4096))
    for x in envelope * np.cos(2 * np.pi * 5e4 * TIME) + noise:
        found = fidfreq.lines(x, 1e6)
        assert found
        assert found.has(Flag.POOR_FIT).all()
        assert "another shape" in found.explain()


def test_count_band_and_picking():
    made = simulate.fid(3e4, **THREE)
    everything = fidfreq.lines(made)
    assert fidfreq.lines(made, count=2).frequency == pytest.approx(everything.frequency[:2])
    inside = fidfreq.lines(made, band=(4e4, 9e4))
    assert inside.frequency == pytest.approx(everything.frequency[1:], abs=0.01)
    assert np.count_nonzero(fidfreq.lines(made, count=4).flags) == 1
    assert everything[1].amplitude_error == everything.as_dict()["amplitude_error"][1]
    assert 0.001 < fidfreq.lines(made, noise=0.01).p_value[0] < 0.999
    assert "±" in repr(everything)


def test_more_lines_than_the_limit_are_flagged():
    t = np.arange(4096)[:, None]
    x = np.exp(t * (2j * np.pi * np.linspace(-0.4, 0.41, 70) - 1e-3)).sum(axis=1)
    found = fidfreq.lines(x + np.random.default_rng(1).normal(0, 0.01, 4096), 1)
    assert 60 <= len(found) <= 64
    assert found.flags.all()


def test_hopeless_records_and_bad_arguments():
    assert len(fidfreq.lines(np.ones(64), 1)) == 0
    assert fidfreq.lines(np.r_[np.ones(63), np.nan], 1).flags.tolist() == [Flag.NON_FINITE]
    assert fidfreq.lines(np.ones(64), 1, count=2).flags.tolist() == [Flag.NO_SIGNAL] * 2
    spiked = fidfreq.lines(simulate.fid(3e4, spikes=[(1e-3, 1)], **THREE))
    assert spiked.flags.tolist() == [Flag.SPIKE] * 3
    for word, options in (("count", {"count": 65}), ("band", {"band": (2, 1)}), ("t0", {"t0": 99})):
        with pytest.raises(ValueError, match=word):
            fidfreq.lines(np.ones(64), 1, **options)
    with pytest.raises(ValueError, match="one record"):
        fidfreq.lines(np.ones((2, 64)), 1)


def test_toluene():
    x = np.load(recording("toluene.npy"))
    assert fidfreq.lines(x, 1e4, count=2).frequency == pytest.approx([-39.4, 30.6], abs=0.3)
    found = fidfreq.lines(x, 1e4)  # the taller one has a shoulder, which is listed too
    assert found.frequency[np.argsort(-found.amplitude)[:2]] == pytest.approx(
        [-39.4, 30.6], abs=1.5
    )


def iq_noise(sigma, length):
    return np.random.default_rng(1).normal(0, sigma, (length, 2)) @ [1, 1j]


def test_solutes_beside_a_very_tall_solvent():
    t, wanted = np.arange(4096) / 4e3, np.array([-900, 75, 610, 1300])
    x = np.exp(2j * np.pi * np.outer(t, wanted) - t[:, None] / 0.2) @ [1, 4e4, 1, 2]
    found = fidfreq.lines(x + iq_noise(0.05, 4096), 4e3, t0=0)
    assert found.frequency == pytest.approx(wanted, abs=0.02)
    assert not found.flags.any()


def test_a_broad_hump_has_no_harmonics_and_a_large_count_ends():
    t, wanted = np.arange(1024) / 2e3, np.array([-400, -120, 0])
    x = np.exp(2j * np.pi * np.outer(t, wanted) - t[:, None] / 0.05) @ [1, 0.4, 0]
    x += 25 * np.exp(-t / 0.07 + 0.4j * np.exp(-t / 0.03)) + 5 * np.exp(-t * (500 + 1700j))
    for count in (None, 12):
        found = fidfreq.lines(x + iq_noise(0.05, 1024), 2e3, count=count)
        assert np.nanmin(np.abs(found.frequency - wanted[:, None]), axis=1).max() < 1.5


def test_the_foot_of_a_badly_shimmed_line_is_no_line():
    t = np.arange(4096) / 2e3
    x = np.exp(2j * np.pi * 300 * t - t / 0.5) * (0.8 + 0.2 / (1 - 2j * np.pi * 2.5 * t))
    found = fidfreq.lines(x + iq_noise(0.05, 4096), 2e3, t0=0)
    assert found.frequency == pytest.approx([300], abs=0.3)
    assert found.flags.tolist() == [Flag.POOR_FIT]


def test_a_gaussian_line_beside_a_lorentzian_stays_one_line():
    x = np.exp(-((TIME / 1.2e-3) ** 2)) * np.cos(2 * np.pi * 50e3 * TIME)
    x += 0.3 * np.exp(-TIME / 1e-3) * np.cos(2 * np.pi * 80e3 * TIME)
    found = fidfreq.lines(x + np.random.default_rng(1).normal(0, 0.002, len(x)), 1e6, t0=0)
    assert found.frequency == pytest.approx([50e3, 80e3], abs=2)
    assert found.flags[0] == Flag.POOR_FIT


def test_water_at_the_carrier_hides_no_solute():
    t, shifts = np.arange(2048) / 2000, np.array([-343.0, -213, -190])
    x = 300 * np.exp(-18 * t) + np.exp(np.outer(t, 2j * np.pi * shifts - 15)).sum(axis=1)
    x += np.random.default_rng(1).normal(0, 0.05, 2 * len(t)).view(complex)
    assert fidfreq.lines(x, 2000).frequency == pytest.approx([*shifts, 0], abs=0.2)


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_fit_stops_at_a_second_pulse(seed):
    shape = {"t2": 8e-4, "neighbours": [(9e3, 0.4, 6e-4)], "seed": seed}
    x = (
        simulate.fid(50e3, noise=0.01, **shape).samples
        + simulate.fid(50e3, t0=2.5e-3, **shape).samples
    )
    found = fidfreq.lines(x, 1e6)
    assert (found.frequency, found.flags.any()) == (pytest.approx([50e3, 59e3], abs=5), False)


@pytest.mark.parametrize("iq", [False, True])
def test_spikes_are_set_aside(iq):
    t = np.arange(4096)
    for rng in map(np.random.default_rng, range(15)):
        x = np.exp(-t / 1e3 + 0.3j * t) + np.exp(-t / 800 + 0.33j * t) / 2
        x += rng.normal(0, 0.01, (4096, 2)) @ [1, 1j]
        for place in rng.integers(20, 3000, 2):
            x[place : place + 2] += 10 ** rng.uniform(0, 2.5)
        found = fidfreq.lines(x if iq else x.real, 2 * np.pi)
        assert found.frequency == pytest.approx([0.3, 0.33], abs=4.5 * found.error.max())
        assert found.error.max() < 6e-6


def test_the_parts_of_a_transient_are_not_merged():
    """As one polynomial they widened the lines' errors up to sixty times, in one record of 200."""
    fault = {"t0": 3e-4, "transient": (4e4, 3, 8e-6), "pulse": 1e-5}
    shots = simulate.fid(3e4, count=800, **THREE, **fault).samples[[34, 334, 612, 745]]
    assert all(fidfreq.lines(x, 1e6).error[0] < 0.3 for x in shots)
