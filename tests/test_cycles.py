"""Streams of repeated pulses, from their samples to their spectral density."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.signal import welch

import fidfreq
from fidfreq import plot, simulate, uncertainty
from fidfreq._cli import main
from fidfreq._cli.output.result_file import ResultFile
from fidfreq._cycles import cut
from helpers import changed, load, rms

RATE = 2.5e6
STREAM = simulate.stream(600, hum=5, noise=0.003, seed=1)


def assert_found(made, times=None, *, within=5, **options):
    found = fidfreq.cycles(made, **options)
    times = made.event_times if times is None else times
    assert found.event_times == pytest.approx(times, abs=within / made.sample_rate)
    return found


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize("pump", ["level", "drive", "blank"])
def test_the_cycles_are_as_good_as_true_cuts(pump, iq):
    made = simulate.stream(300, pump=pump, iq=iq, seed=2)
    found = fidfreq.extract(assert_found(made), method="damped_sine")
    starts = np.ceil(made.event_times * RATE).astype(int)
    true = fidfreq.extract(
        made.samples[starts[:, None] + np.arange(1999)], RATE, t0=0, method="damped_sine"
    )
    assert 0.85 < rms((found.frequency - made.frequency) / found.error) < 1.2
    assert np.median(found.error / true.error) < 1.05
    assert np.mean(found.flags != 0) <= 0.02


@pytest.mark.parametrize("pump", ["level", "blank"])
@pytest.mark.parametrize(
    "options",
    [
        {"clock_drift": 0.01},
        {"clock_drift": -0.01},
        {"noise": 0.1},
        {"noise": 0},
        {"frequency": 9e3},
        {"frequency": 1.1e6},
        {"frequency": -300, "iq": True},
        {"t2": 0.02},
        {"pumping": 0.02},
        {"pumping": 0.6},
        {"period": 0.1, "t2": 0.05, "sample_rate": 44100, "frequency": 3e3},
    ],
    ids=str,
)
def test_other_instruments(pump, options):
    decays = assert_found(simulate.stream(60, pump=pump, seed=1, **options), within=3)
    found = fidfreq.extract(decays, method="damped_sine")
    assert np.mean(found.flags != 0) <= 0.05


def test_missed_pulses_and_gaps():
    x, times = STREAM.samples.copy(), STREAM.event_times
    for k in (5, 300, 301):
        x[round(times[k] * RATE) - 501 :][:2500] = 0
    x[round(times[100] * RATE) - 501 :][:25_000] = np.nan
    cut_at = round(times[400] * RATE) - 501
    x = np.delete(x, slice(cut_at, cut_at + 5000 - 700))  # the digitiser has lost a buffer
    kept = np.delete(np.arange(600), [5, 300, 301, *range(100, 110), 400, 401])
    found = assert_found(changed(STREAM, x), times[kept] - 4300 / RATE * (kept > 400))
    assert found.serials[:385].tolist() == kept[:385].tolist()


def test_a_given_period_needs_few_cycles():
    assert_found(changed(STREAM, STREAM.samples[:11_500]), STREAM.event_times[:4], period=1.01e-3)
    with pytest.raises(ValueError, match="does not repeat with this period"):
        fidfreq.cycles(STREAM, period=0.7e-3)
    with pytest.raises(ValueError, match="period"):
        fidfreq.cycles(STREAM, period=1e-6)


T = np.arange(200_000) / 1e6
NOISE = np.random.default_rng(0).normal(0, 0.01, len(T))
NO_STREAMS = {
    "noise": 0 * T,
    "tone": np.cos(3e5 * T),
    "decay": np.exp(-T / 0.05) * np.cos(3e5 * T),
    "beat": np.cos(3e5 * T) + 0.7 * np.cos(3.03e5 * T),
    "square wave": np.sign(np.cos(314 * T)),
    "gated tone": (T % 2e-3 > 5e-4) * np.cos(3e5 * T),
    "echoes": np.exp(-(((T % 2e-3 - 1e-3) / 2e-4) ** 2)) * np.cos(3e5 * T),
}


@pytest.mark.parametrize("name", NO_STREAMS)
def test_a_record_that_does_not_repeat(name):
    with pytest.raises(ValueError, match="does not repeat"):
        fidfreq.cycles(NO_STREAMS[name] + NOISE, 1e6)


def test_how_the_stream_comes_changes_nothing():
    whole = fidfreq.cycles(STREAM)
    edges = np.sort(np.random.default_rng(0).integers(1, len(STREAM.samples), 400))
    pieces = (piece[None] for piece in np.split(STREAM.samples, edges))
    records = np.concatenate([records for records, _, _ in cut(pieces, RATE, None)])
    assert np.array_equal(records[:, 0], whole.samples)


@pytest.mark.parametrize("count", [100, 255, 5000])
def test_the_spectral_density_is_welchs(count):
    values = np.cumsum(np.random.default_rng(count).normal(0, 1, count))
    found = uncertainty.spectral_density(values, 0.01)
    frequency, power = welch(values, 100, nperseg=min(count, 1024))
    assert found.frequency == pytest.approx(frequency)
    assert found.density == pytest.approx(np.sqrt(power))


def size_at(found, hertz):
    near = np.abs(found.frequency - hertz) < 3.5 * found.frequency[1]
    return np.sqrt(2 * np.sum(found.density[near] ** 2) * found.frequency[1])


@pytest.mark.parametrize("gaps", ["none", "scattered", "long"])
def test_gaps_neither_raise_the_floor_nor_weaken_a_tone(gaps):
    rng, t = np.random.default_rng(1), np.arange(8000) * 1e-3
    values = 3e5 + 5 * np.sin(2 * np.pi * 50 * t) + t + rng.normal(0, 0.01, len(t))
    is_lost = {"none": t < 0, "scattered": rng.random(len(t)) < 0.2, "long": abs(t - 3) < 0.05}
    found = uncertainty.spectral_density(np.where(is_lost[gaps], np.nan, values), 1e-3)
    assert size_at(found, 50) == pytest.approx(5, rel=0.02)
    floor = rms(found.density[found.frequency > 100]) / (0.01 * np.sqrt(2e-3))
    assert floor == pytest.approx(1, abs=0.15)


def test_a_50_hertz_field_shows_at_its_size_beside_missed_cycles():
    x = STREAM.samples.copy()
    for k in range(50, 600, 90):
        x[round(STREAM.event_times[k] * RATE) - 501 :][:2500] = 0
    result = fidfreq.extract(fidfreq.cycles(x, RATE), method="damped_sine")
    assert size_at(uncertainty.spectral_density(result), 50) == pytest.approx(5, rel=0.05)
    ax = plot.spectral_density(result, gamma="rb87", ax=Figure().subplots())
    measured, floor = (np.median(line.get_ydata()) for line in ax.lines)
    assert (ax.get_ylabel(), measured / floor) == (
        "spectral density (T/√Hz)",
        pytest.approx(1, abs=0.3),
    )


@pytest.mark.parametrize(
    ("name", "spin", "g_j", "g_i"),
    [
        ("rb85", 2.5, 2.00233113, -0.00029364),
        ("rb87", 1.5, 2.00233113, -0.0009951414),
        ("cs133", 3.5, 2.00254032, -0.00039885395),
        ("k39", 1.5, 2.00229421, -0.00014193489),
    ],
)
def test_the_atoms_ratios_follow_from_their_g_factors(name, spin, g_j, g_i):
    hertz = 50e-6 * 13.9962449171e9 * (g_j + 2 * spin * g_i) / (2 * spin + 1)
    result = fidfreq.Result(hertz, *[0.0] * 12)
    assert result.field(name, reference=0).tesla == pytest.approx(50e-6, rel=2e-7)


@pytest.fixture
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STREAM.samples.tofile("stream.bin")
    return ["--dtype=f4", "--sample-rate=2.5MHz"]


@pytest.mark.parametrize("command", ["extract", "run"])
def test_a_file_and_a_pipe_give_the_rows_of_the_cycles(raw, command):
    decays = fidfreq.cycles(STREAM)
    expected = fidfreq.run(decays).each if command == "run" else fidfreq.extract(decays)
    assert main([command, "--cycles", "stream.bin", *raw, "-o", "file.parquet"]) == 0
    line = [sys.executable, "-m", "fidfreq", command, "-", *raw, "-o", "pipe.parquet", "--cycles"]
    subprocess.run(line, input=STREAM.samples.tobytes(), check=True, capture_output=True)
    for rows in map(load, ("file.parquet", "pipe.parquet")):
        assert np.array_equal(rows.frequency, expected.frequency)
        assert np.array_equal(rows.event_time, decays.event_times)
        assert rows.record.tolist() == list(range(600))


def test_a_stream_is_resumed(raw, monkeypatch):
    words, store = ["extract", "stream.bin", *raw, "--cycles", "1ms", "-o"], ResultFile.store

    def stopping(*given, **facts):
        store(*given, **facts)
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(ResultFile, "store", stopping)
        assert main([*words, "out.csv"]) == 130
    assert main([*words, "out.csv", "--resume"]) == main([*words, "whole.csv"]) == 0
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_a_report_recognises_a_stream(raw, capsys):
    assert main(["simulate", "-o", "s.npz", "--cycles=300", "--set=hum=5", "--seed=1"]) == 0
    assert main(["report", "s.npz", "--field=rb87", "--reference=0", "-o", "page.html"]) == 0
    text = capsys.readouterr().out
    assert all(words in text for words in ("A stream of 300 cycles", "at 50 Hz", "T/√Hz"))
    assert main(text.splitlines()[-1].split()[1:]) == 0
    assert Path("page.html").read_text("utf-8").count("<img") == 3
