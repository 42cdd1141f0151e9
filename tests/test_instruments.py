"""The call with no options, on the simulated instruments of bench/instruments.py."""

import pytest

from instruments import FAMILIES
from scoreboard import score


@pytest.mark.parametrize(
    ("method", "give_t0"), [("hilbert", False), ("baseband", True), ("adaptive", True)]
)
@pytest.mark.parametrize("name", list(FAMILIES)[:10])
def test_ordinary_records_are_measured(name, method, give_t0):
    found = score(name, range(20), 5, method, give_t0=give_t0)
    assert found["right"] >= 0.97  # of 100 records
    assert found["silently wrong"] <= 0.01
    assert found["other flags"] <= 0.05
    assert found["flagged"] <= (1 if name == "oscilloscope" else 0.1)
    assert found["pull"] == pytest.approx(1, abs=0.29)  # four times the scatter of 100 pulls
    # A ringing probe hides the start of its decay, which the bound counts.
    most = 10 if method == "adaptive" else 50 if name == "ringing_probe" else 30
    assert found["error over bound"] < most
