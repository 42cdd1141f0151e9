"""Samples together with their time base."""

from dataclasses import KW_ONLY, dataclass

from ._checks import Array


@dataclass(frozen=True, eq=False)
class Recording:
    """What `fidfreq.read` returns and `fidfreq.extract` accepts.

    Attributes
    ----------
    samples
        One record, or a stack of them with time along the last axis. Complex for I/Q.
    sample_rate
        In hertz.
    t0
        When the pulse starts, in seconds after the first sample, or None if that is unknown.
    channels
        The channels' names. If there are several, they label the first axis of `samples`.
    notes
        What had to be assumed to read the file.
    rate_error
        The relative uncertainty that the file's rounding leaves in `sample_rate`.
    """

    samples: Array
    sample_rate: float
    t0: float | None = None
    _: KW_ONLY
    channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rate_error: float = 0.0
