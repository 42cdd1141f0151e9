"""NIfTI-MRS. nibabel reads the header, and the samples are mapped. Each coil is a channel."""

import contextlib
import io
import json
from pathlib import Path

from .. import _checks
from . import claims
from .contents import Contents, Request
from .stored import mapped

_JSON_EXTENSION, _TIME_AXIS = 44, 3
_LONGEST_HEADER = 2**24  # bytes, with its extensions
_UNITS = {"sec": "s", "msec": "ms", "usec": "us", "unknown": ""}


def is_nifti(head: bytes) -> bool:
    return head[344:348] == b"n+1\0" or head[4:8] == b"n+2\0"


def read_nifti(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    nibabel = _checks.optional("nibabel", "formats")
    with path.open("rb") as file:
        kind = nibabel.Nifti2Header if file.read(8)[4:] == b"n+2\0" else nibabel.Nifti1Header
        file.seek(0)
        # From a copy, since the library asks for as many bytes as a damaged size says.
        header = kind.from_fileobj(io.BytesIO(file.read(_LONGEST_HEADER)), check=False)
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    if not header["intent_name"].item().startswith(b"mrs_v") or len(shape) <= _TIME_AXIS:
        raise ValueError("it is a NIfTI image, and no NIfTI-MRS; convert it with spec2nii")
    texts = [e.content for e in header.extensions if e.get_code() == _JSON_EXTENSION]
    about = json.loads(texts[0].rstrip(b"\0")) if texts else {}
    # The first axis changes fastest in the file. Time goes last, and the others keep their order.
    others = [axis for axis in reversed(range(len(shape))) if axis != _TIME_AXIS]
    array = mapped(path, dtype, shape[::-1], int(header["vox_offset"])).reversed()
    array = array.transposed([*others, _TIME_AXIS])
    channels = {"": array}  # the standard's default is that the fifth axis has the coils
    for place, axis in enumerate(others):
        if {"dim_5": "DIM_COIL", **about}.get(f"dim_{axis + 1}") == "DIM_COIL" and shape[axis] > 1:
            channels = {f"coil{c}": array.plane(place, c) for c in range(shape[axis])}
    names, unit = list(channels), header.get_xyzt_units()[1]
    chosen = [names[i] for i in request.pick(names, several=True)]
    step = claims.binary("step", header["pixdim"][4], "pixdim[4]", _UNITS.get(unit, unit))
    arrays = [channels[n].without_ones(range(len(channels[n].shape) - 1)) for n in chosen]
    return Contents("NIfTI-MRS", arrays, chosen, names, [[step]], oriented=True)
