"""A result file, which is made from the run's working file and appears only when it is whole.

While the run lasts, a copy of the rows grows: NAME.partial, or NAME itself if the run is live.
"""

import collections
import contextlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..._atomic import replace, replacing
from ..._result import flag_names
from ..messages import UsageError, complain
from ..parts import Part
from . import earlier, parquet
from .journal import Journal, companions, locked
from .rows import column_names, columns_of, values_of
from .text import as_text


class ResultFile:
    """`about` is all that decides the numbers. `start` is "force" to discard a working file, or
    "resume" to let a `live` run continue even a finished result."""

    def __init__(
        self, path: Path, form: str, about: dict[str, Any], start: str, live: bool
    ) -> None:
        self._final, self._form, self._about = Path(os.path.realpath(path)), form, about
        self._working, self._partial = companions(path)
        self._live, self._start, self._size = live, start, -1  # that of the copy, once it is made
        self._copy = self._final if live and form != "parquet" else self._partial
        self._is_done = False
        with contextlib.ExitStack() as self._open:
            self._open_journal()
            self._open = self._open.pop_all()
        facts = self.journal.facts
        self._is_first = facts.get("version") != about["fidfreq_version"]  # a new one says so
        self._names = facts.get("names") or column_names(about["options"]["field"], about)
        if facts.get("rows") and not start:
            complain(f"{path}: continuing after its {facts['rows']} rows; --force starts anew")

    def _open_journal(self) -> None:
        file = self._open.enter_context(locked(self._working))
        self._open.callback(self._tidy, file)
        if self._start == "force":
            file.truncate(0)
        file.seek(0)
        if file.read(1) == b"{":
            about, stamps, size = earlier.stopped_run(b"{" + file.read(), self._partial)
            with replacing(self._working) as new, contextlib.closing(Journal(new)) as journal:
                if size:
                    self._require_same(about)
                    os.truncate(self._partial, size)
                    earlier.take_over(journal, self._partial, about, stamps)
                file.close()
            return self._open_journal()
        self.journal = self._open.enter_context(contextlib.closing(Journal(self._working)))
        if self.journal.facts.get("rows"):
            self._require_same(self.journal.facts["about"])
        elif self._live and self._start == "resume" and (row := earlier.first_row(self._final)):
            self._require_same(row)
            earlier.take_over(self.journal, self._final, self._identity(), {})
        return None

    def _identity(self) -> dict[str, Any]:
        return {"format": self._form, "options": json.loads(json.dumps(self._about["options"]))}

    def _require_same(self, about: dict[str, Any]) -> None:
        was, now = ({"format": a["format"], **a["options"]} for a in (about, self._identity()))
        if other := {name: was.get(name) for name in was | now if was.get(name) != now.get(name)}:
            raise UsageError(
                f"the rows of {self._final.name} were measured with {json.dumps(other)}; repeat "
                "that, choose another name, or give --force without --resume to discard them"
            )

    def store(self, parts: list[Part], **facts: Any) -> None:
        """In one transaction, with how far their inputs have been read."""
        rows, blobs = self.journal.facts.get("rows", 0), []
        flags = collections.Counter(self.journal.facts.get("flags", {}))
        for part in parts:
            if part.result is not None:
                blobs += self._encoded(part, header=not rows)
                rows += part.result.ok.size
                for bits, count in zip(
                    *np.unique(part.result.flags, return_counts=True), strict=True
                ):
                    flags.update(dict.fromkeys(flag_names(int(bits)), int(count)))
        facts |= {"rows": rows, "flags": flags, "about": self._identity(), "names": self._names}
        facts |= {"version": self._about["fidfreq_version"]} if blobs else {}
        self.journal.store(blobs, [part.mark for part in parts if part.mark], **facts)
        parts.clear()
        if rows:
            with contextlib.suppress(PermissionError):  # Windows: a program has the copy open
                self._extend_copy(blobs)

    def _encoded(self, part: Part, *, header: bool) -> list[bytes]:
        values, about = values_of(part, self._about["options"]["field"]), self._about
        columns = columns_of(values, self._names, about if self._is_first else {}, self._form)
        self._is_first = False
        if self._form == "parquet":
            return ([parquet.header(self._names, about)] if header else []) + [
                parquet.batch(columns)
            ]
        return [as_text(columns, self._form, header=header).encode("utf-8", "backslashreplace")]

    def _extend_copy(self, blobs: list[bytes]) -> None:
        """It is made again if it is not as it was left."""
        size, self._size = self._size, -1
        if self._copy.exists() and self._copy.stat().st_size == size:
            with self._copy.open("ab") as file:
                file.writelines(blobs)
        else:
            with replacing(self._copy) as temporary, temporary.open("wb") as file:
                file.writelines(self.journal.blobs())
                self._keep_earlier(self._copy)
        self._size = self._copy.stat().st_size

    def _keep_earlier(self, path: Path) -> None:
        """A live run leaves an earlier result beside its own, since it measures other records."""
        if path == self._final and not self.journal.facts.get("shown"):
            if self._start != "force":
                earlier.set_aside(path, always=self._live)
            self.journal.store([], [], shown=True)

    def finish(self) -> None:
        """If nothing was measured, an earlier result stays. A followed folder may go on later."""
        if self.journal.facts.get("rows"):
            self._size = -1 if self._live else self._size  # an editor may have changed it
            self._extend_copy([])
            self._keep_earlier(self._final)
            if self._form == "parquet":
                parquet.publish(self._partial, self._final)
            elif self._copy != self._final:
                replace(self._copy, self._final)
            self._partial.unlink(missing_ok=True)
            self._is_done = not self.journal.facts.get("follows")

    def close(self) -> None:
        self._open.close()

    def _tidy(self, file: Any) -> None:
        if not file.closed and hasattr(self, "journal"):
            file.close()  # Windows deletes no open file
            if self._is_done or not self.journal.facts.get("rows"):
                self._working.unlink(missing_ok=True)
