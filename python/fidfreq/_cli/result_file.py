"""A result file that appears only when whole, and a journal from which a run can resume.

Rows go to NAME.partial. After each part, a line in NAME.progress says how long that file is and
which input the part came from.
"""

import fcntl
import json
import os
from pathlib import Path
from typing import Any, Protocol

from .._files import files_of
from .measuring import Part
from .messages import UsageError, complain


class Encoding(Protocol):
    """How rows become the bytes of the working file, and how that becomes the result."""

    def start(self) -> bytes: ...
    def encode(self, part: Part, *, is_first: bool) -> bytes: ...
    def publish(self, working: Path, final: Path) -> None: ...


class ResultFile:
    def __init__(
        self,
        path: Path,
        rows: Encoding,
        identity: dict[str, Any],
        files: list[str],
        *,
        resume: bool,
    ) -> None:
        self._encoding = rows
        self._final = Path(os.path.realpath(path))
        if self._final.is_dir():
            raise UsageError(f"{path} is a folder; name a file in it")
        self._partial, self._progress = companions(self._final)
        self._journal = self._progress.open("a+b")
        try:
            fcntl.flock(self._journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._journal.close()
            raise UsageError(
                f"another run is writing {path}; wait for it, or choose another name"
            ) from None
        except OSError:
            pass  # some network file systems have no locks
        try:
            entries = self._earlier(identity, files) if resume else []
        except UsageError:
            self._journal.close()
            raise
        if not resume and self._partial.exists():
            complain(f"{path}: starting again; --resume would have continued the stopped run")
        # Parts done, for each file; None once all are.
        self.skips: dict[str, int | None] = {
            e["file"]: None if e["last"] else e["part"] + 1 for e in entries
        }
        self.all_ok = all(e["ok"] for e in entries)
        self.is_empty = not entries
        self._journal.truncate(entries[-1]["journal_bytes"] if entries else 0)
        self._rows = self._partial.open("ab")
        self._rows.truncate(entries[-1]["bytes"] if entries else 0)
        self._rows.seek(0, os.SEEK_END)
        if not entries:
            self._note(identity)
            self._rows.write(rows.start())

    def add(self, part: Part, *, ok: bool) -> None:
        self._rows.write(self._encoding.encode(part, is_first=self.is_empty))
        self.is_empty = False
        self._rows.flush()
        self._note(
            {
                "file": part.file,
                "stamp": _stamp(part.file),
                "part": part.number,
                "last": part.done >= 1,
                "ok": ok,
                "bytes": self._rows.tell(),
            }
        )

    def finish(self) -> None:
        self._rows.flush()
        os.fsync(self._rows.fileno())
        self._encoding.publish(self._partial, self._final)
        self.discard()

    def discard(self) -> None:
        self._partial.unlink(missing_ok=True)
        self._progress.unlink()

    def close(self) -> None:
        with self._journal:
            self._rows.close()

    def _note(self, entry: dict[str, Any]) -> None:
        self._journal.write(json.dumps(entry).encode() + b"\n")
        self._journal.flush()

    def _earlier(self, identity: dict[str, Any], files: list[str]) -> list[dict[str, Any]]:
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
        wanted = set(files)
        for entry in entries[1:]:
            if entry["file"] not in wanted or entry["stamp"] != _stamp(entry["file"]):
                raise UsageError(
                    f"{entry['file']} has changed or is no longer an input; leave out --resume"
                )
        return entries[1:]


def companions(path: Path) -> tuple[Path, Path]:
    return path.with_name(path.name + ".partial"), path.with_name(path.name + ".progress")


def _stamp(name: str) -> list[list[Any]]:
    """The size and the last change of each file that is read for this input."""
    stats = {file.name: file.stat() for file in files_of(Path(name)) if file.is_file()}
    return [[file, stat.st_size, stat.st_mtime_ns] for file, stat in stats.items()]
