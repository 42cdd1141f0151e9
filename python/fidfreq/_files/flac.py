"""FLAC files, which soundfile unpacks into a temporary folder."""

import contextlib
import decimal
from pathlib import Path

from .. import _checks
from . import archives
from .claims import Stated
from .contents import Contents, Request
from .plain import interleaved
from .stored import mapped, require_size

_OPEN_LENGTH = 2**36  # the header has 36 bits for it; the library gives more if it is left open


def read_flac(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    library = _checks.optional("soundfile", "formats")
    # The library cannot seek in a file of open length, but tries to unless it is told.
    forwards = type("Forwards", (library.SoundFile,), {"seekable": lambda _: False})
    unpacked, count = archives.scratch_folder(resources) / "samples", 0
    with path.open("rb") as raw, forwards(raw) as sound, unpacked.open("wb") as file:
        dtype = "int16" if sound.subtype in ("PCM_S8", "PCM_16") else "int32"
        while len(block := sound.read(2**16, dtype, always_2d=True)):
            archives.require_room(file.tell() + block.nbytes, path)
            file.write(block.tobytes())
            count += len(block)
        require_size(sound.frames if sound.frames < _OPEN_LENGTH else 0, count, "samples")
        rate, channels = (
            Stated("rate", decimal.Decimal(sound.samplerate), "the header"),
            sound.channels,
        )
    return interleaved("FLAC", mapped(unpacked, dtype, (count, channels)), request, [rate])
