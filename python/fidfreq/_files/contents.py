"""What the user asks of a file, and what a reader finds in it."""

import dataclasses
import fnmatch
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._checks import Array
from .claims import Claim
from .stored import Stored, too_long


@dataclass(frozen=True)
class Request:
    """The options of `fidfreq.read`, checked."""

    sample_rate: float | None = None
    t0: float | None = None
    time_exponent: int | None = None
    channels: tuple[str | int, ...] = ()
    iq: bool = False  # the two channels are I and Q
    conjugate: bool = False
    axis: int | None = None
    dtype: np.dtype[Any] | None = None
    record_length: int | None = None
    header_bytes: int = 0
    decimal: str | None = None
    blank_rows: str | None = None
    streams: bool = False  # the caller takes a record a part at a time, so it may have any length
    # Given while files are still being written. Readers keep in it what spares them a fresh start.
    following: dict[Any, Any] | None = None

    @property
    def may_alternate(self) -> bool:
        """True if I and Q are asked for by place, as they are where one channel has both."""
        return self.iq and sorted(str(channel).strip() for channel in self.channels) == ["0", "1"]

    def alternating(self) -> "Request":
        return dataclasses.replace(self, channels=("0", "1"), iq=True)

    def require_length(self, length: int) -> None:
        """Before a series of this length is loaded."""
        if length > _core.max_length and self.record_length is None and not self.streams:
            raise too_long(length)

    def part(self, names: Sequence[str], what: str) -> tuple[int, "Request"]:
        """Which of a file's sheets or members is meant, and the request for what it holds.

        A channel in it is named PART/CHANNEL.
        """
        wanted = [str(channel).strip() for channel in self.channels]
        for place, name in sorted(enumerate(names), key=lambda item: -len(item[1])):
            named = wanted and all(f"{text}/".startswith(f"{name}/") for text in wanted)
            if named and (len(names) > 1 or "/" in wanted[0] or not name.isdecimal()):
                inner = tuple(filter(None, (text[len(name) + 1 :] for text in wanted)))
                return place, dataclasses.replace(self, channels=inner)
        if len(names) > 1:
            raise ValueError(
                f"it holds several {what}: {_listing(names)}; choose one with `channel`, as NAME "
                "or NAME/CHANNEL"
            )
        return 0, self

    def require_no_channels(self) -> None:
        if self.channels and not self.may_alternate:
            raise ValueError("it has one array and no channels; leave out `channel` and `iq`")

    def pick(self, names: Sequence[str], *, several: bool) -> list[int]:
        """The chosen names' places. With none chosen, all of them if `several` are welcome."""
        listing = _listing(names)
        if not names:
            raise ValueError("it holds no array of samples; check that it is the right file")
        if not self.channels:
            if len(names) > 1 and not several:
                raise ValueError(f"it holds several arrays: {listing}; choose one with `channel`")
            return list(range(len(names)))
        if len(names) == 1 and self.may_alternate:
            return [0]
        places = []
        for wanted in self.channels:
            text = str(wanted).strip("/ ")
            found = [i for i, name in enumerate(names) if name == text] or [
                i
                for i, name in enumerate(names)
                if text.lower() in (name.lower(), name.rpartition("/")[2].lower())
            ]
            found = found or [i for i, name in enumerate(names) if _bare(name) == _bare(text)]
            if (
                not found
                and not self.iq
                and (like := [i for i, n in enumerate(names) if matches(n, text)])
            ):
                places += like
                continue
            # A number is a name where channels have numbers for names, else a place from 0.
            if (
                not found
                and text.isdecimal()
                and int(text) < len(names)
                and not all(n.isdecimal() for n in names)
            ):
                found = [int(text)]
            if len(found) != 1:
                raise ValueError(
                    f"`{'iq' if self.iq else 'channel'}` is {wanted!r}; choose among {listing}"
                )
            places += found
        return places if self.iq else list(dict.fromkeys(places))


def matches(name: str, pattern: str) -> bool:
    """By the shell's wildcards, for the whole name or its last part."""
    return any(fnmatch.fnmatchcase(text, pattern) for text in (name, name.rpartition("/")[2]))


def _bare(name: str) -> str:
    """Without a unit in brackets, of whatever width."""
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", unicodedata.normalize("NFKC", name))


def _listing(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:40])) + (", ..." if len(names) > 40 else "")


@dataclass
class Contents:
    """The chosen channels, which have one shape, and the names of all."""

    format: str
    channels: list[Stored]
    chosen: list[str]
    names: list[str]
    claims: list[list[Claim]]  # on the time base: a list for each channel, or one for all
    notes: list[str] = field(default_factory=list)
    oriented: bool = False  # time is known to run along the last axis
    delays: Array | None = None  # of a series, in seconds
    serials: Array | None = None  # of the events, which lie along the first axis
    event_times: Array | None = None
    cuts_rows: bool = False  # `record_length` may cut each row into several records
    by_events: bool = False  # all channels of an event are read together
    grows: bool = False  # its records are final even while more are being written
    alternates: bool = False  # the file says that I and Q take turns in its one channel


def one_array(
    kind: str,
    array: Stored,
    request: Request,
    claims: list[Claim],
    notes: Sequence[str] = (),
    delays: Sequence[float] = (),
) -> Contents:
    """Of a file that has rows of records, and no channels.

    Delays count only if there is one for each row, since their list may be another experiment's.
    """
    request.require_no_channels()
    series = np.array(delays, float) if len(delays) == array.shape[0] > 1 else None
    return Contents(
        kind, [array.without_ones([0])], [""], [""], [claims], list(notes), True, series
    )
