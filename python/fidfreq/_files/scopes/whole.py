"""The formats that RigolWFM reads whole: Rigol, Rohde & Schwarz, Yokogawa and others."""

import contextlib
import io
import re
import struct
from pathlib import Path

import numpy as np

from .. import claims
from ..contents import Request
from ..stored import in_memory
from .keysight import first_length
from .trace import Traces, library, timed

MOST_LOADED = 2**27  # bytes of a file that the library loads whole, at up to 25 times that size

_DS1000Z, _DS1000Z_RATE = b"\x01\xff\xff\xff", 120  # its mark, and where it has its rate in GHz


def sample_files(path: Path) -> list[Path]:
    """Rohde & Schwarz and Yokogawa keep the samples beside the file that describes them."""
    others = {".bin": [".Wfm.bin"], ".hdr": [".wvf", ".WVF"]}.get(path.suffix.lower(), [])
    return [path.with_suffix(suffix) for suffix in others]


def read_whole(path: Path, head: bytes, request: Request, _: contextlib.ExitStack) -> Traces:
    if head.startswith(b"RG"):
        request.require_length(first_length(head))
        if struct.unpack_from("<I", head, 64 if head[2:4] == b"03" else 60)[0] == 6:  # in hertz
            raise ValueError("it holds a spectrum, not an FID; save the channel's own trace")
    if (blocks := re.search(rb"BlockNumber\s+(\d+)", head)) and int(blocks[1]) > 1:
        raise ValueError("it holds several blocks, and only one can be read; save them one by one")
    size = sum(file.stat().st_size for file in (path, *sample_files(path)) if file.is_file())
    if size > MOST_LOADED:
        raise ValueError(
            f"it has {size} bytes, over the limit of {MOST_LOADED} for this format; save a "
            "shorter record"
        )
    with contextlib.redirect_stderr(io.StringIO()):  # where it prints advice
        found = library().Wfm.from_file(str(path.resolve()))
    traces = {}
    for channel in found.channels:
        if channel.volts is None or len(channel.volts) < 2:
            continue
        # For some models its times span one step too many.
        step, spaced = channel.seconds_per_point, np.ptp(channel.times) / (len(channel.times) - 1)
        step = float(f"{step if abs(spaced / step - 1) < 2 / len(channel.times) else spaced:.14e}")
        step = np.float32(step) if f"{float(np.float32(step)):.14e}" == f"{step:.14e}" else step
        trace = timed(in_memory(channel.volts[None]), step, float(channel.times[0]))
        if head.startswith(_DS1000Z):
            rate = np.frombuffer(head, "<f4", 1, _DS1000Z_RATE)[0]
            trace.claims[0] = claims.binary("rate", rate, "the header's rate", "GHz")
        if (
            channel.time_scale != found.channels[0].time_scale
            and found.trigger_info.get("mode") == "alt"
        ):
            doubt = "its channels were swept in turn, and only the first one's rate is stated"
            trace.claims[:] = [claims.doubted(claims.binary("step", step, ""), doubt)]
        traces[channel.name.replace(" ", "")] = trace
    return traces
