"""A report as HTML that needs no network. Its styles and pictures are inside its elements, so
that a part of it can be pasted into a logbook."""

import base64
import html
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._cycles import Cycles
from .._recording import Recording
from .._result import Result
from .._run import Run
from .choosing import Finding, extractor_for
from .words import Words

_TEXT = "font:16px/1.45 system-ui,sans-serif;color:#1a1a1a;background:#fff;overflow-wrap:anywhere"
_WIDTH = 4.6  # inches; on a phone, the picture's text is then about as large as the page's
_DPI = 150

Picture = tuple[str, bytes]  # a caption, and a PNG file
Drawings = Iterator[tuple[str, float, Callable[[Any], Any]]]  # with the height, in rows of axes


def document(title: str, body: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta name="generator" content="fidfreq">'
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<title>{html.escape(title)}</title><link rel="icon" href="data:,"></head>\n'
        f'<body style="margin:0 auto;max-width:66em">\n{body}</body></html>\n'
    )


def section(title: str, words: Words, pictures: Sequence[Picture], facts: Mapping[str, str]) -> str:
    """All text is escaped here."""

    def listed(heading: str, items: Sequence[str], style: str = "") -> str:
        rows = "".join(f"<li>{html.escape(item)}</li>" for item in items)
        head = f'<h2 style="font-size:1em;margin:.8em 0 0">{heading}</h2>' * bool(heading)
        return f'{head}<ul style="margin:.2em 0;padding-left:1.2em;{style}">{rows}</ul>' * bool(
            items
        )

    figures = "".join(
        f'<figure style="margin:0;flex:0 1 30em"><img alt="{html.escape(caption)}" '
        f'style="width:100%" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f'<figcaption style="font-size:.9em">{html.escape(caption)}</figcaption></figure>'
        for caption, png in pictures
    )
    return (
        f'<section style="{_TEXT};padding:1em">'
        f'<h1 style="font-size:1.4em;line-height:1.25;margin:0">{html.escape(words.answer)}</h1>'
        f'<div style="color:#555">{html.escape(title)}</div>'
        + listed("Sick probes", words.sick, "color:#a01010")
        + listed("The run" * bool(words.sick), words.found)
        + listed("Warnings", words.warnings, "color:#a01010")
        + listed("Set aside", words.aside)
        + listed("What to try next", words.advice)
        + f'<div style="display:flex;flex-wrap:wrap;gap:1em;margin-top:1em">{figures}</div>'
        + listed(
            "How this was measured",
            [f"{name}: {text}" for name, text in facts.items()],
            "font-size:.9em",
        )
        + "</section>\n"
    )


def drawn(drawings: Drawings) -> list[Picture]:
    """There are none without Matplotlib."""
    try:
        figures = _checks.optional("matplotlib.figure", "plot")
    except ImportError:
        return []
    pictures = []
    for caption, rows, draw in drawings:
        figure = figures.Figure(figsize=(_WIDTH, 1.3 + 1.7 * rows), layout="constrained")
        draw(figure.subplots(int(rows), 1))
        figure.savefig(png := io.BytesIO(), format="png", dpi=_DPI, metadata={"Software": None})
        pictures.append((caption, png.getvalue()))
    return pictures


def of_probes(run: Run, names: list[str]) -> Drawings:
    from .. import _run_panels, plot

    yield "The mean over the probes.", 1, lambda ax: _run_panels.mean(ax, run)
    caption = "Each probe against the mean, the sick ones first. Black shots are not usable."
    yield caption, 1.6, lambda ax: _run_panels.image(ax, run, names)
    yield (
        "The scatter of one shot in each probe.",
        1,
        lambda ax: _run_panels.resolution(ax, run, names),
    )
    if np.isfinite(run.mean).sum() >= 6:
        caption = "The Allan deviation of each probe shows how far averaging helps."
        yield caption, 1, lambda ax: plot.allan_deviation(run.each, ax=ax)


def of_stream(result: Result, stream: Recording, decays: Cycles, field: Any) -> Drawings:
    from .. import plot
    from .._panels import DATA, FIT, points

    times, rate = np.asarray(decays.event_times), stream.sample_rate

    def course(ax: Any) -> None:
        values, errors = result.field(**field) if field else (result.frequency, result.error)
        points(ax, times, values, errors, result.flags)
        ax.set(xlabel="time (s)", ylabel="field (T)" if field else "frequency (Hz)")

    def start(ax: Any) -> None:
        places = np.arange(max(round((times[0] - decays.period) * rate), 0), round(times[3] * rate))
        ax.plot(1e3 * places / rate, stream.samples.ravel()[places].real, color=DATA, linewidth=0.4)
        for time in times[:3]:
            ax.axvspan(
                1e3 * time, 1e3 * (time + decays.samples.shape[1] / rate), color=FIT, alpha=0.12
            )
        ax.set(xlabel="time (ms)", ylabel="signal")

    yield f"The {'field' if field else 'frequency'} in each cycle.", 1, course
    gamma = field["gamma"] if field else None
    yield "Its spectral density.", 1, lambda ax: plot.spectral_density(result, gamma=gamma, ax=ax)
    yield "The first cycles. The shaded decays are measured.", 1, start


def of_record(finding: Finding, record: Recording, band: Any, run: Any) -> Drawings:
    """And of the shots that it belongs to, if it is from a `run`."""
    from .. import plot
    from .._panels import Shot

    if run is not None:
        yield "The frequency of each shot.", 1, lambda ax: plot.run(run, ax=ax)
    if run is not None and run.ok.sum() >= 6:
        yield (
            "The Allan deviation shows how far averaging helps.",
            1,
            lambda ax: plot.allan_deviation(run, ax=ax),
        )
    found, which = finding.result, "One shot" if run is not None else "The record"
    if finding.kind == "echoes":
        caption = "The record with each echo's window, and the echoes' frequencies."
        yield caption, 2, lambda axes: plot.echoes(record, found, axes=axes)[0].set_title("")
    options = finding.options if finding.kind == "line" else {}
    shot = Shot(extractor_for(record, band, **options), record.samples)
    if finding.kind != "line":
        shot.forget_the_line()
    if finding.kind != "echoes":
        yield f"{which}.", 1, shot.waveform
    if finding.kind == "line":
        yield "The spectrum near the line.", 1, lambda ax: shot.spectrum(ax, zoomed=True)
        yield (
            "What the fit leaves of the phase. It should look like noise.",
            1,
            lambda ax: shot.phase(None, ax),
        )
    elif finding.kind == "lines":
        yield (
            "The spectrum, the fitted lines, and what they leave.",
            1,
            lambda ax: plot.lines(record, found, ax=ax),
        )
    elif finding.kind == "steady":
        yield "The line in each interval.", 3, lambda axes: plot.track(found, axes=axes)
    if np.isfinite(record.samples).any():
        yield "The spectrum of the whole record.", 1, shot.spectrum
