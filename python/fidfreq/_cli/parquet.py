"""Results as one Parquet file.

A Parquet file cannot be read until its footer is written, so a run that was killed would leave
nothing to resume. The rows therefore go to the working file as Arrow batches, each whole in itself,
and become row groups when the run is complete.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._atomic import replacing
from .._result import Flag
from .measuring import Part
from .rows import column_names, columns_of

# Each row group is held in memory while it is written: about 5 MB.
_GROUP_ROWS = 32_768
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
    **dict.fromkeys(("file", "channel", "fidfreq_version", "options"), "string"),
    **dict.fromkeys(("ndf", "order", "format_version"), "int32"),
    **dict.fromkeys(("record", "serial"), "int64"),
    "flags": "uint32",
    "ok": "bool",
}


class ParquetRows:
    """`field` holds the arguments of `Result.field`. `about` goes into the metadata, and into the
    first row as it does in CSV."""

    def __init__(self, field: dict[str, Any] | None, about: dict[str, Any]) -> None:
        self._arrow = _checks.optional("pyarrow", "formats")
        self._parquet = _checks.optional("pyarrow.parquet", "formats")
        self._field = field
        self._about = {**about, "options": json.dumps(about["options"])}
        names = column_names(field, about)
        metadata = {
            **about,
            "units": {name: _UNITS[name] for name in names if name in _UNITS},
            "flags": {name: flag.value for name, flag in Flag.__members__.items()},
        }
        self._schema = self._arrow.schema(
            [(name, _TYPES.get(name, "float64")) for name in names],
            {"fidfreq": json.dumps(metadata)},
        )

    def start(self) -> bytes:
        return bytes(self._schema.serialize())

    def encode(self, part: Part, *, is_first: bool) -> bytes:
        arrow, columns = self._arrow, columns_of(part, self._field)
        count = len(columns["ok"])
        names = {"file": part.file, "channel": part.channel}

        def array(name: str, kind: Any) -> Any:
            if name in names:  # a file's name need not be valid UTF-8
                return self._repeated(names[name].encode("utf-8", "backslashreplace"), count)
            if name in columns:
                return self._numbers(columns[name], kind)
            if not is_first or name not in self._about:
                return arrow.nulls(count, kind)
            value = self._about[name]
            first = (
                self._repeated(value.encode(), 1)
                if isinstance(value, str)
                else self._numbers([value], kind)
            )
            return arrow.concat_arrays([first, arrow.nulls(count - 1, kind)])

        arrays = [array(column.name, column.type) for column in self._schema]
        return bytes(arrow.RecordBatch.from_arrays(arrays, schema=self._schema).serialize())

    # Arrays are made from buffers, since pyarrow.array would import pandas, which takes 0.4 s.
    def _numbers(self, values: Any, kind: Any) -> Any:
        data = (
            np.packbits(values, bitorder="little")
            if str(kind) == "bool"
            else np.ascontiguousarray(values, str(kind))
        )
        return self._arrow.Array.from_buffers(
            kind, len(values), [None, self._arrow.py_buffer(data)]
        )

    def _repeated(self, text: bytes, count: int) -> Any:
        buffers = np.arange(count + 1, dtype=np.int32) * np.int32(len(text)), text * count
        return self._arrow.StringArray.from_buffers(count, *map(self._arrow.py_buffer, buffers))

    def publish(self, working: Path, final: Path) -> None:
        with (
            replacing(final) as temporary,
            working.open("rb") as source,
            temporary.open("wb") as target,
            self._parquet.ParquetWriter(
                target, self._schema, use_dictionary=list(_TYPES.keys() - {"serial"})
            ) as writer,
        ):
            group, rows = [], 0
            for batch in self._arrow.ipc.open_stream(source):
                group.append(batch)
                rows += batch.num_rows
                # A batch costs memory of its own, so very small ones end a group sooner.
                if rows >= _GROUP_ROWS or len(group) >= _GROUP_ROWS // 32:
                    writer.write_table(self._arrow.Table.from_batches(group))
                    group, rows = [], 0
            if group:
                writer.write_table(self._arrow.Table.from_batches(group))
