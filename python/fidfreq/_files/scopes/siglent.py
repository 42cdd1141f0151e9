"""Siglent's .bin files. The library leaves out the delay, and channels 5 to 8."""

import contextlib
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ..archives import scratch_folder
from ..contents import Request
from ..stored import mapped
from .trace import Traces, parser_of, timed
from .whole import MOST_LOADED, read_whole

# Offsets in the header, by RigolWFM's names of the versions.
_DELAYS = {"v0_1": 2708, "v0_2": 3528, "v1": 228, "v2": 448, "v3": 448, "v4": 452, "v5": 7032}
# In version 4, for four channels each: the switches, the volts a division, the offsets, the probes'
# factors and the codes a division.
_BANKS = ((8, 24, 184, 580, 624), (1028, 1044, 1204, 1364, 1396))
_START, _DIVISION, _LENGTH, _RATE, _WIDTH, _DIVISIONS = 4, 412, 492, 496, 612, 620
_RATE_UNIT = 0x104  # in version 1
_QUANTITY = 40  # bytes
_DELAY_NOTE = "it has a horizontal delay, which leaves the trigger's place in doubt; give `t0`"


def version_of(path: Path, head: bytes) -> str | None:
    if _is_version_4(head) and any(_switches(head)[4:]):
        return "v4"
    detect = parser_of("siglent", "detect_revision_from_bytes")
    with contextlib.suppress(ValueError):
        return str(detect(head, path.stat().st_size))
    with contextlib.suppress(ValueError):
        if detect(_without_rate_unit(head), path.stat().st_size) == "v1":
            return "v1"
    return None


def _without_rate_unit(content: bytes) -> bytes:
    """Real files of version 1 have rubbish in that word, which the library would not take."""
    return content[:_RATE_UNIT] + bytes(4) + content[_RATE_UNIT + 4 :]


def read(path: Path, head: bytes, request: Request, resources: contextlib.ExitStack) -> Traces:
    version = version_of(path, head)
    if version == "v4" and any(_switches(head)[4:]):
        traces = _eight_channels(path, head, request)
    else:
        if version == "v1" and path.stat().st_size <= MOST_LOADED:
            content, path = path.read_bytes(), scratch_folder(resources) / path.name
            path.write_bytes(_without_rate_unit(content))
        traces = read_whole(path, head, request, resources)
    if version in _DELAYS and _quantity(head, _DELAYS[version]):
        note = _DELAY_NOTE * (request.t0 is None)
        return {name: t._replace(claims=t.claims[:1], note=note) for name, t in traces.items()}
    return traces


def _is_version_4(head: bytes) -> bool:
    return (
        len(head) >= 2048
        and head[:4] == b"\4\0\0\0"
        and _number(head, _START, "I") >= 4096
        and set(_switches(head)) <= {0, 1}
    )


def _number(head: bytes, offset: int, kind: str) -> Any:
    return struct.unpack_from(f"<{kind}", head, offset)[0]


def _quantity(head: bytes, offset: int) -> float:
    value, prefix = struct.unpack_from("<dI", head, offset)
    return float(f"{value:.14e}") * 1000.0 ** (min(prefix, 16) - 8)


def _switches(head: bytes) -> list[int]:
    return [_number(head, bank[0] + 4 * i, "I") for bank in _BANKS for i in range(4)]


def _eight_channels(path: Path, head: bytes, request: Request) -> Traces:
    length, width = _number(head, _LENGTH, "I"), 1 + bool(head[_WIDTH])
    request.require_length(length)
    dtype, traces = f"{'>' if head[_WIDTH + 1] else '<'}u{width}", Traces()
    start = -_quantity(head, _DIVISION) * _number(head, _DIVISIONS, "I") / 2
    for channel in np.flatnonzero(_switches(head)).tolist():
        (_, divisions, offsets, probes, codes), i = _BANKS[channel // 4], channel % 4
        probe = _number(head, probes + 8 * i, "d")
        gain = (
            probe * _quantity(head, divisions + _QUANTITY * i) / _number(head, codes + 4 * i, "i")
        )
        zero = -gain * 2 ** (8 * width - 1) - probe * _quantity(head, offsets + _QUANTITY * i)
        place = _number(head, _START, "I") + len(traces) * length * width
        volts = mapped(path, dtype, (1, length), place).scaled(gain, zero)
        note = "no real file has confirmed the order in which channels 5 to 8 are stored"
        traces[f"CH{channel + 1}"] = timed(volts, 1 / _quantity(head, _RATE), start, note=note)
    return traces
