"""The command line. Exit 0: all is well; 1: a record or file has no result; 2: wrong usage."""

import io
import os
import signal
import sys
from collections.abc import Sequence

from . import arguments, extract, jobs, learn, relaxation, tools
from .messages import UsageError, complain

_COMMANDS = {
    "extract": extract.run,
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


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = arguments.parse(sys.argv[1:] if argv is None else argv)
        status = _COMMANDS[args.command](args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # or Python complains at exit
        return 128 + signal.SIGPIPE
    except UsageError as error:
        complain(error)
        return 2
    except (OSError, ValueError, ImportError, MemoryError) as error:
        complain(error)
        return 1
    return status
