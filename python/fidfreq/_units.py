"""Times and frequencies as people write them."""

import re
import unicodedata

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_PREFIXES = {
    "": 0,
    "m": -3,
    "milli": -3,
    "u": -6,
    "micro": -6,
    "n": -9,
    "nano": -9,
    "p": -12,
    "pico": -12,
}
# The micro sign and the Greek letter, also as wrong code pages leave them.
_MICRO = re.compile("Âµ|Î¼|¦Ì|ƒÊ|[µμæ]")
_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011\u3014\u3015\u3000", "()[][][] ")
_HERTZ = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9}


def plain_brackets(text: str) -> str:
    """In place of the full-width ones of East Asian keyboards."""
    return text.translate(_BRACKETS)


def time_exponent(unit: str) -> int | None:
    """The power of ten that turns this unit into seconds, if it is a unit of time."""
    word = _MICRO.sub("u", unicodedata.normalize("NFKC", _MICRO.sub("u", unit.strip())).lower())
    match = re.fullmatch(r"(\w*?)(?:s|secs?|seconds?)", word)
    return _PREFIXES.get(match[1]) if match else None


def frequency_exponent(unit: str) -> int | None:
    """The same for hertz. MS/s counts as MHz, and mHz is what it says."""
    unit = unicodedata.normalize("NFKC", unit)
    if unit.strip() == "mHz":
        return -3
    hertz = r"(?:(?:sa?|samples?|pts|^1)/s(?:ec(?:ond)?)?|sps|hertz)$"
    return _HERTZ.get(
        re.sub(hertz, "hz", unit.strip().lower()).replace("kilo", "k").replace("mega", "m")
    )


def is_spectral(unit: str) -> bool:
    """True of what labels a spectrum's axis."""
    return bool(re.fullmatch(r"[kmg]?hz|hertz|ppm|freq(uency)?", unit.strip(), re.I))


def scaled(number: str, exponent: int) -> float:
    """The number times a power of ten, rounded once, so that 300us is exactly 300e-6."""
    digits, _, power = number.lower().partition("e")
    return float(f"{digits}e{int(power or 0) + exponent}")


def quantity(text: str, kind: str) -> float:
    """Seconds or hertz from a text such as "300us" or "1 MHz"; `kind` is "time" or "frequency"."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*(\S*)\s*", text)
    if match:
        exponent = (
            (time_exponent if kind == "time" else frequency_exponent)(match[2]) if match[2] else 0
        )
        if exponent is not None:
            return scaled(match[1], exponent)
    example = "300us, 1.5ms or 3e-4" if kind == "time" else "1MHz, 312.5kHz or 1e6"
    raise ValueError(f"{text!r} is not a {kind}; write it like {example}")


def duration(seconds: float) -> str:
    """To three digits, in a unit that suits it.

    >>> duration(1.588e-3), duration(0.0)
    ('1.59 ms', '0 s')
    """
    unit, size = time_unit(seconds)
    return f"{seconds / size:.3g} {unit}"


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits this time, and its size in seconds."""
    units = (("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3))
    return next((unit for unit in units if 0 < abs(seconds) < 999.5 * unit[1]), ("s", 1.0))


def frequency_unit(hertz: float) -> tuple[str, float]:
    units = (("MHz", 1e6), ("kHz", 1e3))
    return next((unit for unit in units if abs(hertz) >= 2 * unit[1]), ("Hz", 1.0))
