"""Measures files a part at a time, here or on a Dask cluster."""

import collections
import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks, _core, _explain
from .._extract import Extractor, extract, time_base_warning
from .._files import Source, open_source
from .._result import Result
from .messages import describe

_ADVICE = "`method` adaptive would at least halve the error of a single record like this"


@dataclass
class Part:
    """Consecutive records of one channel, or the reason why a file has no more."""

    file: str
    channel: str = ""
    first: int = 0
    result: Result | None = None
    number: int = 0  # among the file's parts
    done: float = 1.0  # the share of the file, with this part
    messages: list[str] = field(default_factory=list)  # why it has no result
    notes: list[str] = field(default_factory=list)  # which may hold for other files too
    labels: dict[str, Any] = field(default_factory=dict)  # of the events, if the file has them
    explanations: list[str] = field(default_factory=list)  # one for each record, if asked for

    @property
    def ok(self) -> bool:
        return self.result is not None and bool(np.all(self.result.ok))


@dataclass
class Job:
    reading: dict[str, Any]
    fitting: dict[str, Any]
    version: str = field(default_factory=lambda: _core.version)
    advises: bool = False  # until it has once said that `adaptive` would do better
    explains: bool = False
    _last: tuple[tuple[Any, ...], Extractor] | None = None

    def parts(self, file: str, skip: int = 0, path: str | None = None) -> Iterator[Part]:
        """Leaves out the first `skip`."""
        try:
            with open_source(path or file, **self.reading) as source:
                yield from self.parts_of(file, source, skip)
        except (OSError, ValueError, ImportError, MemoryError) as error:
            message = describe(error)
            is_named = message.startswith(file) or (path is None and file in message)
            yield Part(file, messages=[message if is_named else f"{file}: {message}"])

    def parts_of(self, file: str, source: Source, skip: int = 0) -> Iterator[Part]:
        base = source.require_time_base()
        extractor = self._extractor(source.shape[-1], base.sample_rate, source.t0)
        notes, warning = list(source.contents.notes), None
        chunks, records = list(source.chunks()), math.prod(source.shape[:-1])
        work = enumerate(itertools.product(enumerate(source.channels.items()), chunks))
        for number, ((place, (name, array)), (first, count, index)) in itertools.islice(
            work, skip, None
        ):
            samples = array.fetch(index)
            result = extractor(samples if samples.ndim > 1 else samples[None])
            done = (place + (first + count) / records) / len(source.channels)
            part = Part(file, name, first, result, number, done, labels=source.labels(first, count))
            if self.explains:
                each = (extractor(np.asarray(row)) for row in samples.reshape(count, -1))
                part.explanations = [describe(r.explain().partition("\n")[2]) for r in each]
            if (
                self.advises
                and records == 1
                and self._gains_by_adapting(samples, result, source.t0, base.sample_rate)
            ):
                self.advises = False
                notes.append(_ADVICE)
            del samples
            if warning is None and (warning := time_base_warning(base.error, result)):
                notes.append(warning)
            part.notes, notes = notes + ([] if self.explains else _refusals(result)), []
            yield part

    def _gains_by_adapting(
        self, samples: Any, result: Result, t0: float | None, rate: float
    ) -> bool:
        other = extract(samples, rate, t0=t0, method="adaptive", **self.fitting)
        no_worse = not np.any(other.flags & ~result.flags)
        return bool(no_worse and np.all(other.error <= result.error / 2))

    def _extractor(self, length: int, rate: float, t0: float | None) -> Extractor:
        """Files of one kind share a plan."""
        if self._last is None or self._last[0] != (length, rate, t0):
            self._last = None
            self._last = (length, rate, t0), Extractor(length, rate, t0=t0, **self.fitting)
        return self._last[1]


def _refusals(result: Result) -> list[str]:
    lost = result[~result.ok]
    return _explain.reasons_of_all(lost.flags, lost._notes)


def locally(job: Job, files: Iterable[tuple[str, int]]) -> Iterator[Part]:
    for file, skip in files:
        yield from job.parts(file, skip)


def on_cluster(job: Job, files: Iterable[tuple[str, int]], address: str) -> Iterator[Part]:
    """One task a file, and results in the files' order. Workers must see the same paths."""
    distributed = _checks.optional("distributed", "dask")
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"there is no Dask scheduler at {address} ({error}); check the address"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise OSError(f"the scheduler at {address} has no workers; start some") from None
        ahead = max(64, 4 * sum(client.nthreads().values()))
        tasks = (
            (file, client.submit(_whole_file, job, file, skip, os.path.abspath(file), pure=False))
            for file, skip in files
        )
        pending = collections.deque(itertools.islice(tasks, ahead))
        while pending:
            file, future = pending.popleft()
            try:
                parts = future.result()
            except Exception as error:  # whatever a worker met must not cost the other files
                parts = [
                    Part(
                        file,
                        messages=[
                            f"{file}: the cluster failed on it ({error!r}); run it again "
                            "with --resume or locally"
                        ],
                    )
                ]
            yield from parts
            pending.extend(itertools.islice(tasks, 1))


def _whole_file(job: Job, file: str, skip: int, path: str) -> list[Part]:
    if job.version != _core.version:
        raise RuntimeError(f"the worker has fidfreq {_core.version}, not {job.version}")
    return list(
        Job(job.reading, job.fitting, advises=job.advises, explains=job.explains).parts(
            file, skip, path
        )
    )
