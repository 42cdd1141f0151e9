"""Simulated signals and statistics that many tests share."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fidfreq
from fidfreq import simulate

ROOT = Path(__file__).parent.parent
SIGMA = 0.0016
BASEBAND = {"method": "baseband", "band": (35e3, 65e3)}
TIME = np.arange(4096) / 1e6

needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals or files")


def spread(count, low=40e3, high=60e3):
    return np.random.default_rng(count).uniform(low, high, count)


def standard(count, **options):
    """The standard signal, over 40 to 60 kHz and all phases."""
    return simulate.standard(spread(count), **{"noise": SIGMA, "seed": 1, **options})


def changed(simulation, samples):
    return dataclasses.replace(simulation, samples=samples)


def misses(simulation, **options):
    result = fidfreq.extract(simulation, **options)
    return result.frequency - simulation.frequency, result


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def pull_width(simulation, *, flagged=0.04, **options):
    """Of records that must all be measured, and few of them flagged."""
    miss, result = misses(simulation, **options)
    assert result.ok.all()
    assert np.mean(result.flags != 0) <= flagged
    return np.std(miss / result.error)


def assert_unharmed(faulty, clean, *, loss=1.5, flagged=0.04, **options):
    """As `pull_width`; and the errors are true, and within `loss` times the clean records'."""
    miss, result = misses(faulty, **options)
    usual = fidfreq.extract(clean, **options)
    assert result.ok.all()
    assert np.mean(result.flags != 0) <= flagged
    assert np.median(result.error / usual.error) <= loss
    assert rms(miss / result.error) == pytest.approx(1, abs=4 / np.sqrt(2 * miss.size))
    return result


def assert_right_or_flagged(simulation, *, measured, flagged, error, **options):
    """The least share with a frequency, the most with a flag, and the largest median error."""
    miss, result = misses(simulation, **options)
    clean = result.flags == 0
    assert result.ok.mean() >= measured
    assert 1 - clean.mean() <= flagged
    assert np.nanmedian(result.error) <= error
    assert np.all(np.abs(miss[clean]) < 5.5 * result.error[clean])
    return result


def recording(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the public recordings, ../shared/data, are absent")
    return path


def load(name):
    """A result file as a table."""
    import pandas as pd

    if str(name).endswith("jsonl"):
        return pd.DataFrame(map(json.loads, Path(name).read_text("utf-8").splitlines()))
    return (pd.read_csv if str(name).endswith("csv") else pd.read_parquet)(name)


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
