"""Compressed files and zip archives, unpacked into a temporary folder within a limit."""

import bz2
import contextlib
import gzip
import lzma
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from .. import _checks
from . import spectrometers
from .contents import Request
from .stored import SCRATCH_PREFIX

MOST_UNPACKED = 2**31  # bytes
MOST_RATIO = 200  # samples pack 2 to 20 times; only filler packs this tightly
ALWAYS_UNPACKED = 2**26  # bytes, whatever the ratio

_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\x04\x22\x4d\x18": lambda path: _checks.optional("lz4.frame", "formats").open(path),
    b"\xfd7zXZ\x00": lzma.open,
}


def opener(head: bytes) -> Callable[[Path], Any] | None:
    return next((open_ for mark, open_ in _OPENERS.items() if head.startswith(mark)), None)


def is_surely_packed(path: Path, head: bytes) -> bool:
    """Raw samples may begin with gzip's two bytes by chance, but hardly with four."""
    is_gzip = head[2:3] == b"\x08" and head[3:4] < b"\x20"
    is_chance = head[:2] == b"\x1f\x8b" and not is_gzip and path.suffix.lower() != ".gz"
    return opener(head) is not None and not is_chance


def open_unpacked(path: Path) -> IO[bytes]:
    """The content of a file that may be compressed, as a stream."""
    with path.open("rb") as file:
        open_ = opener(file.read(16))
    stream: IO[bytes] = open_(path) if open_ else path.open("rb")
    return stream


def unpacked_head(path: Path) -> bytes:
    with open_unpacked(path) as file:
        return file.read(32)


def require_room(unpacked: int, path: Path) -> None:
    limit = min(max(MOST_RATIO * path.stat().st_size, ALWAYS_UNPACKED), MOST_UNPACKED)
    if unpacked > limit:
        raise ValueError(
            f"it unpacks to more than {limit >> 20} MiB, the limit for a packed file of its size; "
            "unpack it first"
        )


def scratch_folder(resources: contextlib.ExitStack) -> Path:
    return Path(resources.enter_context(tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX)))


def decompressed(path: Path, resources: contextlib.ExitStack) -> Path:
    is_marked = path.suffix.lower() in (".gz", ".bz2", ".xz", ".lz4")
    target = scratch_folder(resources) / (
        path.stem if is_marked and path.stem.strip(".") else path.name
    )
    with open_unpacked(path) as source:
        _copy(source, target, path)
    return target


def unzipped(path: Path, request: Request, resources: contextlib.ExitStack) -> tuple[Path, Request]:
    """The archive's one experiment or file, or the chosen one, with the files beside it."""
    with zipfile.ZipFile(path) as archive:
        members = {
            name: member
            for member in archive.infolist()
            if not member.is_dir()
            and not (name := PurePosixPath(member.filename.replace("\\", "/"))).name.startswith(".")
            and name.name
        }
        runs = [name for name in members if spectrometers.is_data(name, members.__contains__)]
        runs = [name for name in runs if name.name != "fid" or name.with_name("ser") not in runs]
        described = [name for name in members if name.suffix == ".sigmf-meta"]
        choices = runs or described or list(members)
        if not choices:
            raise ValueError("it is an empty archive; check that it is the right file")
        labels = [str(name.parent if runs and name.parent.name else name) for name in choices]
        labels = labels if len(set(labels)) == len(labels) else list(map(str, choices))
        place, request = request.part(labels, "experiments" if runs else "files")
        chosen, folder = choices[place], scratch_folder(resources)
        beside = spectrometers.parameter_files(chosen)
        beside += [chosen.with_suffix(".sigmf-data")] * (chosen in described)
        wanted = [chosen, *(name for name in beside if name in members)]
        require_room(sum(members[name].file_size for name in wanted), path)
        for name in wanted:
            if members[name].flag_bits & 1:
                raise ValueError("it is locked with a password; unpack it first")
            # Only a name's last part is used, so nothing can land outside the folder.
            with archive.open(members[name]) as source:
                _copy(source, folder / name.name, path)
    return folder / chosen.name, request


def _copy(source: IO[bytes], target: Path, packed: Path) -> None:
    with target.open("xb") as file:
        while block := source.read(2**20):
            require_room(file.tell() + len(block), packed)
            file.write(block)
