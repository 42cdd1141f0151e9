"""The call with no options, on the simulated instruments of bench/instruments.py."""

import numpy as np
import pytest

import fidfreq
from fidfreq import Flag, simulate
from instruments import FAMILIES
from scoreboard import score

ORDINARY = [*list(FAMILIES)[:10], "on_resonance", "weak_spurs"]
HARD = [name for name in FAMILIES if name not in ORDINARY]


@pytest.mark.parametrize(
    ("method", "give_t0"), [("hilbert", False), ("baseband", True), ("adaptive", True)]
)
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_records_are_measured(name, method, give_t0):
    found = score(name, range(20), 5, method, give_t0=give_t0)
    assert found["right"] >= 0.97  # of 100 records
    assert found["silently wrong"] <= 0.01
    assert found["other flags"] <= 0.05
    # Three in four of the oscilloscope's set-ups have too few cycles for the default's window.
    assert found["flagged"] <= (0.95 if name == "oscilloscope" and method != "adaptive" else 0.1)
    assert found["pull"] == pytest.approx(1, abs=0.29)  # four times the scatter of 100 pulls
    # A ringing probe hides the start of its decay, which the bound counts.
    most = 10 if method == "adaptive" else 50 if name == "ringing_probe" else 30
    assert found["error over bound"] < most


@pytest.mark.parametrize("name", HARD)
def test_hard_records_are_measured(name):
    """Of 200 records. Each limit is 2.5 standard deviations or more from the share in 800 others.

    Those were 95.5% right for groundwater, and over 99.5% elsewhere. Spikes are fairly flagged, in
    87% of the bursts and 30% of the groundwater records.
    """
    found = score(name, range(50), 4, "hilbert")
    assert found["right"] >= (0.91 if name == "groundwater" else 0.98)
    assert found["silently wrong"] <= (0.02 if name == "ring" else 0.01)
    least, most = {"burst": (0.75, 0.97), "groundwater": (0.15, 0.45)}.get(name, (0, 0.05))
    assert least <= found["other flags"] <= most
    # What is left of a ring-down that is too weak to see widens the pulls.
    assert 0.8 < found["pull"] < (1.4 if name == "ring" else 1.25)
    assert found["error over bound"] < (80 if name == "ring" else 35)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_quick_effort_flags_what_it_cannot_explain(name):
    found = score(name, range(50), 4, "quick")
    assert found["silently wrong"] <= 0.02
    if most_flagged := {"fixed_probe": 0.02, "weak_spurs": 0.1, "on_resonance": 0.1}.get(name):
        assert (found["right"] >= 0.99, found["flagged"] <= most_flagged) == (True, True)
        assert found["pull"] == pytest.approx(1, abs=0.2)
        assert found["error over bound"] < 22


def test_a_harmonic_is_not_taken_for_a_line_that_hardly_decays():
    made = simulate.fid(
        58e3, t2=0.05, harmonics=(0.03,), tones=[(55.9e3, 0.08)], noise=0.005, count=100, seed=1
    )
    result = fidfreq.extract(made)
    assert np.all(np.abs(result.frequency - 58e3) < 5 * result.error)
    assert np.mean(result.flags & ~Flag.NOT_DECAYING != 0) < 0.05
    assert np.median(result.error) < 0.2


def test_the_tail_of_a_clipped_transient_is_passed_over():
    """Only the last few samples of its fall show between the rail and the noise."""
    found = score("oscilloscope", [2, 6, 17, 19], 150, "hilbert", give_t0=True)
    assert (found["right"] >= 0.99, found["other flags"] <= 0.05) == (True, True)
    assert found["pull"] == pytest.approx(1, abs=0.2)  # the bias of the order, and chance
    assert found["error over bound"] < 25


def test_one_exponential_does_not_take_narrow_band_noise_for_white():
    found = score("proton_magnetometer", range(60), 5, "damped_sine")
    assert (found["right"] >= 0.98, found["other flags"] <= 0.1) == (True, True)
    assert found["pull"] == pytest.approx(1, abs=0.2)
    assert 0.8 < found["error over bound"] < 1.3
