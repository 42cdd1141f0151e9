"""What a command may write over.

A shell expands `-o *.csv` so that the first recording becomes the output. So a file is replaced
only if it is empty, a picture or one of our own results, unless --force is given. An input is
never replaced.
"""

import argparse
import os
import re
from collections.abc import Iterable
from pathlib import Path

from .._atomic import is_stream
from .._files import files_of, spectrometers
from .messages import UsageError

_RESULT = re.compile(
    rb"""(\xef\xbb\xbf)?(
        file,channel,record,frequency, | \{"file":\ .*"frequency":            # extract
      | channel,record,(frequency|time|centre), | \{"channel":\ .*"record":  # the other jobs
      | frequency,real,imag(,weight,accumulated_real,accumulated_imag)?\r?\n  # spectra
      | delay,size,size_error, | \{"delay":\ .*"size_error":                 # relaxation
      | fidfreq-template | <!DOCTYPE\ html>\s<html[^>]*><head><meta[^>]*"fidfreq">
    )""",
    re.VERBOSE,
)
_PICTURE = re.compile(
    rb"""\x89PNG | \xff\xd8\xff | GIF8 | II\*\0 | MM\0\* | RIFF....WEBP | ....ftypavi
    | %PDF | %!PS | %%\ Creator:\ Matplotlib | (<\?xml[^>]*>\s*)?<(!DOCTYPE\ )?svg""",
    re.VERBOSE | re.DOTALL,
)


def start_of(path: Path) -> bytes:
    """Enough bytes to tell a file's kind; none if it cannot be read."""
    if not path.is_file() or not os.access(path, os.R_OK):
        return b""
    with path.open("rb") as file:
        return file.read(8192)


def is_result(path: Path) -> bool:
    start = start_of(path)
    return _has_our_footer(path) if start.startswith(b"PAR1") else bool(_RESULT.match(start))


def _has_our_footer(path: Path) -> bool:
    """A Parquet file's metadata lie at its end."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 65536, 0))
        return b'{"format_version": ' in (end := file.read()) and b'"fidfreq_version": ' in end


def _is_disposable(path: Path) -> bool:
    start = start_of(path)
    is_packed_picture = path.suffix == ".svgz" and start.startswith(b"\x1f\x8b")
    return (
        path.stat().st_size == 0
        or is_result(path)
        or is_packed_picture
        or bool(_PICTURE.match(start))
    )


def protect(
    args: argparse.Namespace, inputs: Iterable[str | Path], scratch: Iterable[Path] = ()
) -> None:
    """Refuses an -o or --plot that would destroy data.

    `inputs` are the files and folders that are read, and `scratch` are the working files that are
    written beside the output.
    """
    options = (getattr(args, name, None) for name in ("config", "noise", "template"))
    sources = [Path(name) for name in (*inputs, *options) if isinstance(name, str | Path)]
    outputs = [path for name in ("output", "plot") if (path := getattr(args, name, None))]
    for path in (*outputs, *scratch):
        if is_stream(path) or path.is_dir():
            continue  # a device, a pipe or a folder of pictures is not replaced
        if not path.resolve().parent.is_dir():
            raise UsageError(f"{path}: its folder does not exist; make it first")
        if not path.exists():
            continue
        is_foreign = path in outputs and not _is_disposable(path)
        if any(_is_part_of(path, source, is_foreign=is_foreign) for source in sources):
            raise UsageError(f"{path} is an input, and would be overwritten; choose another name")
        if is_foreign and not getattr(args, "force", True):
            raise UsageError(
                f"{path} exists and is no result of fidfreq's, so it may be a recording; choose "
                "another name, or give --force to replace it"
            )


def _is_part_of(path: Path, source: Path, *, is_foreign: bool) -> bool:
    """True if reading `source` reads this file, or if it is data in a folder that is read."""
    if not source.exists():
        return False
    if any(file.exists() and path.samefile(file) for file in files_of(source)):
        return True
    if not is_foreign:
        return False
    if source.is_dir():
        return source.resolve() in path.resolve().parents
    return bool(spectrometers.experiment(source.parent)) and source.parent.samefile(
        path.resolve().parent
    )
