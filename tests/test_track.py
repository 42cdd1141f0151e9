"""fidfreq.track and the Allan deviation, against simulated phases and AllanTools."""

import allantools
import h5py
import numpy as np
import pytest

import fidfreq
from fidfreq import Flag
from fidfreq.uncertainty import allan_deviation
from helpers import python, rms

RATE, T = 1e4, np.arange(200_000) / 1e4


def phase(t, chirp=2.0, start=1000.0):
    return 2 * np.pi * (start * t + chirp * t**2 / 2) + 1


def noisy(z, sigma=0.1, iq=False):
    x = z + np.random.default_rng(1).normal(0, sigma, 2 * len(z)).view(complex)
    return x if iq else x.real


def assert_true(found, sigma, *shape, iq=False, flagged=0.01):
    good, slack = found.flags == 0, 4 / np.sqrt(2 * len(found.time))
    assert 1 - good.mean() <= flagged
    frequency = (phase(found.time + 0.5, *shape) - phase(found.time - 0.5, *shape)) / (2 * np.pi)
    assert rms(((found.frequency - frequency) / found.error)[good]) == pytest.approx(1, abs=slack)
    pulls = (found.phase - phase(found.time, *shape)) / found.phase_error
    assert rms(pulls[good]) == pytest.approx(1, abs=slack)
    bound = sigma * np.sqrt((2 - iq) / (found.interval * RATE))
    assert np.median(found.phase_error[good]) < 1.1 * bound
    assert np.median(found.error[good]) < 1.1 * bound * np.sqrt(3) / (np.pi * found.interval)


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(
    ("chirp", "sigma", "interval"),
    [(2, 0.1, 0.04), (2, 1.5, 0.05), (100, 1e-3, 0.1), (2, 0.1, 0.01234)],
)
def test_a_chirp(chirp, sigma, interval, iq):
    found = fidfreq.track(noisy(np.exp(1j * phase(T, chirp)), sigma, iq), RATE, interval=interval)
    assert found.time == pytest.approx((np.arange(int(20 / interval)) + 0.5) * interval)
    assert found.amplitude.mean() == pytest.approx(1, abs=0.02)
    assert_true(found, sigma, chirp, iq=iq)


def test_through_zero_and_with_few_cycles():
    z = np.exp(1j * phase(T, 4, -40))
    assert_true(fidfreq.track(noisy(z, iq=True), RATE, interval=0.1), 0.1, 4, -40, iq=True)
    z = np.exp(1j * phase(T, 0.1, 30))
    assert_true(fidfreq.track(noisy(z), RATE, interval=0.1), 0.1, 0.1, 30)


def test_beside_a_taller_line_hum_and_drift():
    others = 3 * np.cos(phase(T, 1.8, 900)) + np.cos(2 * np.pi * 50 * T) + 5 + np.sin(3 * T)
    x = noisy(np.exp(1j * phase(T)) + others, 0.01)
    found = fidfreq.track(x, RATE, interval=0.1, band=(980, 1200))
    assert_true(found, 0.01)
    tallest = fidfreq.track(x, RATE, interval=0.1)
    assert np.array_equal(tallest.time, found.time)
    assert tallest.frequency == pytest.approx(900 + 1.8 * found.time, abs=0.01)


@pytest.mark.parametrize("filling", [None, 0.0, np.nan])
def test_a_dropout_flags_its_intervals_and_loses_no_turn(filling):
    lost = (T % 5 > 2.03) & (T % 5 < 2.57) | (abs(T - 9.05) < 0.002)
    x = noisy(np.exp(1j * phase(T)) * ~lost + 3)
    x[lost] = x[lost] if filling is None else filling
    found = fidfreq.track(x, RATE, interval=0.1)
    assert np.array_equal(found.flags != 0, lost.reshape(200, -1).any(axis=1))
    assert_true(found, 0.1, flagged=0.13)


