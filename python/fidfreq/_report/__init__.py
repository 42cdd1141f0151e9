"""One call that finds out what a record holds, measures it, and says so."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks, _core, _job
from .._atomic import replacing
from .._checks import SHORTEST_RECORD, Array
from .._cycles import Cycles
from .._recording import Recording, unpacked
from .._removed import Removed
from .._result import FIELDS, Result, gyromagnetic_ratio, with_error
from .._run import Run, run
from . import page, runs, streams, words
from .choosing import Finding, best_method, classify, extractor_for

_VOTING_SHOTS = 3
_FEW_CHANNELS = 4  # as an oscilloscope has; each gets its own account


@dataclass
class Origin:
    """Where the command line had the samples from."""

    files: list[str]
    flags: list[str]  # with which it read them
    notes: list[str]
    rewrite: Callable[[str], str]  # turns Python's names of options into flags
    record: int | None = None  # that was chosen from each file
    field: dict[str, Any] | None = None  # the arguments of `Result.field`


@dataclass
class _Account:
    """Of one channel."""

    finding: Finding
    shown: Recording  # the record, or one shot of the stack
    band: Any
    text: words.Words
    removed: list[Removed]
    shape: tuple[int, ...]
    is_a_run: bool = False
    probes: tuple[Run, list[str]] | None = None  # if it is of several, with their names
    decays: Cycles | None = None  # if it is a stream
    number: int | None = None  # of the shot, if only one of a stack was measured
    pictures: list[page.Picture] | None = field(default=None, repr=False)


class Report:
    """What `report` found. `print` it, `save` it as a page, or show it in a notebook.

    Attributes
    ----------
    kind
        "line", "lines", "echoes", "steady", "cycles" or "none".
    result
        From the job that suits that kind: a `Result`, `Lines`, `Echoes` or `Track`. For shots of
        one line, or a stream's cycles, it is a stack. For an array of probes it is events ×
        probes.
        For "none" it is a `Result` that says why.
    removed
        What was set aside, each with a `kind` ("transient", "spike", "tone", "line" or "baseline"),
        a `frequency`, an `amplitude`, and a `start` and `stop` in seconds after the first sample.
        For a stack, it is that of one typical shot.
    channels
        A report for each channel of a `Recording` that has several. The other attributes are then
        those of the first channel that holds something.
    """

    kind: str
    result: Any
    removed: list[Removed]
    _channels: Mapping[str, _Account]
    _accounts: dict[str, _Account]
    _origin: Origin | None

    def __init__(self) -> None:
        raise TypeError("a Report is made by fidfreq.report; call that")

    @classmethod
    def _of(
        cls, accounts: Mapping[str, _Account], origin: Origin | None, shown: _Account | None = None
    ) -> Report:
        """One account of all probes may be `shown` in place of the channels' own."""
        self = cls.__new__(cls)
        holding = (account for account in accounts.values() if account.finding.kind != "none")
        first = next(holding, None) or next(iter(accounts.values()))
        self.kind, self.result = first.finding.kind, first.finding.result
        self.removed, self._channels, self._origin = first.removed, accounts, origin
        self._accounts = {"": shown} if shown else dict(accounts)
        return self

    @functools.cached_property
    def channels(self) -> dict[str, Report]:
        several = self._channels.items() if len(self._channels) > 1 else ()
        return {name: self._of({name: own}, self._origin) for name, own in several}

    @property
    def _has_one_answer(self) -> bool:
        """False if its shots hold unlike lines."""
        return all(each.text.value or not each.is_a_run for each in self._accounts.values())

    def __str__(self) -> str:
        return "\n\n".join(map(self._text, self._accounts))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "".join(map(self._section, self._accounts))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one HTML page that needs no network. Its pictures need the extra `plot`."""
        save_page([self], path)

    def _words(self, channel: str) -> words.Words:
        text, origin = self._accounts[channel].text, self._origin
        rewrite = origin.rewrite if origin else str
        parts = (
            text.found,
            text.aside,
            text.warnings + (origin.notes if origin else []),
            text.advice,
        )
        found, aside, warnings, advice = ([rewrite(line) for line in part] for part in parts)
        if origin and origin.field and text.value:
            tesla = Result(*text.value, *[0.0] * (len(FIELDS) - 2)).field(**origin.field)
            value, error = with_error(*tesla)
            found.insert(0, f"The answer is a field of {value} ± {error} T.")
            if text.floor:
                floor = text.floor / abs(gyromagnetic_ratio(origin.field["gamma"]))
                found.append(f"The floor is a sensitivity of {floor:.2g} T/√Hz.")
        return words.Words(text.answer, found, aside, warnings, advice, text.sick)

    def _title(self, channel: str) -> str:
        files = self._origin.files if self._origin else []
        files = [name.replace("\n", "\\n") for name in files]
        more = f" and {len(files) - 1} more files" * (len(files) > 1)
        return ", ".join(
            filter(None, ["".join(files[:1]) + more, f"channel {channel}" * bool(channel)])
        )

    def _text(self, channel: str) -> str:
        text = self._words(channel)
        lines = [
            *text.sick,
            *text.found,
            *text.warnings,
            *(f"Set aside: {part}." for part in text.aside),
            *(f"Next: {advice}" for advice in text.advice),
        ]
        if self._accounts[channel].finding.kind != "none":
            lines += ["This call gives the same result:", f"  {self._call(channel)}"]
        heading = ": ".join(filter(None, [self._title(channel), text.answer]))
        return "\n  ".join([heading, *lines])

    def _section(self, channel: str) -> str:
        account = self._accounts[channel]
        finding, shown = account.finding, account.shown
        if account.pictures is None:
            shots = finding.result if account.is_a_run else None
            drawings = page.of_record(finding, shown, account.band, shots)
            if account.probes:
                drawings = page.of_probes(*account.probes)
            elif account.decays:
                field = self._origin.field if self._origin else None
                drawings = page.of_stream(finding.result, shown, account.decays, field)
            account.pictures = page.drawn(drawings)
        pulse = "not given" if shown.t0 is None else f"{shown.t0:.9g} s after the first sample"
        facts = {
            "File": self._title(channel),
            "Samples": f"{' × '.join(map(str, account.shape))} at {shown.sample_rate:.12g} Hz",
            "Pulse": pulse,
            "Call": self._call(channel),
            "Pictures": "they need Matplotlib, from the extra fidfreq[plot]"
            * (not account.pictures),
            "Version": f"fidfreq {_core.version}",
        }
        stated = {name: text for name, text in facts.items() if text}
        return page.section(self._title(channel), self._words(channel), account.pictures, stated)

    def _call(self, channel: str) -> str:
        account, origin = self._accounts[channel], self._origin
        job, options, shown = account.finding.job, dict(account.finding.options), account.shown
        if origin is None:
            if shown.t0 is not None and not account.decays and job in ("extract", "lines", "run"):
                options["t0"] = shown.t0
            options |= {} if account.band is None else {"band": account.band}
            samples = "samples" if account.number is None else f"samples[{account.number}]"
            given = "".join(f", {name}={value!r}" for name, value in options.items())
            samples += f", {shown.sample_rate!r}"
            samples = f"fidfreq.cycles({samples})" if account.decays else samples
            return f"fidfreq.{job}({samples}{given})"
        files = origin.files
        if account.number is not None and len(files) > 1:
            files = [files[account.number]]
        number = (
            account.number if files is origin.files and origin.record is None else origin.record
        )
        if number is not None and job != "extract":  # which prints all records
            options["record"] = number
        options |= {"channel": channel} if channel else {}
        takes_field = job in ("extract", "run")
        kept = [
            flag
            for flag in origin.flags
            if (takes_field or not flag.startswith(("--field=", "--reference=", "--sideband=")))
            and not (account.decays and flag.startswith(("--t0=", "--record-length=")))
            and not (channel and flag.startswith("--channel="))
        ]
        flags = [*kept, *(f"--{name}={value}" for name, value in options.items())]
        flags += ["--cycles"] * bool(account.decays)
        return shlex.join(["fidfreq", job, *_named_briefly(files), *flags])


def _named_briefly(files: list[str]) -> list[str]:
    """By their folder, if they are many, and are all that it holds."""
    folders = {os.path.dirname(file) for file in files}
    if len(files) > 8 and len(folders) == 1:
        folder = folders.pop() or "."
        with contextlib.suppress(OSError):
            if sorted(os.listdir(folder)) == list(map(os.path.basename, files)):
                return [folder]
    return files


def save_page(reports: list[Report], path: str | os.PathLike[str]) -> None:
    title = next(iter(reports[0]._accounts.values())).text.answer
    content = page.document(title, "".join(each._repr_html_() for each in reports))
    # A file's name may hold control codes, or bytes that are no text.
    content = re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", content)
    with replacing(path) as temporary:
        temporary.write_bytes(content.encode())


def report(
    samples: Array | Recording,
    sample_rate: float | None = None,
    *,
    t0: float | None = None,
    band: tuple[float, float] | None = None,
) -> Report:
    """Decides whether a record holds one line, several, echoes, a steady line or nothing, and
    measures it in the most precise way that holds.

    Parameters
    ----------
    samples, sample_rate
        One real or I/Q record, a stack of like shots, or events × probes × samples, and the rate
        in hertz; or a `Recording`.
    t0, band
        As in `extract`.

    Examples
    --------
    >>> t = np.arange(4096) / 1e6
    >>> noise = np.random.default_rng(1).normal(0, 0.01, 4096)
    >>> found = report(np.exp(-t / 1e-3) * np.cos(2 * np.pi * 51_234.5 * t) + noise, 1e6)
    >>> found.kind, round(found.result.frequency, -1)
    ('line', 51230.0)
    """
    return report_on(samples, sample_rate, t0, band)


def report_on(
    samples: Any, sample_rate: float | None, t0: Any, band: Any, origin: Origin | None = None
) -> Report:
    names = samples.channels if isinstance(samples, Recording) else ()
    array, rate, t0 = unpacked(samples, sample_rate, t0)
    array = _job.filled(_checks.numeric("samples", array))
    array = _checks.along_last("samples", array, -1, SHORTEST_RECORD)
    if not array.size:
        raise ValueError(f"samples has shape {array.shape}; give at least one record")
    t0 = None if t0 is None else _checks.number("t0", t0, "give seconds after the first sample")
    band = None if band is None else _checks.pair("band", band, "give (low, high) in hertz")
    channels = dict(zip(names, array, strict=True)) if len(names) > 1 else {"": array}
    accounts = _Accounts({name: Recording(x, rate, t0) for name, x in channels.items()}, band)
    if array.ndim != 3 or 1 in array.shape or 1 < len(names) <= _FEW_CHANNELS:
        return Report._of(accounts, origin)
    shots = Recording(np.swapaxes(array, 0, 1) if len(names) > 1 else array, rate, t0)
    probes = _of_probes(
        shots, band, list(names if len(names) > 1 else map(str, range(array.shape[1])))
    )
    return Report._of({"": probes} if probes and len(names) < 2 else accounts, origin, probes)


class _Accounts(Mapping[str, _Account]):
    """Each is made when it is first wanted."""

    def __init__(self, channels: dict[str, Recording], band: Any) -> None:
        self._channels, self._band = channels, band
        self._made: dict[str, _Account] = {}

    def __getitem__(self, name: str) -> _Account:
        if name not in self._made:
            self._made[name] = _account(self._channels[name], self._band)
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._channels)

    def __len__(self) -> int:
        return len(self._channels)


def _of_probes(shots: Recording, band: Any, names: list[str]) -> _Account | None:
    """None unless they hold one line each."""
    first = dataclasses.replace(shots, samples=shots.samples[0])
    number, finding = _typical_shot(first, band)
    if finding.kind != "line":
        return None
    found = run(shots, band=band, workers=-1)
    finding.result, finding.is_a_run = found.each, True
    shown, text = (
        dataclasses.replace(first, samples=first.samples[number]),
        runs.of_probes(found, names),
    )
    return _Account(finding, shown, band, text, [], shots.samples.shape, probes=(found, names))


def _account(recording: Recording, band: Any) -> _Account:
    shape = recording.samples.shape
    stack = dataclasses.replace(recording, samples=recording.samples.reshape(-1, shape[-1]))
    if len(stack.samples) == 1 and (stream := streams.found_in(stack, band)):
        finding, decays = stream
        text = streams.described(finding.result, decays, finding.options.get("method", "hilbert"))
        return _Account(finding, stack, band, text, [], shape, decays=decays)
    number, finding = _typical_shot(stack, band)
    shown, is_one = (
        dataclasses.replace(stack, samples=stack.samples[number]),
        len(stack.samples) == 1,
    )
    alone = finding.first
    if finding.kind == "line" and not is_one:
        each = run(stack, band=band, workers=-1).each
        if np.mean(each.order[each.ok] == 0) > 0.5:  # else the shots are too few, or too unlike
            finding.result, finding.is_a_run = each, True
            some = extractor_for(stack, band)(stack.samples[:: len(each.ok) // 50 + 1])
            removed, zero = alone._removed, np.nanmedian(some.error) / np.sqrt(each.ok.sum())
            text = runs.of_shots(each, "run", zero, removed, alone.t0)
            return _Account(finding, shown, band, text, removed, shape, is_a_run=True)
    if finding.kind == "line":
        method = best_method(stack, band)
        finding.options = {} if method == "hilbert" else {"method": method}
        extractor = extractor_for(stack, band, workers=-1, **finding.options)
        finding.result = alone = extractor(shown.samples)
    elif finding.kind == "none" and finding.result.ok:  # its frequency is not that of a decay
        finding.result = dataclasses.replace(alone, frequency=np.nan, error=np.nan, ok=False)
    removed = _set_aside(finding, alone._removed)
    if finding.kind == "line" and not is_one:
        finding.result = extractor(stack.samples)
        text = runs.of_shots(finding.result, method, 0, removed, alone.t0)
        return _Account(finding, shown, band, text, removed, shape, is_a_run=True)
    text = words.of_record(finding, removed, recording.t0 is not None)
    if not is_one:
        text.found.append(f"This is record {number} of {len(stack.samples)}, counting from 0.")
    return _Account(finding, shown, band, text, removed, shape, number=None if is_one else number)


def _typical_shot(stack: Recording, band: Any) -> tuple[int, Finding]:
    """A few of the stronger shots vote. A dead shot, or the null of a recovery, does not."""
    rows, places = stack.samples, [0]
    if len(rows) > 1:
        tried = np.arange(0, len(rows), len(rows) // 200 + 1)
        found = extractor_for(stack, band)(rows[tried])
        order = np.lexsort((-np.nan_to_num(found.snr), found.flags != 0, ~found.ok))
        better = order[: max(int(found.ok.sum()) // 2, 1)]
        places = tried[better[:: -(-len(better) // _VOTING_SHOTS)]].tolist()
    findings = {i: classify(dataclasses.replace(stack, samples=rows[i]), band) for i in places}
    votes = Counter(finding.kind for finding in findings.values())
    kind = max(votes, key=lambda kind: (votes[kind], kind == "line"))
    return next((i, finding) for i, finding in findings.items() if finding.kind == kind)


def _set_aside(finding: Finding, removed: list[Removed]) -> list[Removed]:
    """The other jobs measure much of what `extract` removes."""
    if finding.kind == "lines":
        listed = finding.result
        reach = 3 / listed.t2_star + 5 * listed.error
        return [
            p
            for p in removed
            if p.kind != "line" and not np.any(abs(listed.frequency - p.frequency) < reach)
        ]
    return removed if finding.kind in ("line", "steady") else []
