"""Arrays of probes through the command line: run, learn, extract and report."""

import signal
import struct
from pathlib import Path

import numpy as np
import pytest

import fidfreq
from fidfreq import simulate
from fidfreq._cli import main
from fidfreq._cli.output.result_file import ResultFile
from helpers import load, python, standard

RING = simulate.run(40, 6, seed=1).samples
RING[:, 1], RING[25:, 4] = np.random.default_rng(0).normal(32768, 16, (40, 4096)), RING[24, 4]
LONG = simulate.fid(2e5, count=2 * 2400, length=512, t2=2e-4, noise=0.01, seed=1).samples
LONG = LONG.reshape(2400, 2, 512).astype("f4")
LONG[1024, 0] = LONG[1023, 0]
TIMING = ["--sample-rate=1MHz", "--t0=300us"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("ring.npy", RING)


def midas(events, missing=()):
    content = b""
    for e, event in enumerate(events):
        banks = struct.pack("<4sII", b"FPT0", 4, 8) + bytes(8)  # a temperature
        for p, x in enumerate(event):
            banks += (struct.pack("<4sII", b"FP%02d" % p, 4, 8192) + x.tobytes()) * (
                (e, p) not in missing
            )
        content += struct.pack("<HHIIIII", 1, 0, 7 + e, e, len(banks) + 8, len(banks), 17) + banks
    return content


def test_it_gives_the_rows_of_run_and_ends_with_the_probes(capsys):
    assert main(["run", "ring.npy", *TIMING, "-o", "out.parquet"]) == 1
    rows, expected = load("out.parquet"), fidfreq.run(RING, 1e6, t0=3e-4)
    assert np.array_equal(rows.frequency, expected.each.frequency.ravel(), equal_nan=True)
    assert rows.probe.tolist() == list("012345") * 40
    table = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [(row[0], row[-1]) for row in table[:3]] == [("1", "0"), ("4", "25"), ("0", "-")]
    assert float(table[2][-2]) == pytest.approx(expected.resolution[0], rel=0.01)


@pytest.mark.parametrize("command", ["run", "extract"])
def test_one_pass_reads_all_banks(command):
    Path("a.mid").write_bytes(midas(RING[:15], missing={(3, 2)}))
    Path("b.mid").write_bytes(midas(RING[15:]))
    assert main([command, "a.mid", "b.mid", "--channel", "FP*", *TIMING, "-o", "out.csv"]) == 1
    rows, x = load("out.csv"), RING.astype("f4")
    x[3, 2] = np.nan
    assert rows.probe.tolist() == [f"FP0{p}" for p in range(6)] * 40
    assert rows.serial.tolist()[:12] == [7] * 6 + [8] * 6
    found = (
        fidfreq.run(x, 1e6, t0=3e-4).each if command == "run" else fidfreq.extract(x, 1e6, t0=3e-4)
    )
    np.testing.assert_allclose(rows.frequency, found.frequency.ravel(), atol=1e-4)
    two = fidfreq.read("b.mid", sample_rate=1e6, channel=["FP05", "FP00"])
    assert np.array_equal(two.samples, RING[15:, [5, 0]].swapaxes(0, 1))


def test_files_workers_and_a_resumed_run_change_nothing(monkeypatch, capsys):
    for i, part in enumerate(np.split(LONG, [700, 1030, 2100])):
        np.save(f"part{i}.npy", part)
    words = ["run", "part*.npy", "--sample-rate=1MHz", "--t0=0", "-o"]
    assert main([*words, "whole.csv", "--workers=2"]) == 0
    table, store = capsys.readouterr().out, ResultFile.store
    expected = fidfreq.run(LONG, 1e6, t0=0).each
    assert load("whole.csv").frequency.to_numpy() == pytest.approx(
        expected.frequency.ravel(), abs=1e-9
    )
    assert load("whole.csv")["flags"][2048] == "REPEATED"

    def stopping(*given, **facts):
        store(*given, **facts)
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(ResultFile, "store", stopping)
        assert main([*words, "out.csv"]) == 130
    assert main([*words, "out.csv", "--resume"]) == 0
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()
    assert capsys.readouterr().out == table


def test_a_pipe_and_a_bad_file():
    RING[:, 0].tofile("a.bin")
    Path("b.bin").write_bytes(b"123")
    raw = ["--dtype=u2", "--record-length=4096", *TIMING, "--format=csv"]
    with open("a.bin") as file:
        piped = python("-m", "fidfreq", "run", "-", *raw, stdin=file)
    named = python("-m", "fidfreq", "run", "a.bin", "b.bin", *raw)
    assert (piped.returncode, named.returncode, "b.bin" in named.stderr) == (0, 1, True)
    assert piped.stdout.replace("'-,", "a.bin,") == named.stdout
    assert "resolution" in piped.stderr


def test_each_probe_gets_a_template(capsys):
    for _ in range(2):
        assert main(["learn", "ring.npy", *TIMING, "-o", "all.template"]) == 0
    assert "probe 1 gets no template" in capsys.readouterr().err
    assert main(["extract", "ring.npy", *TIMING, "--template=all.template", "-o", "out.csv"]) == 1
    rows = load("out.csv").query("probe != 1")
    assert rows.ok.all()
    assert rows.error.median() < np.nanmedian(fidfreq.extract(RING, 1e6, t0=3e-4).error) / 3
    Path("all.template").write_bytes(Path("all.template").read_bytes()[:9000])
    assert main(["extract", "ring.npy", *TIMING, "--template=all.template"]) == 2


def test_a_report_names_the_sick_probes_first(capsys):
    field = ["--field=proton", "--reference=61.74MHz"]
    assert main(["report", "ring.npy", *TIMING, *field, "-o", "page.html"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "6 probes over 40 events, 2 sick" in lines[0]
    assert "Probe 1 gave nothing usable at all [NO_SIGNAL]" in lines[1]
    assert "Probe 4 gave nothing usable from event 25 on [REPEATED]" in lines[2]
    assert "a field of 1.451" in lines[3]
    assert main(lines[-1].split()[1:]) == 1
    assert Path("page.html").read_text("utf-8").count("<img") == 4


def test_a_report_gives_no_mean_of_unlike_lines(capsys):
    x = standard(12).samples
    assert "Unlike lines" in str(fidfreq.report(x, 1e6))
    for i in range(3):
        np.save(f"shot{i}.npy", x[i])
    assert main(["report", "shot*.npy", *TIMING]) == 0
    assert capsys.readouterr().out.count("One line at") == 3
    same = simulate.standard(count=30, noise=0.0016, seed=1).samples
    same[7] = x[0]
    text = str(fidfreq.report(same, 1e6))
    assert float(text.split("mean of ")[1].split()[0]) == pytest.approx(50e3, abs=0.1)
    assert "from 29 of 30 shots" in text


def test_simulate_makes_a_run():
    assert main(["simulate", "-o", "run.npz", "--probes=3", "--count=12", "--seed=1"]) == 0
    assert fidfreq.run(fidfreq.read("run.npz")).each.ok.shape == (12, 3)
