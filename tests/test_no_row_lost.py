"""Drives live runs through seeded random mishaps, beside a model of the rows that must result.

Each record has a frequency of its own, so a row tells which record it came from.
"""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from helpers import load, needs_posix

pytestmark = needs_posix
RAW = ["--dtype=int16", "--record-length=1000", "--sample-rate=100kHz"]
SUFFIXES = ("csv", "jsonl", "parquet")
SIGNALS = ("SIGKILL", "SIGHUP", "SIGTERM", "SIGINT")
# The command, with less patience. It notes each record that it has stored.
# While the file "full" exists, no file can grow.
DRIVER = """
import os, resource, signal, sys
from fidfreq._cli import live, main, pipeline
live.QUIET_SECONDS, live._POLL_SECONDS = 0.03, 0.01
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
store, said = pipeline.Pipeline._store, int(sys.argv.pop(1))
def noted(self, pending):
    found = [f for part in pending if part.result for f in part.result.frequency.ravel()]
    if found and os.path.exists("full"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(open("full").read()),) * 2)
    store(self, pending)
    os.write(said, "".join(f"{f}\\n" for f in found).encode())
pipeline.Pipeline._store = noted
os.write(said, b"started\\n")
sys.exit(main())
"""


def record(number):
    t = np.arange(1000) / 1e5
    x = 8000 * np.cos(2 * np.pi * (8000 + 50 * number) * t) * np.exp(-t / 3e-3)
    return (x + np.random.default_rng(number).normal(0, 20, 1000)).astype("<i2").tobytes()


def numbers(frequencies):
    return sorted(round((float(f) - 8000) / 50) for f in frequencies)


class Command:
    def __init__(self, *words):
        reading, writing = os.pipe()
        self.process = subprocess.Popen(
            [sys.executable, "-c", DRIVER, str(writing), "extract", *RAW, *words],
            pass_fds=[writing],
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        )
        os.close(writing)
        self.stored = os.fdopen(reading)
        self.stored.readline()

    def wait_for(self, wanted):
        """Takes what it stores out of `wanted`, until that is empty or the command has ended."""
        while wanted and (line := self.stored.readline()):
            wanted -= set(numbers([line]))

    def end(self, name=None):
        if name:
            self.process.send_signal(getattr(signal, name))
        out, err = self.process.communicate(timeout=120)
        with self.stored:
            assert b"Traceback" not in err
            return numbers(self.stored), out.decode(), err.decode()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in/done").mkdir(parents=True)
    signal.alarm(300)  # a row that never comes must not hang the tests
    yield
    signal.alarm(0)


SEEDS = range(int(os.environ.get("FIDFREQ_SEEDS", "3")))


@pytest.mark.parametrize(("seed", "suffix"), [(seed, SUFFIXES[seed % 3]) for seed in SEEDS])
def test_a_followed_folder(seed, suffix):
    rng, made, due = random.Random(seed), [], set()

    def write(path, mode):
        new = range(len(made), len(made) + rng.randint(1, 3))
        with open(path, mode) as file:
            file.write(b"".join(map(record, new)))
        made.extend(new)
        due.update(new)

    def start():
        name = rng.choice(["in", os.path.abspath("in")])
        return Command(name, "--follow", "-o", f"out.{suffix}", *["--resume"] * rng.randint(0, 1))

    command = start()
    events = ["new", "grow", "move"] * 4 + ["rewrite", "delete"] * 2 + ["full", *SIGNALS]
    for step, event in enumerate(["new", *rng.sample(events, len(events))]):
        files = sorted(Path("in").rglob("*.bin"))
        if event in SIGNALS:
            time.sleep(rng.uniform(0, 0.08))
            due -= set(command.end(event)[0])
            command = start()
        elif event == "full":
            Path("full").write_text(str(rng.choice([0, 5000, 30_000])))
            write(f"in/{step}.bin", "wb")
            command.wait_for(due)
            due -= set(command.end("SIGKILL")[0])
            Path("full").unlink()
            command = start()
        elif event == "new" or not files:
            write(f"in/{rng.choice([step, 0])}.bin", "ab")
        elif event == "grow":
            write(rng.choice(files), "ab")
        elif event == "move":
            rng.choice(files).rename(f"in/done/{step}.bin")
        else:  # what is destroyed must have been measured first
            settle(command, due, write, step)
            write(rng.choice(files), "wb") if event == "rewrite" else rng.choice(files).unlink()
    settle(command, due, write, "last")
    command.end("SIGHUP")
    assert numbers(load(f"out.{suffix}").frequency) == made


def settle(command, due, write, name):
    """A kill may have come between storing a row and saying so. So it waits for two files that
    are written one after the other, each last in order."""
    for turn in range(2):
        due.clear()
        write(f"in/z{name}-{turn}.bin", "wb")
        command.wait_for(due)
        assert not due


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_pipe(suffix):
    rng, sent, printed, resumes = random.Random(suffix), [], [], True
    for event in [*rng.sample([*SIGNALS[:3], "full"], 4), None]:
        command = Command("-", "-o", f"out.{suffix}", *["--resume"] * resumes)
        for last in (False, True):
            if last and event == "full":
                Path("full").write_text("0")
            new = range(len(sent), len(sent) + rng.randint(1, 4))
            command.process.stdin.write(b"".join(map(record, new)))
            command.process.stdin.flush()
            sent += new
            if not last or event in ("SIGKILL", "full"):  # other ends take what is in the pipe
                command.wait_for(set(new))
        _, out, _ = command.end(None if event == "full" else event)
        Path("full").unlink(missing_ok=True)
        printed += [line.split(",")[3] for line in out.splitlines()[1:]]
        resumes = event not in ("SIGKILL", "full")  # a working file is continued unasked
    assert numbers([*load(f"out.{suffix}").frequency, *printed]) == sent
    assert 1 <= len(printed) <= 4