@pytest.mark.parametrize("sigma", [0.1, 3, 4.5])
def test_no_turn_slips_without_a_flag(sigma):
    true = phase(T) + 2.5 * (T // 3)
    found = fidfreq.track(noisy(np.exp(1j * true), sigma), RATE, interval=0.1)
    good = np.flatnonzero(found.flags == 0)
    miss = found.phase - phase(found.time) - 2.5 * (found.time // 3)
    assert len(good) > (100 if sigma > 4 else 185)
    assert np.abs(np.diff(miss[good]))[np.diff(good) == 1].max() < np.pi
    assert sigma > 1 or np.all(found.flags[30::30] == Flag.PHASE_SLIP)


def test_a_comagnetometer():
    """The slope's bound for a steady field is 2.6e-6 Hz here."""
    t, rng, slopes = np.arange(50_000) / 250, np.random.default_rng(1), []
    for _ in range(30):
        turns = np.cumsum(0.4e-6 + 1e-13 * np.cumsum(rng.normal(size=len(t)))) / 250
        x = 0.3 * np.cos(2 * np.pi * 11.776739e6 * turns) + np.cos(2 * np.pi * 32.4341e6 * turns)
        x += rng.normal(0, 0.05, len(t))
        xe, he = (fidfreq.track(x, 250, interval=2, band=band) for band in ((4, 6), (12, 14)))
        assert np.count_nonzero(xe.flags | he.flags) <= 1
        slopes.append(np.polyfit(xe.time, xe.phase - he.phase * 11.776739 / 32.4341, 1)[0])
    bound = 0.05 / 0.3 * np.sqrt(24 / len(t)) / 200
    assert rms(slopes) < bound * (1 + 3 / np.sqrt(60))


def test_any_source_and_any_chunk_give_the_same(tmp_path, monkeypatch):
    x = (1000 * noisy(np.exp(1j * phase(T)))).astype(">i2")
    expected = fidfreq.track(x, RATE, interval=0.0777).phase
    monkeypatch.setattr("fidfreq._track._CHUNK", 5000)
    np.save(tmp_path / "a.npy", x * 0)
    changed = np.load(tmp_path / "a.npy", mmap_mode="c")
    changed[:] = x
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for source in (changed, file.create_dataset("x", data=x), fidfreq.Recording(x, RATE)):
            assert np.array_equal(fidfreq.track(source, RATE, interval=0.0777).phase, expected)


def test_a_record_beyond_the_limit_streams(tmp_path):
    """An empty file of 1 GB takes no room on the disk, but would in memory."""
    with (tmp_path / "a.bin").open("wb") as file:
        file.write(noisy(np.exp(1j * phase(T, 0))).astype("f4").tobytes())
        file.truncate(2**30 + 2**20)
    script = """import fidfreq, numpy, re, sys
found = fidfreq.track(numpy.memmap(sys.argv[1], "f4", "r"), 1e4, interval=10)
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(len(found.time), round(found.frequency[1]), peak)"""
    count, frequency, peak = map(int, python("-c", script, tmp_path / "a.bin").stdout.split())
    assert (count, frequency) == (2686, 1000)
    assert peak < 300_000


def test_noise_and_bad_arguments():
    assert np.all(fidfreq.track(noisy(0 * T), RATE, interval=0.05).flags == Flag.NO_SIGNAL)
    for interval in (1e-3, 21, 0):
        with pytest.raises(ValueError, match="interval"):
            fidfreq.track(T, RATE, interval=interval)
    with pytest.raises(ValueError, match="band"):
        fidfreq.track(T, RATE, interval=1, band=(6e3, 7e3))


def test_allan_deviation_is_that_of_allantools():
    found = fidfreq.track(noisy(np.exp(1j * phase(T, 0.001))), RATE, interval=0.02)
    ours = allan_deviation(found)
    taus, theirs, *_ = allantools.oadev(found.frequency - 1000, 50, "freq", ours.tau)
    assert (ours.tau, ours.deviation) == (pytest.approx(taus), pytest.approx(theirs, rel=1e-6))
    for m, deviation, low, high in zip(taus * 50, *ours[1:], strict=True):
        bounds = allantools.confidence_interval(deviation, allantools.edf_simple(1001, round(m), 0))
        assert m > 16 or (low, high) == pytest.approx(bounds, rel=0.01)


@pytest.mark.parametrize("walks", [False, True])
def test_allan_intervals_cover_the_truth(walks):
    runs = np.random.default_rng(1).normal(size=(300, 600))
    sizes = np.array([1, 4, 16])
    truth = np.sqrt((2 * sizes**2 + 1) / (6 * sizes) if walks else 1 / sizes)
    found = [allan_deviation(run, taus=sizes) for run in (runs.cumsum(axis=1) if walks else runs)]
    covered = np.mean([(each.low < truth) & (truth < each.high) for each in found], axis=0)
    assert covered == pytest.approx([0.68] * 3, abs=0.11)


def test_xenon():
    result = fidfreq.Result(4.7106956, 1e-6, *[0.0] * 9, 0, True)
    assert result.field("xenon129", reference=0).tesla == pytest.approx(0.4e-6, rel=1e-7)


def test_a_line_that_crosses_a_steady_tone_is_flagged_there():
    t = np.arange(60_000) / 1e3
    x = np.cos(2 * np.pi * (54 * t + 0.1 * t**2)) + 0.2 * np.cos(2 * np.pi * 60 * t + 1)
    found = fidfreq.track(x + np.random.default_rng(1).normal(0, 0.05, len(t)), 1e3, interval=1)
    clean = found.flags == 0
    assert np.all(np.abs(found.frequency - 54 - 0.2 * found.time)[clean] < 5 * found.error[clean])
    assert clean.sum() >= 40
    assert np.median(found.error[clean]) < 0.002


@pytest.mark.parametrize("wander", [0, 0.02])
def test_a_known_tone_is_subtracted_while_the_line_crosses_it(wander):
    """The line passes 1020 Hz after 10 s. The tone may wander, as the mains do."""
    tone = 0.2 * np.exp(2j * np.pi * (1020 * T + wander * np.sin(0.7 * T) / 0.7))
    found = fidfreq.track(noisy(np.exp(1j * phase(T)) + tone, 0.02), RATE, interval=0.2)
    good, miss = found.flags == 0, found.frequency - (1000 + 2 * found.time)
    assert good.mean() > 0.7
    assert np.abs(miss / found.error)[good].max() < 5
    assert np.median(found.error[good]) < 0.004
