"""Tektronix's .wfm and .isf files."""

import contextlib
import re
from pathlib import Path

from ... import _units
from .. import alternating, claims
from ..contents import Request
from ..stored import mapped, paired, require_size
from .trace import PEAKS, Traces, averaged, parser_of, stream_of, text_in, timed
from .whole import read_whole

_TYPES = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")
_LONGEST_META = 2**20  # bytes of settings after the samples


def read_wfm(path: Path, head: bytes, request: Request, resources: contextlib.ExitStack) -> Traces:
    order, version = "<" if head[0] == 0x0F else ">", "001" if head[7:10] == b"001" else "002"
    ending = "le" if order == "<" else "be"
    name = f"TektronixWfm{version}{ending.title()}Wfm"
    parsed = parser_of(f"tektronix_wfm_{version}_{ending}_wfm", name)(stream_of(path, resources))
    about, frames = parsed.wfm_header, parsed.static_file_info.n_fast_frames_minus_1 + 1
    axis, curve = about.imp_dim1, about.curve
    request.require_length(curve.num_valid_samples)
    offset, pitch = (
        parsed.static_file_info.byte_offset_to_curve_buffer,
        curve.end_of_curve_buffer_offset,
    )
    require_size(offset + frames * pitch, path.stat().st_size)
    with path.open("rb") as file:
        file.seek(offset + frames * pitch)
        is_iq = re.search(rb"tekmeta!.*IQ_[a-z]", file.read(_LONGEST_META), re.S)
    if frames == 1 and not is_iq and not _units.is_spectral(text_in(axis.units)):
        return read_whole(path, head, request, resources)  # which knows logic traces
    dtype = order + _TYPES[int(about.exp_dim1.format)]
    rows = [
        [
            mapped(
                path, dtype, (curve.num_valid_samples,), offset + i * pitch + each.data_start_offset
            )
        ]
        for i, each in enumerate([curve, *(parsed.frame_curve_objects if frames > 1 else ())])
    ]
    note = ""
    if frames > 1 and int(getattr(about, "summary_frame_type", 0)):
        rows, note = rows[:-1], "its last frame is a summary of the others, and is left out"
    volts = averaged(rows).scaled(about.exp_dim1.dim_scale, about.exp_dim1.dim_offset)
    name, step = "CH1", axis.dim_scale
    if is_iq:  # I and Q take turns, and the step is that of one value
        volts = paired(*(alternating.every_other(volts, part) for part in (0, 1)))
        name, step = "IQ", 2 * step
    return {name: timed(volts, step, axis.dim_offset, text_in(axis.units), note)}


def read_isf(path: Path, head: bytes, request: Request, _: contextlib.ExitStack) -> Traces:
    """The library takes all samples for signed, and drops those at the end that equal a newline."""
    block = re.search(rb":CURVE? #([1-9])", head)
    if block is None:
        raise ValueError("its curve has no stated length; save it again")
    start, text = block.end() + int(block[1]), head[: block.start()].decode("latin-1")

    def field(short: str, default: str = "") -> str:
        found = re.findall(rf'(?:^|[;:])\s*{short}\w* +"?([^;"]*)', text, re.I)
        return str(found[-1]).strip() if found else default

    width, size = int(field("BYT_N", "2")), int(head[block.end() : start])
    ways = 2 if field("PT_F").upper() == "ENV" else 1
    request.require_length(size // width // ways)
    require_size(int(field("NR_P", "0")), size // width, "points")
    kind = {"RP": "u", "FP": "f"}.get(field("BN_F").upper(), "i")
    dtype = f"{'<' if field('BYT_O').upper() == 'LSB' else '>'}{kind}{width}"
    pairs = mapped(path, dtype, (size // width // ways, ways), start)
    gain = float(field("YMU", "1"))
    offset = float(field("YZE", "0")) - gain * float(field("YOF", "0"))
    volts = averaged([[pairs.column(c) for c in range(ways)]]).scaled(gain, offset)
    step = float(field("XIN", "nan"))
    first = float(field("XZE", "0")) - float(field("PT_O", "0")) * step
    trace = timed(volts, ways * step, first, field("XUN"), PEAKS * (ways > 1))
    if ways == 1 and step > 0:
        trace.claims[0] = claims.written("step", field("XIN"), "XINCR", trace.unit)
    source = re.match(r"Ch\d", field("WFI"), re.I)
    return {source[0].upper() if source else "CH1": trace}
