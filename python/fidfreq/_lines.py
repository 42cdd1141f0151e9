"""Every line of one record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks, _core, _job
from ._checks import Array
from ._noise import Noise
from ._recording import Recording
from ._result import PARTS, Result, flag_suffix, with_error


@dataclass(eq=False, repr=False)
class Lines(Result):
    """A `Result` stack with an entry for each line, whose amplitude and phase are those at `t0`.

    Attributes
    ----------
    amplitude_error, phase_error
        One standard deviation.
    """

    amplitude_error: Any = np.nan
    phase_error: Any = np.nan

    def __getitem__(self, index: Any) -> Lines:
        picked = super().__getitem__(index)
        parts = [getattr(picked, name) for name in PARTS]
        return _lines_of(parts, self.amplitude_error[index], self.phase_error[index])

    def __len__(self) -> int:
        return len(self.ok)

    def __bool__(self) -> bool:
        return bool(np.size(self.ok))

    def __repr__(self) -> str:
        if np.ndim(self.ok) == 0:
            return super().__repr__()
        each = (
            " ± ".join(with_error(value, error)) + flag_suffix(bits)
            for value, error, bits in zip(
                self.frequency, self.error, self.flags.tolist(), strict=True
            )
        )
        return f"<Lines at {'; '.join(each)} Hz>" if self else "<no lines>"

    def as_dict(self) -> dict[str, Array]:
        """The columns of a `Result`, and the two errors."""
        errors = {
            name: np.ravel(getattr(self, name)) for name in ("amplitude_error", "phase_error")
        }
        return {**super().as_dict(), **errors}


def lines(
    samples: Array | Recording,
    sample_rate: float | None = None,
    *,
    count: int | None = None,
    band: tuple[float, float] | None = None,
    t0: float | None = None,
    noise: float | Array | Noise | Recording | None = None,
) -> Lines:
    """Finds the lines of one record, and fits each one's frequency, decay, amplitude and phase.

    They come in rising frequency. The mains' hum, the baseline, and a tall line's harmonics and
    image are fitted too, but are not listed. All of those together may number 64.

    Parameters
    ----------
    samples, sample_rate
        One real or I/Q record, and its rate in hertz; or a `Recording`.
    count
        The number of lines, if it is known. If there are more, the strongest are listed.
    band
        `(low, high)` in hertz. Lines outside it are fitted, but not listed.
    t0, noise
        As in `extract`.

    Examples
    --------
    >>> t = np.arange(2048) / 1e3
    >>> pair = np.exp(-3 * t) * (np.cos(2 * np.pi * 100 * t) + np.cos(2 * np.pi * 101 * t) / 2)
    >>> lines(pair, 1e3).frequency.round(3)
    array([100., 101.])
    """
    array, rate, t0 = _job.one_record(samples, sample_rate, t0)
    wanted = 0 if count is None else _checks.integer("count", count, 1, _core.most_lines)
    t0 = None if t0 is None else _checks.number("t0", t0, "give seconds after the first sample")
    plan = _job.plan_of(len(array), rate, array.dtype.kind == "c", band=band, t0=t0, noise=noise)
    return _lines_of(*_core.lines(*plan, array, wanted, _core.most_lines))


def strongest_lines(record: Recording, band: tuple[float, float] | None, most: int) -> Lines:
    """Far quicker than `lines`, on a record that holds many. Those of such a record get a flag."""
    array, rate, t0 = _job.one_record(record, None)
    plan = _job.plan_of(len(array), rate, array.dtype.kind == "c", band=band, t0=t0)
    return _lines_of(*_core.lines(*plan, array, 0, most))


def _lines_of(parts: Any, amplitude_error: Any, phase_error: Any) -> Lines:
    found = Lines(*parts[:-1])
    found._bits, found.amplitude_error, found.phase_error = parts[-1], amplitude_error, phase_error
    return found
