"""What a command may write over.

A shell expands `-o *.csv` so that the first recording becomes the output. So a file is replaced
only if it is empty, or of the kind that the command itself writes, unless --force is given. An
input is never replaced, and neither is the result of a run that is going on.
"""

import argparse
import contextlib
import json
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from ..._atomic import is_stream
from ..._files import files_of, spectrometers
from ..messages import UsageError
from . import earlier, parquet
from .journal import companions, locked
from .rows import column_names

SIMULATED = b"simulated by fidfreq"  # the last bytes of such a .npy or .npz file
_RESULT = re.compile(
    rb"""(\xef\xbb\xbf)?(
        file,channel,record,frequency, | \{"file":\ .*"frequency":            # extract
      | channel,record,(frequency|time|centre), | \{"channel":\ .*"record":  # the other jobs
      | frequency,real,imag(,weight,accumulated_real,accumulated_imag)?\r?\n  # spectra
      | delay,size,size_error, | \{"delay":\ .*"size_error":                 # relaxation
      | (PK\x03\x04[\s\S]{26}[^/]+\.template)?fidfreq-template
      | <!DOCTYPE\ html>\s<html[^>]*><head><meta[^>]*"fidfreq">
    )""",
    re.VERBOSE,
)
_PICTURE = re.compile(
    rb"""\x89PNG | \xff\xd8\xff | GIF8 | II\*\0 | MM\0\* | RIFF....WEBP | ....ftypavi
    | %PDF | %!PS | %%\ Creator:\ Matplotlib | (<\?xml[^>]*>\s*)?<(!DOCTYPE\ )?svg""",
    re.VERBOSE | re.DOTALL,
)


def is_result(path: Path) -> bool:
    start = earlier.start_of(path)
    if not start.startswith(b"PAR1"):
        return bool(_RESULT.match(start))
    # Its metadata survive when a user adds columns, which may hold the records themselves.
    with contextlib.suppress(ImportError, ValueError, OSError), path.open("rb") as file:
        schema = parquet.libraries()[1].read_schema(file)
        about = json.loads((schema.metadata or {}).get(b"fidfreq", "{}"))
        return bool(about) and set(schema.names) <= set(column_names({"gamma": 1}, about))
    return False


def _is_disposable(path: Path, command: str) -> bool:
    if not (start := earlier.start_of(path)):
        return path.stat().st_size == 0
    if command == "simulate":
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - len(SIMULATED), 0))
            return file.read() == SIMULATED or start.startswith(b"# simulated; true frequency")
    is_packed_picture = path.suffix == ".svgz" and start.startswith(b"\x1f\x8b")
    return is_result(path) or is_packed_picture or bool(_PICTURE.match(start))


def protect(args: argparse.Namespace, inputs: Iterable[str], *, continues: bool = False) -> None:
    """Refuses an -o or --plot that would destroy data. `inputs` are the files and folders that are
    read. A command that `continues` a stopped run looks after its working file itself."""
    options = (getattr(args, name, None) for name in ("config", "noise", "template"))
    sources = [Path(name) for name in (*inputs, *options) if isinstance(name, str | Path)]
    outputs = [p for n in ("output", "plot") if (p := getattr(args, n, None)) and not is_stream(p)]
    if getattr(args, "output", None) and args.output.is_dir():
        raise UsageError(f"{args.output} is a folder; name a file in it")
    for path in [*outputs, *(beside for each in outputs for beside in companions(each))]:
        if not path.resolve().parent.is_dir():
            raise UsageError(f"{path}: its folder does not exist; make it first")
        if not path.is_file():
            continue
        is_foreign = path in outputs and not _is_disposable(path, args.command)
        if any(_is_part_of(path, source, is_foreign=is_foreign) for source in sources):
            raise UsageError(f"{path} is an input, and would be overwritten; choose another name")
        if is_foreign and not args.force:
            raise UsageError(
                f"{path} exists and is not what this command writes, so it may be a recording; "
                "choose another name, or give --force to replace it"
            )
    for path in outputs[continues and args.output in outputs :]:
        if (working := companions(path)[0]).exists():
            locked(working).close()
            if not args.force:
                raise UsageError(
                    f"{path} belongs to a run that can be continued; choose another name, or give "
                    "--force to discard that run"
                )
            working.unlink()
        if not args.force:
            earlier.set_aside(path)


def _is_part_of(path: Path, source: Path, *, is_foreign: bool) -> bool:
    """True if reading `source` reads this file, or if it is data in a folder that is read."""
    if str(source) == "-":
        with contextlib.suppress(OSError, ValueError):
            return os.path.samestat(os.fstat(sys.stdin.fileno()), path.stat())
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
