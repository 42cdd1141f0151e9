"""Files that appear whole or not at all."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_DESCRIPTORS = {"/dev/stdout": 1, "/dev/stderr": 2}


def _descriptor(path: str | os.PathLike[str]) -> int | None:
    name = Path(path).as_posix()
    match = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name)
    return int(match[1]) if match else _DESCRIPTORS.get(name)


def is_stream(path: str | os.PathLike[str]) -> bool:
    """True of a pipe, a device or an open descriptor, which is written to and never replaced."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_special or _descriptor(path) is not None


def open_stream(path: str | os.PathLike[str]) -> IO[bytes]:
    sys.stdout.flush()
    number = _descriptor(path)
    return open(path if number is None else os.dup(number), "wb")


def lock(file: IO[bytes]) -> bool:
    """Until the file is closed. False if another process holds it."""
    try:
        if sys.platform == "win32":
            file.seek(2**30)  # Windows lets nobody read a locked byte, so it lies past the end
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some network file systems have no locks
    return True


def replace(source: Path, target: Path) -> None:
    """Once `source` is on the disk. Windows refuses while a program has either file open, as a
    virus scanner briefly does."""
    with contextlib.suppress(PermissionError), source.open("r+b") as file:
        os.fsync(file.fileno())
    for _ in range(20 if sys.platform == "win32" else 0):
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(0.1)
    try:
        return os.replace(source, target)
    except PermissionError:
        raise PermissionError(
            f"{target} cannot be replaced; close any program that has it open, or check its rights"
        ) from None


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Gives a temporary path with the same suffix, which then takes the place of `path`."""
    if is_stream(path):
        with tempfile.TemporaryDirectory(prefix="fidfreq-") as folder:
            yield (temporary := Path(folder, "output" + Path(path).suffix))
            if temporary.exists():
                with temporary.open("rb") as source, open_stream(path) as target:
                    shutil.copyfileobj(source, target)
        return
    final = Path(os.path.realpath(path))
    if not final.parent.is_dir():
        raise FileNotFoundError(f"{path}: its folder does not exist; make it first")
    temporary = final.with_name(f".{final.stem}.{os.getpid()}{final.suffix}")
    try:
        yield temporary
        replace(temporary, final)
    finally:
        temporary.unlink(missing_ok=True)
