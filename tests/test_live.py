"""Records from a pipe, and files that appear in a folder."""

import contextlib
import io
import json
import queue
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fidfreq
from fidfreq._cli import live, main
from fidfreq._cli.measuring import Job
from helpers import TIME, standard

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
            while left[0][0] <= now[0]:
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
    load = pd.read_csv if name.endswith("csv") else pd.read_parquet
    return [Path(file).name for file in load(name).file]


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
    with contextlib.suppress(KeyboardInterrupt):
        count = 0
        for _ in live.from_folders(Job({"sample_rate": 1e6}, {}), ["in"], {}):
            count += 1
    tracemalloc.stop()
    assert count == 700
    assert sizes[-1] - sizes[2] < 500 * 600


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_real_signal_ends_it_with_its_results(number):
    Path("in/a.txt").write_bytes(table(0))
    with command("in", "--follow", "-o", "out.parquet") as (process, _):
        journal, deadline = Path("out.parquet.progress"), time.monotonic() + 120
        while time.monotonic() < deadline and not (
            journal.exists() and "a.txt" in journal.read_text()
        ):
            time.sleep(0.05)
        process.send_signal(number)
        assert (process.wait(60), process.stderr.read()) == (130, b"")
    assert measured("out.parquet") == ["a.txt"]


@pytest.mark.parametrize(
    "line", ["- in", "- --dtype i2", "absent --follow", "in --follow --plot a.png"]
)
def test_wrong_usage(line, capsys):
    assert main(["extract", *line.split()]) == 2
    assert "; " in capsys.readouterr().err
