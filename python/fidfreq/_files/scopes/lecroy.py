"""LeCroy's .trc files, in the present template and in that of the 7200."""

import contextlib
from pathlib import Path

import numpy as np

from .. import claims
from ..contents import Request
from ..stored import mapped, require_size
from .trace import Traces, parser_of, text_in, timed


def read(path: Path, head: bytes, request: Request, _: contextlib.ExitStack) -> Traces:
    start = head.index(b"WAVEDESC")
    order, old = "<" if head[start + 34] else ">", b"LECROY_1_0" in head[start : start + 32]
    version, ending = "1_0" if old else "2_3", "le" if order == "<" else "be"
    name = f"Lecroy{version.replace('_', '')}{ending.title()}Trc"
    about = parser_of(f"lecroy_{version}_{ending}_trc", name).from_bytes(head[start:]).wavedesc
    if int(about.record_type) in (2, 5, 6, 9):  # a histogram, complex values, or pairs of extremes
        raise ValueError("it holds no plain sweep; save the channel's own trace")
    count = max(about.subarray_count, 1)
    length, left = divmod(about.wave_array_count, count)
    request.require_length(length)
    require_size(about.wave_array_count + (count - left) % count, about.wave_array_count, "points")
    start += about.wave_descriptor + about.user_text_len + about.trigtime_array_len
    start += getattr(about, "ris_time_array_len", 0)
    counts = mapped(path, f"{order}i{1 + about.is_16bit}", (count, length), start)
    volts = counts.scaled(
        about.vertical_gain, -(about.acq_vert_offset if old else about.vertical_offset)
    )
    trace = timed(
        volts, np.float32(about.horiz_interval), about.horiz_offset, text_in(about.hor_unit)
    )
    if not old and about.sparsing_factor > 1 and isinstance(step := trace.claims[0], claims.Stated):
        doubt = (
            f"only one sample in {about.sparsing_factor} was saved, which its step may not count"
        )
        trace.claims[:] = [claims.doubted(step, doubt)]
    return {f"CH{min(int(about.wave_source) + (not old), 9)}": trace}
