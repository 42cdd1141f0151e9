"""LabVIEW's TDMS files, through npTDMS."""

import contextlib
import functools
import struct
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from . import named
from .contents import Contents, Request
from .stored import by_rows, require_size


def read_tdms(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    nptdms = _checks.optional("nptdms", "formats")
    with path.open("rb") as raw:  # npTDMS would only log a warning, and give what there is
        while len(lead := raw.read(28)) == 28:
            end = raw.tell() + struct.unpack(">Q" if lead[4] & 64 else "<Q", lead[12:20])[0]
            require_size(end, path.stat().st_size)
            raw.seek(end)
        require_size(28 if lead else 0, len(lead))
    file = resources.enter_context(nptdms.TdmsFile.open(path))
    found = named.Named("TDMS", values=dict(file.properties))
    for group in file.groups():
        found.values.update(
            {f"{group.name}/{key}": value for key, value in group.properties.items()}
        )
        for channel in group.channels():
            name = f"{group.name}/{channel.name}"
            found.values.update(
                {f"{name}/{key}": value for key, value in channel.properties.items()}
            )
            if len(channel) > 1 and channel.dtype.kind in "iufc":
                found.arrays[name] = functools.partial(
                    by_rows,
                    (len(channel),),
                    channel.dtype,
                    functools.partial(_part_of, channel),
                )
    return named.contents_of(found, request)


def _part_of(channel: Any, start: int, stop: int) -> Array:
    return np.asarray(channel[start:stop])
