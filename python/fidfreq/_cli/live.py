"""Input that arrives while the command runs: records in a pipe, and new files in a folder."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Container, Iterator, Sequence
from pathlib import Path

from .._files import spectrometers
from .._files.source import make_request, raw_source
from . import inputs
from .measuring import Job, Part
from .result_file import Stamp, stamp_of

PIPE = "-"
QUIET_SECONDS = 1.2  # without a change, after which a file counts as whole
_POLL_SECONDS = 0.15
_MOST_READ = 2**20  # bytes at once
_UNFINISHED = (".tmp", ".temp", ".part", "~")  # such files are renamed when they are whole


def from_pipe(job: Job) -> Iterator[Part]:
    """Raw records are measured as they come. Anything else is read to its end, as a file."""
    request = make_request(**job.reading)
    if request.dtype is None or request.record_length is None:
        with tempfile.TemporaryDirectory() as folder:
            with open(path := os.path.join(folder, "input"), "wb") as file:
                shutil.copyfileobj(sys.stdin.buffer, file)
            for part in job.parts(PIPE, path=path):
                part.messages = [text.replace(f"{path}: ", "") for text in part.messages]
                yield part
        return
    size = request.record_length * request.dtype.itemsize * (2 if request.iq else 1)
    held, to_skip, done = bytearray(), request.header_bytes, 0
    while block := os.read(sys.stdin.fileno(), _MOST_READ):
        held += block[to_skip:]
        to_skip = max(to_skip - len(block), 0)
        if count := len(held) // size:
            for part in job.parts_of(PIPE, raw_source(bytes(held[: count * size]), request)):
                part.first += done
                yield part
            del held[: count * size]
            done += count
    if held or not done:
        cause = f"it ended after {done} records and {len(held)} bytes"
        yield Part(
            PIPE, messages=[f"{PIPE}: {cause}; check `record_length`, `dtype` and the sender"]
        )


def from_folders(job: Job, folders: Sequence[str], skips: dict[str, int | None]) -> Iterator[Part]:
    """Each file once, when it has stopped changing. One that failed is tried again if it changes.

    `skips` has the parts of each file that an earlier run has done, or None for all of them.
    """
    done = {name for name, skip in skips.items() if skip is None}
    watched: dict[str, tuple[Stamp, float]] = {}  # and since when it has been so
    while True:
        names = [name for folder in folders for name in _new_in(folder, done, ())]
        watched = {name: _look_at(name, watched) for name in names}
        for name in names:
            if time.monotonic() - watched[name][1] < QUIET_SECONDS:
                continue
            # Measuring the files before it may have taken long.
            stamp, since = watched[name] = _look_at(name, watched)
            if time.monotonic() - since < QUIET_SECONDS or not any(size for _, size, _ in stamp):
                continue
            watched[name] = stamp, float("inf")
            if os.path.isfile(name) and not inputs.may_be_data(Path(name)):
                done.add(name)
                continue
            for part in job.parts(name, skips.get(name) or 0):
                if part.result is not None:
                    done.add(name)
                yield part
        time.sleep(_POLL_SECONDS)


def _look_at(name: str, watched: dict[str, tuple[Stamp, float]]) -> tuple[Stamp, float]:
    stamp = stamp_of(name)
    return (
        watched[name]
        if name in watched and watched[name][0] == stamp
        else (stamp, time.monotonic())
    )


def _new_in(folder: str, done: Container[str], parents: tuple[str, ...]) -> Iterator[str]:
    """Files and experiments at any depth, named as `inputs.expand` names them. None is opened."""
    try:
        if spectrometers.experiment(Path(folder)):
            yield from [folder] * (folder not in done)
            return
        prefix = str(Path(folder, "_"))[:-1]
        with os.scandir(folder) as entries:
            new = sorted((e.name, e.is_dir()) for e in entries if prefix + e.name not in done)
    except OSError:  # it may be back at the next look
        return
    real = os.path.realpath(folder)
    for name, is_folder in new:
        if name.startswith(".") or name.endswith(_UNFINISHED) or real in parents:
            continue
        yield from _new_in(prefix + name, done, (*parents, real)) if is_folder else [prefix + name]
