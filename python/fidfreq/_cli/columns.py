"""Named columns as a table, as CSV or as JSON Lines."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import is_stream, replacing
from .._result import with_error
from .messages import UsageError, one_line, printable
from .rows import as_text, csv_text, json_line

_FORMATS = {
    ".csv": "csv",
    ".json": "json",
    ".jsonl": "json",
    ".ndjson": "json",
    ".parquet": "parquet",
}
_DIGITS = {
    "frequency": 11,
    "phase": 11,
    "time": 9,
    "event_time": 15,
    "delay": 6,
    "size": 6,
    "centre": 7,
    "t2_star": 6,
    "amplitude": 6,
}
# For a table that people read: each value's unit, and the column of its error.
_UNITS = {"frequency": "Hz", "phase": "rad"} | dict.fromkeys(
    ("t2_star", "time", "centre", "delay"), "s"
)
_ERRORS = {"frequency": "error"} | {
    name: f"{name}_error" for name in ("t2_star", "amplitude", "phase", "size")
}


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


def as_csv(columns: Mapping[str, Any]) -> str:
    def cells(name: str, values: Any) -> Any:
        if name == "channel":
            return map(as_text, values)
        if name == "flags":
            return ("|".join(v) if isinstance(v, tuple) else v for v in values)
        return values.tolist() if isinstance(values, np.ndarray) else values

    return csv_text([list(columns), *zip(*map(cells, columns, columns.values()), strict=True)])


def show(table: Mapping[str, Any], form: str, path: Path | None = None) -> None:
    if form == "csv":
        text = as_csv(table)
    elif form == "json":
        rows = zip(*table.values(), strict=True)
        text = "".join(json_line(dict(zip(table, row, strict=True))) for row in rows)
    else:
        cells = _readable(table)
        widths = [max(map(len, column)) for column in cells]
        text = "".join(
            "  ".join(map(str.rjust, row, widths)) + "\n" for row in zip(*cells, strict=True)
        )
    if path is None:
        sys.stdout.write(printable(text))
        return
    with replacing(path) as temporary:
        content = printable(text) if is_stream(path) else text
        temporary.write_bytes(content.encode("utf-8", "backslashreplace"))


def _readable(table: Mapping[str, Any]) -> list[list[str]]:
    """Each column under its title and unit. A value is rounded to its error's first two digits."""
    titles = {name: f"{name} ({_UNITS[name]})" if name in _UNITS else name for name in table}
    cells = {name: [_cell(name, value) for value in values] for name, values in table.items()}
    for name, error in _ERRORS.items():
        if name in table and error in table and len(table[name]):
            pairs = zip(*map(with_error, table[name], table[error]), strict=True)
            cells[name], cells[error] = map(list, pairs)
            titles[error] = titles[name].replace(name, "error")
    return [[titles[name], *column] for name, column in cells.items()]


def _cell(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.{_DIGITS.get(name, 3)}g}"
    is_flags = name == "flags" and isinstance(value, tuple)
    return (",".join(value) if is_flags else one_line(str(value))) or "-"
