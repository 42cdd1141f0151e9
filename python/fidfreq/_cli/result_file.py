"""A result file that appears only when whole, and a journal from which a run can resume.

Rows go to NAME.partial. After each part, a line in NAME.progress says how long that file is and
which input the part came from.
"""

import contextlib
import json
import os
import shutil
from pathlib import Path
from typing import IO, Any, Protocol

from .._atomic import lock
from .._files import files_of
from .measuring import Part
from .messages import UsageError, complain

Stamp = list[list[Any]]


class Encoding(Protocol):
    """How rows become the bytes of the working file, and how that becomes the result."""

    def start(self) -> bytes: ...
    def encode(self, part: Part, *, is_first: bool) -> bytes: ...
    def publish(self, working: Path, final: Path) -> None: ...


class ResultFile:
    """`files` are the inputs, or None if they are not known in advance.

    Rows of a `live` run also go straight into the result file, if its format can be read so.
    """

    def __init__(
        self,
        path: Path,
        rows: Encoding,
        identity: dict[str, Any],
        files: list[str] | None,
        *,
        resume: bool,
        live: bool = False,
    ) -> None:
        self._encoding, self._goes_on = rows, files is None
        self._final = Path(os.path.realpath(path))
        if self._final.is_dir():
            raise UsageError(f"{path} is a folder; name a file in it")
        self._partial, self._progress = companions(self._final)
        with contextlib.ExitStack() as opened:
            self._journal = opened.enter_context(self._progress.open("a+b"))
            if not lock(self._journal):
                raise UsageError(
                    f"another run is writing {path}; wait for it, or choose another name"
                )
            entries = self._earlier(identity, files) if resume else []
            if not resume and self._partial.exists():
                complain(f"{path}: starting again; --resume would have continued the stopped run")
            # Parts done, for each file; None once all are.
            self.skips: dict[str, int | None] = {
                e["file"]: None if e["last"] else e["part"] + 1 for e in entries
            }
            self.all_ok = all(e["ok"] for e in entries)
            self.is_empty = not entries
            self._journal.truncate(entries[-1]["journal_bytes"] if entries else 0)
            self._rows = opened.enter_context(self._partial.open("ab"))
            self._rows.truncate(entries[-1]["bytes"] if entries else 0)
            self._rows.seek(0, os.SEEK_END)
            if not entries:
                self._note(identity)
                self._rows.write(rows.start())
                self._rows.flush()
            self._whole = self._rows.tell()  # the bytes that the journal vouches for
            self._copy: IO[bytes] | None = None
            if live and identity["format"] != "parquet":
                shutil.copyfile(self._partial, self._final)
                self._copy = opened.enter_context(self._final.open("ab", buffering=0))
            self.close = opened.pop_all().close

    def add(self, part: Part) -> None:
        content = self._encoding.encode(part, is_first=self.is_empty)
        self._rows.write(content)
        self._rows.flush()
        self._whole, self.is_empty = self._rows.tell(), False
        self._note(
            {
                "file": part.file,
                "stamp": stamp_of(part.file),
                "part": part.number,
                "last": part.done >= 1,
                "ok": part.ok,
                "bytes": self._whole,
            }
        )
        if self._copy:
            self._copy.write(content)

    def finish(self) -> None:
        """If nothing was measured, an earlier result stays. An endless run keeps its journal."""
        self._rows.truncate(self._whole)
        os.fsync(self._rows.fileno())
        self._rows.close()
        if self._copy:  # Ctrl-C may have come between the two writes
            with self._partial.open("rb") as rows:
                rows.seek(self._final.stat().st_size)
                shutil.copyfileobj(rows, self._copy)
        elif not self.is_empty:
            try:
                self._encoding.publish(self._partial, self._final)
            except PermissionError as error:
                raise PermissionError(f"{error}; --resume then finishes this run") from None
        if self.is_empty or not self._goes_on:
            self._partial.unlink(missing_ok=True)
            self.close()  # Windows deletes no open file
            self._progress.unlink(missing_ok=True)

    def _note(self, entry: dict[str, Any]) -> None:
        self._journal.write(json.dumps(entry).encode() + b"\n")
        self._journal.flush()

    def _earlier(self, identity: dict[str, Any], files: list[str] | None) -> list[dict[str, Any]]:
        """The journal's entries whose rows reached the disk."""
        self._journal.seek(0)
        size = self._partial.stat().st_size if self._partial.exists() else 0
        entries, position = [], 0
        for line in self._journal:
            try:
                entry = json.loads(line)
            except ValueError:
                break
            if (
                not line.endswith(b"\n")
                or not isinstance(entry, dict)
                or entry.get("bytes", 0) > size
            ):
                break
            if position == 0 and entry != json.loads(json.dumps(identity)):
                raise UsageError(
                    "the stopped run had other options or another version, "
                    f"{line.decode().strip()}; repeat those, or leave out --resume"
                )
            position += len(line)
            entries.append({**entry, "journal_bytes": position})
        wanted = set(files or ())
        for entry in [] if files is None else entries[1:]:
            if entry["file"] not in wanted or entry["stamp"] != stamp_of(entry["file"]):
                raise UsageError(
                    f"{entry['file']} has changed or is no longer an input; leave out --resume"
                )
        return entries[1:]


def companions(path: Path) -> tuple[Path, Path]:
    return path.with_name(path.name + ".partial"), path.with_name(path.name + ".progress")


def stamp_of(name: str) -> Stamp:
    """The name, the size and the last change of each file that is read for this input."""
    try:
        stats = {file.name: file.stat() for file in files_of(Path(name)) if file.is_file()}
    except (OSError, ValueError):  # it has just gone
        return []
    return [[file, stat.st_size, stat.st_mtime_ns] for file, stat in stats.items()]
