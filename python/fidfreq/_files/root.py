"""ROOT files, through uproot: trees with a record an entry, histograms and graphs."""

import contextlib
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _core
from .._checks import Array
from . import named
from .claims import Times
from .contents import Contents, Request
from .lengths import Lists
from .stored import Stored, by_rows, in_memory, require_size, unloaded


def read_root(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    uproot = _checks.optional("uproot", "formats")
    # An open file, because uproot takes a colon in a name for an address.
    top = resources.enter_context(
        uproot.open(resources.enter_context(path.open("rb")), array_cache=None)
    )
    require_size(top.file.fEND, path.stat().st_size)
    file = named.Named("ROOT", by_entries=True)
    for name, kind in top.classnames(cycle=False).items():
        if kind in ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple") and top[name].num_entries:
            _add_tree(file, name, top[name])
        else:
            _add_object(file, name, kind, functools.partial(top.__getitem__, name))
    return named.contents_of(file, request)


def _add_object(file: named.Named, name: str, kind: str, load: Callable[[], Any]) -> None:
    if re.fullmatch("TH[12][CSIFD]|TGraph(Errors)?", kind):
        file.arrays[name] = functools.partial(_plotted, file, load, name)
    elif kind.startswith("TParameter<"):
        file.values[name] = load().member("fVal")
    elif kind == "TFolder":
        for item in load().member("fFolders") or ():
            if hasattr(item, "has_member") and item.has_member("fName"):
                file.nested.add(path := f"{name}/{item.member('fName')}")
                _add_object(file, path, item.classname, functools.partial(lambda x: x, item))


def _add_tree(file: named.Named, name: str, tree: Any) -> None:
    for key in tree.keys():  # noqa: SIM118, a tree iterates over its branches
        try:
            branch = tree[key]
            fixed = getattr(getattr(branch, "interpretation", None), "inner_shape", ())
        except MemoryError:
            raise
        except Exception:  # uproot raises many kinds on what it cannot interpret
            continue
        if max(fixed, default=0) > _core.max_length:  # even its first entry must not be loaded
            file.arrays[f"{name}/{key}"] = functools.partial(unloaded, (tree.num_entries, *fixed))
            continue
        for leaf, (first, is_vector) in _leaves(branch).items():
            path = f"{name}/{key}/{leaf}".removesuffix("/")
            if is_vector:
                read = functools.partial(_vectors, branch, leaf)
                file.add_lists(path, Lists(tree.num_entries, first.dtype, read))
                continue
            shape = (tree.num_entries, *first.shape[1:])
            rows = functools.partial(_entries, branch, leaf, shape)
            file.arrays[path] = functools.partial(by_rows, shape, first.dtype, rows)


def _leaves(branch: Any) -> dict[str, tuple[Array, bool]]:
    """The first entry of a branch of numbers, or of each of its leaves; and if it is a vector."""
    try:
        entry = branch.array(entry_start=0, entry_stop=1)
    except MemoryError:
        raise
    except Exception:  # objects that uproot cannot interpret; the other branches are still good
        return {}
    is_split = len(getattr(branch, "branches", ())) > 0 or not hasattr(branch, "interpretation")
    leaves = {}
    for leaf in [] if entry.fields and is_split else entry.fields or [""]:
        with contextlib.suppress(ValueError, TypeError):  # text, or lists of uneven lists
            values = entry[leaf] if leaf else entry
            first = np.asarray(values.to_numpy())
            leaves[leaf] = first, first.ndim == 2 and " var " in str(values.type)
    return {leaf: found for leaf, found in leaves.items() if found[0].dtype.kind in "iuf"}


def _vectors(branch: Any, leaf: str, start: int, stop: int) -> tuple[Array, Array]:
    awkward = _checks.optional("awkward", "formats")
    values = branch.array(entry_start=start, entry_stop=stop)
    values = values[leaf] if leaf else values
    return np.asarray(awkward.num(values)), np.asarray(awkward.flatten(values))


def _entries(branch: Any, leaf: str, shape: tuple[int, ...], start: int, stop: int) -> Array:
    values = branch.array(entry_start=start, entry_stop=stop)
    with contextlib.suppress(ValueError):
        array = np.asarray((values[leaf] if leaf else values).to_numpy())
        if array.shape[1:] == shape[1:]:
            return array
    raise ValueError("its entries differ in length; save records of one length to a branch")


def _plotted(file: named.Named, load: Callable[[], Any], name: str) -> Stored:
    """A graph's points, or a histogram's bins with time along x. Its axis goes into `file`."""
    item = load()
    if item.classname.startswith("TGraph"):
        times, values = item.values()
        frame = item.member("fHistogram", none_if_missing=True)
        title = "" if frame is None else frame.member("fXaxis").member("fTitle")
    else:
        axis = item.axis(0)
        times, values, title = axis.centers(), item.values().T, axis.member("fTitle")
    text = str(title).replace("#mu ", "u").replace("#mu", "u")
    unit = re.search(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*$|/\s*(\S+)\s*$|^(freq\w*)$", text, re.I)
    # Bins that were only numbered say nothing of time.
    if unit or not np.allclose(np.diff(times), 1):
        stated = unit[unit.lastindex or 0] if unit else ""
        file.axes[name] = Times(in_memory(np.asarray(times)), f"the axis of {name!r}", stated)
    return in_memory(np.asarray(values))
