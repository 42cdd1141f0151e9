"""One exponential through sizes that were measured at several times."""

import math
from typing import NamedTuple

import numpy as np

from . import _core
from ._checks import Array

# As in `extract`, one good fit in a thousand is called poor.
POOR_FIT = 1e-3


class Decay(NamedTuple):
    """The model is level + size × exp(−rate × time). A poor fit has its error widened."""

    rate: float
    error: float
    level: float
    size: float
    poor: bool
    bounded: bool  # the rate is not at an end of those that the times can show

    def at(self, times: Array) -> Array:
        return self.level + self.size * np.exp(-self.rate * times)


def fit_decay(times: Array, sizes: Array, error: float, *, with_level: bool) -> Decay:
    """Least squares, for sizes that share one error. The rate is found on ever finer grids."""
    unit = float(np.abs(sizes).max()) or 1.0
    sizes, error = sizes / unit, max(error / unit, 1e-12)
    since = times - times.min()
    span, step = since.max(), since[since > 0].min()

    def solve(rates: Array) -> tuple[Array, Array, Array]:
        curves = np.exp(-np.outer(rates, since))
        own = curves - curves.mean(axis=1, keepdims=True) * with_level
        size = own @ sizes / (own**2).sum(axis=1)
        level = (sizes.mean() - size * curves.mean(axis=1)) * with_level
        left = sizes - level[:, None] - size[:, None] * curves
        return level, size, (left**2).sum(axis=1)

    slowest, quickest = 1e-3 / span, 8 / step
    rates = np.geomspace(slowest, quickest, 60)
    if not with_level:  # noise can make the sizes grow
        rates = np.concatenate([np.linspace(-2 / span, 0, 12), rates])
    for _ in range(9):
        levels, heights, squares = solve(rates)
        best = int(squares.argmin())
        rate, level, size, left = rates[best], levels[best], heights[best], squares[best]
        rates = np.linspace(rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)], 13)

    curve = np.exp(-rate * since)
    others = np.stack([curve, np.ones_like(curve)][: 1 + with_level], axis=1)
    slope = size * since * curve
    slope -= others @ np.linalg.lstsq(others, slope, rcond=None)[0]
    freedom, chi2 = len(times) - 2 - with_level, left / error**2
    poor = freedom > 0 and _core.chi2_tail(chi2, freedom, math.inf) < POOR_FIT
    widened = error * (math.sqrt(chi2 / freedom) if poor else 1)
    return Decay(
        float(rate),
        widened / max(float(np.linalg.norm(slope)), 1e-300),
        unit * float(level),
        unit * float(size) * math.exp(min(rate * times.min(), 100)),
        bool(poor),
        bool(1.01 * slowest < rate < quickest / 1.01),
    )
