"""Compiling the inner loops with numba, and saying so when that makes a user wait."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Every fast-math liberty but assuming that there are no NaNs or infinities.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_ON_COMPILING: ContextVar[Callable[[], None] | None] = ContextVar("filutils_notice", default=None)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and cache it wherever one can write."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It needs no wrapper for Python, and no cache."""
    return cast(Function, numba.extending.register_jitable(**_OPTIONS)(function))


class _Watcher(event.Listener):
    """Hears of each compilation, which numba makes one at a time."""

    def __init__(self) -> None:
        self._depth, self._collecting = 0, False

    def on_start(self, started: Any) -> None:
        if (notice := _ON_COMPILING.get()) is None:
            return
        if not self._depth:
            notice()
            # The compiler makes millions of objects, and collecting them takes a tenth of its time.
            self._collecting = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, ended: Any) -> None:
        if _ON_COMPILING.get() and self._depth:
            self._depth -= 1
            if not self._depth and self._collecting:
                gc.enable()


event.register("numba:compile", _Watcher())


@contextmanager
def when_compiling(notice: Callable[[], None]) -> Iterator[None]:
    """Call `notice` whenever a kernel that is used inside has to be compiled."""
    token = _ON_COMPILING.set(notice)
    try:
        yield
    finally:
        _ON_COMPILING.reset(token)
