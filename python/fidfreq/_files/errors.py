"""What format libraries raise, as errors that name the cause."""

import contextlib
import errno
import gzip
import lzma
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator

_NO_MEMORY = re.compile(
    r"out of memory|bad_alloc|(unable|failed) to allocate|can(no|')t allocate|allocation fail|"
    r"Error -4 while",
    re.I,
)
_NOT_THE_FILE = (errno.ENOENT, errno.EACCES, errno.EPERM, errno.ENOSPC, errno.EDQUOT, errno.EMFILE)
_FAILED_CHECKS = (gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
_CUT_SHORT = re.compile(r"truncated|end of (file|stream)|requested \d+ bytes|buffer of", re.I)


@contextlib.contextmanager
def library_errors() -> Iterator[None]:
    """Libraries meet what they cannot read with exceptions of every kind, and with warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ImportError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a library written in Rust raises no Exception
        if _ran_out_of_memory(error):
            raise MemoryError("there is not enough memory to read it") from error
        is_ours = type(error) is ValueError and "; " in str(error)  # a cause and a fix
        if (
            is_ours
            or isinstance(error, FileNotFoundError)
            or getattr(error, "errno", 0) in _NOT_THE_FILE
        ):
            raise
        raise ValueError(_cause_of(error)) from error


def _cause_of(error: BaseException) -> str:
    """A library's own words mean nothing to the user, and few show that a file is damaged."""
    if isinstance(error, EOFError | struct.error) or _CUT_SHORT.search(str(error)):
        return "it is truncated, for it ends before its content does; copy or save it again"
    if isinstance(error, _FAILED_CHECKS):
        return "it is damaged or truncated, for it fails its format's checks; copy it again"
    if isinstance(error, RecursionError):
        return "its parts are nested too deeply; save the samples by themselves"
    if isinstance(error, NotImplementedError):
        return "it has a layout that is not supported; export it as text or .npy"
    return (
        "it may be truncated, or have a layout that is not supported; copy it again, or export it "
        "as text or .npy"
    )


def _ran_out_of_memory(error: BaseException | None) -> bool:
    """Libraries wrap it in errors of their own."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", 0) == errno.ENOMEM:
            return True
        if "; " not in str(error) and _NO_MEMORY.search(str(error)):
            return True
        error = error.__cause__ or error.__context__
    return False
