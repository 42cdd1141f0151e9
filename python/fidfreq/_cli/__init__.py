"""The command line. Exit 0: all is well; 1: a record or file has no result; 2: wrong usage."""

import errno
import os
import signal
import sys
from collections.abc import Sequence

from . import arguments, extract, inputs, jobs, learn, relaxation, report, run, tools
from .messages import UsageError, complain, prepare_console

_COMMANDS = {
    "report": report.run,
    "extract": extract.run,
    "run": run.run,
    "learn": learn.run,
    "lines": jobs.lines,
    "track": jobs.track,
    "echoes": jobs.echoes,
    "relaxation": relaxation.run,
    "info": tools.info,
    "simulate": tools.simulate,
    "spectrum": tools.spectrum,
    "denoise": tools.denoise,
    "study": tools.study,
}
_BROKEN_PIPE = 141  # what a shell reports for the signal SIGPIPE, which Windows lacks


def main(argv: Sequence[str] | None = None) -> int:
    prepare_console()
    try:
        args = arguments.parse(sys.argv[1:] if argv is None else argv)
        inputs.expand_wildcards(args)
        status = _COMMANDS[args.command](args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except UsageError as error:
        complain(error)
        return 2
    except (OSError, ValueError, ImportError, MemoryError) as error:
        if _is_a_broken_pipe(error):
            # Otherwise Python complains of the pipe again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
        complain(error)
        return 1
    return status


def _is_a_broken_pipe(error: Exception) -> bool:
    """Windows calls it an invalid argument."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and is_invalid)
