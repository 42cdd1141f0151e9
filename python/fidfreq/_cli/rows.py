"""Results as rows of a table, of CSV, or of JSON Lines."""

import csv
import io
import itertools
import json
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import replace
from .._result import FIELDS, flag_names, with_error
from .measuring import Part
from .messages import one_line

FORMAT_VERSION = 1
# Columns that came after the first release stand last, so that the others keep their places.
_LATER = ("order", "t2_star_error")
_LABELS = ("serial", "event_time")  # empty where a file has none
_FIELD_COLUMNS = ("tesla", "tesla_error", "offset_ppb", "error_ppb")


def column_names(field: dict[str, Any] | None, about: dict[str, Any]) -> list[str]:
    """Those of a CSV or Parquet file, in order."""
    results = [
        column
        for name in FIELDS
        if name not in _LATER
        for column in (("window_start", "window_stop") if name == "window" else (name,))
    ]
    return [
        "file",
        "channel",
        "record",
        *results,
        *(_FIELD_COLUMNS if field else ()),
        *about,
        *_LATER,
        *_LABELS,
    ]


def columns_of(part: Part, field: dict[str, Any] | None) -> dict[str, Any]:
    """The arrays that have a value for each record. `field` has the arguments of `Result.field`."""
    assert part.result is not None
    arrays = part.result.as_dict()
    if field:
        tesla, error = (np.ravel(values) for values in part.result.field(**field))
        sign = -1 if field["sideband"] == "lower" else 1
        with np.errstate(divide="ignore", invalid="ignore"):
            offset = sign * 1e9 * arrays["frequency"] / (field["reference"] or math.nan)
            values = tesla, error, offset, 1e9 * error / tesla
        arrays.update(zip(_FIELD_COLUMNS, values, strict=True))
    return {"record": part.first + np.arange(len(arrays["ok"])), **arrays, **part.labels}


class Rows:
    """`field` holds the arguments of `Result.field`. `about` is added to the first row."""

    def __init__(
        self, form: str, field: dict[str, Any] | None, about: dict[str, Any], name_width: int
    ) -> None:
        self.form, self._field, self._about, self._width = form, field, about, max(name_width, 4)
        self._labels: tuple[str, ...] = ()

    def start(self) -> bytes:
        return self.header().encode()

    def encode(self, part: Part, *, is_first: bool) -> bytes:
        return self.text(part, is_first=is_first).encode("utf-8", "backslashreplace")

    def publish(self, working: Path, final: Path) -> None:
        replace(working, final)

    def header(self, labels: Iterable[str] = ()) -> str:
        """A table has columns for the events' labels only if its first rows have some."""
        if self.form == "csv":
            return csv_text([column_names(self._field, self._about)])
        if self.form == "json":
            return ""
        field = (
            f"{'field (T)':>16} {'offset (ppb)':>14} {'error (ppb)':>11} " if self._field else ""
        )
        self._labels = tuple(labels)
        field += "".join(f"{name.replace('_', ' '):>14} " for name in self._labels)
        return self._line(
            "file",
            "channel",
            "record",
            "frequency (Hz)",
            "error (Hz)",
            "snr",
            "chi2/ndf",
            field,
            "flags",
        )

    def text(self, part: Part, *, is_first: bool) -> str:
        columns = {name: array.tolist() for name, array in columns_of(part, self._field).items()}
        columns["flags"] = list(map(flag_names, columns["flags"]))
        if self.form == "csv":
            return self._csv(part, columns, is_first)
        rows = (
            dict(zip(columns, values, strict=True))
            for values in zip(*columns.values(), strict=True)
        )
        if self.form == "table":
            reasons = itertools.chain(part.explanations, itertools.repeat(""))
            return "".join(
                self._table_row(part, row) + textwrap.indent(text + "\n" * bool(text), "    ")
                for row, text in zip(rows, reasons, strict=False)
            )
        lines = []
        for i, row in enumerate(rows):
            row["window"] = [_finite(row.pop("window_start")), _finite(row.pop("window_stop"))]
            about = self._about if is_first and i == 0 else {}
            later = {name: row.pop(name) for name in (*_LATER, *part.labels)}
            lines.append(
                json_line({"file": part.file, "channel": part.channel, **row, **about, **later})
            )
        return "".join(lines)

    def _csv(self, part: Part, columns: dict[str, Any], is_first: bool) -> str:
        columns["flags"] = list(map("|".join, columns["flags"]))
        names = csv_text([[as_text(part.file), as_text(part.channel), ""]])[:-1]
        empty = [""] * len(columns["ok"])
        later = zip(*(map(str, columns.pop(n, empty)) for n in (*_LATER, *_LABELS)), strict=True)
        abouts = ["," * len(self._about)] * len(columns["ok"])
        if is_first and self._about:
            # The options hold names too; JSON lets their semicolons be escaped.
            facts = (
                json.dumps(v).replace(";", "\\u003b") if isinstance(v, dict) else v
                for v in self._about.values()
            )
            abouts[0] = csv_text([["", *facts]])[:-1]
        cells = zip(*(map(str, values) for values in columns.values()), strict=True)
        return "".join(
            f"{names}{','.join(row)}{about},{','.join(end)}\n"
            for row, about, end in zip(cells, abouts, later, strict=True)
        )

    def _table_row(self, part: Part, row: dict[str, Any]) -> str:
        field = ""
        if self._field:
            offset, error = with_error(row["offset_ppb"], row["error_ppb"])
            field = (
                f"{with_error(row['tesla'], row['tesla_error'])[0]:>16} {offset:>14} {error:>11} "
            )
        field += "".join(f"{row.get(name, math.nan):>14.14g} " for name in self._labels)
        quality = f"{row['chi2']:.1f}/{row['ndf']}" if math.isfinite(row["chi2"]) else "-"
        value, error = with_error(row["frequency"], row["error"])
        return self._line(
            one_line(part.file),
            one_line(part.channel) or "-",
            row["record"],
            value,
            error,
            f"{row['snr']:.4g}",
            quality,
            field,
            ",".join(row["flags"]),
        )

    def _line(self, *cells: Any) -> str:
        return (
            "{:{w}}  {:7} {:>7} {:>15} {:>10} {:>9} {:>11} {} {}".format(
                *cells, w=self._width
            ).rstrip()
            + "\n"
        )


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def json_line(row: dict[str, Any]) -> str:
    """JSON has no NaN or infinity, so they become null."""
    return json.dumps({name: _finite(value) for name, value in row.items()}) + "\n"


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from taking a name for a formula, a number or a date.

    One that splits at semicolons or tabs starts a cell after each, so each part is guarded.
    """

    def guarded(part: str) -> str:
        risky = re.match(r"""\s*[=+\-@'"]|\r""", part) or re.fullmatch(
            r"(?!(0|[1-9]\d{0,8})$)[\d.,][\d.,:/eE+% -]*", part
        )
        return ("'" if risky else "") + part

    parts = re.split(r"([;\t\n])", name)
    return "'" * name.startswith("\t") + "".join(map(guarded, parts)).replace("\r", "\\r")
