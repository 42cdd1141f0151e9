"""Named columns as a table that people read, as CSV or as JSON Lines."""

import argparse
import functools
import json
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._atomic import is_stream
from ..._result import flag_names, with_error
from ..messages import UsageError, one_line

NAMES = ("file", "channel", "probe")  # the columns that hold text from outside
_FORMATS = dict.fromkeys((".json", ".jsonl", ".ndjson"), "json")
_FORMATS |= {".csv": "csv", ".parquet": "parquet"}
# For people: each value's digits and unit, and the column of its error.
_DIGITS = {"frequency": 11, "phase": 11, "time": 9, "event_time": 15, "centre": 7, "snr": 4}
_DIGITS |= dict.fromkeys(("delay", "size", "t2_star", "amplitude"), 6)
_UNITS = dict.fromkeys(("t2_star", "time", "centre", "delay"), "s")
_UNITS |= {"frequency": "Hz", "resolution": "Hz", "phase": "rad", "field": "T", "offset": "ppb"}
_ERRORS = {name: f"{name}_error" for name in ("t2_star", "amplitude", "phase", "size", "offset")}


class First(NamedTuple):
    """A column that has a value in its first row alone."""

    value: Any


# A column is an array or a list, a text that holds for every row, a `First`, or None if empty.
Columns = Mapping[str, Any]


def format_of(args: argparse.Namespace, *, parquet: bool = False) -> str:
    """From --format, or else the suffix of -o."""
    if args.output is None:
        if args.format == "parquet":
            raise UsageError("--format parquet writes a file; give -o")
        return str(args.format or "table")
    form = args.format or _FORMATS.get(args.output.suffix.lower())
    if is_stream(args.output) and form in (None, "table"):
        return form or "csv"
    if form not in ("csv", "json") and not (parquet and form == "parquet"):
        endings = ".csv, .jsonl or .parquet" if parquet else ".csv or .jsonl"
        raise UsageError(f"-o is {args.output}; end it in {endings}, or give --format csv or json")
    return str(form)


def count_of(columns: Columns) -> int:
    return next(len(v) for v in columns.values() if not isinstance(v, str | First | None))


def as_text(columns: Columns, form: str, *, header: bool = True) -> str:
    """In any of the three forms."""
    if form == "table":
        return "".join(readable(columns, {}, header=header))
    count = count_of(columns)
    if form == "csv":
        cells = [_csv_cells(name, values, count) for name, values in columns.items()]
        lines = [list(columns)] * header + list(zip(*cells, strict=True))
        return "".join(",".join(line) + "\n" for line in lines)
    first = {name: _finite(_listed(name, v, count)) for name, v in columns.items() if v is not None}
    rest = {name: values for name, values in first.items() if not isinstance(columns[name], First)}
    return "".join(
        json.dumps({name: values[i] for name, values in (rest if i else first).items()}) + "\n"
        for i in range(count)
    )


def readable(columns: Columns, widths: dict[str, int], *, header: bool) -> list[str]:
    """Lines, in which a value is rounded to its error's first two digits. `widths` has each
    column's least width, and keeps the widths for later rows."""
    table = {name: _listed(name, values, count_of(columns)) for name, values in columns.items()}
    titles = {name: f"{name} ({_UNITS[name]})" if name in _UNITS else name for name in table}
    cells = {name: [_rounded(name, value) for value in values] for name, values in table.items()}
    for name, error in {"frequency": "error", **_ERRORS}.items():
        if table.get(name) and error in table:
            pairs = zip(*map(with_error, table[name], table[error]), strict=True)
            cells[name], cells[error] = map(list, pairs)
            titles[error] = titles[name].replace(name, "error")
    for name, column in cells.items():
        widths[name] = max(widths.get(name, 0), len(titles[name]), *map(len, column))
        pad = str.ljust if name in (*NAMES, "flags") else str.rjust
        cells[name] = [pad(cell, widths[name]) for cell in [titles[name]] * header + column]
    return ["  ".join(row).rstrip() + "\n" for row in zip(*cells.values(), strict=True)]


def _listed(name: str, values: Any, count: int) -> list[Any]:
    if isinstance(values, First):
        return [values.value, *[None] * (count - 1)]
    if isinstance(values, np.ndarray):
        return list(map(flag_names, values.tolist())) if name == "flags" else list(values.tolist())
    return [values] * count if isinstance(values, str | None) else list(values)


def _rounded(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.{_DIGITS.get(name, 3)}g}"
    if name == "flags":
        return value if isinstance(value, str) else ",".join(value) or "-"
    return one_line(str(value)) or "-"


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_cells(name: str, values: Any, count: int) -> list[str]:
    if isinstance(values, np.ndarray) and name != "flags":
        return list(map(str, values.tolist()))
    if isinstance(values, First) and isinstance(values.value, dict):
        # The options hold names too; JSON lets their semicolons be escaped.
        values = First(json.dumps(values.value).replace(";", "\\u003b"))
    if isinstance(values, str | None):
        return [_csv_cell.__wrapped__(name, values)] * count
    listed = _listed(name, values, count)
    cells = {value: _csv_cell(name, value) for value in set(listed) if not isinstance(value, float)}
    return [str(value) if isinstance(value, float) else cells[value] for value in listed]


@functools.lru_cache(1024, typed=True)  # each event has the same probes
def _csv_cell(name: str, value: Any) -> str:
    if name == "flags" and isinstance(value, tuple):
        return "|".join(value)
    text = "" if value is None else _guarded(value) if name in NAMES else str(value)
    return '"{}"'.format(text.replace('"', '""')) if re.search('[,"\n]', text) else text


def _guarded(name: str) -> str:
    """An apostrophe keeps a spreadsheet from taking a name for a formula, a number or a date.

    One that splits at semicolons or tabs starts a cell after each, so each part is guarded.
    """
    risky = r"""\s*[=+\-@'"]|\r|(?!(0|[1-9]\d{0,8})$)[\d.,][\d.,:/eE+% -]*$"""
    parts = ("'" * bool(re.match(risky, part)) + part for part in re.split(r"([;\t\n])", name))
    return "'" * name.startswith("\t") + "".join(parts).replace("\r", "\\r")


def unguarded(cell: str) -> str:
    return re.sub(r"(^|[;\t\n])'", r"\1", cell)
