"""fidfreq.relaxation against simulated series, and the delays that files state."""

import json

import numpy as np
import pytest

import fidfreq
from fidfreq import Flag
from fidfreq._cli import main
from fidfreq._files import spectrometers
from helpers import recording, rms

T = np.arange(2048) / 1e5
DELAYS = np.geomspace(0.02, 3, 10)
RECOVERY = 1 - 1.9 * np.exp(-DELAYS / 0.5)
SHAPES = {
    "lorentzian": np.exp(-T / 2e-3 + 2j * np.pi * 9e3 * T + 0.7j),
    "resonant": np.exp(-T / 2e-3 + 0.3j),
    "echo": np.exp(-(((T - 0.01) / 1e-3) ** 2) + 2j * np.pi * 7e3 * T),
    "doublet": np.exp(-T / 8e-3 + 2j * np.pi * 9e3 * T) * np.cos(2 * np.pi * 400 * T),
}


def series(shape, sizes, sigma, rng, iq=True):
    x = (
        np.outer(sizes, shape)
        + (0.4 - 0.2j)
        + rng.normal(0, sigma, (len(sizes), len(T), 2)) @ [1, 1j]
    )
    return x if iq else x.real


@pytest.mark.parametrize("sigma", [0.003, 0.3])
@pytest.mark.parametrize("iq", [True, False])
@pytest.mark.parametrize("name", SHAPES)
def test_the_time_is_at_the_bound(name, iq, sigma):
    shape, rng, count = SHAPES[name], np.random.default_rng(1), 200
    found = [
        fidfreq.relaxation(series(shape, RECOVERY, sigma, rng, iq), 1e5, delays=DELAYS)
        for _ in range(count)
    ]
    own = shape if iq else shape.real
    curve = np.exp(-DELAYS / 0.5)
    design = np.stack([np.ones(10), curve, 1.9 * curve * DELAYS / 0.25], axis=1)
    bound = sigma / np.linalg.norm(own - own.mean()) * np.linalg.inv(design.T @ design)[2, 2] ** 0.5
    misses, errors = np.array([(each.time - 0.5, each.error) for each in found]).T
    slack = 4 / np.sqrt(2 * count)
    assert rms(misses / errors) == pytest.approx(1, abs=slack)
    assert np.median(errors) < 1.2 * bound
    assert np.mean([each.flags != 0 for each in found]) <= 0.02
    sizes = np.mean([each.sizes for each in found], axis=0)
    assert sizes / sizes[-1] == pytest.approx(RECOVERY / RECOVERY[-1], abs=0.02)
    assert sizes[-1] == pytest.approx(1, abs=0.35)


def test_a_shared_pulse_and_a_drifting_magnet_do_no_harm():
    rng = np.random.default_rng(1)
    x = series(SHAPES["lorentzian"], RECOVERY, 0.003, rng) - (0.4 - 0.2j)
    drifting = x * np.exp(2j * np.pi * np.outer(np.linspace(0, 100, 10), T))
    pulsed = x + 30 * np.exp(-T / 3e-5 + 2j * np.pi * 2e4 * T)
    for records in (drifting, pulsed):
        found = fidfreq.relaxation(records, 1e5, delays=DELAYS)
        assert found.time == pytest.approx(0.5, abs=0.003)
        assert found.error < 0.003


@pytest.mark.parametrize("iq", [True, False])
@pytest.mark.parametrize("fault", ["phases", "pulse times", "few points", "many delays"])
def test_other_series(fault, iq):
    rng, pulls, flagged = np.random.default_rng(2), [], 0
    delays = np.linspace(0.02, 2.5, 10 if fault[0] == "p" else 200)
    sizes, t = 1 - 1.9 * np.exp(-delays / 0.5), T[: 8 if fault == "few points" else 600]
    for _ in range(40):
        t0 = rng.uniform(0, 1e-3, (len(delays), 1)) * (fault == "pulse times")
        phases = rng.uniform(0, 7, t0.shape) * (fault == "phases")
        x = (t >= t0) * np.exp((2j * np.pi * 9e3 - 800) * (t - t0) + 1j * phases) * sizes[:, None]
        x += rng.normal(0, 0.02, (*x.shape, 2)) @ [1, 1j]
        band = (8.5e3, 9.5e3) if fault == "many delays" else None
        found = fidfreq.relaxation(
            x if iq else x.real, 1e5, delays=delays, t0=t0.ravel(), band=band
        )
        pulls.append((found.time - 0.5) / found.error)
        flagged += found.flags != 0
        assert found.error < 0.01
    assert rms(pulls) < 1.45
    assert flagged <= (18 if (fault, iq) == ("phases", False) else 2)


