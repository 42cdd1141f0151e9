"""Tells a file's format by its content, and calls its reader."""

import contextlib
import zipfile
from collections.abc import Callable
from pathlib import Path

from . import (
    archives,
    flac,
    hdf5,
    hdf5_storage,
    jcamp,
    matlab,
    midas,
    nifti,
    npz,
    parquet,
    plain,
    root,
    scopes,
    sheets,
    sigmf,
    spectrometers,
    tdms,
    text,
    wav,
    wavedump,
)
from .contents import Contents, Request
from .errors import library_errors

Reader = Callable[[Path, Request, contextlib.ExitStack], Contents]


def contents_of(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    if request.dtype is None and (found := spectrometers.experiment(path)):
        reader, path = found
    else:
        reader = _reader_of(path, request)
    with library_errors():
        return reader(path, request, resources)


def files_of(path: Path) -> list[Path]:
    """All that may be read for this file or experiment, whether or not they exist."""
    data = found[1] if (found := spectrometers.experiment(path)) else path
    return [
        data,
        *spectrometers.parameter_files(data),
        *scopes.sample_files(data),
        *sigmf.files_with(data),
        *hdf5_storage.linked_files(data),
    ]


def _reader_of(path: Path, request: Request) -> Reader:
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder with no Bruker, Varian or Prospa data; name a file in it"
        )
    if path.exists() and not path.is_file():
        raise ValueError("it is a pipe or a device; save its data to a file first")
    with path.open("rb") as file:
        head = file.read(8192)
    if not head:
        raise ValueError("it is empty; check that it was saved")
    if request.dtype is not None:
        if head.startswith(b"\x93NUMPY"):
            raise ValueError("it is a .npy file, which knows its own type; leave out `dtype`")
        if archives.is_surely_packed(path, head):
            return _read_compressed
        if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
            return _read_zip
        is_whole = request.record_length is None and not request.header_bytes
        return wavedump.read_binary if is_whole and wavedump.is_binary(path) else plain.read_raw
    signatures: list[tuple[object, Reader]] = [
        (sigmf.is_sigmf(path, head), sigmf.read_sigmf),
        (head.startswith(b"\x93NUMPY"), plain.read_npy),
        (head.startswith(b"fLaC"), flac.read_flac),
        (head.startswith(b"PAR1") and not head[4:5].isalnum(), parquet.read_parquet),
        (head.startswith(b"JEOL.NMR"), spectrometers.read_jeol),
        (nifti.is_nifti(head), nifti.read_nifti),
        (head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE", wav.read_wav),
        (head[:4] in (b"PK\x03\x04", b"PK\x05\x06"), _read_zip),
        (archives.opener(head), _read_compressed),
        (head.startswith(sheets.OLD_EXCEL), sheets.read_sheet),
        (hdf5_storage.is_hdf5(path), hdf5.read_hdf5),
        (head.startswith(b"MATLAB 5.0") or path.suffix.lower() == ".mat", matlab.read_matlab),
        (head.startswith(b"root\x00"), root.read_root),
        (head.startswith(b"TDSm"), tdms.read_tdms),
        (head.startswith(b"TNT1."), spectrometers.read_tecmag),
        (head.startswith(b"SORPATAD"), spectrometers.read_prospa),
        (head[8:12] in spectrometers.PIPE_MARKS and not any(head[:4]), spectrometers.read_nmrpipe),
        (head.lstrip(b"\xef\xbb\xbf \r\n")[:7].upper() == b"##TITLE", jcamp.read_jcamp),
        (midas.byte_order(head), midas.read_midas),
        (scopes.has_a_mark(head), scopes.read_scope),
    ]
    if marked := next((reader for matches, reader in signatures if matches), None):
        return marked
    encoding = text.encoding_of(path)
    if encoding and wavedump.is_text(head.decode(encoding, "replace")):
        return wavedump.read_text
    if wavedump.is_binary(path):
        return wavedump.read_binary
    return text.read_text if encoding else _read_unmarked


def _read_unmarked(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    if scopes.is_known(path):
        return scopes.read_scope(path, request, resources)
    raise ValueError(
        "it is neither text nor a known binary format; for raw samples, give `dtype` and "
        "`record_length`"
    )


def _read_zip(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.endswith(".npy") for name in names) and request.dtype is None:
        return npz.read_npz(path, request, resources)
    if sheets.is_workbook(names):
        return sheets.read_sheet(path, request, resources)
    return _read_unpacked(*archives.unzipped(path, request, resources), resources)


def _read_compressed(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    # A run may be too long to unpack.
    if request.dtype is None and midas.byte_order(archives.unpacked_head(path)):
        return midas.read_midas(path, request, resources)
    return _read_unpacked(archives.decompressed(path, resources), request, resources)


def _read_unpacked(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    if _reader_of(path, request) in (_read_zip, _read_compressed):
        raise ValueError("it is an archive within an archive; unpack it first")
    return contents_of(path, request, resources)
