"""Whatever the report advises or quotes for a public recording must work."""

import os
import re
import shlex

import numpy as np
import pytest

import fidfreq
from fidfreq._cli import main
from helpers import recording

RATES = {
    "mri-3t.npy": 32e3,
    "toluene.npy": 1e4,
    "mri-echo.npy": 8e4,
    "no-fid/mains-only.txt": 16223,
}
FILES = """bruker-ser ibuprofen.jdx labview-3-channels.lvm m3.fid no-fid/echo-train.csv
no-fid/envelope-only.txt prospa-phase-cycled scopes/keysight.bin scopes/lecroy-segments.trc
scopes/rigol.wfm sim000.fid t1-series.jdx tecmag.tnt varian-water.fid"""
STACKS = """fluorine pulse-only ramsey-1 ramsey-2 recovery-tecmag rock-core solution toluene-prospa
water-bruker water-weak xenon-dissolved xenon-gas"""

SLOW = "labview-3-channels.lvm", "ibuprofen.jdx", "solution", "toluene-prospa"


def stack(name):
    with np.load(recording(f"measured/{name}.npz")) as file:
        return file["samples"], float(file["sample_rate"])


@pytest.mark.parametrize("name", [*RATES, *FILES.split(), *STACKS.split()])
def test_each_command_works(name, tmp_path, capsys):
    if name in SLOW and "FIDFREQ_ALL_TESTS" not in os.environ:
        pytest.skip("its many lines take seconds to fit; set FIDFREQ_ALL_TESTS")
    if name in STACKS.split():
        samples, rate = stack(name)
        np.save(path := tmp_path / "stack.npy", samples)
    else:
        path, rate = recording(name), RATES.get(name)
    given = [str(path), *[f"--sample-rate={rate}"] * bool(rate)]
    assert main(["report", *given]) in (0, 1)  # 1 says that it holds nothing
    text = capsys.readouterr().out
    quoted = [shlex.split(call) for call in re.findall(r"^ +fidfreq (.*)", text, re.MULTILINE)]
    advice = " ".join(re.findall("Next: .*", text))
    advised = [[job, *given] for job in set(re.findall(r"fidfreq[ .](\w+)", advice))]
    for command in quoted + advised:
        status, said = main(command), capsys.readouterr()
        assert (status in (0, 1), "Hz" in said.out) == (True, True), (command, said)


@pytest.mark.parametrize("name", ["pulse-only", "rock-core"])
def test_pulses_and_pick_up_give_no_unflagged_frequency(name):
    samples, rate = stack(name)
    for rows in (samples, np.atleast_2d(samples)[0]):
        result = fidfreq.report(rows, rate).result
        unflagged = np.atleast_1d(result.frequency)[np.atleast_1d(result.flags) == 0]
        assert np.all(np.abs(unflagged) < (5 if name == "rock-core" else 0))


def test_the_line_on_resonance_is_named():
    samples, rate = stack("fluorine")
    found = fidfreq.report(samples.mean(0), rate)
    frequency, amplitude = np.atleast_1d(found.result.frequency, found.result.amplitude)
    assert abs(frequency[np.argmax(amplitude)]) < 2
