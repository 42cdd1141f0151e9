"""The columns of a row of results."""

import math
from typing import Any

import numpy as np

from ..._result import FIELDS
from ..parts import Part
from .text import Columns, First

FORMAT_VERSION = 1
# Columns that came after the first release stand last, so that the others keep their places.
_LATER = ("order", "t2_star_error", "serial", "event_time", "probe")
_FIELD_COLUMNS = ("tesla", "tesla_error", "offset_ppb", "error_ppb")


def column_names(field: dict[str, Any] | None, about: dict[str, Any]) -> list[str]:
    """In order. JSON has one column `window` in place of its start and stop."""
    pairs = (["window_start", "window_stop"] if name == "window" else [name] for name in FIELDS)
    results = [name for pair in pairs for name in pair if name not in _LATER]
    return ["file", "channel", "record", *results, *_FIELD_COLUMNS * bool(field), *about, *_LATER]


def values_of(part: Part, field: dict[str, Any] | None) -> dict[str, Any]:
    """`field` has the arguments of `Result.field`."""
    assert part.result is not None
    values = {"file": part.file, **part.labels, **part.result.as_dict()}
    if field:
        tesla, error = (np.ravel(each) for each in part.result.field(**field))
        sign = -1 if field["sideband"] == "lower" else 1
        with np.errstate(divide="ignore", invalid="ignore"):
            offset = sign * 1e9 * values["frequency"] / (field["reference"] or math.nan)
            values |= zip(_FIELD_COLUMNS, (tesla, error, offset, 1e9 * error / tesla), strict=True)
    return values


def columns_of(values: Columns, names: list[str], about: dict[str, Any], form: str) -> Columns:
    """`about` goes into the first row."""
    values = {**values, **{name: First(value) for name, value in about.items()}}
    if form == "json":
        values["window"] = np.stack([values.pop("window_start"), values.pop("window_stop")], 1)
        names = ["window" if name == "window_start" else name for name in names]
    return {name: values.get(name) for name in names}
