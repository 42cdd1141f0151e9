"""Keysight's .bin files."""

import contextlib
import re
import types
from pathlib import Path
from typing import Any

from ..contents import Request
from ..stored import Stored, mapped, require_size
from .trace import PEAKS, Traces, averaged, parser_of, stream_of, timed


def read(path: Path, head: bytes, request: Request, resources: contextlib.ExitStack) -> Traces:
    request.require_length(first_length(head))
    parser, stream = parser_of("agilent_agxx_bin", "AgilentAgxxBin"), stream_of(path, resources)
    top = types.SimpleNamespace(file_header=parser.FileHeader(stream))
    segments: dict[str, list[tuple[Any, list[Stored]]]] = {}
    for _ in range(top.file_header.n_waveforms):
        about, buffers = parser.WaveformHeader(stream, None, top), []
        for _ in range(about.n_buffers):
            data = parser.DataHeader(stream, None, top)
            require_size(stream.pos() + data.buffer_size, path.stat().st_size)
            if int(data.buffer_type) in (1, 2, 3):  # normal, highest and lowest volts
                require_size(4 * about.n_pts, data.buffer_size)
                buffers.append(mapped(path, "<f4", (about.n_pts,), stream.pos()))
            stream.seek(stream.pos() + data.buffer_size)
        if buffers:
            name = re.sub(r"^(?:Channel ?)?(\d)$", r"CH\1", about.waveform_label.strip())
            segments.setdefault(name, []).append((about, buffers))
    traces = {}
    for name, parts in segments.items():
        about = parts[0][0]
        if len({(a.n_pts, a.x_increment) for a, _ in parts}) > 1:
            raise ValueError("its segments differ in length or rate; save them one by one")
        rows = averaged([buffers for _, buffers in parts])
        unit = "Hz" if int(about.x_units) == parser.UnitEnum.hz else "s"
        traces[name] = timed(
            rows, about.x_increment, about.x_origin, unit, PEAKS * (len(parts[0][1]) > 1)
        )
    return traces


def first_length(head: bytes) -> int:
    """Of the first waveform in Keysight's layout, which Rigol's .bin shares."""
    start = 28 if head[2:4] == b"03" else 24
    return int.from_bytes(head[start : start + 4], "little")
