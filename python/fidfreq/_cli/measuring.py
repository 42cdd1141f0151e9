"""Measures the parts of files."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core, _explain
from .._extract import Extractor, extract, time_base_warning
from .._files import open_source
from .._result import Result
from .messages import describe
from .parts import Earlier, Mark, Part, new_parts, without_unwritten
from .streams import new_cycles

_ADVICE = "`method` adaptive would at least halve the error of a single record like this"
FILE_ERRORS = (OSError, ValueError, ImportError, MemoryError)


def failure(file: str, error: BaseException, path: str | None = None) -> Part:
    message = describe(error).replace(f"{path}: ", "") if path else describe(error)
    is_named = message.startswith(file) or (path is None and file in message)
    return Part(file, messages=[message if is_named else f"{file}: {message}"])


@dataclass
class Job:
    reading: dict[str, Any]
    fitting: dict[str, Any]
    version: str = field(default_factory=lambda: _core.version)
    advises: bool = False  # until it has once said that `adaptive` would do better
    explains: bool = False
    together: bool = False  # a part holds whole events, and is left to be measured with others
    cycles: float | None = None  # the period by which a stream is cut; NaN if it is to be found
    _last: tuple[tuple[Any, ...], Extractor] | None = None

    def parts(
        self, file: str, earlier: Earlier, path: str | None = None, *, is_quiet: bool = True
    ) -> Iterator[Part]:
        """Of a file that is not `is_quiet`, only records that are final all the same."""
        try:
            now = Mark.of(path or file)
            with open_source(
                path or file, **self.reading, streams=self.cycles is not None
            ) as opened:
                if self.cycles is not None:
                    if is_quiet:
                        cycles = new_cycles(file, opened, now, earlier, self.cycles)
                        yield from map(self.measured, cycles)
                    return
                is_followed = "following" in self.reading
                source = without_unwritten(opened) if is_followed else opened
                if source and (is_quiet or source.contents.grows):
                    parts = new_parts(file, source, now, earlier, together=self.together)
                    yield from map(self.measured, parts)
        except FILE_ERRORS as error:
            if is_quiet:
                yield failure(file, error, path)

    def measured(self, part: Part) -> Part:
        if (samples := part.samples) is None or self.together:
            return part
        extractor = self._extractor(part, samples.shape[-1])
        part.result, part.samples = extractor(samples), None
        if isinstance(known := self.fitting.get("template"), dict):
            lacking = ", ".join(name for name in part.probes if name not in known)
            part.notes += [f"probes without a template get the default method: {lacking}"] * bool(
                lacking
            )
        if self.explains:
            own = [self.fitting_for(name) for name in part.probes]
            length = samples.shape[-1]
            plans = (
                [Extractor(length, part.rate, t0=part.t0, **f) for f in own]
                if isinstance(known, dict)
                else [extractor] * len(own)
            )
            each = (plan(x) for event in samples for plan, x in zip(plans, event, strict=True))
            part.explanations = [describe(r.explain().partition("\n")[2]) for r in each]
        if self.advises and part.is_alone and self._gains_by_adapting(samples, part, part.result):
            self.advises = False
            part.notes.append(_ADVICE)
        return with_notes(part, refusals=not self.explains)

    def _gains_by_adapting(self, samples: Any, part: Part, result: Result) -> bool:
        other = extract(samples, part.rate, t0=part.t0, method="adaptive", **self.fitting)
        no_worse = not np.any(other.flags & ~result.flags)
        return bool(no_worse and np.all(other.error <= result.error / 2))

    def fitting_for(self, probe: str) -> dict[str, Any]:
        known = self.fitting.get("template")
        return (
            self.fitting | {"template": known.get(probe)}
            if isinstance(known, dict)
            else self.fitting
        )

    def _extractor(self, part: Part, length: int) -> Extractor:
        """Files of one kind share a plan."""
        known, fitting = self.fitting.get("template"), self.fitting
        kind = length, part.rate, part.t0, isinstance(known, dict) and part.probes
        if self._last is None or self._last[0] != kind:
            if isinstance(known, dict):
                fitting = fitting | {"template": [known.get(name) for name in part.probes]}
            self._last = None
            self._last = kind, Extractor(length, part.rate, t0=part.t0, **fitting)
        return self._last[1]


def with_notes(part: Part, *, refusals: bool = True) -> Part:
    assert part.result is not None
    part.notes += filter(None, [time_base_warning(part.rate_error, part.result)])
    if refusals and not part.ok:
        lost = part.result[~part.result.ok]
        part.notes += _explain.reasons_of_all(lost.flags, lost._notes)
    return part
