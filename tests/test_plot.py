import matplotlib.pyplot as plt
import numpy as np
import pytest

import fidfreq
from fidfreq import plot, simulate
from helpers import standard


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("method", "iq"), [("hilbert", False), ("baseband", True), ("damped_sine", False)]
)
def test_diagnostic_shows_the_residuals(method, iq):
    axes = plot.diagnostic(simulate.fid(noise=0.002, iq=iq, t2=2e-3, seed=1), method=method)
    phase, residuals = (ax.lines[0].get_ydata() for ax in (axes[0, 1], axes[1, 0]))
    assert np.abs(phase[:20]).max() < 3
    assert 0.2 < np.std(residuals[:20]) < 1


@pytest.mark.parametrize("value", [0, np.nan])
def test_diagnostic_of_a_bad_record(value):
    _, axes = plt.subplots(4)
    assert plot.diagnostic(np.full(500, value), 1e6, axes=axes) is axes
    assert "no frequency" in axes[0].get_title()


def test_allan_deviation_of_a_steady_field_follows_the_error_bars():
    x = simulate.standard(count=900, noise=0.0016, seed=1).samples
    x[5] = 0
    result = fidfreq.extract(x, 1e6)
    measured, predicted = (line.get_ydata()[:4] for line in plot.allan_deviation(result, 2.0).lines)
    assert measured == pytest.approx(predicted, rel=0.15)


def test_run_draws_on_the_given_axes():
    result, ax = fidfreq.extract(standard(9)), plt.subplots()[1]
    assert plot.run(result, ax=ax) is ax
    assert np.array_equal(ax.lines[0].get_ydata(), result.frequency)
