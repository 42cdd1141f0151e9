"""What goes to stderr."""

import contextlib
import re
import sys
from collections.abc import Iterator


class UsageError(Exception):
    """The command was wrong, whatever the files hold."""


@contextlib.contextmanager
def usage() -> Iterator[None]:
    """Blames the command for what goes wrong inside."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        raise UsageError(describe(error)) from None


def describe(error: BaseException | str) -> str:
    """With Python's `option_names` turned into --option-names."""
    if isinstance(error, MemoryError):
        return "out of memory; use shorter records or fewer workers"
    if isinstance(error, OSError) and error.strerror:
        fix = "; check the name" if isinstance(error, FileNotFoundError) else ""
        return f"{error.filename}: {error.strerror}{fix}" if error.filename else error.strerror
    return re.sub(r"`(\w+)`", lambda match: "--" + match[1].replace("_", "-"), str(error))


def complain(error: BaseException | str) -> None:
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # the progress bar
    print(f"{erase}fidfreq: {describe(error)}", file=sys.stderr)
