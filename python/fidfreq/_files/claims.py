"""What a file says about its time base. Readers report it; only `timebase` chooses."""

import dataclasses
import decimal
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .stored import Stored

Kind = Literal["rate", "step", "start", "pulse"]

SAMPLES = "samples"  # the unit of a pulse that is counted, not timed
_SINGLE = 6e-8  # half of single precision's last digit


@dataclass(frozen=True)
class Stated:
    """One number: the rate, the step, the first sample's time, or the pulse's time after that."""

    kind: Kind
    value: decimal.Decimal
    place: str
    unit: str = ""  # as written; seconds or hertz if there is none
    error: float = 0.0  # relative, from the digits that were kept
    distance: int = 0  # from the samples: 0 on them, 1 beside them, more in groups above
    doubt: str = ""  # why it cannot be used
    spread: float = 0.0  # between records
    skipped: int = 0  # samples after a stated start that were left out


@dataclass(frozen=True, eq=False)
class Times:
    """A time for each sample, in rows that each span a record."""

    values: Stored
    place: str
    unit: str = ""
    distance: int = 0
    row: Callable[[int], str] = "index {}".format  # names a sample, for an error
    error: float = 0.0  # relative, if the values are known to hide a rounding
    slack: float = 0.0  # how far the format lets the axis stray from the true rate
    needs_unit: bool = False  # the format has no usual unit, so seconds must not be assumed
    is_unsure: bool = False  # its name may also mean a temperature


Claim = Stated | Times


def written(kind: Kind, text: str, place: str, unit: str = "", **more: Any) -> Stated:
    """From digits in a header, which are good to half of the last one unless they are round."""
    value = decimal.Decimal(text)
    # A step in plain decimals, such as 0.000004, has lost digits to the format.
    is_free = kind == "rate" or "e" in text.lower() or unit.lower() not in ("", "s", "sec")
    short = kind == "step" and len(value.normalize().as_tuple().digits) <= 2
    exact = not value or (is_free and (short or _is_round(value)))
    error = 0.0 if exact else 0.5 * 10.0 ** int(value.as_tuple().exponent) / abs(float(value))
    return Stated(kind, value, place, unit, error, **more)


def binary(kind: Kind, number: Any, place: str, unit: str = "", **more: Any) -> Stated:
    """From a stored number. One in single precision stands for its shortest digits."""
    is_single = np.asarray(number).dtype == np.float32
    digits = f"{number:.14e}" if kind == "step" and not is_single else str(number)
    value = decimal.Decimal(digits if math.isfinite(number) else 0)
    error = _SINGLE if is_single and not _is_round(value) else 0.0
    return Stated(kind, value, place, unit, error, **more)


def doubted(claim: Stated, doubt: str) -> Stated:
    return dataclasses.replace(claim, doubt=doubt)


def _is_round(value: decimal.Decimal) -> bool:
    """Clocks divide by small factors: 44.1 and 312.5 are settings, but 333.3 is a rounding."""
    digits = int("".join(map(str, value.as_tuple().digits)))
    for factor in (2, 3, 5, 7):
        while digits and digits % factor == 0:
            digits //= factor
    return digits == 1
