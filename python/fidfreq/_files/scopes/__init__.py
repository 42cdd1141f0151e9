"""Oscilloscopes' own binary files, through RigolWFM.

Its reader gives one record a channel, and never asks what the axis measures. Where a file may hold
segments or a spectrum, its parsers give the header instead, and the samples are mapped.
"""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path

from ... import _units
from ..contents import Contents, Request
from . import keysight, lecroy, siglent, tektronix
from .trace import Traces, library
from .whole import read_whole, sample_files

__all__ = ["has_a_mark", "is_known", "read_scope", "sample_files"]

_MARK = re.compile(
    rb"AG(01|03|10)|RG0[13]|[\xa1\xa5]\xa5(\0\0|8\0|\xa4\x01)|\x01\xff\xff\xff|..:WFM#|.{0,3}LLWFM|"
    rb".{0,64}WAVEDESC|.*:CURVE? #|<\?xml.*SaveItemType=\"Data\"|.*\$PublicInfo|.*PT_O:.*YMU:",
    re.S,
)


def has_a_mark(head: bytes) -> bool:
    return bool(_MARK.match(head))


def is_known(path: Path) -> bool:
    """Of formats with no mark, which the library tells by their sizes."""
    if path.suffix.lower() not in (".bin", ".wfm"):
        return False
    try:
        with path.open("rb") as file:
            if siglent.version_of(path, file.read(8192)):
                return True
        library().detect_model(str(path))
    except ImportError:
        return False
    except library().wfm.Parse_WFM_Error:
        return False
    return True


def read_scope(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    with path.open("rb") as file:
        head = file.read(8192)
    readers: list[tuple[object, Callable[..., Traces]]] = [
        (head.startswith(b"AG"), keysight.read),
        (b"WAVEDESC" in head[:72], lecroy.read),
        (head[2:7] == b":WFM#", tektronix.read_wfm),
        (re.search(rb":CURVE? #", head), tektronix.read_isf),
        (not has_a_mark(head) and siglent.version_of(path, head), siglent.read),
    ]
    reader = next((reader for matches, reader in readers if matches), read_whole)
    traces = reader(path, head, request, resources)
    in_time = {name: t for name, t in traces.items() if not _units.is_spectral(t.unit)} or traces
    names = list(in_time)
    chosen = [names[i] for i in request.pick(names, several=True)]
    picked = [in_time[name] for name in chosen]
    if len({trace.samples.shape for trace in picked}) > 1:
        raise ValueError("its channels differ in length; choose one with `channel`")
    notes = list(dict.fromkeys(trace.note for trace in picked if trace.note))
    notes += [f"{name!r} is a spectrum, and is left out" for name in traces if name not in in_time]
    channels = [trace.samples.without_ones([0]) for trace in picked]
    return Contents(
        "oscilloscope", channels, chosen, names, [t.claims for t in picked], notes, True
    )
