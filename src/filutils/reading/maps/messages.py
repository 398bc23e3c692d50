"""Warnings and errors that say which band they are about."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from traceback import walk_stack

from filutils.errors import FilutilsWarning, InputError

_PREFIX: ContextVar[str] = ContextVar("filutils_band", default="")
_NOTES: ContextVar[list[str] | None] = ContextVar("filutils_notes", default=None)


def warn(message: str) -> None:
    """Issue a `FilutilsWarning` about the band being read, at the user's own call."""
    if (notes := _NOTES.get()) is not None:
        notes.append(message)
    callers = (
        frame.f_globals.get("__name__", "") for frame, _ in walk_stack(inspect.currentframe())
    )
    level = 1 + len(list(takewhile(lambda name: name.startswith("filutils."), callers)))
    warnings.warn(_PREFIX.get() + message, FilutilsWarning, stacklevel=level)


@contextmanager
def about_band(name: str, notes: list[str] | None = None) -> Iterator[None]:
    """Start the warnings and errors raised inside with the band's name, if it has one.

    The warnings are also added to `notes`.
    """
    prefix = f"Band {name!r}: " if name else ""
    token, kept = _PREFIX.set(prefix), _NOTES.set(notes)
    try:
        yield
    except InputError as error:
        error.args = (f"{prefix}{error}",)
        raise
    finally:
        _PREFIX.reset(token)
        _NOTES.reset(kept)
