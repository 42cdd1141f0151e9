"""What a measurement gives."""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from . import _checks, _core, _explain, _units
from ._checks import Array
from ._removed import Removed

# Over 2 pi, in hertz per tesla (CODATA 2022). The shielded values are for a sphere at 25 °C.
GYROMAGNETIC_RATIOS = {
    "proton": 42.577478461e6,
    "shielded_proton": 42.57638543e6,
    "helium3": 32.434100033e6,
    "xenon129": 11.776739e6,  # the dilute gas: helium-3's over their measured ratio, 2.7540816
    # Atoms in the upper hyperfine level of their ground state, at low field: g_F times the Bohr
    # magneton over h. docs/streams.md gives the sources.
    "rb85": 4.667428e9,
    "rb87": 6.995833e9,
    "cs133": 3.498621e9,
    "k39": 7.004660e9,
}


def gyromagnetic_ratio(gamma: str | float) -> float:
    names = f"use one of {', '.join(GYROMAGNETIC_RATIOS)}, or a number in hertz per tesla"
    ratio = GYROMAGNETIC_RATIOS.get(gamma, 0) if isinstance(gamma, str) else gamma
    if _checks.number("gamma", ratio, names) == 0:
        raise ValueError(_checks.bad("gamma", gamma, names))
    return ratio


class Flag(enum.IntFlag):
    """What was wrong with a record. The first two leave no frequency; the others warn."""

    NO_SIGNAL = _core.flags["NO_SIGNAL"]
    NON_FINITE = _core.flags["NON_FINITE"]
    CLIPPED = _core.flags["CLIPPED"]
    SPIKE = _core.flags["SPIKE"]
    POOR_FIT = _core.flags["POOR_FIT"]
    SHORT_WINDOW = _core.flags["SHORT_WINDOW"]
    NOT_DECAYING = _core.flags["NOT_DECAYING"]
    INTERFERENCE = _core.flags["INTERFERENCE"]
    PHASE_SLIP = _core.flags["PHASE_SLIP"]
    REPEATED = _core.flags["REPEATED"]


as_flag = functools.cache(Flag)


@functools.cache
def flag_names(bits: int) -> tuple[str, ...]:
    return tuple(name for name, bit in _core.flags.items() if bits & bit)


def flag_suffix(bits: int) -> str:
    """What follows a value in a text, such as " [SPIKE]". It is empty if there is no flag."""
    return f" [{', '.join(flag_names(int(bits)))}]" if bits else ""


def with_error(value: float, error: float) -> tuple[str, str]:
    """Both as text, to the error's first two digits."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.10g}", f"{error:.2g}"
    places = 1 - int(f"{error:.1e}".partition("e")[2])
    shown = max(places, 0)
    return f"{round(value, places):.{shown}f}", f"{round(error, places):.{shown}f}"


class Field(NamedTuple):
    """A magnetic field and its statistical error, in tesla."""

    tesla: Any
    error: Any


class _Noted:
    """Keeps the core's notes out of `vars(result)`, which holds the public fields alone."""

    __slots__ = ("_bits", "_by_channels", "_cycles", "_parts_removed")
    _by_channels: bool  # the stack's first axis is a Recording's channels
    _cycles: tuple[Array, float]  # the serial numbers and the period, if it is of a stream
    _bits: Any
    _parts_removed: Any

    @property
    def _removed(self) -> list[Removed]:
        """In order of time, then of size. It is known only of a record that was measured alone."""
        parts = map(Removed._make, getattr(self, "_parts_removed", ()))
        return sorted(parts, key=lambda part: (part.start, -part.amplitude))

    @property
    def _notes(self) -> Any:
        return getattr(self, "_bits", 0)


