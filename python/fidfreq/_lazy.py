"""Dask arrays, measured block by block."""

from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks
from ._checks import Array
from ._result import FIELDS, Result

if TYPE_CHECKING:
    from ._extract import Extractor

_TYPES = {"ndf": np.int32, "flags": np.int32, "ok": np.bool_}
_SCALARS = [name for name in FIELDS if name != "window"]


def is_lazy(samples: Any) -> bool:
    return (
        hasattr(samples, "dask") and hasattr(samples, "map_blocks") and hasattr(samples, "rechunk")
    )


def _measure(block: Array, extractor: "Extractor") -> Array:
    """All fields side by side, so that one task gives them all."""
    result = extractor._many(block[None])
    columns = [getattr(result, name)[..., None] for name in _SCALARS]
    return np.asarray(np.concatenate([*columns, result.window], axis=-1)[0])


def extract_blocks(extractor: "Extractor", samples: Any, axis: int) -> Result:
    records: Any = _checks.along_last("samples", samples, axis)
    extractor._many(np.empty((0, records.shape[-1]), records.dtype))  # bad arguments fail now
    if len(records.chunks[-1]) > 1:
        last = records.ndim - 1
        records = records.rechunk({**dict.fromkeys(range(last), "auto"), last: -1})
    table = records.map_blocks(
        _measure,
        extractor,
        chunks=(*records.chunks[:-1], (len(_SCALARS) + 2,)),
        meta=np.empty((0,) * records.ndim),
    )
    columns = {
        name: table[..., i].astype(_TYPES.get(name, float)) for i, name in enumerate(_SCALARS)
    }
    return Result(window=table[..., -2:], **columns)
