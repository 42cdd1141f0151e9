"""Memory and time on large inputs, each in a process of its own. Linux only."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fidfreq

_CHILD = """
import re, numpy as np, fidfreq
from fidfreq._cli import main
def size(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
{setup}
open("/proc/self/clear_refs", "w").write("5")
before = size("VmRSS")
{work}
print(size("VmHWM") - before, size("VmHWM"))
"""


def peak(setup: str, work: str) -> tuple[float, float, float]:
    """The megabytes that the work adds, the whole process's, and its seconds."""
    start = time.perf_counter()
    added, total = subprocess.check_output(
        [sys.executable, "-c", _CHILD.format(setup=setup, work=work)]
    ).split()
    return float(added), float(total), time.perf_counter() - start


def memory() -> None:
    stack = (
        "x = np.tile(fidfreq.simulate.standard(count=100, amplitude=8e3, "
        "noise=13).samples.astype('>i2'), (200, 1))"
    )
    print(f"a batch of 20,000 records adds {peak(stack, 'fidfreq.extract(x, 1e6)')[0]:.1f} MB")
    long = "x = fidfreq.simulate.fid(length=5_000_000, t2=3.0, noise=0.01).samples"
    added = peak(long, "assert fidfreq.extract(x, 1e6).ok")[0]
    print(f"a record of 5 million samples adds {added / 40:.1f} times its size")


def files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _binary(Path(folder))
        _text(Path(folder) / "long.csv")


def _piped(words: str, block: bytes, repeats: int) -> tuple[float, float]:
    """The command's megabytes and its processor's seconds, on so many copies of the block."""
    line = [sys.executable, "-m", "fidfreq", *words.split()]
    with tempfile.TemporaryDirectory() as folder:
        quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        with subprocess.Popen(line, cwd=folder, stdin=subprocess.PIPE, **quiet) as process:
            for _ in range(repeats):
                process.stdin.write(block)
            process.stdin.close()
            memory = 0.0
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                status = Path(f"/proc/{process.pid}/status").read_text()
                memory = max([memory, *map(float, re.findall(r"VmHWM:\s*(\d+)", status))])
                time.sleep(0.01)
            assert ended[1] == 0
    return memory / 1e3, ended[2].ru_utime + ended[2].ru_stime


def streams() -> None:
    """2.5 MS/s with 1000 cycles a second, from a pipe to rows."""
    block = fidfreq.simulate.stream(1000, seed=1).samples[: 2500 * 1000 + 92].tobytes()
    words = "extract - --dtype f4 --sample-rate 2.5MHz --cycles --method damped_sine -o out.csv"
    for seconds in (10, 100):
        memory, spent = _piped(words, block, seconds)
        print(f"a stream of {seconds} s: {seconds / spent:.1f} times its pace, in {memory:.0f} MB")


def probes(lengths: tuple[int, ...]) -> None:
    """Runs of 378 probes with spurs, of so many hundred events, from files to Parquet."""
    block = fidfreq.simulate.run(100, 378, tones=[(40.6e3, 0.003)], seed=1).samples
    for hundreds in lengths:
        with tempfile.TemporaryDirectory() as folder:
            np.save(f"{folder}/0.npy", block)
            for number in range(1, hundreds):
                os.link(f"{folder}/0.npy", f"{folder}/{number}.npy")
            words = f"run {folder} --sample-rate 1MHz --t0 300us -o out.parquet"
            memory, spent = _piped(words, b"", 0)
        print(f"{100 * hundreds} events of 378 probes: {spent:.0f} s, in {memory:.0f} MB")


def _binary(folder: Path) -> None:
    block = fidfreq.simulate.standard(
        np.linspace(40e3, 60e3, 1000), amplitude=8e3, noise=13
    ).samples.astype("i2")
    seconds = []
    for blocks in (50, 500):
        with (folder / "adc.bin").open("wb") as file:
            for _ in range(blocks):
                block.tofile(file)
        words = (
            f"extract {folder}/adc.bin --dtype int16 --record-length 4096 --sample-rate 1MHz "
            f"-o {folder}/out.csv"
        )
        _, total, spent = peak("", f"assert main({words.split()}) == 0")
        seconds.append(spent)
        print(
            f"a file of {blocks * block.nbytes / 1e9:.1f} GB: {total:.0f} MB in all, {spent:.1f} s"
        )
    print(f"ten times the records take {seconds[1] / seconds[0]:.1f} times as long")
    (folder / "adc.bin").unlink()


def _text(path: Path) -> None:
    values = np.random.default_rng(0).normal(size=100_000).round(5).tolist()
    with path.open("w") as file:
        file.write("time,volt\n")
        file.writelines(f"{i * 1e-6:.6f},{values[i % 100_000]}\n" for i in range(10**7))
    readers = (lambda: fidfreq.read(path), lambda: np.loadtxt(path, delimiter=",", skiprows=1))
    best = [np.inf, np.inf]
    for i in (0, 1) * 3:
        start = time.perf_counter()
        readers[i]()
        best[i] = min(best[i], time.perf_counter() - start)
    print(f"10 million rows of text take {best[0] / best[1]:.2f} times numpy.loadtxt's time")
