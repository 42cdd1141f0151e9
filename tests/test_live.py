"""Records from a pipe, and files that appear in a folder."""

import contextlib
import io
import json
import os
import queue
import signal
import struct
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import fidfreq
from fidfreq._cli import live, main
from helpers import TIME, load, needs_posix, python, standard

X = standard(6, amplitude=8000, noise=13).samples.astype("i2")
EXPECTED = fidfreq.extract(X, 1e6).frequency
RAW = ["--dtype=int16", "--record-length=4096", "--sample-rate=1MHz"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@contextlib.contextmanager
def command(*words):
    """The process, and a function that waits for its next line."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", "fidfreq", "extract", *words], **pipes) as process:
        lines = queue.Queue()
        reader = threading.Thread(target=lambda: list(map(lines.put, process.stdout)))
        reader.start()
        try:
            yield process, lambda: lines.get(timeout=120)
        finally:
            process.kill()
            reader.join()


def test_each_record_of_a_pipe_is_answered_before_the_next_comes():
    with command("-", *RAW, "--header-bytes=3", "--format=json") as (process, next_line):
        process.stdin.write(b"abc")
        for number, x in enumerate(X[:3]):
            for piece in (x.tobytes()[:1001], x.tobytes()[1001:]):
                process.stdin.write(piece)
                process.stdin.flush()
            row = json.loads(next_line())
            assert (row["file"], row["record"], row["frequency"]) == ("-", number, EXPECTED[number])
        process.stdin.write(b"12345")
        process.stdin.close()
        assert process.wait(60) == 1
        assert b"after 3 records and 5 bytes" in process.stderr.read()


def test_a_pipe_may_hold_iq_or_any_file():
    z = fidfreq.simulate.fid(-2e4, t2=2e-3, iq=True, noise=0.01, count=70, seed=1).samples
    np.savez(archive := io.BytesIO(), z=z, fs=1e6)
    raw = ["--dtype=f8", "--iq=0,1", *RAW[1:]]
    for content, words in ((z.tobytes(), raw), (archive.getvalue(), [])):
        with command("-", *words, "-o", "out.csv") as (process, _):
            process.stdin.write(content)
            process.stdin.close()
            assert process.wait(120) == 0
        found = pd.read_csv("out.csv", converters={"frequency": float})
        assert np.array_equal(found.frequency, fidfreq.extract(z, 1e6).frequency)
        assert found.record.tolist() == list(range(70))


def table(number):
    np.savetxt(text := io.BytesIO(), np.c_[TIME, X[number]], "%.6g", header="t (s)  signal")
    return text.getvalue()


@pytest.fixture
def script(monkeypatch):
    """Takes {seconds: action}, and plays it on a simulated clock. Ctrl-C comes at its last time."""

    def play(actions):
        now, left = [0.0], sorted(actions.items())

        def sleep(seconds):
            now[0] += seconds
            while left and left[0][0] <= now[0]:
                left.pop(0)[1]()
                if not left:
                    signal.raise_signal(signal.SIGINT)

        clock = type("Clock", (), {"sleep": sleep, "monotonic": lambda: now[0]})
        monkeypatch.setattr(live, "time", clock)

    return play


def appends(name, content):
    def action():
        with open(f"in/{name}", "ab") as file:
            file.write(content)

    return action


def measured(name="in/out.csv"):
    return [Path(file).name for file in load(name).file] if Path(name).exists() else []


def test_a_file_is_measured_once_soon_after_its_last_write(script, capsys):
    seen, whole = [], table(0)
    np.savez(packed := io.BytesIO(), x=X[1], fs=1e6)
    look = lambda: seen.append(measured())  # noqa: E731
    script(
        {
            1: appends("a.txt", whole[:20_000]),
            1.95: appends("a.txt", whole[20_000:]),  # after a pause
            2.9: look,
            3.9: look,
            4: appends("b.npz", packed.getvalue()[:999]),  # left half written for long
            4.1: appends("junk.bin", bytes(range(256))),
            8: appends("b.npz", packed.getvalue()[999:]),
            8.1: appends("a.txt", b"\n"),
            9.95: look,
        }
    )
    assert main(["extract", "in", "--follow", "-o", "in/out.csv"]) == 130
    assert seen == [[], ["a.txt"], ["a.txt", "b.npz"]]
    assert pd.read_csv("in/out.csv").frequency.to_numpy() == pytest.approx(EXPECTED[:2], abs=1e-6)
    assert capsys.readouterr().err.count("junk.bin") == 1


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_following_can_be_resumed(script, output):
    Path("in/a.txt").write_bytes(table(0))
    script({1: appends("b.txt", table(1)), 3: list})
    assert main(["extract", "in", "--follow", "-o", output]) == 130
    assert measured(output) == ["a.txt", "b.txt"]
    Path("in/a.txt").unlink()
    Path("in/deep").mkdir()
    script({1: appends("deep/c.txt", table(2)), 3: list})
    assert main(["extract", "in", "--follow", "-o", output, "--resume"]) == 130
    assert measured(output) == ["a.txt", "b.txt", "c.txt"]


def test_following_keeps_little_more_than_each_name(script):
    np.save(content := io.BytesIO(), X[0, :1000])
    sizes = []

    def batch(first):
        sizes.append(tracemalloc.get_traced_memory()[0])
        for number in range(first, first + 100):
            appends(f"{number}.npy", content.getvalue())()

    script({3 * i: lambda i=i: batch(100 * i) for i in range(8)})
    tracemalloc.start()
    assert main(["extract", "in", "--follow", "--sample-rate=1MHz", "-o", "out.csv"]) == 130
    tracemalloc.stop()
    assert len(measured("out.csv")) == 700
    assert sizes[-1] - sizes[2] < 500 * 600


def append_rows(file, rows):
    """To an HDF5 dataset in SWMR mode. Room is made before it is filled."""
    shots = file["shots"]
    shots.resize(rows[-1] + 3, axis=0)
    shots[rows] = X[rows]
    shots.flush()


def midas_event(number):
    bank = struct.pack("<4sII", b"WAVE", 5, 8192) + X[number].tobytes()
    return struct.pack("<HHIIIII", 1, 0, number, 7, len(bank) + 8, len(bank), 17) + bank


def wavedump_text(number):
    head = f"Record Length: 4096\nBoardID: 0\nChannel: 0\nEvent Number: {number}\n"
    return (head + "Trigger Time Stamp: 5\n" + "".join(f"{x}\n" for x in X[number])).encode()


GROWING = {
    "raw": (lambda n: X[n].tobytes(), RAW),
    "midas": (midas_event, RAW[2:]),
    "wavedump": (
        lambda n: struct.pack("<6I", 8216, 0, 0, 0, n, 5 * n) + X[n].tobytes(),
        RAW[::2],
    ),
    "wavedump text": (wavedump_text, RAW[2:]),
}


@pytest.mark.parametrize("kind", GROWING)
def test_a_file_that_never_rests_gives_each_row_within_two_seconds(script, kind):
    event, words = GROWING[kind]
    ends = np.cumsum([len(event(n)) for n in range(6)])
    whole, step, late = b"".join(map(event, range(6))), len(event(0)) // 3 + 1, []

    def write(i):
        appends("run.dat", whole[i * step : (i + 1) * step])()
        due = np.sum(ends <= (i - 3) * step)  # those that were whole 2 s ago
        late.append(due and len(measured("out.csv")) < due)

    script({0.5 * i: lambda i=i: write(i) for i in range(26)})
    assert main(["extract", "in", "--follow", "-o", "out.csv", *words]) == 130
    found = pd.read_csv("out.csv")
    assert (found.record.tolist(), any(late)) == (list(range(6)), False)
    assert found.frequency.to_numpy() == pytest.approx(EXPECTED, abs=1e-3)


@needs_posix
def test_an_hdf5_file_is_followed_in_swmr_mode():
    with h5py.File("in/run.h5", "w", libver="latest") as file:
        file.create_dataset("shots", (0, 4096), "i2", maxshape=(None, 4096))
        file.swmr_mode = True
        with command("in", "--follow", "--sample-rate=1MHz", "--format=json") as (_, next_line):
            for rows in ([0], [1, 2]):
                append_rows(file, rows)
                for number in rows:
                    row = json.loads(next_line())
                    assert (row["record"], row["frequency"]) == (number, EXPECTED[number])


def pipe(content, *words):
    line = [sys.executable, "-m", "fidfreq", "extract", "-", *RAW, *words]
    return subprocess.run(line, input=content, capture_output=True, timeout=120)


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_a_pipes_result_is_continued_or_kept(suffix):
    name = f"out.{suffix}"
    assert pipe(X[:2].tobytes(), "-o", name).returncode == 0
    assert b"wrote 5 rows, none flagged" in pipe(X[2:5].tobytes(), "-o", name, "--resume").stderr
    assert load(name).record.tolist() == list(range(5))
    before = Path(name).read_bytes()
    assert pipe(b"", "-o", name).returncode == 1
    assert pipe(X.tobytes(), "-o", name, "--resume", "--order=3").returncode == 2
    assert Path(name).read_bytes() == before
    assert f"kept as out.1.{suffix}".encode() in pipe(X[5].tobytes(), "-o", name).stderr
    assert (len(load(name)), Path(f"out.1.{suffix}").read_bytes()) == (1, before)
    assert len(list(Path().glob("out*"))) == 2


def test_following_goes_on_from_a_finished_result(script):
    Path("in/a.bin").write_bytes(X[:2].tobytes())
    Path("in/=b.bin").write_bytes(X[2].tobytes())
    os.chdir("in")
    assert main(["extract", ".", *RAW, "-o", "../out.csv"]) == 0
    script({1: lambda: Path("a.bin").write_bytes(X[[0, 1, 3]].tobytes()), 4: list})
    assert main(["extract", os.getcwd(), *RAW, "-o", "../out.csv", "--follow", "--resume"]) == 130
    assert load("../out.csv").frequency.to_numpy() == pytest.approx(EXPECTED[[2, 0, 1, 3]])


def test_a_live_result_outlasts_an_editor_and_other_commands(script):
    Path("in/a.txt").write_bytes(table(0))
    refusals = []

    def meddle():
        refusals.append(python("-m", "fidfreq", "lines", "in/a.txt", "-o", "out.csv", "--force"))
        Path("out.csv").write_text("file,channel\n")

    script({2: meddle, 2.5: appends("b.txt", table(1)), 5: list})
    assert main(["extract", "in", "--follow", "-o", "out.csv"]) == 130
    assert "another run" in refusals[0].stderr
    assert main(["lines", "in/a.txt", "-o", "out.csv"]) == 2
    assert measured("out.csv") == ["a.txt", "b.txt"]


@pytest.mark.parametrize(
    "line", ["- in", "- --dtype i2", "absent --follow", "in --follow --plot a.png"]
)
def test_wrong_usage(line, capsys):
    assert main(["extract", *line.split()]) == 2
    assert "; " in capsys.readouterr().err
