"""Simulated signals and statistics that many tests share."""

import dataclasses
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


def pull_width(simulation, **options):
    miss, result = misses(simulation, **options)
    assert result.ok.all()
    return np.std(miss / result.error)


def assert_right_or_flagged(simulation, **options):
    miss, result = misses(simulation, **options)
    clean = result.flags == 0
    assert np.all(np.abs(miss[clean]) < 5.5 * result.error[clean])
    return result


def recording(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the public recordings, ../shared/data, are absent")
    return path


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
