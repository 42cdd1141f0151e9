"""Input that arrives while the command runs: records in a pipe, and files in a folder.

Both give None when all that has come so far has been given.
"""

import contextlib
import os
import queue
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._checks import Array
from .._files import files_of, spectrometers
from .._files.source import make_request, raw_source
from . import inputs
from .measuring import Job, failure
from .output.journal import Journal
from .parts import Mark, Part, after, parts_of
from .streams import cycles_of

PIPE = "-"
QUIET_SECONDS = 1.1  # without a change, after which a file counts as whole
_POLL_SECONDS = 0.15
_UNFINISHED = (".tmp", ".temp", ".part", "~")  # such files are renamed when they are whole


def from_pipe(job: Job, journal: Journal, stop: threading.Event) -> Iterator[Part | None]:
    """Raw records are measured as they come. Anything else is read to its end, as a file."""
    request = make_request(**job.reading)
    if request.dtype is not None and job.cycles is not None:
        yield from _cycles_in_pipe(job, job.cycles, journal.at(PIPE) or Mark(PIPE, [], ""), stop)
        return
    if request.dtype is None or request.record_length is None:
        with tempfile.TemporaryDirectory() as folder:
            with open(path := os.path.join(folder, "input"), "wb") as file:
                file.writelines(arrivals(stop))
            for part in job.parts(PIPE, lambda _: (), path):
                part.mark = None
                yield part
        return
    size = request.record_length * request.dtype.itemsize * (2 if request.iq else 1)
    mark, held, done = journal.at(PIPE) or Mark(PIPE, [], ""), bytearray(), 0
    for block in arrivals(stop, request.header_bytes):
        held += block
        if count := len(held) // size:
            before = max(mark.done.values(), default=0)
            for part in parts_of(PIPE, raw_source(held[: count * size], request), together=False):
                part.labels["record"] += before
                mark = part.mark = after(part, mark)
                yield job.measured(part)
            del held[: count * size]
            done += count
            yield None
    if (held or not done) and not stop.is_set():
        cause = f"it ended after {done} records and {len(held)} bytes"
        yield Part(PIPE, messages=[f"-: {cause}; check `record_length`, `dtype` and the sender"])


def _cycles_in_pipe(
    job: Job, period: float, mark: Mark, stop: threading.Event
) -> Iterator[Part | None]:
    request = make_request(**job.reading, streams=True)
    size = np.dtype(request.dtype).itemsize * (2 if request.iq else 1)

    def pieces() -> Iterator[Array]:
        held = b""
        for block in arrivals(stop, request.header_bytes):
            held += block
            if whole := len(held) - len(held) % size:
                yield np.stack(
                    [x.whole() for x in raw_source(held[:whole], request).channels.values()]
                )
                held = held[whole:]

    like = raw_source(bytes(size * 64), request)
    try:
        for part in cycles_of(PIPE, like, pieces(), period, max(mark.done.values(), default=0)):
            part.mark = after(part, mark)
            yield from (job.measured(part), None)
    except ValueError as error:
        yield failure(PIPE, error)


def arrivals(stop: threading.Event, to_skip: int = 0) -> Iterator[bytes]:
    """Of standard input. A thread empties the pipe meanwhile, so the sender seldom waits for the
    disk, and what it had sent is still given after a request to stop."""
    blocks: queue.Queue[bytes] = queue.Queue(64)

    def read() -> None:
        with contextlib.suppress(OSError):
            while block := os.read(sys.stdin.fileno(), 2**17):
                blocks.put(block)
        blocks.put(b"")

    threading.Thread(target=read, daemon=True).start()
    is_last = False
    while not is_last:
        if is_last := stop.is_set():
            time.sleep(_POLL_SECONDS)
        with contextlib.suppress(queue.Empty):
            come = [blocks.get(timeout=_POLL_SECONDS)]
            come += [blocks.get() for _ in range(blocks.qsize())]
            content, is_last = b"".join(come), is_last or not come[-1]
            yield content[to_skip:]
            to_skip = max(to_skip - len(content), 0)


def from_folders(
    job: Job, folders: Sequence[str], journal: Journal, stop: threading.Event
) -> Iterator[Part | None]:
    """A file is read again whenever it has changed: once it is quiet, and meanwhile as often."""

    def earlier(now: Mark) -> list[Mark]:
        moved = (mark for mark in journal.alike(now) if mark.may_have_become(now))
        return [*filter(None, [journal.at(now.path)]), *moved]

    job.reading["following"] = {}
    states: dict[str, int] = {}
    beside: dict[str, list[Path]] = {}  # the other files that are read for an input
    waiting: dict[str, tuple[float, float]] = {}  # the last change, and the last reading
    while not stop.is_set():
        start, before = time.monotonic(), states
        states = {n: _state(n, beside) for folder in folders for n in _inputs_in(folder, ())}
        beside = {name: files for name, files in beside.items() if name in states}
        waiting = {name: times for name, times in waiting.items() if name in states}
        for name, state in states.items():
            if state != before.get(name):
                waiting[name] = time.monotonic(), waiting.get(name, (0, start))[1]
        pause = max(_POLL_SECONDS, time.monotonic() - start)
        for name, (changed, read) in list(waiting.items()):
            if stop.is_set() or time.monotonic() - min(changed, read) < QUIET_SECONDS:
                continue
            # Measuring the files before it may have taken long.
            is_quiet = time.monotonic() - changed >= QUIET_SECONDS
            is_quiet &= _state(name, beside) == states[name]
            waiting[name] = changed, time.monotonic()
            if is_quiet:
                del waiting[name]
            if os.path.isdir(name) or (_has_bytes(name) and inputs.may_be_data(Path(name))):
                if others := [f for f in files_of(Path(name)) if f != Path(name) and f.exists()]:
                    beside[name] = others
                if not is_done(name, journal.at(name)):
                    yield from job.parts(name, earlier, is_quiet=is_quiet)
        yield None
        time.sleep(pause)


def is_done(name: str, mark: Mark | None) -> bool:
    return mark is not None and mark.is_whole and mark.stamp == Mark.of(name).stamp


def _has_bytes(name: str) -> bool:
    with contextlib.suppress(OSError):
        return os.path.isfile(name) and os.path.getsize(name) > 0
    return False


def _state(name: str, beside: dict[str, list[Path]]) -> int:
    """A number that changes with the input."""
    try:
        stats = [os.stat(name)]
        if name in beside or os.path.isdir(name):
            stats += [os.stat(f) for f in beside.get(name) or files_of(Path(name)) if f.exists()]
    except (OSError, ValueError):  # it has just gone
        return 0
    return hash(tuple((stat.st_size, stat.st_mtime_ns, stat.st_ino) for stat in stats))


def _inputs_in(folder: str, parents: tuple[str, ...]) -> Iterator[str]:
    """Files and experiments at any depth, named as `inputs.expand` names them. None is opened."""
    try:
        if spectrometers.experiment(Path(folder)):
            yield folder
            return
        with os.scandir(folder) as entries:
            inside = sorted((entry.name, entry.is_dir()) for entry in entries)
    except OSError:  # it may be back at the next look
        return
    prefix, real = str(Path(folder, "_"))[:-1], os.path.realpath(folder)
    for name, is_folder in inside:
        if not (name.startswith(".") or name.endswith(_UNFINISHED) or real in parents):
            yield from _inputs_in(prefix + name, (*parents, real)) if is_folder else [prefix + name]
