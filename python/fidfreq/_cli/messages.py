"""Errors and notes for the user, and text that is safe on any console."""

import codecs
import contextlib
import io
import os
import re
import sys
from collections.abc import Iterator

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# Names from files stand in quotes, and are passed over.
_OPTION = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|`(\w+)`""")
_SPELT = {"±": "+/-", "µ": "u", "χ": "chi", "²": "^2", "ν": "ndf", "σ": "sigma", "−": "-", "×": "x"}
_SPELT["√"] = "sqrt "
BAR_WIDTH = 72  # of the progress bar, which a message first wipes out
_MOST_NOTES = 1000  # that are remembered; an endless run may have a new one for each file


class UsageError(Exception):
    """The command was wrong, whatever the files hold."""


@contextlib.contextmanager
def usage() -> Iterator[None]:
    """Blames the command for what goes wrong inside."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        raise UsageError(describe(error)) from None


def prepare_console() -> None:
    """What a legacy code page lacks is spelt out."""

    def spelt(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        lacking = error.object[error.start : error.end]
        return "".join(_SPELT.get(c) or ascii(c)[1:-1] for c in lacking), error.end

    codecs.register_error("fidfreq", spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fidfreq")


def describe(error: BaseException | str) -> str:
    """With Python's `option_names` turned into --option-names."""
    if isinstance(error, MemoryError):
        return "out of memory; use shorter records or fewer workers"
    if isinstance(error, OSError) and error.strerror:
        fix = "; check the name" if isinstance(error, FileNotFoundError) else ""
        return f"{error.filename}: {error.strerror}{fix}" if error.filename else error.strerror
    text = str(error)
    path = re.match(r"(.*?)(?:: | and \d+ more file| is | exists )", text, re.S)
    start = path.end(1) if path and os.path.lexists(path[1]) else 0
    return text[:start] + _OPTION.sub(
        lambda match: "--" + match[1].replace("_", "-") if match[1] else match[0], text[start:]
    )


def printable(text: str) -> str:
    """With the codes that would steer a terminal spelt out. Tabs and line ends stay."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def one_line(name: str) -> str:
    return printable(name).replace("\n", "\\n").replace("\t", "\\t")


def complain(error: BaseException | str) -> None:
    erase = f"\r{' ' * BAR_WIDTH}\r" if sys.stderr.isatty() else ""
    with contextlib.suppress(OSError):  # a lost terminal must not cost the results
        print(f"{erase}fidfreq: {printable(describe(error))}", file=sys.stderr)


class Notes(contextlib.AbstractContextManager["Notes"]):
    """Prints each note once: at the end, with the files that it holds for, or else `at_once`."""

    def __init__(self, *, at_once: bool = False) -> None:
        self._at_once = at_once
        self._seen: dict[str, tuple[str, str, int]] = {}  # the first file, the last, and how many

    def add(self, file: str, note: str) -> None:
        if self._at_once and note not in self._seen:
            complain(f"{file}: {note}")
            if len(self._seen) >= _MOST_NOTES:
                return
        first, last, count = self._seen.get(note, (file, None, 0))
        self._seen[note] = first, file, count + (file != last)

    def __exit__(self, *_: object) -> None:
        self.flush()

    def flush(self) -> None:
        for note, (first, _last, count) in () if self._at_once else self._seen.items():
            others = f" and {count - 1} more file{'s' * (count > 2)}" if count > 1 else ""
            complain(f"{first}{others}: {note}")
        self._seen.clear()
