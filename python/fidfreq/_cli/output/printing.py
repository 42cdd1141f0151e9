"""Results that need no working file: whole tables, and rows for a terminal or a pipe."""

import collections
import math
import sys
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from ... import _explain
from ..._atomic import is_stream, replacing
from ..._result import flag_names, with_error
from ..messages import complain, describe, printable
from ..parts import Part
from .rows import column_names, columns_of, values_of
from .text import Columns, as_text, count_of, readable


def show(table: Columns, form: str, path: Path | None = None) -> None:
    text = as_text(table, form)
    if path is None:
        sys.stdout.write(printable(text))
        return
    with replacing(path) as temporary:
        content = printable(text) if is_stream(path) else text
        temporary.write_bytes(content.encode("utf-8", "backslashreplace"))
    flags = collections.Counter(name for names in table.get("flags", ()) for name in names)
    tell_counts(path, count_of(table), flags)


def tell_counts(path: Path, rows: int, flags: Mapping[str, int]) -> None:
    each = ", ".join(f"{flags[name]} with {name}" for name in flag_names(-1) if flags.get(name))
    complain(f"{path}: wrote {rows} row{'s' * (rows != 1)}, {each or 'none flagged'}")


class Printed:
    """Writes to `stream`, or to standard output."""

    def __init__(
        self, form: str, about: dict[str, Any], field: Any, width: int, stream: IO[bytes] | None
    ) -> None:
        self._form, self._about, self._field, self._stream = form, about, field, stream
        self._widths = {"file": width, "record": 6, "error": 9, "snr": 7, "chi2/ndf": 10}
        self._labels: list[str] | None = None  # a table has those that its first rows have
        self._flags: dict[str, None] = {}  # what they mean, in the order in which they came

    def add(self, part: Part) -> None:
        assert part.result is not None
        values, is_first = values_of(part, self._field), self._labels is None
        if self._labels is None:
            self._labels = [name for name in ("serial", "event_time") if name in values]
            self._labels += ["probe"] * (len(part.probes) > len(part.channels))
        if self._form == "table":
            lines = readable(self._table(values), self._widths, header=is_first)
            for place, text in enumerate(part.explanations, is_first):
                lines[place] += textwrap.indent(text + "\n" * bool(text), "    ")
            text = "".join(lines)
            flagged = part.result[part.result.ok & (part.result.flags != 0)]
            if not part.explanations:
                self._flags |= dict.fromkeys(_explain.reasons_of_all(flagged.flags, flagged._notes))
        else:
            names, about = column_names(self._field, self._about), self._about if is_first else {}
            text = as_text(
                columns_of(values, names, about, self._form), self._form, header=is_first
            )
        if self._stream is None:
            sys.stdout.write(printable(text))
        else:
            self._stream.write(printable(text).encode("utf-8", "backslashreplace"))
        (self._stream or sys.stdout).flush()

    def finish(self) -> None:
        """Says once what each flag means."""
        meanings: dict[str, list[str]] = {}
        for name, _, text in (reason.partition(": ") for reason in self._flags):
            meanings.setdefault(name, []).append(text)
        for name, texts in meanings.items():
            print(describe(": ".join(filter(None, [name, "; or ".join(texts)]))), file=sys.stderr)

    def _table(self, values: Columns) -> Columns:
        table = {n: values[n] for n in ("file", "channel", "record", "frequency", "error", "snr")}
        fits = zip(values["chi2"], values["ndf"], strict=True)
        table["chi2/ndf"] = [f"{x:.1f}/{ndf}" if math.isfinite(x) else "" for x, ndf in fits]
        if self._field:
            table["field"] = [t for t, _ in map(with_error, values["tesla"], values["tesla_error"])]
            table |= {"offset": values["offset_ppb"], "offset_error": values["error_ppb"]}
        table |= {name: values.get(name, "") for name in self._labels or ()}
        return table | {"flags": [",".join(flag_names(bits)) for bits in values["flags"].tolist()]}
