"""Instruments' files. Each reader gives `Contents`; `source` applies the user's options to them."""

from .source import Source, open_source, read

__all__ = ["Source", "open_source", "read"]