@dataclass(eq=False, repr=False)
class Result(_Noted):
    """Plain scalars for one record; arrays of the stack's shape otherwise.

    Attributes
    ----------
    frequency, error
        In hertz. The error is one standard deviation, and statistical only.
    chi2, ndf, p_value
        The fit's quality. NaN where the method has no χ², or χ² has no known distribution.
    phase
        Of the signal at `t0`, in radians from -π to π.
    amplitude, snr
        At the window's start; and that over the noise per sample, judged near the line.
    t2_star
        The time in which the envelope falls to 1/e; infinite for a steady tone.
    t0
        The pulse time that was used, in seconds after the first sample.
    window
        The first and last sample used, in seconds after the pulse, along the last axis.
    flags, ok
        `Flag` bits; and whether there is a frequency. A result can be `ok` and still flagged.
    order
        Of the phase polynomial that was fitted; 0 where the method has none.
    t2_star_error
        NaN where the method has none.
    """

    frequency: Any
    error: Any
    chi2: Any
    ndf: Any
    p_value: Any
    phase: Any
    amplitude: Any
    t2_star: Any
    snr: Any
    t0: Any
    window: Any
    flags: Any
    ok: Any
    order: Any = 0
    t2_star_error: Any = math.nan

    def __getitem__(self, index: Any) -> Result:
        """Picks records from a stack, as NumPy would."""
        if np.ndim(self.ok) == 0:
            raise TypeError("this is the result of one record, so it cannot be indexed")
        index = index if isinstance(index, tuple) else (index,)
        picked = [
            self._whole(name)[(*index, slice(None)) if name == "window" else index]
            for name in PARTS
        ]
        return _with_scalars(picked) if isinstance(picked[0], np.generic) else result_of(picked)

    def _whole(self, name: str) -> Any:
        """A field, with its default spread over the stack."""
        value = getattr(self, name)
        return value if hasattr(value, "shape") else np.broadcast_to(value, np.shape(self.ok))

    def has(self, flag: Flag | int) -> Any:
        """Whether a flag is set, or any of several: a bool, or an array of them for a stack.

        >>> Result(*[0.0] * 11, Flag.SPIKE, True).has(Flag.SPIKE | Flag.CLIPPED)
        True
        """
        if isinstance(flag, bool) or not isinstance(flag, int | np.integer):
            raise TypeError(_checks.bad("flag", flag, "give a Flag, such as fidfreq.Flag.SPIKE"))
        return (self.flags & int(flag)) != 0

    def explain(self) -> str:
        """A few plain lines: what was skipped or removed, why each flag is set, and what to try.

        For one record it gives the frequencies and times of what was removed. For a stack, each
        line comes once, with the number of records that it holds for.
        """
        done = self.compute()
        if np.ndim(done.ok) > 0:
            return "\n".join([repr(done), *_explain.counted(done.flags, done._notes)])
        lines = [repr(done)]
        if done.ok:
            start, stop = (_units.duration(time) for time in done.window)
            order = f" with order {done.order}" if done.order else ""
            lines += [
                f"fitted from {start} to {stop} after the pulse{order}",
                *_explain.steps(done._notes),
                *(f"set aside: {part.described(done.t0)}" for part in done._removed),
            ]
        return "\n".join([*lines, *_explain.reasons(int(done.flags), done._notes)])

    def __repr__(self) -> str:
        if not isinstance(self.ok, bool | np.generic | np.ndarray):
            return f"<lazy Result of shape {self.ok.shape}>"
        if np.ndim(self.ok) > 0:
            counts = f"{np.sum(self.ok)} ok, {np.count_nonzero(self.flags)} flagged"
            return f"<Result of shape {np.shape(self.ok)}: {counts}>"
        value, error = with_error(self.frequency, self.error)
        text = f"{value} ± {error} Hz" if self.ok else "no frequency"
        return text + flag_suffix(self.flags)

    def as_dict(self) -> dict[str, Array]:
        """Flat columns, a row per record. `window` becomes `window_start` and `window_stop`."""
        done, columns = self.compute(), {}
        for name in FIELDS:
            value = np.asarray(done._whole(name))
            if name == "window":
                columns["window_start"], columns["window_stop"] = value.reshape(-1, 2).T
            else:
                columns[name] = value.ravel()
        return columns

    def compute(self, **options: Any) -> Result:
        """Evaluates the result of a Dask array, with `dask.compute`'s options."""
        if not hasattr(self.ok, "dask"):
            return self
        values = _checks.optional("dask", "dask").compute(
            *(getattr(self, n) for n in PARTS), **options
        )
        arrays = list(map(np.asarray, values))
        return result_of(arrays) if arrays[0].ndim else _with_scalars(arrays)

    def field(self, gamma: str | float, *, reference: float, sideband: str = "upper") -> Field:
        """The magnetic field, (reference ± frequency) / gamma, as `(tesla, error)`.

        Parameters
        ----------
        gamma
            "proton" (free), "shielded_proton" (in water), "helium3", "xenon129"; the atoms
            "rb85", "rb87", "cs133" or "k39", at low field; or a gyromagnetic
            ratio over 2π, in hertz per tesla.
        reference
            The mixer's frequency in hertz; 0 if the signal was not mixed down.
        sideband
            "upper" if the spins precess at reference + frequency, else "lower".
        """
        ratio = gyromagnetic_ratio(gamma)
        if sideband not in ("upper", "lower"):
            raise ValueError(_checks.bad("sideband", sideband, "use 'upper' or 'lower'"))
        if _checks.number("reference", reference) < 0:
            raise ValueError(_checks.bad("reference", reference, "give hertz, from 0 up"))
        larmor = reference + (self.frequency if sideband == "upper" else -self.frequency)
        return Field(abs(larmor / ratio), self.error / abs(ratio))


FIELDS = tuple(field.name for field in fields(Result))
PARTS = (*FIELDS, "_notes")
_FLAGS = FIELDS.index("flags")


def result_of(parts: Sequence[Any]) -> Result:
    """From the core's tuple."""
    result = Result(*parts[:-1])
    result._bits = parts[-1]
    return result


def _with_scalars(parts: Sequence[Any]) -> Result:
    values = [part.item() if part.ndim == 0 else part for part in parts]
    values[_FLAGS] = as_flag(values[_FLAGS])
    return result_of(values)


def joined(results: Sequence[Result], join: Callable[[list[Array]], Array] = np.stack) -> Result:
    """One stack from many results."""
    return result_of([join([np.asarray(r._whole(name)) for r in results]) for name in PARTS])
