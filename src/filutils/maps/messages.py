"""Warnings and errors that say which band they are about."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from filutils.errors import FilutilsWarning, InputError

_PREFIX: ContextVar[str] = ContextVar("filutils_band", default="")


def warn(message: str) -> None:
    """Issue a `FilutilsWarning` about the band being read."""
    warnings.warn(_PREFIX.get() + message, FilutilsWarning, stacklevel=2)


@contextmanager
def about_band(name: str) -> Iterator[None]:
    """Start the warnings and errors raised inside with the band's name, if it has one."""
    prefix = f"Band {name!r}: " if name else ""
    token = _PREFIX.set(prefix)
    try:
        yield
    except InputError as error:
        error.args = (f"{prefix}{error}",)
        raise
    finally:
        _PREFIX.reset(token)
