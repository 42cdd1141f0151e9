"""Results that go to a terminal or a pipe, row by row."""

import sys
from typing import IO

from .. import _explain
from .measuring import Part
from .messages import describe, printable
from .rows import Rows


class Printed:
    """Writes to `stream`, or to standard output. It serves as a `ResultFile` does."""

    def __init__(self, rows: Rows, stream: IO[bytes] | None = None) -> None:
        self._rows, self._stream = rows, stream
        self.skips: dict[str, int | None] = {}
        self.all_ok = self.is_empty = True
        self._flags: dict[str, None] = {}  # what they mean, in the order in which they came

    def add(self, part: Part) -> None:
        assert part.result is not None
        header = self._rows.header(part.labels) if self.is_empty else ""
        self._write(header + self._rows.text(part, is_first=self.is_empty))
        self.is_empty = False
        if self._rows.form == "table" and not part.explanations:
            flagged = part.result[part.result.ok & (part.result.flags != 0)]
            self._flags |= dict.fromkeys(_explain.reasons_of_all(flagged.flags, flagged._notes))

    def finish(self) -> None:
        """Says once what each flag means."""
        meanings: dict[str, list[str]] = {}
        for reason in self._flags:
            name, _, text = reason.partition(": ")
            meanings.setdefault(name, []).append(text)
        for name, texts in meanings.items():
            print(describe(": ".join(filter(None, [name, "; or ".join(texts)]))), file=sys.stderr)

    def _write(self, text: str) -> None:
        if self._stream is None:
            sys.stdout.write(printable(text))
        else:
            self._stream.write(printable(text).encode("utf-8", "backslashreplace"))
        (self._stream or sys.stdout).flush()
