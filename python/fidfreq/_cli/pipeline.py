"""What `extract` and `run` share: their checks, and the way from the inputs to the rows."""

import argparse
import contextlib
import hashlib
import math
import os
import signal
import sys
import textwrap
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .. import _core, _units
from .._atomic import is_stream, open_stream, replacing
from .._extract import option_defaults
from .._noise import Noise
from .._result import FIELDS, Result
from . import inputs, live, pictures, templates
from .measuring import Job
from .messages import BAR_WIDTH, Notes, UsageError, complain, describe, usage
from .output import parquet
from .output.guard import protect
from .output.journal import Journal
from .output.printing import Printed, tell_counts
from .output.result_file import ResultFile
from .output.rows import FORMAT_VERSION
from .output.text import format_of
from .parts import Mark, Part

_STORE_SECONDS = 0.25  # each transaction waits for the disk, so parts that come sooner share one


class Pipeline(contextlib.ExitStack):
    """Checks the command, and once it is entered holds its output open."""

    def __init__(self, args: argparse.Namespace, job: Job) -> None:
        super().__init__()
        self._args, self._job, self._field = args, job, field_of(args)
        self.form, self.is_live = format_of(args, parquet=True), _check_sources(args, job)
        self.files = list(dict.fromkeys(inputs.expand(args.files)))
        self.to_a_file = args.output is not None and not is_stream(args.output)
        self.stop, self.is_finished = threading.Event(), False
        self.facts: dict[str, Any] = {}  # stored with the next rows
        protect(args, [*args.files, *self.files], continues=True)
        if args.resume and (args.plot or not self.to_a_file):
            raise UsageError("--resume continues a run to -o; give -o, and no --plot")
        if self.form == "parquet":
            parquet.libraries()

    def __enter__(self) -> "Pipeline":
        args, about = self._args, _about(self._args, self._job, self._field)
        width = max(map(len, self.files), default=0) + 16 * args.follow
        with contextlib.ExitStack() as stack:
            if self.is_live:
                stack.enter_context(_asking_to_stop(self.stop))
            self.notes = stack.enter_context(Notes(at_once=self.is_live))
            self._result: ResultFile | None = None
            if self.to_a_file or self.form == "parquet":
                path = (
                    args.output if self.to_a_file else stack.enter_context(replacing(args.output))
                )
                start = "resume" if args.resume else "force" * args.force
                self._result = ResultFile(path, self.form, about, start, self.is_live)
                self.journal = stack.enter_context(contextlib.closing(self._result)).journal
                self._printed = Printed("csv", about, self._field, width, None)
            else:
                stream = args.output and stack.enter_context(open_stream(args.output))
                self._printed = Printed(
                    self.form, about if stream else {}, self._field, width, stream
                )
                self.journal = stack.enter_context(contextlib.closing(Journal(None)))
            if not self.is_live and not self.journal.facts.get("follows"):
                self._require_unchanged_inputs()
            self.facts |= {"follows": True} if args.follow else {}
            self.push(stack.pop_all())
        return self

    def _require_unchanged_inputs(self) -> None:
        marks = self.journal.marks()
        wanted = {os.path.realpath(file) for file in self.files}
        for mark in marks:
            if mark.path not in wanted or mark.stamp != Mark.of(mark.path).stamp:
                marks.close()
                raise UsageError(
                    f"{mark.path} has changed or is no longer an input of the stopped run; choose "
                    "another name, or give --force without --resume to discard its rows"
                )

    def unread(self) -> Iterator[tuple[str, Mark | None]]:
        """The files that have more to give, each with how far it has been read."""
        is_continued = self.journal.facts.get("rows")
        for file in self.files:
            mark = self.journal.at(file) if is_continued else None
            if not live.is_done(file, mark):
                yield file, mark

    def parts(self) -> Iterator[Part | None]:
        if self._args.follow:
            return live.from_folders(self._job, self._args.files, self.journal, self.stop)
        if self.is_live:
            return live.from_pipe(self._job, self.journal, self.stop)
        return (
            part
            for file, mark in self.unread()
            for part in self._job.parts(file, lambda _, mark=mark: filter(None, [mark]))  # type: ignore[misc]
        )

    def write(self, parts: Iterable[Part | None], *, in_blocks: bool = False) -> int:
        """Gives the exit status. Rows are stored at each None, and between unless `in_blocks`."""
        pending: list[Part] = []
        all_ok, stored = self.journal.facts.get("ok", True), 0.0
        try:
            for part in self._with_progress(parts):
                if part is not None:
                    pending.append(part)
                    self._comment(part)
                    self.facts["ok"] = self.facts.get("ok", all_ok) and (part.ok or not part.mark)
                    all_ok &= part.ok
                    if part.result is not None and self._result is None:
                        self._printed.add(part)
                if part is None or (not in_blocks and time.monotonic() - stored > _STORE_SECONDS):
                    self._store(pending)
                    stored = time.monotonic()
        except (OSError, KeyboardInterrupt) as error:
            self._rescue([] if in_blocks else pending, error)
            raise
        try:
            self._store(pending)
            (self._result or self._printed).finish()
        except OSError as error:
            self._rescue(pending, error)
            raise
        self.is_finished = True
        self.notes.flush()
        if self.to_a_file and (rows := self.journal.facts.get("rows")):
            tell_counts(self._args.output, rows, self.journal.facts["flags"])
        if self.stop.is_set():
            raise KeyboardInterrupt
        return 0 if all_ok else 1

    def _store(self, pending: list[Part]) -> None:
        if not pending:
            return
        parts, pending[:] = pending[:], []
        if self._result is None:
            marks = [part.mark for part in parts if part.mark and self._args.follow]
            return self.journal.store([], marks)
        try:
            self._result.store(parts, **self.facts)
        finally:
            # A pipe's records cannot be read again, so rows that found no room are printed.
            for part in parts if self.files == [live.PIPE] else ():
                if part.result is not None:
                    self._printed.add(part)

    def _rescue(self, pending: list[Part], error: BaseException) -> None:
        """Keeps what was measured before the error, and says how to go on."""
        with contextlib.suppress(OSError):
            self._store(pending)
        rows = self.journal.facts.get("rows")
        if isinstance(error, OSError) and self.to_a_file and rows:
            raise OSError(
                f"{describe(error)}. {rows} rows are kept, and --resume continues the run"
            )

    def _comment(self, part: Part) -> None:
        """A table holds its own explanations. Other formats have no place for them."""
        for message in part.messages:
            complain(message)
        for note in part.notes:
            self.notes.add(part.file, note)
        for row, text in enumerate(part.explanations if self.form != "table" else ()):
            channel = part.channels[
                row * len(part.channels) // len(part.probes) % len(part.channels)
            ]
            where = filter(None, [part.file, channel, f"record {part.labels['record'][row]}"])
            complain(f"{', '.join(where)}:\n{textwrap.indent(text, '    ')}")

    def _with_progress(self, parts: Iterable[Part | None]) -> Iterator[Part | None]:
        """A bar on a terminal, unless the rows themselves appear there."""
        if (
            self.is_live
            or not sys.stderr.isatty()
            or (not self._args.output and sys.stdout.isatty())
        ):
            yield from parts
            return
        from tqdm import tqdm

        files, finished = sum(1 for _ in self.unread()), 0
        style = "{percentage:3.0f}%|{bar}| {n:.1f}/{total} files, {remaining} left"
        with tqdm(total=files, bar_format=style, leave=False, ncols=BAR_WIDTH, nrows=24) as bar:
            for part in parts:
                if part is not None:
                    bar.update(min(finished + part.done, files) - bar.n)
                    finished += part.done >= 1
                yield part


