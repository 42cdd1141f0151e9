"""The commands' flags, and the TOML file that can hold them."""

import argparse
import inspect
import math
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from .. import _core, _units
from .._extract import option_defaults
from .._files import read
from .._files.source import make_request
from .._result import GYROMAGNETIC_RATIOS
from .messages import UsageError, usage

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_EXAMPLES = {
    "report": """fidfreq report scope.csv
  fidfreq report run42/ -o logbook.html""",
    "extract": """fidfreq extract scope.csv
  fidfreq extract shots.npy --sample-rate 1MHz --t0 300us -o results.csv
  fidfreq extract adc.bin --dtype int16 --record-length 4096 --sample-rate 1MHz --workers -1
  fidfreq extract run42/ --config probe.toml --field shielded_proton --reference 61.74MHz
  fidfreq extract scope.csv --iq CH1,CH2 --band 5kHz,9kHz --plot fit.png
  fidfreq extract incoming/ --follow -o field.csv
  digitiser | fidfreq extract - --dtype int16 --record-length 4096 --sample-rate 1MHz""",
    "run": """fidfreq run shots.npz -o results.csv
  fidfreq run run42.mid --channel 'FP*' --sample-rate 1MHz --t0 300us -o field.parquet""",
    "learn": """fidfreq learn run41/ -o probe7.template
  fidfreq extract run42/ --template probe7.template""",
    "lines": "fidfreq lines spectrometer.fid --band -500Hz,500Hz --plot lines.png",
    "track": "fidfreq track long.npy --sample-rate 250Hz --interval 2s --band 4Hz,6Hz -o xenon.csv",
    "echoes": "fidfreq echoes train.csv --plot echoes.png",
    "relaxation": "fidfreq relaxation series.jdx --plot t1.png",
    "info": "fidfreq info scope.csv",
    "simulate": "fidfreq simulate -o shots.npz --count 100 --set distortion=0.03",
    "spectrum": "fidfreq spectrum scope.csv --line-broadening 20Hz --autophase -o spectrum.csv",
    "denoise": "fidfreq denoise scans.npz --method pcw --phase-step 1 --plot lines.png",
    "study": """fidfreq study --scan order=3,5,7 --scan threshold=0.7,0.5 --set gradient=1
  fidfreq study --scan window=100us:1ms,100us:2ms --set probe=trolley
  fidfreq study scope.csv""",
}
_ONLY_FOR_READING = tuple(inspect.signature(read).parameters)[1:]  # all but the path
_QUANTITY = re.compile(rf"{_units.NUMBER}\s*([mnuµμ]?s|[kMG]?Hz)?")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser, commands = build_parser()
    words = _join_values(argv)
    args = parser.parse_args(words)
    if args.config is not None:
        with usage():
            stored = _config_words(args.config, commands, args.command)
        if getattr(args, "channel", None):
            stored = [word for word in stored if not word.startswith("--channel=")]
        args = parser.parse_args([words[0], *stored, *words[1:]])
    if len(getattr(args, "channel", None) or ()) == 1:
        args.channel = args.channel[0]
    return args


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Refuses those that would be wrong for any file."""
    options = given(args, _ONLY_FOR_READING)
    with usage():
        make_request(**options)
    return options


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    return given(args, [name for name in option_defaults() if name not in _ONLY_FOR_READING])


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = argparse.ArgumentParser(
        "fidfreq",
        description="The frequency of an NMR free-induction decay, with its error.",
        epilog=f"examples:\n  {_EXAMPLES['report']}\n  {_EXAMPLES['extract']}",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"fidfreq {_core.version}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, *groups: Callable[[argparse.ArgumentParser], None]
    ) -> argparse.ArgumentParser:
        usage_line = f"fidfreq {name} [options]" + {"simulate": "", "study": " [FILE]"}.get(
            name, " FILE"
        )
        sub = subparsers.add_parser(
            name,
            help=summary,
            description=summary,
            usage=usage_line,
            epilog=f"examples:\n  {_EXAMPLES[name]}",
            **style,
        )
        sub.add_argument(
            "--config", type=Path, metavar="FILE.toml", help="options; flags come first"
        )
        for group in groups:
            group(sub)
        return sub

    add = command(
        "report", "start here: find out what a file holds, and measure it", _reading
    ).add_argument
    add("files", nargs="+", metavar="FILE")
    add("--band", type=_pair(_frequency), metavar="LOW,HIGH", help="where to look for lines")
    add("--record", type=int, help="only this one of a stack, from 0")
    add("-o", "--output", type=Path, metavar="FILE.html", help="save a page with pictures")
    _field(add)
    add = command(
        "extract", "measure every record in files and folders", _reading, _fitting, _results
    ).add_argument
    add("files", nargs="+", metavar="FILE")
    add("--explain", action="store_true", help="say what was done to each record, and why")
    add("--follow", action="store_true", help="measure what comes into the folders, until Ctrl-C")
    sub = command(
        "run", "measure all shots of each probe together, more precisely", _reading, _results
    )
    sub.set_defaults(follow=False)
    add = sub.add_argument
    add("files", nargs="+", metavar="FILE")
    add("--band", type=_pair(_frequency), metavar="LOW,HIGH", help="where to look for the line")
    add("--workers", type=int, metavar="N", help="threads; -1 is every core")
    add = command(
        "learn", "learn each probe's template from its shots", _reading, _finding
    ).add_argument
    add("files", nargs="+", metavar="FILE")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the template")
    add("--workers", type=int, metavar="N", help="threads; -1 is every core")
    job = (_reading, _finding, _one_file)
    add = command("lines", "find and fit every line of a record", *job).add_argument
    add(
        "--count",
        type=int,
        metavar="N",
        help="of lines, if it is known",
    )
    add = command("track", "follow one line's frequency and phase in time", *job).add_argument
    add("--interval", type=_time, metavar="TIME", help="such as 2s; it must be given")
    add = command("echoes", "measure spin echoes, and T2", *job).add_argument
    add(
        "--centres",
        type=lambda text: [_time(word) for word in text.split(",")],
        metavar="A,B,...",
        help="after the first sample; by default they are found",
    )
    add("--spacing", type=_time, metavar="TIME", help="of a train; by default it is found")
    add("--order", type=int, help="1, 3, 5, 7 or 9 (5)")
    add(
        "--threshold",
        type=float,
        metavar="SHARE",
        help="of an echo's top, where its window ends (0.7)",
    )
    add = command(
        "relaxation", "fit T1 or T2 to a series of records", _reading, _tables
    ).add_argument
    add("files", nargs="+", metavar="FILE")
    add(
        "--delays",
        type=lambda text: [_time(word) for word in text.split(",")],
        metavar="A,B,...",
        help="one for each record, in order; by default those that the file states",
    )
    add("--band", type=_pair(_frequency), metavar="LOW,HIGH", help="which line to use")
    add = command("info", "show what is understood of a file", _reading).add_argument
    add("files", nargs="+", metavar="FILE")

    add = command(
        "simulate", "write simulated records of the standard signal", _simulating
    ).add_argument
    add("-o", "--output", type=Path, required=True, help=".npz, .npy, or .csv")
    add("--noise", type=float, default=0.0016, metavar="SIGMA", help="white noise (0.0016)")
    add("--probes", type=int, metavar="N", help="a run of so many probes, over --count events")
    add("--cycles", type=int, metavar="N", help="a pumped magnetometer's stream of so many cycles")

    add = command(
        "spectrum", "write a record's spectrum as CSV", _reading, _transforming
    ).add_argument
    add("--record", type=int, help="which one of a stack, from 0")
    add("--autophase", action="store_true", help="correct the phase")
    add = command(
        "denoise", "write the de-noised spectrum of a file's scans as CSV", _reading, _transforming
    ).add_argument
    add("--method", choices=("psdw", "pcw"), default="psdw")
    add("--phase-step", type=float, metavar="DEGREES", help="of the pulse phase, from scan to scan")

    add = command(
        "study",
        "bias and resolution: of settings in simulation, or of a FILE's record",
        _reading,
        _fitting,
        _simulating,
    ).add_argument
    add("file", nargs="?", metavar="FILE")
    add("--record", type=int, help="which one of a stack, from 0")
    add("--scan", action="append", default=[], metavar="NAME=A,B", help="values to try; may repeat")
    add("--format", choices=("table", "csv", "json"), default="table")
    for sub in subparsers.choices.values():
        if "--output" in sub._option_string_actions:
            sub.add_argument(
                "--force",
                action="store_true",
                help="write over any file that is not an input, and discard a stopped run",
            )
    return parser, subparsers.choices


def _reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--sample-rate", type=_frequency, metavar="RATE", help="such as 1MHz; overrides the file's")
    add("--t0", type=_time, metavar="TIME", help="the pulse, after the first sample, such as 300us")
    add("--time-unit", metavar="UNIT", help="of the time column: s, ms, us, ns or ps")
    add(
        "--channel",
        action="append",
        metavar="NAME",
        help="a channel or array: its name, its place from 0, or a pattern; may repeat",
    )
    add("--iq", metavar="A,B", help="the two channels that are I and Q")
    add("--conjugate", action=argparse.BooleanOptionalAction, help="change the sign of Q")
    add("--axis", type=int, help="the stored array's axis that runs in time")
    add("--dtype", help="of a raw binary file, such as int16 or '>u2'")
    add("--record-length", type=int, metavar="N", help="cut one series into records")
    add("--header-bytes", type=int, metavar="N", help="to skip in a raw binary file")
    add("--decimal", metavar="MARK", help="of a text table: . or ,")
    add("--blank-rows", choices=("skip", "missing"), help="in a table with no time column")


def _finding(parser: Any) -> None:
    add = parser.add_argument
    add("--band", type=_pair(_frequency), metavar="LOW,HIGH", help="where to look for the line")
    add(
        "--noise",
        metavar="SIGMA|FILE",
        help="white noise, a saved model, or a file of noise records",
    )


def _one_file(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE")
    add("--record", type=int, help="only this one of a stack, from 0")
    _tables(parser)


def _tables(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--format", choices=("table", "csv", "json"), help="default: table, or by the suffix of -o")
    add("-o", "--output", type=Path, metavar="FILE", help="write .csv or .jsonl, at full precision")
    add("--plot", type=Path, metavar="FILE.png")


def _fitting(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("fitting")
    add = group.add_argument
    for name in ("method", "smooth", "fit", "effort"):
        add(
            f"--{name}",
            choices=tuple(_core.choices[name]),
            help=f"default: {option_defaults()[name]}",
        )
    add(
        "--order",
        type=lambda text: int(text) if text.isdecimal() else text,
        help="1, 3, 5, 7, 9 or auto (5)",
    )
    add("--window", type=_pair(_time), metavar="START,STOP", help="of the fit, after the pulse")
    add(
        "--threshold",
        type=float,
        metavar="SHARE",
        help="of the envelope, where a found window ends (0.7)",
    )
    _finding(group)
    add("--template", metavar="FILE", help="from fidfreq learn; it is fitted in place of a method")
    add("--smooth-width", type=_time, metavar="TIME", help="of the moving average")
    add("--smooth-passes", type=int, metavar="N", help="of the moving average (3)")
    add("--downsample", type=int, metavar="N", help="samples between fitted points")
    add("--bias-correction", action=argparse.BooleanOptionalAction, help="for the method integral")
    add("--workers", type=int, metavar="N", help="threads; -1 is every core")


def _results(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    add(
        "--format",
        choices=("table", "csv", "json", "parquet"),
        help="default: table, or by the suffix of -o",
    )
    add("-o", "--output", type=Path, metavar="FILE", help="write .csv, .jsonl or .parquet")
    add("--resume", action="store_true", help="continue the run to -o")
    add(
        "--cycles",
        nargs="?",
        const=math.nan,
        type=lambda text: _time(text) if text else math.nan,
        metavar="PERIOD",
        help="cut a stream of repeated pulses into its cycles; by default the period is found",
    )
    _field(add)
    add(
        "--plot",
        type=Path,
        metavar="PATH",
        help="a picture of the record or run; a folder gets one a record",
    )
    add("--scheduler", metavar="ADDRESS", help="spread the files over this Dask cluster")


def _field(add: Callable[..., Any]) -> None:
    names = ", ".join(GYROMAGNETIC_RATIOS)
    add("--field", metavar="GAMMA", help=f"add the field in tesla: {names}, or Hz/T")
    add(
        "--reference",
        type=_frequency,
        metavar="FREQUENCY",
        help="the mixer's, for --field; 0 if none",
    )
    add("--sideband", choices=("upper", "lower"), help="for --field (upper)")


def _simulating(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("simulating").add_argument
    add(
        "--frequency", type=_frequency, help="the line's mean; a study sweeps 20%% about it (50kHz)"
    )
    add("--count", type=int, metavar="N", help="records")
    add("--seed", type=int, metavar="N")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an argument of fidfreq.simulate.standard, run or stream",
    )


def _transforming(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE")
    add("-o", "--output", type=Path, metavar="FILE.csv")
    add("--size", type=int, metavar="N", help="bins, after zero filling")
    add(
        "--line-broadening",
        type=_frequency,
        default=0.0,
        metavar="FREQUENCY",
        help="exponential apodisation",
    )
    add("--plot", type=Path, metavar="FILE.png")


def _quantity(kind: str) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            return _units.quantity(text, kind)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


_time, _frequency = _quantity("time"), _quantity("frequency")


def _pair(convert: Callable[[str], float]) -> Callable[[str], tuple[float, float]]:
    def both(text: str) -> tuple[float, float]:
        values = [convert(part) for part in re.split("[,:]", text)]
        if len(values) != 2 or values[0] >= values[1]:
            raise argparse.ArgumentTypeError(
                f"{text!r} is no range; give two rising values, as A,B"
            )
        return values[0], values[1]

    return both


def _join_values(argv: Sequence[str]) -> list[str]:
    """argparse would take -50us for a flag. A range may also be given as two words."""
    words: list[str] = []
    for word in argv:
        last = words[-1] if words else ""
        if last == "--cycles" and not _QUANTITY.fullmatch(word):
            words[-1:] = ["--cycles=", word]  # a file's name is no period
        elif re.fullmatch(r"--[\w-]+", last) and (
            re.match(r"-[\d.]", word) or last in ("--window", "--band")
        ):
            words[-1] = f"{last}={word}"
        elif re.fullmatch(r"--(window|band)=[^,:]+", last) and _QUANTITY.fullmatch(word):
            words[-1] = f"{last},{word}"
        else:
            words.append(word)
    return words


def _config_words(
    path: Path, commands: dict[str, argparse.ArgumentParser], command: str
) -> list[str]:
    """The file's options as flags. A table named for a command holds options for it alone."""
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except ValueError as error:
        raise UsageError(
            f'{path} is not TOML in UTF-8 ({error}); write lines like t0 = "300us"'
        ) from None
    flags = {name: parser._option_string_actions for name, parser in commands.items()}
    shared = {
        key: value
        for key, value in content.items()
        if key not in commands or not isinstance(value, dict)
    }
    words = []
    for key, value in {**shared, **content.get(command, {})}.items():
        flag = "--" + key.replace("_", "-")
        if flag in ("--config", "--help") or not any(flag in known for known in flags.values()):
            raise UsageError(f"{path}: {key!r} is not an option; see fidfreq {command} --help")
        if flag not in flags[command] or (
            command == "denoise" and key == "method" and value in _core.choices["method"]
        ):
            continue  # it is for another command
        if (
            key in ("noise", "template")
            and isinstance(value, str)
            and (path.parent / value).exists()
        ):
            value = path.parent / value
        if isinstance(value, bool):
            words += (
                [flag] if value else [f"--no-{flag[2:]}"] * (f"--no-{flag[2:]}" in flags[command])
            )
        elif key in ("set", "scan", "channel") and isinstance(value, list):
            words += [f"{flag}={item}" for item in value]
        else:
            words.append(
                f"{flag}={','.join(map(str, value)) if isinstance(value, list) else value}"
            )
    return words
