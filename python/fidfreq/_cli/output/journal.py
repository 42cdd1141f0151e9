"""The working file of a run: an SQLite database with its rows, and how far each input was read."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from ..._atomic import lock
from ..messages import UsageError
from ..parts import Mark

_TABLES = """PRAGMA page_size = 16384; PRAGMA locking_mode = EXCLUSIVE; BEGIN;
CREATE TABLE IF NOT EXISTS facts (id INTEGER PRIMARY KEY, json TEXT);
CREATE TABLE IF NOT EXISTS parts (bytes BLOB);
CREATE TABLE IF NOT EXISTS inputs (id TEXT UNIQUE, path, first, changed, inode, json TEXT);
CREATE INDEX IF NOT EXISTS by_path ON inputs (path);
CREATE INDEX IF NOT EXISTS by_change ON inputs (first, changed);
CREATE INDEX IF NOT EXISTS by_inode ON inputs (first, inode);
COMMIT;"""


def companions(result: Path) -> tuple[Path, Path]:
    """The working file, and the copy of its rows that grows until the run is complete."""
    real = os.path.realpath(result)
    return Path(real + ".progress"), Path(real + ".partial")


def locked(working: Path) -> IO[bytes]:
    """SQLite's own lock is not used, as it fails on the network disks that have none."""
    file = working.open("a+b", buffering=0)
    if not lock(file):
        file.close()
        raise UsageError(f"another run is writing {working.stem}; wait, or choose another name")
    return file


class Journal:
    """With no `path`, it lasts only as long as the run. Inputs are named from its folder, so that
    both may be moved together."""

    def __init__(self, path: Path | None) -> None:
        self._folder = path.parent if path else Path.cwd()
        address = f"file:{quote(os.fsencode(path), safe='')}?nolock=1" if path else ""
        with self._errors():
            self._base = sqlite3.connect(address, uri=True)
            self._base.executescript(_TABLES)
        self.close = self._base.close
        self.facts: dict[str, Any] = next(self._loaded("facts"), {})

    def store(self, blobs: Iterable[bytes], marks: Iterable[Mark], **facts: Any) -> None:
        """All of it, or none."""
        with self._errors(), self._base as base:
            base.executemany("INSERT INTO parts VALUES (?)", ((blob,) for blob in blobs))
            for mark in marks:
                key = self._key(mark.path)
                row = mark.id, os.fsencode(key), mark.first, mark.changed, mark.inode
                text = json.dumps({**vars(mark), "path": key})
                base.execute("REPLACE INTO inputs VALUES (?, ?, ?, ?, ?, ?)", (*row, text))
            base.execute("REPLACE INTO facts VALUES (0, ?)", [json.dumps(self.facts | facts)])
        self.facts |= facts

    def blobs(self) -> Iterator[bytes]:
        with self._errors():
            yield from (b for (b,) in self._base.execute("SELECT bytes FROM parts ORDER BY rowid"))

    def marks(self, which: str = "", *values: Any) -> Generator[Mark, None, None]:
        for mark in self._loaded(f"inputs {which}", *values):
            path = mark["path"] if mark["path"] == "-" else self._folder / mark["path"]
            yield Mark(**{**mark, "path": os.path.normpath(path)})

    def at(self, path: str) -> Mark | None:
        """Of the last input that had this name."""
        which = "WHERE path = ? ORDER BY rowid DESC LIMIT 1"
        return next(self.marks(which, os.fsencode(self._key(path))), None)

    def alike(self, now: Mark) -> list[Mark]:
        """Of inputs that began with the same record, and had this one's time or inode."""
        which = "WHERE (first = ? AND changed = ?) OR (first = ? AND inode = ?) ORDER BY rowid DESC"
        return list(self.marks(which + " LIMIT 64", now.first, now.changed, now.first, now.inode))

    def _key(self, path: str) -> str:
        with contextlib.suppress(ValueError):  # it lies on another drive
            return path if path == "-" else os.path.relpath(os.path.realpath(path), self._folder)
        return os.path.realpath(path)

    def _loaded(self, what: str, *values: Any) -> Iterator[dict[str, Any]]:
        with self._errors():
            for (text,) in self._base.execute(f"SELECT json FROM {what}", values):
                yield json.loads(text)

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(f"the working file fails ({error}); check the room on its disk") from None
        except sqlite3.DatabaseError as error:
            raise UsageError(
                f"the working file is damaged ({error}); --force discards it"
            ) from None