def _check_sources(args: argparse.Namespace, job: Job) -> bool:
    """True if the input is live: a pipe, or folders to follow."""
    is_piped = live.PIPE in args.files
    if is_piped and (len(args.files) > 1 or args.follow):
        raise UsageError("- reads one pipe; leave out other files and --follow")
    if is_piped and "dtype" in job.reading and "sample_rate" not in job.reading:
        raise UsageError("raw records have no time axis; give --sample-rate")
    if (is_piped or args.follow) and (args.plot or args.scheduler):
        raise UsageError("live input cannot be plotted or sent to a cluster; save it first")
    if job.cycles is not None:
        if job.cycles <= 0:
            raise UsageError("--cycles needs a positive period, such as 1ms, or none")
        if job.reading.keys() & {"record_length", "t0"}:
            raise UsageError(
                "--cycles finds the records and their pulses; leave out --record-length and --t0"
            )
        if args.plot and pictures.is_folder(args.plot):
            raise UsageError("--cycles draws one picture; end --plot in .png, .pdf or .svg")
    for name in args.files if args.follow else ():
        if not os.path.isdir(name):
            raise UsageError(f"{name} is no folder; --follow needs one, which may be empty")
    return bool(is_piped or args.follow)


@contextlib.contextmanager
def _asking_to_stop(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C is how a live run ends, so it first writes its result. So does a run that is told to
    stop, or that loses its terminal. A second Ctrl-C does not wait for that."""

    def ask(number: int, _: object) -> None:
        if stop.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        stop.set()

    is_main = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP") if is_main else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.getsignal(number) for number in numbers}
    for number in numbers:
        if number.name != "SIGHUP" or before[number] != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(number, ask)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def field_of(args: argparse.Namespace) -> dict[str, Any] | None:
    """The arguments of `Result.field`."""
    if args.field is None:
        if args.reference is not None or args.sideband is not None:
            raise UsageError("--reference and --sideband are for --field; give that too")
        return None
    if args.reference is None:
        raise UsageError(
            "--field needs --reference, the mixer's frequency; give 0 if there is none"
        )
    gamma = args.field
    with contextlib.suppress(ValueError):
        gamma = _units.quantity(gamma.removesuffix("/T"), "frequency")
    field = {"gamma": gamma, "reference": args.reference, "sideband": args.sideband or "upper"}
    with usage():
        Result(*[0.0] * len(FIELDS)).field(**field)
    return field


def _about(args: argparse.Namespace, job: Job, field: dict[str, Any] | None) -> dict[str, Any]:
    """Everything that decides the numbers."""
    options = {**option_defaults(), "axis": None, **job.reading, **job.fitting, "field": field}
    del options["workers"]
    if isinstance(noise := options["noise"], Noise):
        digest = hashlib.sha256(
            np.array(noise.sigma or [noise.frequencies, noise.density]).tobytes()
        )
        options["noise"] = {"file": args.noise, "sha256": digest.hexdigest()}
    if options["template"] is not None:
        each = templates.each_of(options["template"])
        options["template"] = {
            "file": args.template,
            "sha256": hashlib.sha256(b"".join(template._bytes for template in each)).hexdigest(),
            "zero_error": max(template.zero_error for template in each),
        }
    options |= {"command": "run"} if args.command == "run" else {}
    if job.cycles is not None:
        options["cycles"] = True if math.isnan(job.cycles) else job.cycles
    return {"format_version": FORMAT_VERSION, "fidfreq_version": _core.version, "options": options}
