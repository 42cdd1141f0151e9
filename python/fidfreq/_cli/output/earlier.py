"""Rows that are on disk without a working file of today's kind: a finished result, or a run that
fidfreq 1.2 left unfinished, whose working files were the rows and a JSON line for each part."""

import collections
import contextlib
import csv
import functools
import itertools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._atomic import replace
from ..._result import flag_names
from ..messages import complain
from ..parts import Mark
from . import parquet
from .journal import Journal
from .text import unguarded


def start_of(path: Path) -> bytes:
    """Enough bytes to tell a file's kind; none if it cannot be read."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(8192)
    return b""


def stopped_run(journal: bytes, rows: Path) -> tuple[dict[str, Any], dict[str, Any], int]:
    """Its options, each input's stamp, and how many bytes of its rows are whole."""
    size, entries = rows.stat().st_size if rows.exists() else 0, []
    with contextlib.suppress(ValueError):
        for line in journal.split(b"\n")[:-1]:
            entries.append(json.loads(line))
    parts = list(itertools.takewhile(lambda entry: entry["bytes"] <= size, entries[1:]))
    stamps = {part["file"]: part["stamp"] for part in parts}
    return (entries[0], stamps, parts[-1]["bytes"]) if parts else ({}, {}, 0)


def first_row(path: Path) -> dict[str, Any]:
    """With its `format`. It is empty if the file has no row that can be read."""
    form = {b"f": "csv", b"{": "json", b"P": "parquet"}.get(start_of(path)[:1])
    with contextlib.suppress(ValueError, LookupError, csv.Error, ImportError):
        for row in _rows(path, form) if form else ():
            options = row.get("options") or {}
            options = json.loads(options) if isinstance(options, str) else options
            return row | {"options": options, "format": form}
    return {}


def set_aside(path: Path, *, always: bool = False) -> None:
    """Gives a result a numbered name if its records came from a pipe, and are therefore gone."""
    if (row := first_row(path)) and (always or row.get("file") == "-"):
        names = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
        replace(path, kept := next(name for name in names if not os.path.lexists(name)))
        complain(f"the earlier {path.name} is kept as {kept.name}; --resume would have added to it")


def take_over(journal: Journal, path: Path, about: dict[str, Any], stamps: dict[str, Any]) -> None:
    """An input with no stamp counts as unchanged if it is older than the rows."""
    marks: dict[str, Mark] = {}
    flags: collections.Counter[str] = collections.Counter()
    count, names, written = 0, None, path.stat().st_mtime_ns
    for count, row in enumerate(_rows(path, about["format"]), 1):  # noqa: B007
        if (file := row["file"]) not in marks:
            now = marks[file] = Mark.of(file)
            now.stamp = stamps.get(file, now.stamp if now.changed <= written else [])
        marks[file].done[row["channel"]] = int(row["record"]) + 1
        flags.update(row["flags"])
        names = names or ["window_start" if name == "window" else name for name in row]
    if about["format"] == "json":  # it leaves out the labels that a file lacks
        names = list(dict.fromkeys([*(names or ()), "serial", "event_time"]))
    facts = {"about": about, "names": names, "rows": count, "flags": flags, "shown": True}
    journal.store(_blobs(path), marks.values(), **facts)


def _blobs(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        if start_of(path).startswith(b"PAR1"):
            table = parquet.libraries()[1].ParquetFile(file)
            yield bytes(table.schema_arrow.serialize())
            yield from (bytes(batch.serialize()) for batch in table.iter_batches())
        else:
            yield from iter(functools.partial(file.read, 2**22), b"")


def _rows(path: Path, form: str) -> Iterator[dict[str, Any]]:
    if form == "parquet":
        arrow, library = parquet.libraries()
        with path.open("rb") as file:
            is_whole = start_of(path).startswith(b"PAR1")
            reader = library.ParquetFile(file).iter_batches(4096) if is_whole else None
            for batch in reader or arrow.ipc.open_stream(file):
                yield from (row | {"flags": flag_names(row["flags"])} for row in batch.to_pylist())
        return
    with path.open(encoding="utf-8", newline="") as text:
        if form == "json":
            yield from map(json.loads, text)
        for row in csv.DictReader(text):
            names = {name: unguarded(row[name]) for name in ("file", "channel")}
            yield row | names | {"flags": [name for name in row["flags"].split("|") if name]}
