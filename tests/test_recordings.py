"""Public recordings. Their true frequencies are unknown, so the ranges only show plausibility."""

import numpy as np
import pytest

import fidfreq
from fidfreq import Flag
from helpers import recording


@pytest.mark.parametrize(
    ("name", "shape", "rate", "low", "high", "flag"),
    [
        ("m3.fid", (4096,), 312_500, 45_900, 46_020, Flag.SPIKE),
        ("sim000.fid", (10_000,), 1e6, 46_992, 47_008, 0),
        ("prospa-phase-cycled", (4, 1024), 50e3, 7090, 7190, 0),
        ("varian-water.fid", (131_072,), 100e3, -15_070, -15_050, 0),
        ("bruker-ser", (4, 11_973), 9980.03992, 95, 135, 0),
    ],
)
def test_frequency(name, shape, rate, low, high, flag):
    read = fidfreq.read(recording(name))
    assert (read.samples.shape, read.sample_rate) == (shape, pytest.approx(rate, rel=1e-9))
    result = fidfreq.extract(read)
    assert np.all((low < result.frequency) & (result.frequency < high))
    assert np.median(result.error) < (high - low) / 4
    assert np.all(result.error < (high - low) / 2)
    assert np.all(result.has(flag) if flag else result.flags == 0)


def test_delays():
    assert fidfreq.read(recording("prospa-phase-cycled")).t0 == pytest.approx(-50e-6)
    bruker = fidfreq.read(recording("bruker-ser"))
    assert bruker.t0 * bruker.sample_rate == pytest.approx(60.375)
    # This line has several parts, so its peak moves by 2.5 Hz for each millisecond of the window.
    found, rate = fidfreq.extract(bruker, method="integral"), bruker.sample_rate
    for scan, peak, window in zip(bruker.samples, found.frequency, found.window, strict=True):
        first, last = np.round((window + bruker.t0) * rate).astype(int)
        spectrum = np.abs(np.fft.fft(scan[first : last + 1], 65536))
        assert peak == pytest.approx(spectrum.argmax() * rate / 65536, abs=3)


def test_a_line_that_is_no_exponential_keeps_its_flagged_result():
    result = fidfreq.extract(fidfreq.read(recording("bruker-ser")), method="damped_sine")
    assert result.has(Flag.POOR_FIT).all()
    assert result.frequency == pytest.approx(118, abs=10)


def test_tecmag_holds_three_scans():
    """Each has a first sample at half height. Interleaved, they would seem three times slower."""
    read = fidfreq.read(recording("tecmag.tnt"))
    assert (read.samples.shape, read.sample_rate) == ((3, 1024), 5000)
    assert np.abs(read.samples[:, 0] / read.samples[:, 1]) == pytest.approx(0.5, abs=0.03)
    early = np.angle(read.samples[:, 11] / read.samples[:, 1]) * 5000 / (2 * np.pi * 10)
    same_span = fidfreq.extract(read, t0=0, order=1, window=(2e-4, 2.2e-3))
    assert same_span.frequency == pytest.approx(early, abs=3)
    assert fidfreq.extract(read).frequency == pytest.approx(130, abs=5)


def test_less_than_a_cycle():
    read = fidfreq.read(recording("mri-3t.npy"), sample_rate=32e3)
    assert fidfreq.extract(read, method="damped_sine").frequency == pytest.approx(-2.8, abs=1)


@pytest.mark.parametrize(
    "method", ["hilbert", "baseband", "integral", "damped_sine", "zero_crossing", "adaptive"]
)
@pytest.mark.parametrize(
    ("name", "rate"),
    [("mains-only.txt", 16_223), ("envelope-only.txt", None), ("echo-train.csv", None)],
)
def test_no_fid_is_never_unflagged(name, rate, method):
    assert fidfreq.extract(
        fidfreq.read(recording(f"no-fid/{name}"), sample_rate=rate), method=method
    ).flags