def test_numbered_files_and_columns(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x = series(SHAPES["lorentzian"], RECOVERY, 0.01, np.random.default_rng(1), iq=False)
    for number, record in enumerate(x, 1):
        np.savez(f"shot{number}.npz", x=record, sample_rate=1e5)
    np.savetxt(
        "all.csv", np.c_[T, x.T], header="time (s) " + " ".join("abcdefghij").replace("i", "k")
    )
    for name, last in (("shot*.npz", "shot10.npz"), ("all.csv", "j")):
        assert main(["relaxation", name, "--delays", ",".join(map(str, DELAYS))]) == 0
        *_, row, answer = capsys.readouterr().out.splitlines()
        assert (row.split()[-1], float(answer.split()[2])) == (last, pytest.approx(0.5, abs=0.01))


def test_a_band_chooses_the_line():
    other = np.outer(1 - 2 * np.exp(-DELAYS / 0.1), np.exp(-T / 4e-3 - 2j * np.pi * 2e4 * T))
    x = series(SHAPES["lorentzian"], RECOVERY, 0.01, np.random.default_rng(1)) + other
    for band, time in (((8e3, 10e3), 0.5), ((-21e3, -19e3), 0.1)):
        assert fidfreq.relaxation(x, 1e5, delays=DELAYS, band=band).time == pytest.approx(
            time, 0.01
        )


def test_what_cannot_be_trusted_is_flagged():
    rng, shape = np.random.default_rng(1), SHAPES["lorentzian"]

    def flags(x):
        return fidfreq.relaxation(x, 1e5, delays=DELAYS).flags

    two_rates = np.exp(-DELAYS / 0.08) + np.exp(-DELAYS / 0.9)
    assert flags(series(shape, two_rates, 0.01, rng)) == Flag.POOR_FIT
    assert flags(series(shape, 1 - DELAYS / 10, 0.01, rng)) & Flag.SHORT_WINDOW
    assert {flags(series(shape, np.ones(10), 1, rng)) for _ in range(50)} == {Flag.NO_SIGNAL}
    assert flags(np.zeros((10, 64))) == Flag.NO_SIGNAL
    x = series(shape, RECOVERY, 0.01, rng, iq=False)
    assert flags(np.clip(x, -0.2, 1)) & Flag.CLIPPED
    x[3, 7] = np.nan
    found = fidfreq.relaxation(x, 1e5, delays=DELAYS)
    assert (found.flags, np.isnan(found.sizes).sum()) == (Flag.NON_FINITE, 1)
    assert abs(found.time - 0.5) < 4 * found.error < 0.02
    for delays in (None, DELAYS[:3], DELAYS[:5], -DELAYS):
        with pytest.raises(ValueError, match="`delays`"):
            fidfreq.relaxation(x, 1e5, delays=delays)


def test_a_measured_inversion_recovery():
    read = fidfreq.read(recording("t1-series.jdx"))
    assert read.delays == pytest.approx(np.geomspace(0.01, 60, 8), 1e-5)
    found = fidfreq.relaxation(read)
    assert 0.55 < found.time < 0.63
    assert found.sizes[0] < 0 < found.sizes[-1]


def test_the_delays_of_spectrometers(tmp_path):
    path = tmp_path / "vdlist"
    path.write_text("500u\r\n20m\r\n 1.5\r\n3s\r\n\r\n")
    assert spectrometers._listed_delays(path) == [5e-4, 0.02, 1.5, 3]
    path.write_text("1\nlater\n")
    assert spectrometers._listed_delays(path) == []
    procpar = {
        "d2": {"subtype": "3", "values": ["0.1", "2"]},
        "pw": {"subtype": "6", "values": ["5"]},
    }
    for name, delays in (("d2", [0.1, 2]), ("pw", []), ("", [])):
        assert spectrometers._arrayed_delays({**procpar, "array": {"values": [name]}}) == delays


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = [f"{k}.npz" for k in range(10)]
    for name, x in zip(
        names, series(SHAPES["echo"], RECOVERY, 0.01, np.random.default_rng(1)), strict=True
    ):
        np.savez(name, x=x, sample_rate=1e5)
    delays = ",".join(f"{1e3 * delay}ms" for delay in DELAYS)
    for _ in range(2):  # its own result may be replaced
        assert (
            main(["relaxation", *names, "--delays", delays, "-o", "t1.jsonl", "--plot", "t1.png"])
            == 0
        )
    rows = [json.loads(line) for line in (tmp_path / "t1.jsonl").read_text().splitlines()]
    assert [row["delay"] for row in rows] == pytest.approx(DELAYS)
    assert abs(rows[0]["time"] - 0.5) < 4 * rows[0]["error"] < 0.01
    assert main(["relaxation", *names]) != 0
    assert "--delays" in capsys.readouterr().err
