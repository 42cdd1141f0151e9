"""Results as one Parquet file.

Such a file cannot be read until its footer is written. The rows are therefore kept as a stream of
Arrow batches, which become row groups when the run ends.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ..._atomic import replacing
from ..._result import Flag
from .text import NAMES, Columns, First, count_of

_GROUP_ROWS = 32_768  # a row group is held in memory while it is written: about 5 MB
_UNITS = {
    **dict.fromkeys(("frequency", "error"), "Hz"),
    **dict.fromkeys(("t0", "t2_star", "t2_star_error", "window_start", "window_stop"), "s"),
    **dict.fromkeys(("tesla", "tesla_error"), "T"),
    **dict.fromkeys(("offset_ppb", "error_ppb"), "ppb"),
    "phase": "rad",
    "amplitude": "as the samples",
    "event_time": "as the input file",
}
_TYPES = {
    **dict.fromkeys((*NAMES, "fidfreq_version", "options"), "string"),
    **dict.fromkeys(("ndf", "order", "format_version"), "int32"),
    "record": "int64",
    "serial": "int64",
    "flags": "uint32",
    "ok": "bool",
}


def libraries() -> tuple[Any, Any]:
    return _checks.optional("pyarrow", "formats"), _checks.optional("pyarrow.parquet", "formats")


def header(names: list[str], about: dict[str, Any]) -> bytes:
    facts = {
        **about,
        "units": {name: _UNITS[name] for name in names if name in _UNITS},
        "flags": {name: flag.value for name, flag in Flag.__members__.items()},
    }
    types = [(name, _TYPES.get(name, "float64")) for name in names]
    return bytes(libraries()[0].schema(types, {"fidfreq": json.dumps(facts)}).serialize())


def batch(columns: Columns) -> bytes:
    """Arrays are made from buffers, since pyarrow.array would import pandas, which takes 0.4 s."""
    arrow, count = libraries()[0], count_of(columns)

    def array(values: Any, kind: str) -> Any:
        if values is None:
            return arrow.nulls(count, kind)
        if isinstance(values, First):
            value = json.dumps(values.value) if isinstance(values.value, dict) else values.value
            return arrow.concat_arrays([array([value], kind), arrow.nulls(count - 1, kind)])
        if kind == "string":  # a file's name need not be valid UTF-8
            each, repeats = ([values], count) if isinstance(values, str) else (values, 1)
            texts = [text.encode("utf-8", "backslashreplace") for text in each]
            ends = np.zeros(len(texts) * repeats + 1, np.int32)
            np.cumsum(np.tile(list(map(len, texts)), repeats), out=ends[1:])
            data = map(arrow.py_buffer, (ends, b"".join(texts) * repeats))
            return arrow.StringArray.from_buffers(len(ends) - 1, *data)
        numbers = np.ascontiguousarray(values, kind)
        packed = np.packbits(numbers, bitorder="little") if kind == "bool" else numbers
        buffers = [None, arrow.py_buffer(packed)]
        return arrow.Array.from_buffers(arrow.type_for_alias(kind), len(numbers), buffers)

    arrays = [array(values, _TYPES.get(name, "float64")) for name, values in columns.items()]
    return bytes(arrow.RecordBatch.from_arrays(arrays, names=list(columns)).serialize())


def publish(stream: Path, final: Path) -> None:
    arrow, parquet = libraries()
    with replacing(final) as temporary, stream.open("rb") as source, temporary.open("wb") as target:
        batches, repeating = arrow.ipc.open_stream(source), sorted(_TYPES.keys() - {"serial"})
        with parquet.ParquetWriter(target, batches.schema, use_dictionary=repeating) as writer:
            group, rows = [], 0
            for each in batches:
                group.append(each)
                rows += each.num_rows
                # A batch costs memory of its own, so very small ones end a group sooner.
                if rows >= _GROUP_ROWS or len(group) >= _GROUP_ROWS // 32:
                    writer.write_table(arrow.Table.from_batches(group))
                    group, rows = [], 0
            if group:
                writer.write_table(arrow.Table.from_batches(group))
