"""Which files a command reads."""

import argparse
import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._files import open_source, spectrometers
from .._noise import Noise, as_noise
from .messages import UsageError
from .output.earlier import start_of
from .output.guard import is_result

_NOT_DATA = (
    ".md",
    ".toml",
    ".jsonl",
    ".png",
    ".pdf",
    ".svg",
    ".jpg",
    ".bmp",
    ".py",
    ".par",
    ".tdms_index",
    ".partial",
    ".progress",
    ".progress-journal",
    ".wfm.bin",  # samples that are read with their header's file
    ".wvf",
    ".sigmf-data",
    ".html",
)


def expand_wildcards(args: argparse.Namespace) -> None:
    """The shells of Windows leave that to the program. A file may also bear such a name."""

    def matches(name: str) -> list[str]:
        if os.path.lexists(name) or not re.search(r"[*?]", name):
            return [name]
        return sorted(glob.glob(name.replace("[", "[[]"))) or [name]

    if "files" in args:
        args.files = [found for name in args.files for found in matches(name)]
    elif getattr(args, "file", None):
        args.file, *others = matches(args.file)
        if others:
            raise UsageError(f"{len(others) + 1} files match, and this command takes one; name it")


def expand(names: Iterable[str]) -> list[str]:
    """Folders become the data in them, at any depth, in order of name."""
    return [found for name in names for found in _within(name, ())]


def _within(name: str, parents: tuple[str, ...]) -> Iterator[str]:
    path = Path(name)
    if not path.is_dir() or spectrometers.experiment(path):
        yield name
    elif os.path.realpath(path) not in parents:  # a link may lead back up
        inside = [
            p
            for p in sorted(path.iterdir())
            if not p.name.startswith(".") and (p.is_dir() or may_be_data(p))
        ]
        found = [
            file for p in inside for file in _within(str(p), (*parents, os.path.realpath(path)))
        ]
        yield from found or ([] if parents else [name])


def may_be_data(path: Path) -> bool:
    if path.suffix.lower() == ".json":  # a list of numbers is data; an object is seldom so
        return bool(re.match(rb"\s*\[[\s\[]*-?\d", start_of(path)))
    return (
        not path.name.lower().endswith(_NOT_DATA)
        and path.stem.upper() not in ("README", "LICENSE")
        and not is_result(path)
    )


def load_noise(value: str, reading: dict[str, Any]) -> float | Noise:
    """--noise: a number, a saved model, or a file of noise-only records."""
    try:
        return float(value)
    except ValueError:
        if Path(value).is_file():
            with open(value, "rb") as file:
                start = file.read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
                if start.startswith(b"{") and not value.endswith(".sigmf-meta"):
                    return Noise.load(value)
    with open_source(value, **reading) as source:
        model = as_noise(source.recording(), source.require_time_base().sample_rate)
    assert model is not None
    return model
