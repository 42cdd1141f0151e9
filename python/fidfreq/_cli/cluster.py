"""Work on a Dask cluster."""

import collections
import dataclasses
import itertools
import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .. import _checks, _core
from .measuring import Job
from .messages import complain
from .parts import Mark, Part

PATIENCE = 30  # seconds without a worker, in which a lost one may come back


def measured(job: Job, files: list[tuple[str, Mark | None]], address: str) -> Iterator[Part]:
    """One task a file. Workers must see the same paths."""
    tasks = ((file, (job, file, mark, os.path.abspath(file))) for file, mark in files)
    for parts in in_order(_whole_file, tasks, address, 64):
        yield from parts or ()


def _whole_file(job: Job, file: str, mark: Mark | None, path: str) -> list[Part]:
    return list(dataclasses.replace(job).parts(file, lambda _: filter(None, [mark]), path))


def in_order(
    work: Callable[..., Any], tasks: Iterable[tuple[str, Any]], address: str, least_ahead: int
) -> Iterator[Any]:
    """What `work` gives for each task's arguments. A task that fails gives None. It does not cost
    the others, but the run is then not complete, which is an error at its end."""
    distributed = _checks.optional("distributed", "dask")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"there is no Dask scheduler at {address} ({error}); check the address"
        ) from None
    failed = 0
    with client:
        ahead = max(least_ahead, 4 * _threads(client, address))
        futures = (
            (
                name,
                _asked(client.submit, address, _checked, _core.version, work, *given, pure=False),
            )
            for name, given in tasks
        )
        pending = collections.deque(itertools.islice(futures, ahead))
        while pending:
            name, future = pending.popleft()
            while not future.done():
                try:
                    _asked(future.exception, address, timeout=1)
                except TimeoutError:
                    _threads(client, address)
            if future.status == "error":
                complain(
                    f"{name}: the cluster failed on it ({_asked(future.exception, address)!r})"
                )
                failed += 1
                yield None
            else:
                yield _asked(future.result, address)
            pending.extend(itertools.islice(futures, 1))
    if failed:
        raise OSError(f"the cluster failed on {failed} of its tasks; run those without --scheduler")


def _checked(version: str, work: Callable[..., Any], *given: Any) -> Any:
    if version != _core.version:
        raise RuntimeError(f"the worker has fidfreq {_core.version}, not {version}")
    return work(*given)


def _threads(client: Any, address: str) -> int:
    """Of all workers, once there is one."""
    for waited in range(PATIENCE):
        if threads := sum(_asked(client.nthreads, address).values()):
            return int(threads)
        if waited == 3:
            complain(f"the scheduler at {address} has no workers; waiting {PATIENCE} s for one")
        time.sleep(1)
    raise OSError(f"the scheduler at {address} has no workers; start some")


def _asked(call: Callable[..., Any], address: str, *given: Any, **options: Any) -> Any:
    """Dask tells of a lost scheduler by exceptions of many kinds."""
    try:
        return call(*given, **options)
    except Exception as error:
        if type(error).__name__ == "TimeoutError" and "timeout" in options:
            raise TimeoutError from None
        raise ConnectionError(f"the scheduler at {address} is lost; start it again") from None
